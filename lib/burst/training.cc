// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/training.h"

#include "burst/cholesky.h"

namespace gdm::burst {
namespace {

// The response is fitted this many symbols to each side, so that the outer taps' tails are in it.
constexpr int LAG_REACH = ECHO_REACH + 3, LAGS = 2 * LAG_REACH + 2;
constexpr int VALUES = 2 * TRAINING_LEN;
const double RMS_PLACE = TRAINING_LEN / std::sqrt(12);
static_assert(TRAINING_LEN + LAG_REACH <= HEAD_LEN);

// A bin of noise passes with probability exp(−ratio).
constexpr double TONE_RATIO = 16;
// Of the signal's power. The cut-off pulse alone leaves errors of about 1e-5.
constexpr double LEAST_ECHO = 5e-5, LEAST_TONE = 1e-5, LEAST_NOISE = 1e-5;

// The head between zeros. At the lag of index j, value k holds symbol k + LAG_REACH − j.
class Padded {
public:
    explicit Padded(const Head& head) { std::copy(head.begin(), head.end(), symbols_.begin() + LAGS); }
    const float* at_lag(int j) const { return symbols_.data() + LAGS + LAG_REACH - j; }

private:
    std::array<float, LAGS + HEAD_LEN> symbols_{};
};

// out[j·ways + w] = Σ_k values[k·ways + w]·(symbol k at lag j), for `ways` values to a symbol.
template <int WAYS>
void correlate_head(const Kernels& kernels, const Complex* values, const Padded& head, Complex* out)
{
    std::array<Complex, WAYS*(TRAINING_LEN + 2 * LAGS)> padded{};
    std::copy_n(values, WAYS * TRAINING_LEN, padded.begin() + WAYS * LAG_REACH);
    kernels.equalizer.slide(floats(padded.data()), head.at_lag(LAG_REACH), TRAINING_LEN + LAG_REACH, 2 * WAYS, 2 * WAYS * LAGS, floats(out));
}

// The same for the symbols at whole and at half-way times.
Cholesky<double> lag_gram(const Kernels& kernels, const Padded& head)
{
    float reversed[LAGS], gram[LAGS][LAGS];
    kernels.equalizer.slide(head.at_lag(LAGS - 1), head.at_lag(0), TRAINING_LEN, 1, LAGS, reversed);
    for (int j = 0; j < LAGS; j++)
        gram[0][j] = reversed[LAGS - 1 - j];
    for (int i = 1; i < LAGS; i++)
        for (int j = i; j < LAGS; j++)
            gram[i][j] = gram[i - 1][j - 1] + head.at_lag(i)[0] * head.at_lag(j)[0] -
                         head.at_lag(i)[TRAINING_LEN] * head.at_lag(j)[TRAINING_LEN];
    return { LAGS, [&](int i, int j) { return double(gram[i][j]); } };
}

// A fit to few symbols scatters some of its noise out of the pulse's band, where taps would need
// huge values to follow it. So the response passes a low-pass filter, and taps are fitted behind that.
struct BandLimit {
    static constexpr int REACH = 16; // half symbols
    std::array<double, REACH + 1> taps{};
    Overlaps overlaps{};

    BandLimit()
    {
        constexpr int POINTS = 128;
        constexpr double SCATTERED = 0.1;
        for (int point = 0; point < POINTS; point++) {
            const double frequency = (point + 0.5) / POINTS; // cycles a symbol
            const double pulse = square(std::cos(M_PI / 2 * std::clamp((frequency - 0.5) / ROLL_OFF + 0.5, 0.0, 1.0)));
            for (int i = 0; i <= REACH; i++)
                taps[i] += (1 + SCATTERED) * pulse / (pulse + SCATTERED) * std::cos(M_PI * frequency * i) / POINTS;
        }
        for (int i = 0; i < DELAYS; i++)
            for (int j = -REACH; j <= REACH; j++)
                overlaps[i] += taps[std::abs(j)] * raised_cosine(i - j);
    }
};

const BandLimit BAND_LIMIT;

using Values = std::array<Complex, VALUES>;
using Lags = std::array<Complex, 2 * LAGS>; // whole and half-way in turn

Response band_limited(const Lags& lags, Wide scale)
{
    Response response{};
    for (int i = 0; i < DELAYS; i++) {
        const int centre = i + 2 * (LAG_REACH - ECHO_REACH);
        for (int j = std::max(0, centre - BandLimit::REACH); j <= std::min(2 * LAGS - 1, centre + BandLimit::REACH); j++)
            response[i] += Wide(lags[j]) * BAND_LIMIT.taps[std::abs(j - centre)];
        response[i] *= scale;
    }
    return response;
}

class Trainer final : public Background {
public:
    Trainer(const Kernels& kernels, const Head& head, double dc_frequency)
        : interference(kernels, VALUES, dc_frequency, this), kernels_(kernels), head_(head), gram_(lag_gram(kernels, head_))
    {
    }

    // The values are always `left`.
    void absorb(Complex*) override
    {
        rotate(left, -offset);
        fit_lags<false>();
        rotate(left, offset);
    }

    std::vector<Wide> components(const Complex* values) const override
    {
        Values turned;
        std::copy_n(values, VALUES, turned.begin());
        rotate(turned, -offset);
        const auto sums = correlate(turned);
        std::vector<Wide> along(sums.begin(), sums.end());
        gram_.whiten(reinterpret_cast<double*>(along.data()), 4);
        return along;
    }

    void fit_offset()
    {
        Values turned = signal_;
        rotate(turned, offset);
        float along = 0, weight = 0;
        for (int k = 0; k < VALUES; k++) {
            const float place = float(k - VALUES / 2);
            along += place * (left[k].imag() * turned[k].real() - left[k].real() * turned[k].imag());
            weight += place * place * std::norm(turned[k]);
            left[k] += turned[k];
        }
        // The response has taken up about a tenth of the rotation.
        const double step = bounded(1.1 * along / weight, 2.0 / VALUES) / (2 * M_PI);
        offset += step;
        rotate(turned, step);
        for (int k = 0; k < VALUES; k++)
            left[k] -= turned[k];
    }

    // The last step: how the response changes, by the clocks or by fading. It leaves `left` rotated.
    void fit_slope()
    {
        rotate(left, -offset);
        fit_lags<true>(), fit_lags<false>(), fit_lags<true>();
        freedom_ -= LAGS;
    }

    double signal_power() const { return energy(signal_.data(), VALUES) / VALUES; }
    double noise_var() const
    {
        const double freedom = freedom_ - 2 * double(interference.tones.size());
        return std::max(energy(left.data(), VALUES) / (2 * freedom), LEAST_NOISE * signal_power());
    }

    Values left;       // whole and half-way times in turn, less all that is fitted
    double offset = 0; // in cycles a value, about the middle one
    Lags response{}, slope{};
    ToneFit interference;

private:
    Lags correlate(const Values& values) const
    {
        Lags sums;
        correlate_head<2>(kernels_, values.data(), head_, sums.data());
        return sums;
    }

    // The slope's weights have a mean square of 1, so the same Gram matrix nearly serves.
    template <bool SLOPE>
    void fit_lags()
    {
        const auto weight = [](int k) { return SLOPE ? float(k - TRAINING_LEN / 2) * float(1 / RMS_PLACE) : 1.0f; };
        Values weighted;
        for (int k = 0; k < TRAINING_LEN; k++)
            weighted[2 * k] = left[2 * k] * weight(k), weighted[2 * k + 1] = left[2 * k + 1] * weight(k);
        Lags sums = correlate(weighted);
        std::array<Wide, 2 * LAGS> steps;
        std::copy(sums.begin(), sums.end(), steps.begin());
        gram_.solve(reinterpret_cast<double*>(steps.data()), 4);
        std::copy(steps.begin(), steps.end(), sums.begin());
        for (int j = 0; j < 2 * LAGS; j++)
            (SLOPE ? slope : response)[j] += sums[j];

        float taps[LAGS], added[4][TRAINING_LEN];
        for (int part = 0; part < 4; part++) {
            for (int j = 0; j < LAGS; j++)
                taps[LAGS - 1 - j] = floats(sums.data())[4 * j + part];
            kernels_.equalizer.slide(head_.at_lag(LAGS - 1), taps, LAGS, 1, TRAINING_LEN, added[part]);
        }
        for (int k = 0; k < TRAINING_LEN; k++)
            for (const int half : { 0, 1 }) {
                const Complex value = Complex(added[2 * half][k], added[2 * half + 1][k]) * weight(k);
                signal_[2 * k + half] += value, left[2 * k + half] -= value;
            }
    }

    void rotate(Values& values, double step) const
    {
        kernels_.equalizer.rotate(floats(values.data()), VALUES, to_phase(-step * (VALUES / 2)), to_phase(step));
    }

    const Kernels& kernels_;
    const Padded head_;
    const Cholesky<double> gram_;
    Values signal_{};
    int freedom_ = TRAINING_LEN - LAGS - 1;
};

} // namespace

// A lag's energy, in units of the errors' variance, is exponential with mean 1 on a flat channel.
// Together the three limits are passed by about 1 flat head in 500.
bool shows_echoes(const Kernels& kernels, const HeadErrors& errors, const Head& head)
{
    constexpr double ANY_LAG = 11.5, NEAREST_FOUR = 14, ALL_LAGS = 68;
    Complex sums[LAGS];
    correlate_head<1>(kernels, errors.data(), Padded(head), sums);
    double most = 0, nearest = 0, all = 0;
    for (int lag = -ECHO_REACH + 2; lag <= ECHO_REACH - 2; lag++) {
        const double power = lag ? std::norm(sums[LAG_REACH + lag]) : 0;
        most = std::max(most, power), nearest += std::abs(lag) <= 2 ? power : 0, all += power;
    }
    const double unit = energy(errors.data(), TRAINING_LEN);
    return all > LEAST_ECHO * square(TRAINING_LEN) && (most > ANY_LAG * unit || nearest > NEAREST_FOUR * unit || all > ALL_LAGS * unit);
}

bool shows_tones(const Kernels& kernels, const HeadErrors& errors, double dc_frequency)
{
    return ToneFit(kernels, HEAD_LEN, dc_frequency).strongest(errors.data(), TONE_RATIO, LEAST_TONE).has_value();
}

std::optional<Training> train(MatchedFilter& filter, const Tuning& tuning, double time, const Head& head, bool with_tones)
{
    const int sps = filter.store.sps;
    Trainer trainer(filter.store.kernels, head, -tuning.offset / 2);
    Complex halves[2][TRAINING_LEN], *left = trainer.left.data();
    for (const int half : { 0, 1 })
        filter.read(tuning, time + half * sps / 2.0, TRAINING_LEN, halves[half]);
    const double level = std::sqrt(energy(halves[0], TRAINING_LEN) / TRAINING_LEN);
    if (!(level > 1e-18 && level < 1e18))
        return std::nullopt;
    for (int k = 0; k < VALUES; k++)
        left[k] = halves[k % 2][k / 2] * float(1 / level);

    ToneFit& fit = trainer.interference;
    for (int pass = 0; pass < (fit.tones.empty() ? 2 : 3); pass++) {
        fit.refit(left, fit.tones.empty() ? 1 : 2);
        if (with_tones && pass < 2) {
            // At two values a symbol, noise fills half of the bins.
            fit.search(left, 2 * TONE_RATIO, LEAST_TONE * trainer.signal_power());
            fit.prune(left, TONE_RATIO / 2 * trainer.noise_var() / TRAINING_LEN);
        }
        trainer.fit_offset();
    }
    trainer.fit_slope();

    const double middle = time + TRAINING_LEN / 2 * sps, since_origin = (middle - double(tuning.origin)) / sps;
    const auto from_origin = [&](double frequency) { return std::polar(level, -2 * M_PI * 2 * frequency * since_origin); };
    const double noise_var = trainer.noise_var() * square(level);
    const Wide rotation = from_origin(trainer.offset);
    const Sounding sounding{ band_limited(trainer.response, rotation), &BAND_LIMIT.overlaps, TRAINING_LEN - LAGS, noise_var,
                             band_limited(trainer.slope, rotation * (PITCH / RMS_PLACE)), 1.2 * square(PITCH / RMS_PLACE) };
    Training found{ tuning, time, { {}, {}, middle, noise_var }, sounding };
    Complex unit;
    filter.read_dc(tuning, middle, 1, &unit);
    found.tuning.dc += Complex(fit.dc.amplitude * level / Wide(unit));
    found.tuning.offset += 2 * trainer.offset;
    std::vector<Wide> scales; // from the fit's units to the interference's
    for (const Tone& tone : fit.tones) {
        const double frequency = std::remainder(tone.frequency, 1);
        const Wide scale = from_origin(frequency);
        found.interference.tones.push_back({ 2 * frequency + tuning.offset, tone.amplitude * scale, 2.0 * tone.slope * scale });
        scales.push_back(scale), scales.push_back(2.0 * scale);
    }
    scales.push_back(from_origin(fit.dc.frequency));
    if (!fit.tones.empty())
        found.interference.covariance = fit.covariance();
    for (size_t i = 0; i < found.interference.covariance.size(); i++)
        found.interference.covariance[i] *= 2 * trainer.noise_var() * scales[i / scales.size()] * std::conj(scales[i % scales.size()]);
    return noise_var > 0 && noise_var < INFINITY ? std::optional(found) : std::nullopt;
}

} // namespace gdm::burst

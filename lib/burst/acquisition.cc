// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/acquisition.h"

#include <algorithm>

#include "burst/echo_lock.h"

namespace gdm::burst {
namespace {

// The preamble's score is its coherent power over its energy: 1 for noise, and at most 96.
constexpr double WORTH_DECODING = 14, CLEAR = 30;
// Noise does not reach this, so it is worth the cost of looking for more paths.
constexpr double WORTH_EQUALIZING = 20;
// Symbols are added in groups before a fine frequency search.
constexpr int GROUP = 6, GROUPS = HEAD_LEN / GROUP;
static_assert(GROUP * GROUPS == HEAD_LEN);

using Symbols = std::array<Complex, HEAD_LEN>;
using Groups = std::array<Complex, GROUPS>;

const Known<PREAMBLE_LEN> KNOWN_PREAMBLE(PREAMBLE);

// The frequency of the strongest tone within ±reach cycles a value, from a grid and a parabola.
template <int POINTS, size_t N>
double strongest_tone(const Kernels& kernels, const std::array<Complex, N>& values, double reach)
{
    const double step = 2 * reach / (POINTS - 1);
    float power[POINTS];
    kernels.spectrum(floats(values.data()), N, to_phase(-reach), to_phase(step), POINTS, power);
    const int peak = int(std::max_element(power + 1, power + POINTS - 1) - power);
    const double left = std::sqrt(power[peak - 1]), top = std::sqrt(power[peak]), right = std::sqrt(power[peak + 1]);
    return -reach + step * (peak + bounded((right - left) / (2 * (2 * top - left - right)), 1));
}

template <class Term>
Groups grouped(Term term)
{
    Groups groups{};
    for (int g = 0; g < GROUPS; g++)
        for (int k = g * GROUP; k < (g + 1) * GROUP; k++)
            groups[g] += term(k);
    return groups;
}

// Of the two square roots of `square`, the one nearer to `guide`, with length 1.
Complex root_towards(Complex square, Complex guide)
{
    const Complex root = std::polar(1.0f, float(bounded(std::arg(square), M_PI) / 2));
    return (root * std::conj(guide)).real() < 0 ? -root : root;
}

class Acquisition {
public:
    Acquisition(MatchedFilter& filter, const Candidate& candidate, Remedies remedies)
        : filter_(filter),
          kernels_(filter.store.kernels),
          sps_(filter.store.sps),
          remedies_(remedies),
          time_(candidate.time),
          notch_(filter, candidate.among_tones)
    {
        tuning_ = { candidate.offset, int64_t(time_), filter.store.mean(int64_t(time_), HEAD_LEN) };
    }

    // Offset to about 5e-4 cycles a symbol and timing to 0.06 symbols, at −2 dB. Returns the score.
    double lock_to_preamble()
    {
        read(PREAMBLE_LEN);
        std::array<Complex, OUTER_LEN> triples{};
        for (int k = 0; k < PREAMBLE_LEN; k++)
            triples[k / 3] += y_[k] * PREAMBLE[k];
        tuning_.offset += strongest_tone<96>(kernels_, triples, 3 * 1.15 * Search::BANK_REACH) / 3;
        for (int pass = 0;; pass++) {
            read(PREAMBLE_LEN);
            const Fit fit(y_.data(), KNOWN_PREAMBLE);
            time_ -= fit.late() * sps_;
            if (pass == 1 || std::abs(fit.late()) < 0.05) {
                const double power = PREAMBLE_LEN * std::norm(fit.gain);
                scale_ = float(1 / std::abs(fit.gain));
                return PREAMBLE_LEN * power / (power + fit.residual);
            }
        }
    }

    double offset() const { return tuning_.offset; }
    void retune(double offset) { tuning_.offset = offset; }

    // From here on the header is read through an equaliser that the preamble has trained.
    EchoLock::Outcome lock_to_echoes(const Candidate& candidate)
    {
        echo_lock_.emplace(notch_);
        if (candidate.spread && !echo_lock_->find_paths(tuning_, time_))
            return EchoLock::Outcome::NOTHING;
        scale_ = 1;
        return echo_lock_->fit(tuning_, time_, candidate.time);
    }

    // The preamble's offset is too rough to last through the header. Squaring takes the header's
    // BPSK off, and leaves a tone at twice the error.
    std::optional<Fields> decode_steady()
    {
        read(HEAD_LEN);
        tuning_.offset += strongest_tone<32>(kernels_, squares(), 2 * GROUP * 3e-3) / (2 * GROUP);
        read(HEAD_LEN);
        Complex total;
        for (const Complex square : squares())
            total += square;
        Groups gains;
        gains.fill(root_towards(total, preamble_gain(0, PREAMBLE_LEN)));
        return decode(gains);
    }

    // For a gain that changes within the header. Call it after decode_steady.
    std::optional<Fields> decode_fading()
    {
        constexpr int REACH = 3, FIRST = PREAMBLE_LEN / GROUP;
        const Groups all = squares();
        Groups gains{};
        Complex phase = preamble_gain(PREAMBLE_LEN - REACH * GROUP, REACH * GROUP);
        for (int g = FIRST; g < GROUPS; g++) {
            Complex nearby;
            for (int i = g - REACH; i <= std::min(g + REACH, GROUPS - 1); i++)
                nearby += all[i];
            phase = root_towards(nearby, phase);
            gains[g] = phase * std::sqrt(std::abs(nearby));
        }
        if (const auto fields = decode(gains))
            return fields;
        // A gain that passes close to zero comes out turned by half a cycle, which squares hide.
        const auto weaker = [](Complex a, Complex b) { return std::norm(a) < std::norm(b); };
        for (auto gain = std::min_element(gains.begin() + FIRST, gains.end() - REACH, weaker); gain < gains.end(); gain++)
            *gain = -*gain;
        return decode(gains);
    }

    // Once the header is decoded, all of the head is known symbols.
    Acquired learn(const Fields& fields)
    {
        const Known<HEAD_LEN> known(encode_head(fields));
        const Tuning decoded_with = tuning_;
        if (echo_lock_) {
            time_ = echo_lock_->strongest_time(), scale_ = echo_lock_->scale();
            echo_lock_.reset();
            read(HEAD_LEN);
        }
        const bool notched = notch_.has_tones();
        Acquired found{};
        if (!notched) {
            found = refine(known);
            const HeadErrors errors = flat_errors(known, found.signal);
            const bool tones = remedies_.cancel_tones && shows_tones(kernels_, errors, -tuning_.offset);
            if (!tones && !(remedies_.equalizer && shows_echoes(kernels_, errors, known.symbols)))
                return found.fields = fields, found;
        }

        // A weak path among echoes tells the offset less well than the equalised header did.
        const Tuning start = notched || found.noise_var > found.signal ? decoded_with : tuning_;
        const auto trained = train(filter_, start, time_, known.symbols, remedies_.cancel_tones);
        if (notched || (trained && !trained->interference.tones.empty())) {
            if (trained)
                tuning_ = trained->tuning, tones_.emplace(filter_, tuning_, trained->interference, time_ + TRAINING_LEN * sps_);
            read(HEAD_LEN);
            found = refine(known);
        }
        if (trained) {
            found.interference = trained->interference;
            // Where the gain changes much within the head, no equaliser could keep up with the body.
            if (remedies_.equalizer && trained->sounding.noise_var < 2 * found.noise_var &&
                shows_echoes(kernels_, flat_errors(known, found.signal), known.symbols))
                found.echoes = trained;
        }
        return found.fields = fields, found;
    }

private:
    void read(int count)
    {
        if (tones_)
            tones_->read(tuning_, time_, count, y_.data());
        else if (echo_lock_)
            echo_lock_->read(tuning_, y_.data());
        else
            notch_.read(tuning_, time_, notch_.is_on() ? HEAD_LEN : count, y_.data());
    }

    // As if the channel were flat.
    Acquired refine(const Known<HEAD_LEN>& known)
    {
        const auto despread = [&](int k) { return y_[k] * (known.symbols[k] * scale_); };
        fit_dc_and_timing(known);
        read(HEAD_LEN);
        tuning_.offset += strongest_tone<32>(kernels_, grouped(despread), GROUP * 1e-3) / GROUP;
        read(HEAD_LEN);
        return fit_dc_and_timing(known);
    }

    // What the last fit left over. Each run of symbols has its own gain, so fading hides nothing.
    HeadErrors flat_errors(const Known<HEAD_LEN>& known, double signal) const
    {
        HeadErrors errors{};
        const float scale = float(1 / std::sqrt(signal));
        for (int first = 0; first + PILOT_LEN <= HEAD_LEN; first += PILOT_LEN) {
            const Complex gain = runs_[first / PILOT_LEN];
            for (int k = first; k < first + PILOT_LEN; k++)
                errors[k] = (y_[k] - gain * (known.symbols[k] + late_ * known.slopes[k])) * scale;
        }
        return errors;
    }

    Complex preamble_gain(int first, int count) const
    {
        return Complex(Fit(y_.data(), KNOWN_PREAMBLE, first, count).gain) * scale_;
    }

    Groups squares() const
    {
        return grouped([&](int k) { return (y_[k] * scale_) * (y_[k] * scale_); });
    }

    std::optional<Fields> decode(const Groups& gains) const
    {
        Head soft;
        for (int k = 0; k < HEAD_LEN; k++)
            soft[k] = (y_[k].real() * gains[k / GROUP].real() + y_[k].imag() * gains[k / GROUP].imag()) * scale_;
        return decode_head(kernels_, soft);
    }

    // DC is fitted beside the known symbols: a plain mean, or a notch, would take signal with it.
    Acquired fit_dc_and_timing(const Known<HEAD_LEN>& known)
    {
        // What a DC of 1 turns into, on its way through the filter.
        Symbols unit;
        filter_.read_dc(tuning_, time_, HEAD_LEN, unit.data());
        PowerMeter meter;
        std::complex<double> gain, dc_sum;
        double dc_weight = 0, timing_sum = 0, timing_weight = 0;
        for (int first = 0; first + PILOT_LEN <= HEAD_LEN; first += PILOT_LEN) {
            const Fit fit(y_.data(), known, first, PILOT_LEN);
            meter.add(fit);
            runs_[first / PILOT_LEN] = Complex(fit.gain);
            gain += fit.gain, timing_sum += fit.timing_sum, timing_weight += fit.timing_weight;
            Complex along, overlap;
            for (int k = first; k < first + PILOT_LEN; k++) {
                along += (y_[k] - Complex(fit.gain) * known.symbols[k]) * std::conj(unit[k]);
                overlap += unit[k] * known.symbols[k];
            }
            dc_sum += along;
            dc_weight += PILOT_LEN * std::norm(unit[0]) - std::norm(overlap) / PILOT_LEN;
        }
        if (dc_weight > 0)
            tuning_.dc += Complex(dc_sum / dc_weight);
        const double late = bounded(timing_sum / timing_weight, 0.4);
        time_ -= late * sps_, late_ = float(late);
        const double time_var = bounded(meter.noise_var() / (2 * timing_weight), 1);
        return { {}, tuning_, time_, time_var, bounded(std::arg(gain) / (2 * M_PI), 1), meter.noise_var(), meter.signal() };
    }

    MatchedFilter& filter_;
    const Kernels& kernels_;
    const int sps_;
    const Remedies remedies_;
    double time_;
    Tuning tuning_;
    Notch notch_;
    std::optional<EchoLock> echo_lock_;
    std::optional<ToneTracker> tones_; // replaces the notch once the head is known
    std::array<Complex, HEAD_LEN / PILOT_LEN> runs_; // the gains of the last fit,
    float late_ = 0;                                 // and its timing error
    float scale_ = 1; // brings the preamble to 1, so that fourth powers stay in range
    Symbols y_;
};

Attempt attempt(MatchedFilter& filter, const Candidate& candidate, Remedies remedies)
{
    Acquisition acquisition(filter, candidate, remedies);
    std::optional<Fields> fields;
    bool clear = false, has_paths = candidate.spread;
    if (!candidate.spread) {
        const double score = acquisition.lock_to_preamble();
        if (!(score > WORTH_DECODING))
            return {};
        clear = score > CLEAR, has_paths = remedies.equalizer && score > WORTH_EQUALIZING;
        const double offset = acquisition.offset();
        fields = acquisition.decode_steady();
        if (!fields && clear)
            fields = acquisition.decode_fading();
        if (!fields)
            acquisition.retune(offset);
    }
    if (!fields && has_paths) {
        const EchoLock::Outcome outcome = acquisition.lock_to_echoes(candidate);
        clear |= outcome == EchoLock::Outcome::CLEAR;
        if (outcome != EchoLock::Outcome::NOTHING)
            fields = acquisition.decode_steady();
        if (!fields && outcome == EchoLock::Outcome::CLEAR)
            fields = acquisition.decode_fading();
    }
    return { fields ? std::optional(acquisition.learn(*fields)) : std::nullopt, clear };
}

} // namespace

Attempt acquire(MatchedFilter& filter, const Candidate& candidate, Remedies remedies)
{
    const Attempt first = attempt(filter, candidate, remedies);
    if (first.acquired || !first.clear_preamble || !candidate.among_tones)
        return first;
    // Echoes can make a peak of the signal's own spectrum look like a tone.
    Candidate plain = candidate;
    plain.among_tones = false;
    return { attempt(filter, plain, remedies).acquired, true };
}

} // namespace gdm::burst

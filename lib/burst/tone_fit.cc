// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/tone_fit.h"

namespace gdm::burst {
namespace {

// Damps the steps of tones that nearly coincide. Later passes make up for it.
constexpr double DAMPING = 2e-4;

// The means of exp(jxu), u·exp(jxu) and u²·exp(jxu) over u in ±1.
std::array<Wide, 3> overlaps(double x)
{
    if (std::abs(x) < 1e-2)
        return { 1 - x * x / 6, Wide(0, x / 3), 1.0 / 3 - x * x / 10 };
    const double even = std::sin(x) / x, odd = (even - std::cos(x)) / x;
    return { even, Wide(0, odd), even - 2 * odd / x };
}

} // namespace

ToneFit::ToneFit(const Kernels& kernels, int count, double dc_frequency, Background* background)
    : dc{ dc_frequency },
      fourier_(Fourier::of(kernels, count)),
      count_(count),
      background_(background),
      padded_(count < fourier_.size ? fourier_.size : 0)
{
}

std::optional<double> ToneFit::strongest(const Complex* values, double ratio, double least_power)
{
    if (padded_.empty()) {
        fourier_.forward(values, spectrum_);
    } else {
        // DC is brought to bin 0, so that this is the one bin that is passed over.
        std::copy_n(values, count_, padded_.begin());
        fourier_.kernels.rotate(floats(padded_.data()), count_, 0, to_phase(-dc.frequency));
        fourier_.forward(padded_.data(), spectrum_);
    }
    const Peak peak = fourier_.kernels.peak(spectrum_.data(), fourier_.advance.data(), fourier_.size);
    if (!(peak.power > ratio * (peak.total - peak.power) / fourier_.size && peak.power > least_power * count_ * count_))
        return std::nullopt;
    return std::atan2(peak.tag_im, peak.tag_re) / (2 * M_PI) + (padded_.empty() ? 0 : dc.frequency);
}

void ToneFit::add(Complex* values, const Tone& tone, double sign) const
{
    const Complex line[] = { Complex(sign * (tone.amplitude - tone.slope * double(count_ / 2))), Complex(sign * tone.slope) };
    fourier_.kernels.add_tone(floats(values), count_, first_phase(tone), to_phase(tone.frequency), floats(line));
}

void ToneFit::restart()
{
    dc = { dc.frequency };
    for (Tone& tone : tones)
        tone = { tone.frequency };
}

std::vector<Wide> ToneFit::components(const Tone& tone) const
{
    if (!background_)
        return {};
    std::vector<Complex> values(count_);
    add(values.data(), tone, 1 / std::sqrt(count_));
    return background_->components(values.data());
}

// Of what the background cannot take up. Unknown 2i is the amplitude of tone i and 2i + 1 its change
// in half a run. DC's amplitude comes last.
Cholesky<Wide> ToneFit::gram(double damping) const
{
    const int size = 2 * int(tones.size()) + 1;
    std::vector<Wide> shared[2 * MAX_TONES + 1];
    std::array<Wide, 3> pairs[MAX_TONES + 1][MAX_TONES + 1];
    for (int i = 0; i < size; i++) {
        shared[i] = components({ part(i / 2).frequency, 1 - i % 2, i % 2 * 2.0 / count_ });
        for (int j = i; j < size && i % 2 == 0; j += 2)
            pairs[i / 2][j / 2] = overlaps(M_PI * count_ * std::remainder(part(j / 2).frequency - part(i / 2).frequency, 1));
    }
    return { size, [&](int i, int j) {
                Wide entry = pairs[i / 2][j / 2][i % 2 + j % 2] * (1 + damping * (i == j));
                for (size_t k = 0; k < shared[i].size(); k++)
                    entry -= std::conj(shared[i][k]) * shared[j][k];
                return entry;
            } };
}

std::vector<Wide> ToneFit::covariance() const
{
    const int size = 2 * int(tones.size()) + 1;
    std::vector<Wide> inverse(size * size);
    for (int i = 0; i < size; i++)
        inverse[i * (size + 1)] = 1.0 / count_;
    gram(DAMPING / 100).solve(inverse.data(), size);
    for (int i = 0; i < size * size; i++)
        inverse[i] *= std::pow(2.0 / count_, i / size % 2 + i % size % 2);
    return inverse;
}

// Gauss-Newton.
void ToneFit::refit(Complex* values, int passes)
{
    const int parts = int(tones.size()) + 1;
    const double half = count_ / 2.0;
    while (passes-- > 0) {
        if (background_)
            background_->absorb(values);
        Wide steps[2 * (MAX_TONES + 1)];
        for (int i = 0; i < parts; i++) {
            Complex sums[2];
            fourier_.kernels.tone_sums(floats(values), count_, first_phase(part(i)), to_phase(part(i).frequency), floats(sums));
            steps[2 * i] = Wide(sums[0]) / double(count_), steps[2 * i + 1] = Wide(sums[1]) / (half * count_);
        }
        gram(tones.empty() ? 0 : DAMPING).solve(steps);
        for (int i = 0; i < parts; i++) {
            Tone& tone = i + 1 < parts ? tones[i] : dc;
            const Tone step{ tone.frequency, steps[2 * i], &tone == &dc ? 0 : steps[2 * i + 1] / half };
            const bool moves = passes > 0 && &tone != &dc;
            moves ? add(values, tone, 1) : add(values, step, -1);
            tone.amplitude += step.amplitude, tone.slope += step.slope;
            if (moves) {
                const double turn = bounded((tone.slope / tone.amplitude).imag(), M_PI / count_);
                tone.frequency += turn / (2 * M_PI), tone.slope -= Wide(0, turn) * tone.amplitude;
                add(values, tone, -1);
            }
        }
    }
    if (background_)
        background_->absorb(values);
}

void ToneFit::search(Complex* values, double ratio, double least_power)
{
    while (tones.size() < MAX_TONES) {
        const auto frequency = strongest(values, ratio, least_power);
        if (!frequency)
            return;
        tones.push_back({ *frequency });
        refit(values, 3);
    }
}

void ToneFit::prune(Complex* values, double least_power)
{
    for (size_t i = tones.size(); i-- > 0;)
        if (!(std::norm(tones[i].amplitude) + std::norm(tones[i].slope) * count_ * count_ / 12 > least_power)) {
            add(values, tones[i], 1);
            tones.erase(tones.begin() + i);
        }
}

} // namespace gdm::burst

// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/echo_lock.h"

#include <algorithm>

#include "burst/search.h"

namespace gdm::burst {
namespace {

constexpr double TONE_RATIO = 18;
// For the power at one offset, summed over 18 delays. Noise gives 18 ± 4.
constexpr double PATHS_THRESHOLD = 38;
// Of the power during the preamble, the share that its paths have to explain.
constexpr double FAINT_SHARE = 0.25, CLEAR_SHARE = 0.6;

// The preamble's own sidelobes are not small, so two taps overlap by more than their pulses do.
const Overlaps& preamble_overlaps()
{
    static const Overlaps overlaps = [] {
        Overlaps made{};
        for (int shift = 1 - PREAMBLE_LEN; shift < PREAMBLE_LEN; shift++) {
            double sum = 0;
            for (int k = std::abs(shift); k < PREAMBLE_LEN; k++)
                sum += PREAMBLE[k] * PREAMBLE[k - std::abs(shift)];
            for (int i = 0; i < DELAYS; i++)
                made[i] += sum / PREAMBLE_LEN * raised_cosine(i - 2 * shift);
        }
        return made;
    }();
    return overlaps;
}

} // namespace

void Notch::read(const Tuning& tuning, double time, int count, Complex* out)
{
    filter.read(tuning, time, count, out);
    const int missing = int(std::clamp(std::ceil(-time / filter.store.sps), 0.0, count / 2.0));
    if (!on_ || missing == count / 2)
        return;
    std::fill_n(out, missing, Complex());
    ToneFit fit(filter.store.kernels, count - missing, -tuning.offset);
    for (const double frequency : frequencies_)
        fit.tones.push_back({ frequency - tuning.offset });
    fit.refit(out + missing, 1);
    fit.search(out + missing, TONE_RATIO);
    frequencies_.clear();
    for (const Tone& tone : fit.tones)
        frequencies_.push_back(tone.frequency + tuning.offset);
}

// Squaring each path's power lets the few real ones outweigh the noise of the other delays.
bool EchoLock::find_paths(Tuning& tuning, double& time)
{
    constexpr int PLACES = Search::SPREAD_LOOK_BACK + 1, POINTS = 48, SPAN = 18;
    constexpr double REACH = 3 * 1.15 * Search::BANK_REACH, STEP = 2 * REACH / (POINTS - 1);
    Complex y[HEAD_LEN];
    const int count = notch_.is_on() ? HEAD_LEN : PLACES + PREAMBLE_LEN;
    time -= Search::SPREAD_LOOK_BACK * sps_;
    notch_.read(tuning, time, count, y);
    const float scale = float(bounded(1 / std::sqrt(energy(y, PLACES + PREAMBLE_LEN)), 1e18));
    for (int k = 0; k + 2 < PLACES + PREAMBLE_LEN; k++)
        y[k] = (y[k] + y[k + 1] - y[k + 2]) * scale;

    float power[PLACES][POINTS], totals[POINTS] = {};
    const double unit = energy(y, PLACES + PREAMBLE_LEN - 2) * OUTER_LEN / (PLACES + PREAMBLE_LEN - 2);
    for (int place = 0; place < PLACES; place++) {
        Complex triples[OUTER_LEN];
        for (int k = 0; k < OUTER_LEN; k++)
            triples[k] = y[place + 3 * k] * PREAMBLE[3 * k];
        kernels_.spectrum(floats(triples), OUTER_LEN, to_phase(-REACH), to_phase(STEP), POINTS, power[place]);
        for (int m = 0; m < POINTS; m++)
            totals[m] += power[place][m] * power[place][m];
    }
    const int peak = int(std::max_element(totals + 1, totals + POINTS - 1) - totals);
    double sum = 0, most = 0;
    for (int place = 0; place < PLACES; place++)
        most = std::max(most, sum += power[place][peak] - (place >= SPAN ? power[place - SPAN][peak] : 0));
    if (!(most > PATHS_THRESHOLD * unit))
        return false;
    const auto amplitude = [&](int m) { return std::sqrt(std::sqrt(totals[m])); };
    const double left = amplitude(peak - 1), top = amplitude(peak), right = amplitude(peak + 1);
    tuning.offset += (-REACH + STEP * (peak + bounded((right - left) / (2 * (2 * top - left - right)), 1))) / 3;
    const auto weaker = [&](const float* a, const float* b) { return a[peak] < b[peak]; };
    time += double(std::max_element(power, power + PLACES, weaker) - power) * sps_;
    return true;
}

void EchoLock::read_halves(const Tuning& tuning, int count)
{
    for (const int half : { 0, 1 }) {
        halves_[half].resize(FFT_SIZE);
        notch_.read(tuning, time_ + (half / 2.0 - BEFORE) * sps_, count, halves_[half].data());
    }
}

EchoLock::Outcome EchoLock::fit(const Tuning& tuning, double time, double latest)
{
    time_ = time;
    read_halves(tuning, notch_.is_on() ? WINDOW : 2 * BEFORE + PREAMBLE_LEN);
    Response measured;
    double power = 0;
    for (const int half : { 0, 1 }) {
        Complex sums[2 * ECHO_REACH + 1];
        kernels_.equalizer.slide(floats(&halves_[half][BEFORE - ECHO_REACH]), PREAMBLE.data(), PREAMBLE_LEN, 2, 2 * int(std::size(sums)), floats(sums));
        for (int i = half; i < DELAYS; i += 2)
            measured[i] = Wide(sums[i / 2]) / double(PREAMBLE_LEN);
        // The stronger end, because a burst may begin or end within the window.
        const auto power_from = [&](int first) { return energy(&halves_[half][first], PREAMBLE_LEN) / (2 * PREAMBLE_LEN); };
        power += std::max(power_from(BEFORE), power_from(BEFORE + ECHO_REACH));
    }
    // What the paths leave is the noise, and the less of it there is, the more paths can be told.
    double noise_var = 0.5 * power;
    for (int pass = 0; pass < 2; pass++) {
        channel_ = fit_channel({ measured, &preamble_overlaps(), PREAMBLE_LEN, noise_var }, 0);
        noise_var = std::max(power - square(channel_.level), 0.2 * power);
    }
    const double share = square(channel_.level) / power;
    if (!(share > FAINT_SHARE && channel_.level > 1e-18) || strongest_time() > latest + sps_)
        return Outcome::NOTHING;
    noise_var /= square(channel_.level);
    equalizer_.design(Fourier::of(kernels_, FFT_SIZE), channel_.delays, channel_.taps.data(), noise_var, noise_var);
    return share > CLEAR_SHARE ? Outcome::CLEAR : Outcome::FAINT;
}

void EchoLock::read(const Tuning& tuning, Complex* out)
{
    read_halves(tuning, WINDOW);
    SpectrumPair signal;
    for (const int half : { 0, 1 })
        Fourier::of(kernels_, FFT_SIZE).forward(halves_[half].data(), signal[half]);
    Complex equalized[FFT_SIZE];
    equalizer_.apply(equalizer_.weights, signal, 1 / channel_.level, equalized);
    std::copy_n(equalized + BEFORE, HEAD_LEN, out);
}

} // namespace gdm::burst

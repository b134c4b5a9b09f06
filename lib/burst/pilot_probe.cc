// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/pilot_probe.h"

#include <algorithm>

#include "burst/body.h"
#include "burst/cholesky.h"

namespace gdm::burst {
namespace {

// The pulse sends the band's edges twice, so part of the signal can be made to cancel whatever the
// symbols are. What is left there shows errors of the taps that the equaliser's output hides.
// It is narrow in frequency, so only every NULL_STEPth value is new.
constexpr int NULL_ROWS = 8, NULL_STEP = 5;
// The rows lie within this many symbols of the window's middle.
constexpr int ROWS_REACH = 28;
constexpr int LONGEST_WINDOW = MAX_FFT / 2;
constexpr double WHITE = 0.01;
constexpr int PULSE_TAIL = 5;

} // namespace

PilotProbe::PilotProbe(const Kernels& kernels, const Channel& channel)
    : kernels_(kernels), channel_(channel), least_reach_(std::max(-channel.earliest(), channel.latest()) + 4), reach_(2 * least_reach_)
{
}

void PilotProbe::design(const Wide* taps)
{
    const int margin = ROWS_REACH + least_reach_;
    int size = Fourier::of(kernels_, std::min(2 * (reach_ + margin), LONGEST_WINDOW)).size;
    loading_ = channel_.noise_var;
    for (int tries = 0;; tries++) {
        equalizer_.design(Fourier::of(kernels_, size), channel_.delays, taps, channel_.noise_var, loading_, true);
        reach_ = std::max(equalizer_.reach(), least_reach_);
        if (reach_ + margin <= size / 2 || tries == 10)
            break;
        // A deep notch that rings for longer than the longest window is left partly unequalised.
        if (size < LONGEST_WINDOW)
            size *= 2;
        else
            loading_ *= 4;
    }
    reach_ = std::min(reach_, size / 2 - margin);
    for (auto* values : { &input_[0], &input_[1], &symbols_, &nulled_, &echoes_[0], &echoes_[1] })
        values->resize(size);
}

// The pilots' own signal is taken out first, so that what is left at their places has mean 0.
Fit PilotProbe::equalize(const Wide* taps)
{
    const Fourier& fourier = Fourier::of(kernels_, size());
    const Overlaps& pulse = pulse_overlaps();
    const int first = channel_.earliest() - PULSE_TAIL, length = channel_.latest() + PULSE_TAIL - first + 1;
    float reversed[PILOT_LEN];
    std::reverse_copy(PILOTS.begin(), PILOTS.end(), reversed);
    for (const int half : { 0, 1 }) {
        Complex response[2 * (ECHO_REACH + PULSE_TAIL + PILOT_LEN)] = {}, pilots[std::size(response)];
        for (size_t i = 0; i < channel_.delays.size(); i++)
            for (int delay = channel_.delays[i], k = (delay >> 1) - PULSE_TAIL; k <= (delay >> 1) + PULSE_TAIL; k++)
                response[PILOT_LEN - 1 + k - first] += Complex(taps[i] * pulse[std::abs(2 * k + half - delay)]);
        kernels_.equalizer.slide(floats(response), reversed, PILOT_LEN, 2, 2 * (length + PILOT_LEN - 1), floats(pilots));
        for (Complex& value : input_[half])
            value *= float(1 / channel_.level);
        for (int k = 0; k < length + PILOT_LEN - 1; k++)
            input_[half][before() + first + k] -= pilots[k];
        fourier.forward(input(half), signal_[half]);
    }
    equalizer_.apply(equalizer_.weights, signal_, 1, symbols_.data());
    Complex pilots[PILOT_LEN];
    for (int k = 0; k < PILOT_LEN; k++)
        pilots[k] = symbols_[before() + k] + PILOTS[k] * float(equalizer_.gain);
    return Fit(pilots, KNOWN_PILOTS);
}

const Rows& PilotProbe::rows()
{
    const Fourier& fourier = Fourier::of(kernels_, size());
    Complex* errors = nulled_.data();
    std::copy_n(&symbols_[before()], PILOT_LEN, errors + before());
    std::copy(PILOTS.begin(), PILOTS.end(), &symbols_[before()]);
    fourier.forward(symbols_.data(), estimate_);
    for (const int side : { 0, 1 })
        fourier.kernels.mix(fourier.half_way[side].data(), estimate_.data(), nullptr, nullptr, 1, size(), shifted_[side].resized(size()));

    rows_.weights.clear(), rows_.seen.clear();
    add_rows(equalizer_.weights, errors, before(), 1, PILOT_LEN, equalizer_.error_var);
    // A notch in the channel gathers the errors into a narrow band, where they look like news of the taps.
    const Complex* correlation = equalizer_.error_correlation();
    const double unit = 1 / (correlation[0].real() + 1e-30);
    const Cholesky<Wide> errors_gram(PILOT_LEN, [&](int i, int j) { return std::conj(Wide(correlation[j - i])) * unit + WHITE * (i == j); });
    errors_gram.whiten(rows_.seen.data()), errors_gram.whiten(rows_.weights.data(), int(channel_.delays.size()));

    equalizer_.apply(equalizer_.null, signal_, 1, nulled_.data());
    add_rows(equalizer_.null, nulled_.data(), before() + PILOT_LEN - 1, -NULL_STEP, NULL_ROWS, equalizer_.null_var);
    return rows_;
}

// An error in one tap adds an echo of the symbols, which then passes through the filter.
void PilotProbe::add_rows(const SpectrumPair& filter, const Complex* seen, int first, int step, int count, double variance)
{
    const double scale = 1 / std::sqrt(variance);
    equalizer_.apply(filter, estimate_, shifted_[0], scale, echoes_[0].data());
    equalizer_.apply(filter, shifted_[1], estimate_, scale, echoes_[1].data());
    for (int k = first; count-- > 0; k += step) {
        rows_.seen.push_back(Wide(seen[k]) * scale);
        for (const int delay : channel_.delays)
            rows_.weights.push_back(echoes_[delay & 1][k - (delay >> 1)]);
    }
}

} // namespace gdm::burst

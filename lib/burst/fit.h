// SPDX-License-Identifier: GPL-3.0-or-later
// Least squares on known ±1 symbols: gain, timing error and what is left over.
#pragma once

#include <array>

#include "burst/format.h"

namespace gdm::burst {

// Known symbols, and the slope that the filtered signal has at each, per symbol of time.
template <int N>
struct Known {
    std::array<float, N> symbols, slopes{};

    explicit Known(const std::array<float, N>& symbols) : symbols(symbols)
    {
        // The raised cosine's slope 1, 2 and 3 symbols after its centre.
        constexpr float PULSE_SLOPES[] = { -0.890177f, 0.306138f, -0.096548f };
        for (int lag = 1; lag <= 3; lag++) {
            for (int k = lag; k < N; k++)
                slopes[k] += PULSE_SLOPES[lag - 1] * symbols[k - lag];
            for (int k = lag; k < N; k++)
                slopes[k - lag] -= PULSE_SLOPES[lag - 1] * symbols[k];
        }
    }
};

// The model is y = gain·(symbol + late·slope) + noise, good for |late| up to about 0.4 symbols.
// Unknown neighbours disturb it only in proportion to `late`, so a locked loop has no self-noise.
struct Fit {
    std::complex<double> gain;
    double residual = 0;    // Σ|y − gain·symbol|², with count − 1 degrees of freedom
    double timing_sum = 0;  // late times timing_weight
    double timing_weight = 0; // the variance of `late` is noise_var/(2·timing_weight)

    // Fits `count` symbols from `first` on; y[0] belongs to known symbol 0.
    template <int N>
    Fit(const Complex* y, const Known<N>& known, int first = 0, int count = N)
    {
        Complex total, along_slopes;
        for (int k = first; k < first + count; k++)
            total += y[k] * known.symbols[k];
        const Complex mean = total / float(count);
        float left = 0, slope_energy = 0, overlap = 0;
        for (int k = first; k < first + count; k++) {
            const Complex error = y[k] - mean * known.symbols[k];
            left += std::norm(error);
            along_slopes += error * known.slopes[k];
            slope_energy += known.slopes[k] * known.slopes[k];
            overlap += known.slopes[k] * known.symbols[k];
        }
        gain = mean;
        residual = left;
        timing_sum = (std::conj(gain) * std::complex<double>(along_slopes)).real();
        timing_weight = std::norm(gain) * (slope_energy - overlap * overlap / count);
    }

    // By how many symbols the samples were taken too late.
    double late() const { return bounded(timing_sum / timing_weight, 0.5); }
};

// Signal and noise power from runs of PILOT_LEN symbols. Each run has a gain of its own, so that
// fading does not count as noise.
class PowerMeter {
public:
    void add(const Fit& fit, double optimism = 1) { runs_++, residual_ += optimism * fit.residual, power_ += std::norm(fit.gain); }
    double noise_var() const { return std::max(residual_ / (runs_ * (PILOT_LEN - 1)), 1e-9 * power_ / runs_); }
    double signal() const { return std::max(power_ / runs_ - noise_var() / PILOT_LEN, 1e-3 * noise_var()); }

private:
    double runs_ = 0, residual_ = 0, power_ = 0;
};

} // namespace gdm::burst

// SPDX-License-Identifier: GPL-3.0-or-later
// A link's level, noise and SNR, from the sizes of one frame's samples.
#pragma once

#include "layout.h"

namespace gdm::GDM_ISA {

// The mean of |y|², or 0 for a frame to erase: one that is silent, or not finite.
inline float mean_power(const float* frame, int frame_len)
{
    constexpr int PARTS = 8; // enough to hide the adder's latency
    V sums[PARTS] = {};
    int i = 0;
    for (; i + PARTS * W <= 2 * frame_len; i += PARTS * W)
        for (int part = 0; part < PARTS; part++) {
            const V x = load(frame + i + part * W);
            sums[part] += x * x;
        }
    for (; i < 2 * frame_len; i += W) {
        const V x = load(frame + i, 2 * frame_len - i);
        sums[0] += x * x;
    }
    const V all = ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]));
    const float power = sum(all) / frame_len;
    return power > 1e-36f && power < 1e36f ? power : 0;
}

// How many standard errors lie between an estimate and the bound that we rely on.
constexpr float CAUTION = 3.5f;

struct Noise {
    float variance;
    float at_most;
};

// Among samples sent at one power, |y|² has mean P and variance 2·P·N0 − N0². The variance is
// taken from differences of neighbours, so a gain that drifts does not count as noise.
// The range ends at an SNR of 70 dB. A frame with no such pair counts as all noise.
inline Noise estimate_noise(const Layout& layout, const float* frame, float power)
{
    const int lag = layout.format.block_len == 2 ? 2 : 1, end = layout.format.frame_len - lag;
    const float unit = 1 / power;
    V pairs{}, levels{}, squares{};
    for (int k = 0; k < end; k += W) {
        const V first = norm(load_complex(frame + 2 * k, end - k)) * unit;
        const V second = norm(load_complex(frame + 2 * (k + lag), end - k)) * unit;
        const VI alike = (load(layout.amplitude + k) == load(layout.amplitude + k + lag)) &
                         (lane_index() < end - k);
        pairs += alike ? splat(2) : V{};
        levels += alike ? first + second : V{};
        squares += alike ? (first - second) * (first - second) : V{};
    }
    if (!(sum(levels) > 0))
        return { power, power };
    const float level = sum(levels) / sum(pairs), variance = sum(squares) / sum(pairs);
    const auto solve = [=](float spread) {
        const float signal2 = level * level - spread;
        const float noise = signal2 > 0 ? spread / (level + __builtin_sqrtf(signal2)) : level;
        return power * (noise > 1e-7f ? noise : 1e-7f);
    };
    const float relative_error = __builtin_sqrtf(8 / sum(pairs));
    return { solve(variance), solve(variance * __builtin_expf(CAUTION * relative_error)) };
}

// Terms of the least-squares fit of |y|²/N0 − 1 = SNR·ρ: the SNR is Σexcess/Σweight.
struct SnrTerms {
    V excess, weight, square;
};

GDM_INLINE SnrTerms snr_terms(const Layout& layout, const float* frame, int k, float per_noise)
{
    const V amplitude = load(layout.amplitude + k), rho = amplitude * amplitude;
    const V signal = norm(load_complex(frame + 2 * k, layout.format.frame_len - k)) * per_noise - 1.0f;
    return { rho * signal, rho * rho, signal * signal };
}

// The fit, but no less than its own standard error on noise alone.
GDM_INLINE V fitted_snr(V excess, V weight) { return max(excess, sqrt(weight)) / weight; }

struct Snr {
    float ratio;
    float at_least;
};

inline Snr fit_snr(float excess, float weight, Noise noise)
{
    const float snr = fitted_snr(splat(excess), splat(weight))[0];
    const float least = (snr + 1) * (noise.variance / noise.at_most) - 1 - CAUTION / __builtin_sqrtf(weight);
    return { snr, least > 0 ? least : 0 };
}

inline float estimate_snr(const Layout& layout, const float* frame, Noise noise)
{
    V excess{}, weight{};
    for (int k = 0; k < layout.format.frame_len; k += W) {
        const SnrTerms terms = snr_terms(layout, frame, k, 1 / noise.variance);
        excess += terms.excess, weight += terms.weight;
    }
    return fit_snr(sum(excess), sum(weight), noise).ratio;
}

} // namespace gdm::GDM_ISA

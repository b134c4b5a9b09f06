// SPDX-License-Identifier: GPL-3.0-or-later
// The vectorised loops of the equaliser and the tone canceller, with the conventions of kernels.h.
//
// A spectrum of `size` bins takes 2·size floats, in an order that only these kernels know. Filtering
// needs no other, which saves the FFT its sorting. Sizes are powers of two from 32 to MAX_FFT.
#pragma once

#include <stddef.h>
#include <stdint.h>

// The asm constraint that keeps a vector where it is.
#if defined(__x86_64__)
#define GDM_IN_REGISTER "+v"
#elif defined(__aarch64__)
#define GDM_IN_REGISTER "+w"
#else
#define GDM_IN_REGISTER "+m"
#endif

namespace gdm::burst {

constexpr int MAX_FFT = 4096;

// For each `half` = 1, 2, 4 … MAX_FFT/2, exp(−jπ·(i mod half)/half) for i below max(half, 16).
struct Twiddles {
    static constexpr int row(int half) { return half < 16 ? 16 * __builtin_ctz(half) : 48 + half; }
    alignas(64) float re[48 + MAX_FFT], im[48 + MAX_FFT];
};

struct Peak {
    float power, total; // of the strongest bin, and of all bins
    float tag_re, tag_im;
};

// Spectra at the symbol rate, in pairs: for whole symbol times (even) and for those half-way (odd).
// With c the channel's taps and g the raised cosine at half-way times, the response at the matched
// filter's output is h_even = c_even + conj(g)·c_odd and h_odd = g·c_even + c_odd, and the folded
// power spectrum is S = Re(conj(c_even)·h_even + conj(c_odd)·h_odd).
struct DesignJob {
    float *even, *odd;           // c on entry, then the equaliser conj(c)/(S + loading)
    float *null_even, *null_odd; // null, or gets (h_odd, −h_even)/√(S + loading), which blocks the signal
    float* shortfall;            // with the two above: loading/(S + loading)
    const float* half_way;       // g
    float loading;
};

// Means over the bins, with m = S/(S + loading).
struct DesignMeans {
    float shortfall, shortfall_squared; // 1 − m, (1 − m)²
    float noise_gain, null_noise_gain;  // m/(S + loading), m·(1 − |g|²)
};

struct EqualizerKernels {
    // The DFT, and its inverse times `size`. The inverse overwrites its spectrum.
    void (*forward)(const Twiddles& twiddles, const float* values, int size, float* spectrum);
    void (*inverse)(const Twiddles& twiddles, float* spectrum, int size, float* values);

    // out = scale·(a·x + b·y), bin by bin. `b` may be null.
    void (*mix)(const float* a, const float* x, const float* b, const float* y, float scale, int size, float* out);

    DesignMeans (*design)(const DesignJob& job, int size);

    // The strongest bin other than DC, and what the spectrum `tags` holds in that bin.
    Peak (*peak)(const float* spectrum, const float* tags, int size);

    // out[k] = Σ taps[i]·values[k + i·step], on real numbers.
    void (*slide)(const float* values, const float* taps, int tap_count, int step, int count, float* out);

    // With w[k] = exp(j(phase + k·step)): values[k] ·= w[k]; values[k] += (line[0] + k·line[1])·w[k];
    // and sums = Σ values[k]·conj(w[k]), Σ (k − count/2)·values[k]·conj(w[k]), where count/2 rounds down.
    void (*rotate)(float* values, int count, uint32_t phase, uint32_t step);
    void (*add_tone)(float* values, int count, uint32_t phase, uint32_t step, const float* line);
    void (*tone_sums)(const float* values, int count, uint32_t phase, uint32_t step, float* sums);

    // out[k] = from[k] + (to[k] − from[k])·k/count
    void (*cross_fade)(const float* from, const float* to, int count, float* out);

    // out[k] += Σ weights[i]·rows[i·stride + k], on complex doubles.
    void (*add_rows)(const double* weights, const double* rows, int row_count, ptrdiff_t stride, int count, double* out);
};

} // namespace gdm::burst

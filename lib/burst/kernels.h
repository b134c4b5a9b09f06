// SPDX-License-Identifier: GPL-3.0-or-later
// The vectorised loops of the transmitter and the receiver. Complex arrays are interleaved floats,
// and a phase counts 2^32 to the cycle.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "burst/equalizer_kernels.h"

namespace gdm::burst {

constexpr int WIDEST = 16;      // floats in the widest vector
constexpr int OVERREAD = 32;    // floats that `filter` may read past those it needs
constexpr int MEAN_BLOCK = 32;  // `correlate` takes DC out of this many symbols at a time
constexpr int MAX_TILE = 1024;  // positions in one call of `correlate`
constexpr int SEARCH_BINS = 10; // on each side, 1/PREAMBLE_LEN cycles a symbol apart
constexpr float COMMON_SCORE = 4.5f; // which the best bin of noise passes at one position in five
constexpr float MAX_LEVEL = 1e9f;

// Samples sorted by their place in the symbol, which makes a symbol-rate filter run along rows.
// Sample k·sps + p is at column k of row 2p (real part) and row 2p + 1 (imaginary part).
struct Planes {
    float* data;
    ptrdiff_t stride;
    int sps;
};

struct FilterJob {
    const float* taps_re;
    const float* taps_im; // null for real taps
    int tap_count;
    ptrdiff_t first;
    float dc_re, dc_im;
    uint32_t phase, step;
    // If set, taps_im is a second real filter, which shares the loads. It takes DC and phase from this job.
    const FilterJob* second = nullptr;
    float* second_out = nullptr;
};

struct Kernels {
    // Stores `count` samples from sample `first` on. NaN and values past MAX_LEVEL become 0.
    void (*split)(const float* samples, ptrdiff_t count, Planes planes, ptrdiff_t first);

    // out[k] = (Σ taps[i]·x[first + k·sps + i] − dc) · exp(j(phase + k·step))
    void (*filter)(Planes planes, const FilterJob& job, int count, float* out);

    // The preamble's power at each of `count` positions, in the best frequency bin around
    // centre/MEAN_BLOCK cycles a symbol; 0 where that is no more than `threshold` times the energy.
    // `count` is a multiple of MEAN_BLOCK, and PREAMBLE_LEN more symbols are read. True if any is left.
    // What the power over the energy has more than COMMON_SCORE is added to `excess`.
    bool (*correlate)(const float* symbols, int count, int centre, float threshold, float* power, float* excess);

    // power[m] = |Σ values[k]·exp(−jk(first + m·step))|², for a multiple of WIDEST `points`.
    void (*spectrum)(const float* values, int count, uint32_t first, uint32_t step, int points, float* power);

    // The most likely HEADER_BITS input bits for 3·CODE_STEPS soft values, where positive means 0.
    void (*viterbi)(const float* soft, uint8_t* bits);

    // out[k·sps + p] = Σ_j symbols[k + j]·taps[j][2p], j = 0 … 2·HALF_SPAN. A row of `taps` holds each
    // weight twice and runs on, periodically, for WIDEST more. True if all of `out` is within ±1.
    bool (*shape)(const float* symbols, ptrdiff_t count, int sps, const float* taps, float* out);

    const EqualizerKernels& equalizer;
};

} // namespace gdm::burst

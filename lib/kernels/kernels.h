// SPDX-License-Identifier: GPL-3.0-or-later
// What the kernels take and give. Complex samples are pairs of floats, and frames lie in rows.
#pragma once

#include <stddef.h>
#include <stdint.h>

namespace gdm {

constexpr int MAX_ORDER = 64;
constexpr int MAX_LINKS = 33;

struct Format {
    int order;
    int block_len;
    int frame_len;
    double rho_normal;
    double rho_reference;
    // False for plain PSK: every sample carries data, and block_len samples share a known gain.
    bool differential;
};

// One value for each link and frame. A frame_step of 0 gives all frames the same one.
struct LinkValues {
    const float* values;
    size_t link_step;
    size_t frame_step;
};

enum class Detector { nmld, amld, pld };

struct Detection {
    Format format;
    size_t frames;
    int links; // link 0 is the direct one
    const float* samples[MAX_LINKS];
    const float* gains[MAX_LINKS]; // plain PSK only
    LinkValues noise_var;          // NaN: estimate it
    LinkValues relay_ser;          // from link 1 on
    LinkValues reported_ser;       // null: take relay_ser as it is. NaN: no report, so go blind
    Detector detector;
    bool refined;

    uint8_t* symbols;
    // Each of these is optional.
    float* llrs;
    float* error_rate; // each frame's mean of 1 − max P(x)
    float* metrics;    // of each symbol and candidate x, with the best at 0
};

// A stream of random numbers. Frame f's share depends on nothing but these and f.
struct Stream {
    uint64_t seed;
    uint32_t purpose;
    uint64_t first_frame;
};

struct Propagation {
    size_t frames;
    int frame_len;
    const float* samples; // null for noise alone
    const float* gains;
    bool gain_per_sample;
    float noise_var;
    Stream stream;
    float* out;
};

} // namespace gdm

// The entry points, which every instruction set's build defines.
#define GDM_KERNELS(X)                                                                          \
    X(detect, (const Detection&))                                                               \
    X(estimate, (const Format&, size_t frames, const float* samples, float* noise, float* snr)) \
    X(find_erased, (size_t frames, int frame_len, const float* samples, uint8_t* out))          \
    X(modulate, (const Format&, size_t frames, const uint8_t* symbols, float* out))             \
    X(propagate, (const Propagation&))                                                          \
    X(random_symbols, (const Stream&, int order, size_t frames, int length, uint8_t* out))      \
    X(mix, (size_t frames, int terms, int length, const float* weights, const float* waves,     \
            float* out))                                                                        \
    X(count_errors, (size_t frames, int length, const uint8_t* sent, const uint8_t* decided,    \
                     int64_t* symbol_errors, int64_t* bit_errors))

#define GDM_DECLARE_KERNEL(name, arguments) void name arguments;
namespace gdm {
namespace baseline { GDM_KERNELS(GDM_DECLARE_KERNEL) }
namespace avx2 { GDM_KERNELS(GDM_DECLARE_KERNEL) }
namespace avx512 { GDM_KERNELS(GDM_DECLARE_KERNEL) }
} // namespace gdm

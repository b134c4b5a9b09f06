// SPDX-License-Identifier: GPL-3.0-or-later
// What the decoder's vector loops work on.
//
// Beliefs are fixed-point ln P(0)/P(1). Each column of the base graph is stored twice in a row, so
// that a cyclic shift is an unaligned load. A layer writes the column back in its own rotation, to
// another place than it read it from.
#pragma once

#include <stddef.h>
#include <stdint.h>

namespace gdm::ldpc {

constexpr int UNIT = 16;    // an LLR of 1
constexpr int LIMIT = 1000; // of an input and of a message: a bit's 31 of them fit 16 bits
constexpr int MAX_LANES = 32;
constexpr int MAX_DEGREE = 19;

// Places in the beliefs.
struct Edge {
    int32_t read, write;
    int32_t settled; // where to read between two iterations
};

struct Schedule {
    int lifting, layers;
    const int32_t* first_edge; // of each layer, and then the end
    const Edge* edges;
};

struct Kernels {
    // The mean magnitude of those LLRs that are neither zero nor NaN, each counted up to LIMIT.
    float (*mean_magnitude)(const float* llrs, size_t count);
    // llrs · signs · scale, rounded and limited. NaN gives 0. `to` has MAX_LANES to spare.
    void (*quantise)(const float* llrs, const float* signs, float scale, size_t count, int16_t* to);
    // One pass over all layers. `messages` has the lifting size, rounded up to MAX_LANES, for each edge.
    void (*iterate)(const Schedule& schedule, int16_t* beliefs, int16_t* messages, bool first);
    int (*failed_checks)(const Schedule& schedule, const int16_t* beliefs);
};

} // namespace gdm::ldpc

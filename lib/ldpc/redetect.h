// SPDX-License-Identifier: GPL-3.0-or-later
// Detection of GDM frames once the decoder has said something about their bits.
#pragma once

#include <stddef.h>

namespace gdm::ldpc {

struct Redetection {
    int bits_per_symbol, block_len, frame_len;
    float normal_amplitude, reference_amplitude;
    size_t frames;
    // Complex (frames, frame_len): the sum of conj(h)·y/N0 over links that carry the same frames.
    const float* matched;
    const float* prior; // (frames, bits): ln P(1)/P(0) of the Gray labels
    float* extrinsic;   // the same: what the samples add to each bit
    float* expected;    // complex (frames, frame_len): the posterior mean of each sent sample
    float* room;        // of room_needed() floats
};

constexpr int MAX_ORDER = 64;
constexpr size_t room_needed(size_t order, size_t block_len, size_t frame_len)
{
    return 16 * order * (3 * frame_len + 2 * (frame_len / block_len + 1));
}

} // namespace gdm::ldpc

// SPDX-License-Identifier: GPL-3.0-or-later
// The numbers that define the burst on the air; docs/burst.md is the specification.
// Lengths are in symbols. In a bit pattern the highest bit comes first, and 0 is sent as +1.
#pragma once

#include <stdint.h>

namespace gdm::burst {

constexpr double ROLL_OFF = 0.35;
constexpr int HALF_SPAN = 6;           // of the pulse
constexpr int PADDING = HALF_SPAN + 8; // at each end: the pulse's tail, then silence
constexpr int MAX_SAMPLES_PER_SYMBOL = 32;

// Each bit of the outer code becomes the three chips (+, +, -).
constexpr uint32_t OUTER_CODE = 0xa10e6f2e;
constexpr int OUTER_LEN = 32;
constexpr int PREAMBLE_LEN = 3 * OUTER_LEN;

constexpr int FIELD_BYTES = 12;
constexpr int HEADER_BITS = 8 * FIELD_BYTES + 32; // with the CRC
constexpr int CODE_MEMORY = 6;
constexpr int CODE_STEPS = HEADER_BITS + CODE_MEMORY;
// 133, 171 and 165 mirrored, so that the lowest bit meets the newest input.
constexpr unsigned GENERATORS[3] = { 0155, 0117, 0127 };
constexpr int HEAD_LEN = PREAMBLE_LEN + 3 * CODE_STEPS; // preamble and header

constexpr int REPORT_LEN = 17;
constexpr int NO_REPORT = 63;

// Balanced, with low sidelobes and many transitions to measure timing on.
constexpr uint32_t PILOT_CODE = 0x32da;
constexpr int PILOT_LEN = 16;
constexpr int SEGMENT_LEN = 512 + REPORT_LEN; // so that pilots fall between frames of 512

} // namespace gdm::burst

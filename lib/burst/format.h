// SPDX-License-Identifier: GPL-3.0-or-later
// What both ends know: the pulse, the known symbols, the header's code and where things lie.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <cstdint>
#include <optional>

#include "burst/kernels.h"
#include "burst/layout.h"

namespace gdm::burst {

using Complex = std::complex<float>;
using Wide = std::complex<double>;
using Fields = std::array<uint8_t, FIELD_BYTES>;
using Head = std::array<float, HEAD_LEN>;

inline float* floats(Complex* values) { return reinterpret_cast<float*>(values); }
inline const float* floats(const Complex* values) { return reinterpret_cast<const float*>(values); }

constexpr double PITCH = SEGMENT_LEN + PILOT_LEN; // from one group of pilots to the next

constexpr double square(double x) { return x * x; }

// Σ|values[k]|²
double energy(const Complex* values, int count);

// `value` held within ±limit, and 0 for NaN.
inline double bounded(double value, double limit)
{
    return value > limit ? limit : value < -limit ? -limit : value == value ? value : 0;
}

// A phase in cycles, in the kernels' unit.
inline uint32_t to_phase(double cycles)
{
    return uint32_t(int64_t(bounded(cycles - std::floor(cycles), 1) * 4294967296.0));
}

// The root-raised-cosine pulse at `time` symbols from its centre, with unit energy.
double pulse(double time);
// The pulse after its matched filter, `halves` half symbols from its centre.
double raised_cosine(double halves);

extern const std::array<float, PREAMBLE_LEN> PREAMBLE;
extern const std::array<float, PILOT_LEN> PILOTS;

// The ±1 symbols of the preamble and the header.
Head encode_head(const Fields& fields);
// The fields, if their CRC holds. `soft` has the real parts of a head's symbols.
std::optional<Fields> decode_head(const Kernels& kernels, const Head& soft);

const Complex* report_word(int code);
// The nearest report, or NO_REPORT if none is near. The word's phase does not matter.
// A word that swapped I and Q have conjugated gives its code plus 64, which report_word takes too.
int decode_report(const Kernels& kernels, const Complex* word);

// The body is the frames with a report word between each two. It is cut into segments, and
// pilots follow each. Symbols count from the preamble's first.
struct Layout {
    int64_t frame_len, frames;

    int64_t body_len() const { return frames * (frame_len + REPORT_LEN) - REPORT_LEN; }
    int64_t segments() const { return (body_len() + SEGMENT_LEN - 1) / SEGMENT_LEN; }
    int segment_len(int64_t segment) const
    {
        return int(std::min<int64_t>(SEGMENT_LEN, body_len() - segment * SEGMENT_LEN));
    }
    int64_t segment_at(int64_t segment) const { return HEAD_LEN + segment * (SEGMENT_LEN + PILOT_LEN); }
    int64_t pilots_at(int64_t segment) const { return segment_at(segment) + segment_len(segment); }
    int64_t padded_len() const { return pilots_at(segments() - 1) + PILOT_LEN + 2 * PADDING; }

    // Calls visit(index in the segment, count, frame, index in the frame) for each run of symbols.
    // A frame's report word has the indices −REPORT_LEN … −1.
    template <class Visit>
    void each_run(int64_t segment, Visit visit) const
    {
        const int64_t pitch = frame_len + REPORT_LEN;
        for (int done = 0, length = segment_len(segment); done < length;) {
            const int64_t at = segment * SEGMENT_LEN + done + REPORT_LEN, index = at % pitch - REPORT_LEN;
            const int count = int(std::min<int64_t>(length - done, index < 0 ? -index : frame_len - index));
            visit(done, count, at / pitch, index);
            done += count;
        }
    }
};

} // namespace gdm::burst

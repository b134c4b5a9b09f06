// SPDX-License-Identifier: GPL-3.0-or-later
// Lays a burst's symbols out and shapes them.
#pragma once

#include <algorithm>
#include <vector>

#include "burst/format.h"

namespace gdm::burst {

class Transmitter {
public:
    Transmitter(const Kernels& kernels, int sps, double amplitude) : sps(sps), kernels_(kernels)
    {
        for (int j = 0; j <= 2 * HALF_SPAN; j++)
            for (int i = 0; i < 2 * sps + WIDEST; i++)
                taps_.push_back(float(amplitude * pulse(HALF_SPAN - j + double(i / 2 % sps) / sps)));
    }

    // Writes layout.padded_len()·sps samples. False if one of them is not within ±1.
    bool send(const Fields& fields, Layout layout, const Complex* frames, const uint8_t* reports, Complex* out) const
    {
        std::vector<Complex> padded(layout.padded_len() + 2 * HALF_SPAN);
        Complex* symbols = padded.data() + HALF_SPAN + PADDING;
        const Head head = encode_head(fields);
        std::copy(head.begin(), head.end(), symbols);
        for (int64_t segment = 0; segment < layout.segments(); segment++) {
            layout.each_run(segment, [&](int at, int count, int64_t frame, int64_t index) {
                const Complex* from =
                    index < 0 ? report_word(reports[frame]) + REPORT_LEN : frames + frame * layout.frame_len;
                std::copy_n(from + index, count, symbols + layout.segment_at(segment) + at);
            });
            std::copy(PILOTS.begin(), PILOTS.end(), symbols + layout.pilots_at(segment));
        }
        return kernels_.shape(floats(padded.data()), layout.padded_len(), sps, taps_.data(), floats(out));
    }

    const int sps;

private:
    const Kernels& kernels_;
    std::vector<float> taps_;
};

} // namespace gdm::burst

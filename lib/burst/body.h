// SPDX-License-Identifier: GPL-3.0-or-later
// Follows a burst from its header to its last pilots, then reads its frames.
#pragma once

#include "burst/acquisition.h"
#include "burst/track.h"

namespace gdm::burst {

struct Measured {
    double start;  // the burst's first sample, padding included
    double offset; // cycles a symbol
    double drift;  // how much faster than ours the sender's clock runs
    double noise_var, signal;
    int64_t erased; // frames
};

// Pilots are measured as they arrive, which tells where the burst ends. Frames are filtered only
// at the end, when the smoothed timing and phase hold what every pilot had to say.
class Body {
public:
    Body(MatchedFilter& filter, const Acquired& head, Layout layout);

    // Measures the pilots that lie before sample `until`. True once the last ones are in.
    bool track(int64_t until);

    // Writes every frame, and the reports of all but the first. A frame that is not wholly between
    // good pilots is erased: zeros, with no report. Call it once.
    Measured finish(Complex* frames, uint8_t* reports);

    double head_time() const { return head_.time; }

    const Layout layout;

private:
    double time_of(double symbol, double lag) const { return head_.time + (symbol + lag) * filter_.store.sps; }
    void read(size_t knot, int64_t first, int count, Complex* out);

    MatchedFilter& filter_;
    const Acquired head_;
    Track lag_;   // in symbols, behind the header's timing
    Track phase_; // in cycles, beyond the header's tuning
    std::vector<bool> lost_; // for the pilots of each segment so far
};

} // namespace gdm::burst

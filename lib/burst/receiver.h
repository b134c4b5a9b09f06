// SPDX-License-Identifier: GPL-3.0-or-later
// The streaming receiver. Its caller reads each header's fields and says which bursts to follow.
#pragma once

#include "burst/body.h"

namespace gdm::burst {

struct Found {
    Acquired head;
    int64_t known_at; // how many samples it took to find it
};

// The search never pauses, so a burst that breaks off, or a header that promises too much, does
// not hide the bursts after it.
class Receiver {
public:
    Receiver(const Kernels& kernels, int sps, double gain, double max_offset)
        : store_(kernels, sps), filter_(store_, HALF_SPAN, gain), search_(store_, max_offset)
    {
    }
    Receiver(const Receiver&) = delete;

    void push(const Complex* samples, int64_t count)
    {
        if (!body)
            store_.shrink(settled());
        store_.append(samples, count, settled());
        search_.advance();
    }

    // The next header in the samples so far. Follow it, if at all, before the next push.
    std::optional<Found> next_header()
    {
        while (!search_.empty()) {
            const int64_t needed = filter_.needs(search_.horizon() + search_.peak_window() + ACQUISITION_LEN * store_.sps);
            if (needed > store_.end())
                break;
            const Attempt attempt = acquire(filter_, search_.take());
            if (attempt.acquired) {
                search_.skip_to(attempt.acquired->time + PREAMBLE_LEN * store_.sps);
                return Found{ *attempt.acquired, needed };
            }
            bad_headers += attempt.clear_preamble;
        }
        return std::nullopt;
    }

    void follow(const Found& found, Layout layout)
    {
        body.emplace(filter_, found.head, layout);
        store_.reserve(settled(), int64_t(found.head.time) + layout.padded_len() * store_.sps);
    }

    // Every burst that starts before this sample is finished, or was passed over.
    int64_t settled() const
    {
        const double time = body ? std::min(body->head_time(), search_.horizon()) : search_.horizon();
        return int64_t(time) - (PADDING + 2) * store_.sps;
    }

    std::optional<Body> body; // of the burst being followed
    int64_t bad_headers = 0;

private:
    SampleStore store_;
    MatchedFilter filter_;
    Search search_;
};

} // namespace gdm::burst

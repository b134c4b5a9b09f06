// SPDX-License-Identifier: GPL-3.0-or-later
// The streaming receiver. Its caller reads each header's fields and says which bursts to follow.
#pragma once

#include <utility>

#include "burst/body.h"

namespace gdm::burst {

struct Found {
    Acquired head;
    int64_t known_at; // how many samples it took to find it
};

// The search rests only while a burst's pilots show that it has the air, and then goes on from the last
// of them. So a burst that breaks off, or a header that promises too much, hides no burst after it.
class Receiver {
public:
    Receiver(const Kernels& kernels, int sps, double gain, double max_offset, Remedies remedies)
        : remedies_(remedies), store_(kernels, sps), filter_(store_, HALF_SPAN, gain), search_(store_, max_offset, remedies)
    {
    }
    Receiver(const Receiver&) = delete;

    void push(const Complex* samples, int64_t count)
    {
        if (!body)
            store_.shrink(oldest_needed());
        store_.append(samples, count, oldest_needed());
    }

    // The next header in the samples so far. Follow it, if at all, before the next push.
    std::optional<Found> next_header()
    {
        if (resting_ && body && body->holds_air(store_.end()))
            return std::nullopt;
        wake();
        for (;;) {
            search_.advance();
            // Each path of a burst is a candidate, so a failure counts only once all have had their turn.
            if (failed_at_ && search_.horizon() > *failed_at_ + LOOK_BACK * store_.sps)
                bad_headers++, failed_at_.reset();
            const int64_t needed = filter_.needs(search_.horizon() + search_.peak_window() + ACQUISITION_LEN * store_.sps);
            if (search_.empty() || needed > store_.end()) {
                if (body)
                    body->track(store_.end());
                return std::nullopt;
            }
            const Candidate candidate = search_.take();
            // A body with echoes raises many faint spread candidates, and seldom hides a burst.
            if (candidate.spread && candidate.time < busy_until_ && candidate.power < 1.7)
                continue;
            const Attempt attempt = acquire(filter_, candidate, remedies_);
            if (attempt.acquired) {
                search_.skip_to(attempt.acquired->time + PREAMBLE_LEN * store_.sps);
                failed_at_.reset();
                return Found{ *attempt.acquired, needed };
            }
            if (attempt.clear_preamble && !failed_at_)
                failed_at_ = candidate.time;
        }
    }

    void follow(const Found& found, Layout layout)
    {
        body = make_body(filter_, found.head, layout);
        resting_ = layout.padded_len() > WORTH_RESTING;
        busy_until_ = found.head.time + double(layout.padded_len() - 2 * PADDING - LOOK_BACK) * store_.sps * (1 - 3 * CLOCK_ERROR);
        store_.reserve(oldest_needed(), int64_t(found.head.time) + layout.padded_len() * store_.sps);
    }

    // Ends the search's rest. Call it at the stream's end, where no more pilots will come.
    // False if it was not resting.
    bool wake()
    {
        if (resting_ && body && body->alone_until() > body->head_time() + WORTH_RESTING * store_.sps)
            search_.jump_to(body->alone_until());
        return std::exchange(resting_, false);
    }

    // Every burst that starts before this sample is finished, or was passed over.
    int64_t settled() const
    {
        const double time = body ? std::min(body->head_time(), search_.horizon()) : search_.horizon();
        return int64_t(time) - (PADDING + LOOK_BACK) * store_.sps;
    }

    std::unique_ptr<Body> body; // of the burst being followed
    int64_t bad_headers = 0;

private:
    // A burst's strongest path may lie this many symbols before the candidate that finds it.
    static constexpr int LOOK_BACK = Search::SPREAD_LOOK_BACK + ECHO_REACH + 4;
    // In symbols. The search may be a tile ahead of the header anyway.
    static constexpr int WORTH_RESTING = 2 * MAX_TILE;

    int64_t oldest_needed() const { return settled() - ECHO_REACH * store_.sps; }

    const Remedies remedies_;
    SampleStore store_;
    MatchedFilter filter_;
    Search search_;
    std::optional<double> failed_at_;
    double busy_until_ = -INFINITY;
    bool resting_ = false;
};

} // namespace gdm::burst

// SPDX-License-Identifier: GPL-3.0-or-later
// Follows a burst from its header to its last pilots, then reads its frames.
#pragma once

#include <memory>

#include "burst/acquisition.h"

namespace gdm::burst {

constexpr double RADIAN = 1 / (2 * M_PI);
// Two clocks are expected to differ by this much. The loops pull in three times as far.
constexpr double CLOCK_ERROR = 100e-6;
// The matched filter keeps one timing for this many symbols.
constexpr int STEADY_LEN = 64;

extern const Known<PILOT_LEN> KNOWN_PILOTS;

struct Measured {
    double start;  // the burst's first sample, padding included
    double offset; // cycles a symbol
    double drift;  // how much faster than ours the sender's clock runs
    double noise_var, signal;
    int64_t erased;          // frames
    double delay_spread = 0; // RMS, in symbols
};

// Pilots are measured as they arrive, which tells where the burst ends. Frames are filtered only
// at the end, when the smoothed estimates hold what every pilot had to say.
class Body {
public:
    virtual ~Body() = default;

    // Measures the pilots that lie before sample `until`. True once the last ones are in.
    bool track(int64_t until);
    // The same, for as long as they show that the burst is there and alone. True while that lasts.
    bool holds_air(int64_t until);
    // The sample at which the last pilots that showed so begin.
    double alone_until() const { return alone_until_; }

    // Writes every frame, and the reports of all but the first. A frame that is not wholly between
    // good pilots is erased: zeros, with no report. Call it once.
    virtual Measured finish(Complex* frames, uint8_t* reports) = 0;

    double head_time() const { return time_; }

    const Layout layout;

protected:
    Body(MatchedFilter& filter, const Acquired& head, const Tuning& tuning, double time, Layout layout);

    virtual bool is_tracked() const = 0;
    // False if the next pilots do not lie before sample `until`.
    virtual bool measure_next(int64_t until) = 0;
    // Takes note of the pilots at sample `time`. False if they are lost.
    bool judge(const Fit& pilots, double noise_var, double time);
    bool is_in_doubt() const { return doubts_ == 1; }

    double time_of(double symbol, double lag) const { return time_ + (symbol + lag) * filter_.store.sps; }

    // Something stronger than noise that is not the pilots: a collision, or dropped samples.
    // Symbols from there would be wrong, and yet look reliable to a combiner.
    static bool is_lost(const Fit& pilots, double noise_var);

    // Sorts the symbols of the good segments into frames and reports, and measures their noise.
    class Delivery {
    public:
        // Make it before the symbols are read, because it smooths the tones.
        Delivery(Body& body, Complex* frames, uint8_t* reports);

        // `optimism` is how much more error the data has than known symbols that the receiver was fitted to.
        void add_head(const Complex* symbols, double optimism = 1);
        // In rising order, with the pilots.
        void add_segment(int64_t segment, const Complex* symbols, double optimism = 1);
        // From the lag at the burst's start, and the mean rates of lag and phase.
        Measured finish(double first_lag, double stretch, double turn);

    private:
        void place(int64_t segment, const Complex* symbols);

        Body& body_;
        Complex* const frames_;
        uint8_t* const reports_;
        const double tones_left_;
        PowerMeter meter_;
        Complex word_[REPORT_LEN];
        std::vector<bool> erased_;
        int64_t next_ = 0, added_ = 0;
    };

    MatchedFilter& filter_;
    const Acquired head_;
    const Tuning tuning_;
    const double time_;
    ToneTracker tones_;
    int64_t cut_at_ = INT64_MAX; // how far the samples go, unless all pilots are in

private:
    static constexpr int TOO_MANY_DOUBTS = 2; // in a row
    int doubts_ = 0;
    double alone_until_ = -INFINITY;
};

std::unique_ptr<Body> make_flat_body(MatchedFilter& filter, const Acquired& head, Layout layout);
// Null if the head's training has no tap that stands out of the noise.
std::unique_ptr<Body> make_echo_body(MatchedFilter& filter, const Acquired& head, Layout layout);

inline std::unique_ptr<Body> make_body(MatchedFilter& filter, const Acquired& head, Layout layout)
{
    auto body = head.echoes ? make_echo_body(filter, head, layout) : nullptr;
    return body ? std::move(body) : make_flat_body(filter, head, layout);
}

} // namespace gdm::burst

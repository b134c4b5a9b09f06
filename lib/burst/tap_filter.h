// SPDX-License-Identifier: GPL-3.0-or-later
// A Kalman filter and smoother for a channel's taps.
#pragma once

#include <deque>

#include "burst/channel.h"

namespace gdm::burst {

// The state is the taps, the rate at which each fades, and two rates that move them all together:
// of the carrier's phase and of the clock's lag. The caller takes these two over after each update,
// and reads the samples accordingly, so the taps stay in place. Time counts segments.
class TapFilter {
public:
    struct Drift {
        double phase, lag; // radians and symbols a segment
    };

    TapFilter(const Kernels& kernels, const Channel& channel, Drift deviations);

    // Adds a knot, `span` after the last.
    void extend(double span);
    // Corrects the last knot.
    void correct(const Rows& errors);
    // Hands the two common rates over, and sets them to 0.
    Drift take_drift();
    // Lets each knot learn from the later ones. Call it once, at the end.
    void smooth() { settle(steps_.size()); }

    // The taps at a knot. The first is the head's.
    const Wide* taps(size_t knot) const { return &taps_[knot * count_]; }
    // The share of its noise that the last update took for a change of the taps.
    double leverage() const { return leverage_; }
    // The power of the change in `span` that no rate foretells.
    double surprise(double span) const { return wander() * span * span * span / 3; }

private:
    // What the smoother needs of a knot.
    struct Step {
        std::vector<Wide> covariance;   // the taps' rows, after the update
        std::vector<Wide> rows;         // decorrelated: weights, weights·covariance, seen
        std::vector<Wide> by_phase_lag; // how the taps move with each, on the way to the next knot
        double span = 0, kept = 1;      // to the next knot; the share of a rate that lasts
    };

    double wander() const;
    void add_rows(const Wide* weights, const Wide* rows, int row_count, int stride, int count, Wide* out) const;
    void find_directions();
    void update(const Rows& rows, int unknowns);
    void transition(const Step& step);
    void mirror();
    void adapt(double span);
    void settle(size_t knots);
    void remember();

    const Kernels& kernels_;
    const Channel& channel_;
    const int count_, size_; // of the taps, and of the state
    std::vector<double> by_lag_;
    std::vector<Wide> state_, covariance_, taps_;
    std::deque<Step> steps_; // of the last knots, which are not smoothed yet
    double fading_;          // the mean square of the fading rate, against the taps
    double power_ = 1, leverage_ = 0, age_ = 0;
};

} // namespace gdm::burst

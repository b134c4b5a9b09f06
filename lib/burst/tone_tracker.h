// SPDX-License-Identifier: GPL-3.0-or-later
// Follows the tones that a burst's head has shown through its body, and reads symbols without them.
#pragma once

#include "burst/samples.h"
#include "burst/tone_filter.h"

namespace gdm::burst {

// Tones at the matched filter's output. Frequencies are in cycles a symbol and include the tuning's
// offset, slopes are per symbol, and phases are those at the tuning's origin.
struct Interference {
    std::vector<Tone> tones;
    std::vector<Wide> covariance; // of each tone's amplitude and slope, and then of DC
    double time = 0;              // the sample at which the amplitudes hold
    double noise_var = 0;         // of the symbols that they were fitted to
};

// A tone's complex amplitude is measured in each block of symbols, whose data then count as noise.
// So the narrower its Kalman filter, the less signal goes with the tone. Filters of several widths
// run side by side, and the likeliest one is used: narrow for a steady tone, wide for one that wanders.
class ToneTracker {
public:
    // Blocks begin at sample `first`.
    ToneTracker(MatchedFilter& filter, const Tuning& tuning, const Interference& interference, double first);

    // Measures the blocks that end by the symbol at `time`. The store must hold that symbol.
    void advance(double time);
    // Lets each block learn from the later ones. Returns the mean power that is left of the tones.
    double smooth();

    // MatchedFilter::read, less the tones. It takes their amplitudes as straight lines.
    void read(const Tuning& tuning, double time, int count, Complex* out, double phase = 0, double step = 0) const;

private:
    static constexpr int BLOCK = 64;

    struct Width {
        ToneFilter filter;
        double misfit = 0, log_spread = 0;
    };
    // Tones that one block cannot tell apart share a measurement and a filter. DC may be among them.
    struct Group {
        std::vector<double> frequencies;
        double power = 0;
        std::vector<Width> widths;
        std::vector<ToneFilter> at_head;
        size_t best = 0;
        std::vector<ToneFilter::Measurement> measurements; // one for each block
        std::vector<Wide> states;                          // at the head, then in each block
    };

    void add_group(const Interference& interference, const std::vector<size_t>& members);
    void measure(Group& group, const Complex* left, double power);
    double knot_time(size_t knot) const { return knot ? first_ + (double(knot) * BLOCK - (BLOCK + 1) / 2.0) * sps_ : head_time_; }
    double phase_at(double frequency, double time) const { return frequency * (time - double(tuning_.origin)) / sps_; }

    MatchedFilter& filter_;
    const Tuning tuning_;
    const int sps_;
    const double head_time_, first_, noise_var_;
    size_t blocks_ = 0;
    std::vector<Group> groups_;
};

} // namespace gdm::burst

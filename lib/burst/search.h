// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the places where a preamble may start.
#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "burst/samples.h"

namespace gdm::burst {

struct Candidate {
    double time;   // of the preamble's first symbol, in samples, to a quarter of a symbol
    double offset; // the centre of the bank of bins that found it, in cycles a symbol
    float power;
};

// Correlates coherently at every half symbol and in every frequency bin. The threshold is a share
// of the window's own energy, so neither the level nor the colour of the background moves it.
class Search {
public:
    // A bank reaches this far from its centre, in cycles a symbol.
    static constexpr double BANK_REACH = double(SEARCH_BINS) / PREAMBLE_LEN;

    Search(const SampleStore& store, double max_offset)
        : filter_(store, SHORT_SPAN, 1), sps_(store.sps), centres_{ 0 }
    {
        if (max_offset > BANK_REACH)
            centres_ = { 0, -SIDE_BANK, SIDE_BANK };
    }

    // Covers what the store has gained. Positions come in whole blocks, counted from the start of
    // the stream, so that the result does not depend on how it was cut up.
    void advance()
    {
        for (;;) {
            const int64_t ready = (filter_.store.end() - filter_.needs(double(next_ + PREAMBLE_LEN) * sps_)) / sps_;
            const int count = int(std::min<int64_t>(ready / MEAN_BLOCK * MEAN_BLOCK, MAX_TILE));
            if (count <= 0)
                return;
            search_tile(count);
            next_ += count;
        }
    }

    // No preamble that is still to come out starts before this sample.
    double horizon() const { return found_.empty() ? double(next_) * sps_ : found_.front().time; }
    bool empty() const { return found_.empty(); }

    // The inner code has sidelobes up to 3 symbols before the peak.
    double peak_window() const { return 4.0 * sps_; }

    // Takes the strongest of the first candidates. The search must have passed their window.
    Candidate take()
    {
        Candidate best = found_.front();
        for (const double end = best.time + peak_window(); !empty() && found_.front().time <= end; found_.pop_front())
            if (found_.front().power > best.power)
                best = found_.front();
        return best;
    }

    void skip_to(double time)
    {
        while (!empty() && found_.front().time < time)
            found_.pop_front();
    }

private:
    static constexpr int SHORT_SPAN = 3; // enough for detection, at half the cost
    static constexpr int SIDE_BANK = 5;  // in units of 1/MEAN_BLOCK cycles a symbol
    // Noise passes one bin with probability (1 − THRESHOLD/32)^31 = 4e-6.
    static constexpr float THRESHOLD = 10.5f;

    void search_tile(int count)
    {
        const size_t known = found_.size();
        for (const int centre : centres_)
            for (const double half : { 0.0, 0.5 }) {
                const double offset = double(centre) / MEAN_BLOCK, time = (next_ + half) * sps_;
                filter_.read_untuned(offset, time, count + PREAMBLE_LEN, symbols_.data());
                if (filter_.store.kernels.correlate(floats(symbols_.data()), count, centre, THRESHOLD, power_.data()))
                    for (int k = 0; k < count; k++)
                        if (power_[k] > 0)
                            found_.push_back({ time + k * sps_, offset, power_[k] });
            }
        std::stable_sort(found_.begin() + known, found_.end(), [](auto& a, auto& b) { return a.time < b.time; });
    }

    MatchedFilter filter_;
    const int sps_;
    std::vector<int> centres_;
    int64_t next_ = -MEAN_BLOCK; // the first symbol position not yet searched
    std::deque<Candidate> found_;
    std::array<Complex, MAX_TILE + PREAMBLE_LEN> symbols_;
    std::array<float, MAX_TILE> power_;
};

} // namespace gdm::burst

// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the places where a preamble may start.
#pragma once

#include <deque>
#include <vector>

#include "burst/samples.h"
#include "burst/tone_fit.h"

namespace gdm::burst {

struct Remedies {
    bool equalizer, cancel_tones;
};

struct Candidate {
    double time;   // of the preamble's first symbol, in samples, to a quarter of a symbol
    double offset; // the centre of the bank of bins that found it, in cycles a symbol
    float power;   // of a spread candidate, against the threshold
    bool among_tones;
    bool spread = false; // no one path: many weak ones, within SPREAD_LOOK_BACK symbols before `time`
};

// Correlates coherently at every half symbol and in every frequency bin. The threshold is a share
// of the window's own energy, so neither the level nor the colour of the background moves it.
class Search {
public:
    // A bank reaches this far from its centre, in cycles a symbol.
    static constexpr double BANK_REACH = double(SEARCH_BINS) / PREAMBLE_LEN;
    static constexpr int SPREAD_LOOK_BACK = 44;

    Search(const SampleStore& store, double max_offset, Remedies remedies);

    // Goes on until the first candidate can be taken, or the store ends. Positions come in whole blocks,
    // counted from the start of the stream, so that the result does not depend on how it was cut up.
    void advance();
    // Begins afresh, in time for a preamble at sample `time`.
    void jump_to(double time);

    // No candidate that is still to come out lies before this sample.
    double horizon() const;
    bool empty() const { return peaks_.empty() && spreads_.empty(); }

    // The inner code has sidelobes up to 3 symbols before the peak.
    double peak_window() const { return 4.0 * sps_; }

    // Takes the strongest of the first candidates. The search must have passed their window.
    Candidate take();
    void skip_to(double time);

private:
    static constexpr int BLOCK = 256; // symbols in which tones are fitted together
    static constexpr int GROUP = 4, SPREAD_GROUPS = 5;

    struct Bank {
        int centre; // in units of 1/MEAN_BLOCK cycles a symbol
        // At whole and half-way times. A tile's last PREAMBLE_LEN symbols begin the next.
        std::array<Complex, PREAMBLE_LEN + MAX_TILE> symbols[2] = {};
        std::array<bool, 1 + MAX_TILE / BLOCK> has_tones = {}; // from the block before the tile on
        std::array<float, SPREAD_GROUPS - 1> excess = {};      // of the last groups of positions
        std::array<float, 2 + PREAMBLE_LEN / MEAN_BLOCK> energies = {}; // of the last blocks of symbols
        std::optional<int64_t> spread_due = {};
        float spread_most = 0;
    };

    void search_tile(Bank& bank, int count);
    bool cancel_tones(Complex* whole, Complex* half_way);
    void find_spreads(Bank& bank, int count);
    Candidate candidate(const Bank& bank, double position, float power) const;

    MatchedFilter filter_;
    ToneFit tones_;
    const Remedies remedies_;
    const int sps_;
    std::vector<Bank> banks_;
    int64_t next_ = -PREAMBLE_LEN; // the first symbol position not yet searched
    double skipped_ = -INFINITY;   // candidates before this sample are dropped
    std::deque<Candidate> peaks_, spreads_;
    std::array<float, MAX_TILE> power_, excess_;
};

} // namespace gdm::burst

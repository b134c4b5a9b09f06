// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/search.h"

#include <algorithm>
#include <numeric>

namespace gdm::burst {
namespace {

constexpr int SHORT_SPAN = 3; // enough for detection, at half the cost
constexpr int SIDE_BANK = 5;
// Noise passes one bin with probability (1 − THRESHOLD/32)^31 = 4e-6.
constexpr float THRESHOLD = 10.5f;
// Of the excess summed over 20 symbols. Noise passes about once in 4000 symbols.
constexpr float SPREAD_THRESHOLD = 28;
// Where the power has just risen by this factor a burst is likely, and a weaker sign of it will do.
constexpr float ONSET = 3, ONSET_THRESHOLD = 17;
// A spread candidate waits for its later paths, and lets their own candidates go first.
constexpr int SPREAD_WAIT = 20;
// A tone is cancelled from about a tenth of all power on. A weaker one does not disturb the search.
constexpr double TONE_RATIO = 20;

double energy_about_mean(const Complex* values)
{
    return energy(values, MEAN_BLOCK) - std::norm(std::accumulate(values, values + MEAN_BLOCK, Complex())) / MEAN_BLOCK;
}

} // namespace

Search::Search(const SampleStore& store, double max_offset, Remedies remedies)
    : filter_(store, SHORT_SPAN, 1), tones_(store.kernels, BLOCK, 0), remedies_(remedies), sps_(store.sps), banks_{ { 0 } }
{
    if (max_offset > BANK_REACH)
        banks_.push_back({ -SIDE_BANK }), banks_.push_back({ SIDE_BANK });
}

void Search::advance()
{
    while (double(next_) * sps_ <= horizon() + peak_window()) {
        const int64_t ready = (filter_.store.end() - filter_.needs(double(next_ + PREAMBLE_LEN) * sps_)) / sps_;
        const int count = int(std::min<int64_t>(ready / BLOCK * BLOCK, MAX_TILE));
        if (count <= 0)
            return;
        const size_t peaks = peaks_.size(), spreads = spreads_.size();
        for (Bank& bank : banks_)
            search_tile(bank, count);
        const auto earlier = [](const Candidate& a, const Candidate& b) { return a.time < b.time; };
        std::stable_sort(peaks_.begin() + peaks, peaks_.end(), earlier);
        std::stable_sort(spreads_.begin() + spreads, spreads_.end(), earlier);
        next_ += count;
        skip_to(skipped_);
    }
}

void Search::jump_to(double time)
{
    next_ = int64_t(time / sps_) / BLOCK * BLOCK - PREAMBLE_LEN;
    peaks_.clear(), spreads_.clear();
    for (Bank& bank : banks_)
        bank = { bank.centre };
}

double Search::horizon() const
{
    const double peak = peaks_.empty() ? double(next_) * sps_ : peaks_.front().time;
    return spreads_.empty() ? peak : std::min(peak, spreads_.front().time);
}

Candidate Search::take()
{
    if (peaks_.empty() || horizon() < peaks_.front().time) {
        const Candidate first = spreads_.front();
        return spreads_.pop_front(), first;
    }
    Candidate best = peaks_.front();
    for (const double end = best.time + peak_window(); !peaks_.empty() && peaks_.front().time <= end; peaks_.pop_front())
        if (peaks_.front().power > best.power)
            best = peaks_.front();
    return best;
}

void Search::skip_to(double time)
{
    skipped_ = time;
    for (auto* found : { &peaks_, &spreads_ })
        while (!found->empty() && found->front().time < time)
            found->pop_front();
}

Candidate Search::candidate(const Bank& bank, double position, float power) const
{
    // The blocks that hold the two ends of the preamble.
    const int first = (int(position) - PREAMBLE_LEN + BLOCK) / BLOCK, last = 1 + int(position) / BLOCK;
    return { (double(next_) + position) * sps_, double(bank.centre) / MEAN_BLOCK, power, bank.has_tones[first] || bank.has_tones[last] };
}

void Search::search_tile(Bank& bank, int count)
{
    Complex* fresh[2];
    for (const int half : { 0, 1 }) {
        fresh[half] = bank.symbols[half].data() + PREAMBLE_LEN;
        filter_.read_untuned(double(bank.centre) / MEAN_BLOCK, (double(next_ + PREAMBLE_LEN) + half / 2.0) * sps_, count, fresh[half]);
    }
    for (int k = 0; remedies_.cancel_tones && k < count; k += BLOCK)
        bank.has_tones[1 + k / BLOCK] = cancel_tones(fresh[0] + k, fresh[1] + k);

    std::fill_n(excess_.begin(), count, 0);
    for (const int half : { 0, 1 }) {
        Complex* symbols = bank.symbols[half].data();
        if (filter_.store.kernels.correlate(floats(symbols), count, bank.centre, THRESHOLD, power_.data(), excess_.data()))
            for (int k = 0; k < count; k++)
                if (power_[k] > 0)
                    peaks_.push_back(candidate(bank, k + half / 2.0, power_[k]));
        std::copy_n(symbols + count, PREAMBLE_LEN, symbols);
    }
    if (remedies_.equalizer)
        find_spreads(bank, count);
    bank.has_tones[0] = bank.has_tones[count / BLOCK];
}

// Each block stands alone, so nothing has to be learnt before a burst, or between two.
bool Search::cancel_tones(Complex* whole, Complex* half_way)
{
    if (!tones_.strongest(whole, TONE_RATIO))
        return false;
    tones_.tones.clear();
    for (Complex* symbols : { whole, half_way }) {
        Complex left[BLOCK];
        std::copy_n(symbols, BLOCK, left);
        tones_.restart();
        tones_.refit(left, 1);
        if (symbols == whole)
            tones_.search(left, TONE_RATIO);
        // Where the tone has not begun or has ended, its fit would be one.
        for (int k = 0; k < BLOCK; k += MEAN_BLOCK)
            if (energy_about_mean(left + k) < 2 * energy_about_mean(symbols + k))
                std::copy_n(left + k, MEAN_BLOCK, symbols + k);
    }
    return true;
}

// Echoes share the preamble's power among many positions, of which none need pass the threshold.
void Search::find_spreads(Bank& bank, int count)
{
    float threshold = SPREAD_THRESHOLD;
    for (int k = 0; k < count; k += GROUP) {
        if (k % MEAN_BLOCK == 0) {
            const float late = float(energy_about_mean(&bank.symbols[0][PREAMBLE_LEN + k]));
            float early = late;
            for (float& earlier : bank.energies)
                std::swap(early, earlier);
            threshold = late > ONSET * early ? ONSET_THRESHOLD : SPREAD_THRESHOLD;
        }
        float total = std::accumulate(&excess_[k], &excess_[k] + GROUP, 0.0f), carried = total;
        for (int i = 0; i < SPREAD_GROUPS - 1; i++)
            total += bank.excess[i], std::swap(carried, bank.excess[i]);
        if (bank.spread_due == next_ + k) {
            spreads_.push_back(candidate(bank, k, bank.spread_most));
            spreads_.back().spread = true, bank.spread_due.reset();
        }
        if (total > threshold && !bank.spread_due)
            bank.spread_due = next_ + k + GROUP + SPREAD_WAIT, bank.spread_most = 0;
        bank.spread_most = std::max(bank.spread_most, total / SPREAD_THRESHOLD);
    }
}

} // namespace gdm::burst

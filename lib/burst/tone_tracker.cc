// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/tone_tracker.h"

#include <algorithm>

namespace gdm::burst {
namespace {

// The filters suit amplitudes that rotate by 2e-4 to 1 radian a block.
constexpr double NARROWEST = 2e-4, WIDTH_STEP = 4.1;
constexpr int WIDTHS = 7;
// The log-likelihood that a filter has to gain over the next narrower one.
constexpr double WIDTH_COST = 1;
// Tones closer than this, in cycles a symbol, are one group.
constexpr double CLOSE = 0.005;
constexpr double DIVERGED = 1e4; // times the power at the head

// What a block's mean keeps of a tone that is off by `cycles` in the block.
double kept(double cycles) { return std::abs(cycles) < 1e-6 ? 1 : std::sin(M_PI * cycles) / (M_PI * cycles); }

} // namespace

ToneTracker::ToneTracker(MatchedFilter& filter, const Tuning& tuning, const Interference& interference, double first)
    : filter_(filter), tuning_(tuning), sps_(filter.store.sps), head_time_(interference.time), first_(first), noise_var_(interference.noise_var)
{
    const std::vector<Tone>& tones = interference.tones;
    const auto frequency = [&](size_t i) { return i < tones.size() ? tones[i].frequency : 0; };
    std::vector<bool> taken(tones.size() + 1);
    for (size_t leader = 0; leader < tones.size(); leader++) {
        if (taken[leader])
            continue;
        std::vector<size_t> members{ leader };
        for (size_t m = 0; m < members.size(); m++)
            for (size_t other = leader + 1; other <= tones.size(); other++)
                if (!taken[other] && std::abs(std::remainder(frequency(other) - frequency(members[m]), 1)) < CLOSE)
                    members.push_back(other), taken[other] = true;
        add_group(interference, members);
    }
}

void ToneTracker::add_group(const Interference& interference, const std::vector<size_t>& members)
{
    Group& group = groups_.emplace_back();
    const size_t size = 2 * members.size(), known = 2 * interference.tones.size() + 1;
    ToneFilter filter{ {}, std::vector<Wide>(size * size), {} };
    for (const size_t member : members) {
        // DC's amplitude is in the tuning, so only its error is left.
        const Tone tone = member < interference.tones.size() ? interference.tones[member] : Tone{ 0 };
        group.frequencies.push_back(tone.frequency);
        filter.state.push_back(tone.amplitude), filter.state.push_back(tone.slope * double(BLOCK));
        filter.wander.push_back(std::norm(tone.amplitude) + std::norm(tone.slope * double(HEAD_LEN)));
        group.power += filter.wander.back();
    }
    for (size_t i = 0; i < size; i++)
        for (size_t j = 0; j < size; j++)
            if (const size_t row = 2 * members[i / 2] + i % 2, column = 2 * members[j / 2] + j % 2; row < known && column < known)
                filter.covariance[i * size + j] = interference.covariance[row * known + column] * std::pow(BLOCK, i % 2 + j % 2);
    group.states = filter.state;
    for (int i = 0; i < WIDTHS; i++) {
        for (double& wander : filter.wander)
            wander *= std::pow(i ? WIDTH_STEP : NARROWEST, 3);
        group.at_head.push_back(filter), group.widths.push_back({ filter });
    }
}

void ToneTracker::read(const Tuning& tuning, double time, int count, Complex* out, double phase, double step) const
{
    filter_.read(tuning, time, count, out, phase, step);
    if (groups_.empty())
        return;
    const double pitch = BLOCK * sps_, middle = time + (count - 1) * sps_ / 2.0;
    const double nearest = middle < first_ ? 0 : std::max(1.0, std::ceil((middle - first_) / pitch));
    const size_t knot = size_t(std::min(nearest, double(blocks_)));
    for (const Group& group : groups_) {
        const Wide* state = &group.states[2 * knot * group.frequencies.size()];
        for (const double frequency : group.frequencies) {
            const Complex line[] = { -Complex(state[0] + state[1] * ((time - knot_time(knot)) / pitch)), -Complex(state[1] / double(BLOCK)) };
            // Rounding can make the filter of nearly equal tones diverge.
            if (std::norm(state[0]) + std::norm(state[1]) < DIVERGED * group.power)
                filter_.store.kernels.equalizer.add_tone(floats(out), count, to_phase(phase_at(frequency - tuning.offset, time) - phase),
                                                         to_phase(frequency - tuning.offset - step), floats(line));
            state += 2;
        }
    }
}

void ToneTracker::advance(double time)
{
    while (!groups_.empty() && first_ + double((blocks_ + 1) * BLOCK - 1) * sps_ <= time) {
        Complex left[BLOCK];
        read(tuning_, first_ + double(blocks_ * BLOCK) * sps_, BLOCK, left);
        blocks_++;
        for (Group& group : groups_)
            measure(group, left, energy(left, BLOCK) / BLOCK);
    }
}

// `left` is the newest block, less the tones as they were predicted.
void ToneTracker::measure(Group& group, const Complex* left, double power)
{
    const double leader = group.frequencies[0], start = first_ + double((blocks_ - 1) * BLOCK) * sps_;
    Complex sums[2];
    filter_.store.kernels.equalizer.tone_sums(floats(left), BLOCK, to_phase(phase_at(leader - tuning_.offset, start)),
                                              to_phase(leader - tuning_.offset), floats(sums));
    const Wide error = Wide(sums[0]) / double(BLOCK);
    const double span = (knot_time(blocks_) - knot_time(blocks_ - 1)) / (BLOCK * sps_);
    ToneFilter::Measurement measurement{ span, {}, 0, std::max(power - std::norm(error), noise_var_) / BLOCK };
    const Wide* state = &*(group.states.end() - 2 * group.frequencies.size());
    for (const double frequency : group.frequencies) {
        const double apart = std::remainder(frequency - leader, 1);
        const double phase = phase_at(frequency - leader, start) + apart * (BLOCK - 1) / 2;
        measurement.weights.push_back(kept(apart * BLOCK) * std::polar(1.0, 2 * M_PI * phase));
        measurement.sum += measurement.weights.back() * (state[0] + span * state[1]);
        state += 2;
    }
    // A sudden rise far above the tones is not theirs. It may be frames of one repeated symbol.
    const double most = 9 * std::max(group.power, std::norm(measurement.sum)) + 16 * measurement.variance;
    if (std::norm(measurement.sum + error) < most)
        measurement.sum += error;
    else
        measurement.variance = 1e3 * most;

    double least = INFINITY;
    for (size_t i = 0; i < group.widths.size(); i++) {
        Width& width = group.widths[i];
        const auto innovation = width.filter.update(measurement);
        width.misfit += std::norm(innovation.error) / innovation.variance, width.log_spread += std::log(innovation.variance);
        // Echoes colour the signal, so the variance's scale is fitted too, from a prior worth 4 blocks.
        const double count = double(blocks_) + 4;
        if (const double cost = count * std::log((width.misfit + 4) / count) + width.log_spread + WIDTH_COST * double(i); cost < least)
            least = cost, group.best = i;
    }
    const std::vector<Wide>& best = group.widths[group.best].filter.state;
    group.states.insert(group.states.end(), best.begin(), best.end());
    group.measurements.push_back(std::move(measurement));
}

// The head keeps the lines that were fitted to it.
double ToneTracker::smooth()
{
    double left = 0;
    for (Group& group : groups_)
        left += group.at_head[group.best].smooth(group.measurements, group.states.data() + 2 * group.frequencies.size());
    return left > 0 && left < INFINITY ? left : 0;
}

} // namespace gdm::burst

// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/channel.h"

#include <numeric>

#include "burst/cholesky.h"

namespace gdm::burst {
namespace {

constexpr int CENTRE = 2 * ECHO_REACH;
constexpr size_t MAX_TAPS = 48;
// The energy that a tap must explain, in noise variances: less where it has a neighbour within NEAR
// half symbols. Noise passes at one of all delays about once in 300 fits.
constexpr double LONE_TAP = 10, NEXT_TAP = 3.5;
constexpr int NEAR = 4;
// A neighbour counts only where the response, over three delays, is this many times its variance.
constexpr double AUDIBLE = 12;
// Keeps neighbouring taps from growing against each other, out of band.
constexpr double RIDGE = 6e-4;
// Of the power. The pulse is cut off, so no sounding is more exact than this.
constexpr double LEAST_VARIANCE = 3e-6;
// A spare tap is worth having if its lack would cost this share of the noise, or of the signal.
constexpr double SPARE_OF_NOISE = 0.01, SPARE_OF_SIGNAL = 1e-4;

// Order-recursive least squares: each delay's signal is kept orthogonal to those that were picked.
class Selection {
public:
    Selection(const Response& measured, const Overlaps& overlaps) : left(measured), overlaps_(overlaps) { novelty.fill(overlaps[0] + RIDGE); }

    // Picks the delays of the highest `worth`, for as long as that is above 1.
    template <class Worth>
    void pick_while(Worth worth)
    {
        while (picked.size() < MAX_TAPS) {
            int best = -1;
            double most = 1;
            for (int i = 0; i < DELAYS; i++)
                if (const double value = novelty[i] > 2 * RIDGE ? worth(i) : 0; value > most)
                    best = i, most = value;
            if (best < 0)
                return;
            pick(best);
        }
    }

    // Another response's independent equations in the picked taps, each multiplied by `scale`.
    Rows rows_of(Response other, double scale, double unit) const
    {
        Rows rows;
        for (size_t r = 0; r < picked.size(); r++) {
            const Wide along = other[picked[r]] / shares_[r][picked[r]];
            rows.seen.push_back(along * scale);
            for (const int i : picked)
                rows.weights.push_back(shares_[r][i] * scale * unit), other[i] -= along * shares_[r][i];
        }
        return rows;
    }

    std::vector<int> picked;
    Response left;
    std::array<double, DELAYS> novelty;
    std::array<bool, DELAYS> near{};

private:
    void pick(int index)
    {
        std::array<double, DELAYS> shares;
        for (int i = 0; i < DELAYS; i++)
            shares[i] = overlaps_[std::abs(i - index)] + RIDGE * (i == index);
        for (const auto& earlier : shares_)
            for (int i = 0; i < DELAYS; i++)
                shares[i] -= earlier[index] * earlier[i];
        const double scale = 1 / std::sqrt(novelty[index]);
        const Wide along = left[index] * scale;
        for (int i = 0; i < DELAYS; i++) {
            shares[i] *= scale;
            left[i] -= along * shares[i], novelty[i] -= square(shares[i]);
            near[i] |= std::abs(i - index) <= NEAR;
        }
        shares_.push_back(shares), picked.push_back(index);
    }

    const Overlaps& overlaps_;
    std::vector<std::array<double, DELAYS>> shares_;
};

// A path that is faded for the moment hides, so power is lent to the neighbours and to every weak path.
std::array<double, DELAYS> guess_profile(const Response& explained, const std::vector<int>& picked)
{
    constexpr double LENT[] = { 1, 0.5, 0.15, 0.03, 0.005 }, TO_EACH_TAP = 0.1;
    std::array<double, DELAYS> own{}, profile{};
    double total = 0;
    for (const int i : picked)
        total += own[i] = std::norm(explained[i]);
    for (const int i : picked) {
        own[i] = own[i] / total + TO_EACH_TAP / double(picked.size());
        for (int j = std::max(0, i - 4); j <= std::min(DELAYS - 1, i + 4); j++)
            profile[j] += own[i] * LENT[std::abs(j - i)] / 2.6;
    }
    return profile;
}

} // namespace

const Overlaps& pulse_overlaps()
{
    static const Overlaps overlaps = [] {
        Overlaps made;
        for (int i = 0; i < DELAYS; i++)
            made[i] = raised_cosine(i);
        return made;
    }();
    return overlaps;
}

Channel fit_channel(const Sounding& sounding, double change)
{
    const Response& measured = sounding.response;
    const Overlaps& overlaps = *sounding.overlaps;
    double rough_power = 0;
    for (const Wide value : measured)
        rough_power += std::norm(value) / 2;
    const double noise_var = sounding.noise_var, variance = std::max(noise_var / sounding.symbols, LEAST_VARIANCE * rough_power);
    Selection selection(measured, overlaps);
    // Taps where the response is strong go first. Otherwise far ones would be picked to make up for
    // gaps between the near ones, and the channel would grow long.
    std::array<double, DELAYS> around{};
    for (int i = 0; i < DELAYS; i++)
        for (int j = std::max(0, i - 1); j <= std::min(DELAYS - 1, i + 1); j++)
            around[i] += std::norm(measured[j]) / variance * (1 + (i == j));
    selection.pick_while([&](int i) {
        const double explained = std::norm(selection.left[i]) / (selection.novelty[i] * variance);
        return explained > (selection.near[i] && around[i] > AUDIBLE ? NEXT_TAP : LONE_TAP) ? 1 + std::sqrt(explained) * around[i] * around[i] : 0;
    });
    const std::vector<int>& picked = selection.picked;
    const int needed = int(picked.size());
    if (!needed)
        return {};

    const auto profile = guess_profile(measured, picked);
    const double bearable = std::max(SPARE_OF_NOISE * noise_var / rough_power, SPARE_OF_SIGNAL);
    selection.pick_while([&](int i) { return change * profile[i] * selection.novelty[i] / bearable; });

    // A spare tap has just been found to be next to nothing, and starts with that as its prior.
    const int count = int(picked.size());
    const Cholesky<double> gram(count, [&](int i, int j) {
        const double ridge = i < needed ? variance / (4 * rough_power * profile[picked[i]]) + RIDGE : 4;
        return overlaps[std::abs(picked[i] - picked[j])] + (i == j) * ridge;
    });
    Channel channel;
    for (const int i : picked)
        channel.delays.push_back(i - CENTRE), channel.taps.push_back(measured[i]), channel.profile.push_back(profile[i]);
    gram.solve(channel.taps.data());
    const double power = channel.power_of(channel.taps.data());
    if (!(power > 0 && power < INFINITY))
        return {};
    channel.level = std::sqrt(power), channel.noise_var = noise_var / power;
    const double total = std::accumulate(channel.profile.begin(), channel.profile.end(), 0.0);
    channel.covariance.resize(count * count);
    for (int i = 0; i < count; i++)
        channel.taps[i] /= channel.level, channel.profile[i] /= total, channel.covariance[i * count + i] = variance / power;
    gram.solve(channel.covariance.data(), count);
    if (sounding.slope_noise > 0)
        channel.rates = selection.rows_of(sounding.slope, 1 / std::sqrt(variance * sounding.slope_noise), channel.level);
    return channel;
}

int Channel::earliest() const { return int(std::floor(*std::min_element(delays.begin(), delays.end()) / 2.0)); }
int Channel::latest() const { return int(std::ceil(*std::max_element(delays.begin(), delays.end()) / 2.0)); }

Wide Channel::response(int delay) const
{
    const Overlaps& pulse = pulse_overlaps();
    Wide total;
    for (size_t i = 0; i < taps.size(); i++)
        total += taps[i] * pulse[std::min(std::abs(delay - delays[i]), DELAYS - 1)];
    return total;
}

int Channel::strongest_delay() const
{
    int best = 0;
    double most = 0;
    for (int delay = 2 * earliest(); delay <= 2 * latest(); delay++)
        if (const double power = std::norm(response(delay)); power > most)
            best = delay, most = power;
    return best;
}

double Channel::delay_spread() const
{
    const auto variance = [](int first, int last, auto power_at) {
        double total = 0, mean = 0, squares = 0;
        for (int delay = first - 2 * HALF_SPAN; delay <= last + 2 * HALF_SPAN; delay++) {
            const double power = power_at(delay);
            total += power, mean += power * delay, squares += power * delay * delay;
        }
        return squares / total - square(mean / total);
    };
    static const double own = variance(0, 0, [](int delay) { return square(raised_cosine(delay)); });
    const double all = variance(2 * earliest(), 2 * latest(), [&](int delay) { return std::norm(response(delay)); });
    return all > own ? std::sqrt(all - own) / 2 : 0;
}

double Channel::power_of(const Wide* values) const
{
    const Overlaps& pulse = pulse_overlaps();
    double power = 0;
    for (size_t i = 0; i < delays.size(); i++) {
        Wide others;
        for (size_t j = 0; j < i; j++)
            others += values[j] * pulse[std::abs(delays[i] - delays[j])];
        power += std::norm(values[i]) + 2 * (others * std::conj(values[i])).real();
    }
    return power;
}

} // namespace gdm::burst

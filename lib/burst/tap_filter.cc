// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/tap_filter.h"

#include "burst/cholesky.h"

namespace gdm::burst {
namespace {

// Fading rates in radians a segment: expected at first, and the bounds of what is learnt.
// 5 Hz of Doppler at 250 ksym/s is 0.05.
constexpr double FIRST_FADING = 0.04, SLOWEST = 5e-4, FASTEST = 0.6;
// Variances gained in a segment: by the common gain, by its rate and by the clock's rate.
constexpr double GAIN_WANDER = square(0.04), PHASE_RATE_WANDER = square(0.01), LAG_RATE_WANDER = square(5e-5);
// A knot is smoothed with at least this many later ones. It bounds the memory.
constexpr size_t SMOOTHING_LAG = 24;
constexpr double WANDER = 1.0, DAMP = 0.5, MEMORY = 0.3, PSHARE = 0.3;

// The raised cosine's slope per symbol, by half symbols from its centre.
double pulse_slope(int delay)
{
    static const auto slopes = [] {
        std::array<double, DELAYS> made;
        for (int i = 0; i < DELAYS; i++)
            made[i] = (raised_cosine(i + 1e-3) - raised_cosine(i - 1e-3)) / 1e-3;
        return made;
    }();
    return delay < 0 ? -slopes[-delay] : slopes[delay];
}

// The matrix that gives the change of the taps for a symbol of lag, as well as these delays can.
std::vector<double> lag_matrix(const std::vector<int>& delays)
{
    const int count = int(delays.size());
    std::vector<double> matrix;
    for (const int row : delays)
        for (const int column : delays)
            matrix.push_back(-pulse_slope(row - column));
    Cholesky<double>(count, [&](int i, int j) {
        return pulse_overlaps()[std::abs(delays[i] - delays[j])] + 1e-3 * (i == j);
    }).solve(matrix.data(), count);
    return matrix;
}

// The mean square of the fading rate that the head leaves room for, from the part of its slope that
// neither carrier nor clock explains. Too high a guess would let the taps follow the noise.
double first_fading(Rows rates, const std::vector<double>& profile)
{
    const int count = int(profile.size()), size = 2 * count + 2;
    for (int r = 0; r < count; r++)
        rates.weights[r * size + count - 1] = rates.seen[r]; // a free column, next to the rates
    const auto dot = [&](int a, int b) {
        Wide total;
        for (int r = 0; r < count; r++)
            total += std::conj(rates.weights[r * size + a]) * rates.weights[r * size + b];
        return total;
    };
    for (const int common : { size - 1, size - 2 }) {
        const double own = dot(common, common).real() + 1e-100;
        for (int column = count - 1; column < common; column++) {
            const Wide share = dot(common, column) / own;
            for (int r = 0; r < count; r++)
                rates.weights[r * size + column] -= share * rates.weights[r * size + common];
        }
    }
    double unit = 1e-100;
    for (int i = 0; i < count; i++)
        unit += profile[i] * dot(count + i, count + i).real();
    const double excess = dot(count - 1, count - 1).real() - (count - 2), deviation = std::sqrt(count);
    const double upper = (std::max(excess, 0.0) + deviation) / unit, lower = (excess - 3 * deviation) / unit;
    return std::max(square(SLOWEST), std::min(square(FASTEST), std::max(lower, std::min(upper, square(FIRST_FADING)))));
}

} // namespace

TapFilter::TapFilter(const Kernels& kernels, const Channel& channel, Drift deviations)
    : kernels_(kernels),
      channel_(channel),
      count_(int(channel.taps.size())),
      size_(2 * count_ + 2),
      by_lag_(lag_matrix(channel.delays)),
      state_(channel.taps),
      covariance_(size_ * size_),
      taps_(channel.taps),
      steps_(1)
{
    state_.resize(size_);
    // The head has measured the sum of the three kinds of rate.
    find_directions();
    Rows rates{ std::vector<Wide>(count_ * size_), channel.rates.seen };
    for (int r = 0; r < count_; r++)
        for (int i = 0; i < count_; i++) {
            Wide *row = &rates.weights[r * size_], weight = row[count_ + i] = channel.rates.weights[r * count_ + i];
            for (const int common : { 0, 1 })
                row[size_ - 2 + common] += weight * steps_[0].by_phase_lag[common * count_ + i];
        }
    fading_ = first_fading(rates, channel.profile);
    for (int i = 0; i < count_; i++) {
        std::copy_n(&channel.covariance[i * count_], count_, &covariance_[i * size_]);
        covariance_[(count_ + i) * (size_ + 1)] = fading_ * channel.profile[i];
    }
    // These two are real, and a complex state shares its variance between two parts.
    covariance_[(size_ - 2) * (size_ + 1)] = 2 * square(deviations.phase);
    covariance_[(size_ - 1) * (size_ + 1)] = 2 * square(deviations.lag);
    update(rates, size_);
    steps_[0].rows.clear();
    remember();
}

void TapFilter::add_rows(const Wide* weights, const Wide* rows, int row_count, int stride, int count, Wide* out) const
{
    kernels_.equalizer.add_rows(reinterpret_cast<const double*>(weights), reinterpret_cast<const double*>(rows), row_count, stride,
                                count, reinterpret_cast<double*>(out));
}

// Rayleigh fading turns its rate around in about the time in which the rate turns the taps around.
double TapFilter::wander() const { return WANDER * power_ * fading_ * std::sqrt(fading_); }

void TapFilter::remember()
{
    steps_.back().covariance.assign(covariance_.begin(), covariance_.begin() + count_ * size_);
    std::copy_n(state_.begin(), count_, taps_.end() - count_);
}

// Fills the lower triangle from the upper.
void TapFilter::mirror()
{
    for (int i = 0; i < size_; i++) {
        covariance_[i * (size_ + 1)].imag(0);
        for (int j = 0; j < i; j++)
            covariance_[i * size_ + j] = std::conj(covariance_[j * size_ + i]);
    }
}

// covariance = F·covariance·Fᴴ, in the upper triangle.
void TapFilter::transition(const Step& step)
{
    const Wide *by_phase = step.by_phase_lag.data(), *by_lag = by_phase + count_;
    for (int i = 0; i < count_; i++) {
        Wide *tap = &covariance_[i * size_], *rate = tap + count_ * size_;
        const Wide weights[] = { step.span * by_phase[i], step.span * by_lag[i] };
        add_rows(weights, &covariance_[(size_ - 2) * size_], 2, size_, size_, tap);
        for (int j = 0; j < size_; j++)
            tap[j] += step.span * rate[j], rate[j] *= step.kept;
    }
    std::vector<Wide> conjugates(2 * count_);
    for (int i = 0; i < 2 * count_; i++)
        conjugates[i] = step.span * std::conj(by_phase[i]);
    for (int i = 0; i < 2 * count_; i++) {
        Wide* row = &covariance_[i * size_];
        if (i < count_)
            add_rows(row + size_ - 2, conjugates.data(), 2, count_, count_, row);
        for (int j = 0; j < count_; j++)
            row[j] += step.span * row[count_ + j], row[count_ + j] *= step.kept;
    }
}

void TapFilter::find_directions()
{
    Step& step = steps_.back();
    step.by_phase_lag.assign(2 * count_, 0);
    Wide *by_phase = step.by_phase_lag.data(), *by_lag = by_phase + count_;
    for (int i = 0; i < count_; i++) {
        by_phase[i] = Wide(0, 1) * state_[i];
        for (int j = 0; j < count_; j++)
            by_lag[i] += by_lag_[i * count_ + j] * state_[j];
    }
}

void TapFilter::extend(double span)
{
    Step& step = steps_.back();
    step.span = span, step.kept = std::exp(-DAMP * span * std::sqrt(fading_));
    find_directions();
    transition(step);
    const Wide* by_phase = step.by_phase_lag.data();

    const auto at = [&](int i, int j) -> Wide& { return covariance_[i * size_ + j]; };
    const double gain_wander = span * (GAIN_WANDER + PHASE_RATE_WANDER * span * span / 3);
    for (int i = 0; i < count_; i++) {
        const double fade = wander() * channel_.profile[i] * span;
        at(i, i) += fade * span * span / 3, at(i, count_ + i) += fade * span / 2, at(count_ + i, count_ + i) += fade;
        for (int j = i; j < count_; j++)
            at(i, j) += gain_wander * by_phase[i] * std::conj(by_phase[j]);
        at(i, size_ - 2) += PHASE_RATE_WANDER * span * span / 2 * by_phase[i];
        state_[i] += span * state_[count_ + i], state_[count_ + i] *= step.kept;
    }
    at(size_ - 2, size_ - 2) += span * PHASE_RATE_WANDER, at(size_ - 1, size_ - 1) += span * LAG_RATE_WANDER;
    mirror();

    if (steps_.size() == 2 * SMOOTHING_LAG)
        settle(SMOOTHING_LAG);
    steps_.emplace_back();
    taps_.resize(taps_.size() + count_);
    remember();
}

// The rows have weights for the state's first `unknowns`.
void TapFilter::update(const Rows& rows, int unknowns)
{
    // Each row is made independent of those before it, and scaled to an innovation of variance 1.
    const int row_count = int(rows.seen.size()), width = unknowns + size_ + 1;
    std::vector<Wide>& made = steps_.back().rows;
    made.assign(row_count * width, 0);
    std::vector<Wide> weights(row_count), transposed(size_ * row_count);
    leverage_ = 0;
    for (int r = 0; r < row_count; r++) {
        Wide *row = &made[r * width], *spread = row + unknowns;
        std::copy_n(&rows.weights[r * unknowns], unknowns, row);
        add_rows(row, covariance_.data(), unknowns, size_, size_, spread);
        row[width - 1] = rows.seen[r];
        double variance = 1;
        for (int i = 0; i < unknowns; i++)
            variance += spread[i].real() * row[i].real() + spread[i].imag() * row[i].imag();
        std::fill_n(weights.begin(), r, 0);
        add_rows(row, transposed.data(), unknowns, row_count, r, weights.data());
        for (int earlier = 0; earlier < r; earlier++)
            variance -= std::norm(weights[earlier]), weights[earlier] = -weights[earlier];
        add_rows(weights.data(), made.data(), r, width, width, row);
        variance = std::max(1.0, variance);
        leverage_ += (1 - 1 / variance) / row_count;
        const double scale = 1 / std::sqrt(variance);
        for (int i = 0; i < width; i++)
            row[i] *= scale;
        for (int i = 0; i < size_; i++)
            transposed[i * row_count + r] = std::conj(spread[i]);
    }
    for (int i = 0; i < size_; i++) {
        const Wide* gains = &transposed[i * row_count];
        for (int r = 0; r < row_count; r++)
            state_[i] += gains[r] * made[r * width + width - 1], weights[r] = -gains[r];
        add_rows(weights.data(), &made[unknowns + i], row_count, width, size_ - i, &covariance_[i * (size_ + 1)]);
    }
    mirror();
}

void TapFilter::correct(const Rows& errors)
{
    update(errors, count_);
    remember();
    adapt(steps_[steps_.size() - 2].span);
}

TapFilter::Drift TapFilter::take_drift()
{
    const Drift drift{ state_[size_ - 2].real(), state_[size_ - 1].real() };
    state_[size_ - 2] = state_[size_ - 1] = 0;
    return drift;
}

// The fading rate is learnt from the rates that the filter finds.
void TapFilter::adapt(double span)
{
    age_ += span;
    const double share = std::min(0.5, span * std::max(MEMORY * std::sqrt(fading_), 2 / (age_ + 2)));
    double unsure = 0;
    for (int i = 0; i < count_; i++)
        for (int j = 0; j < count_; j++)
            unsure += covariance_[(count_ + i) * size_ + count_ + j].real() * pulse_overlaps()[std::abs(channel_.delays[i] - channel_.delays[j])];
    const double power = power_ + share * (channel_.power_of(state_.data()) - power_);
    const double rates = power_ * fading_ + share * (channel_.power_of(&state_[count_]) + PSHARE * unsure - power_ * fading_);
    if (power > 1e-6 && power < 1e6 && rates >= 0)
        power_ = power, fading_ = std::clamp(rates / power, square(SLOWEST), square(FASTEST));
}

// The modified Bryson-Frazier smoother, which inverts no matrix. It finishes the oldest `knots`.
void TapFilter::settle(size_t knots)
{
    const int width = count_ + size_ + 1;
    const size_t first = taps_.size() / count_ - steps_.size();
    std::vector<Wide> pull(size_), unexplained;
    const auto dot = [&](const Wide* row) {
        Wide total;
        add_rows(row, pull.data(), size_, 1, 1, &total);
        return total;
    };
    for (size_t k = steps_.size(); k-- > 0;) {
        const Step& step = steps_[k];
        for (int i = 0; i < count_ && k + 1 < steps_.size(); i++) {
            pull[count_ + i] = step.kept * pull[count_ + i] + step.span * pull[i];
            pull[size_ - 2] += step.span * std::conj(step.by_phase_lag[i]) * pull[i];
            pull[size_ - 1] += step.span * std::conj(step.by_phase_lag[count_ + i]) * pull[i];
        }
        for (int i = 0; i < count_ && k < knots; i++)
            taps_[(first + k) * count_ + i] += dot(&step.covariance[i * size_]);
        unexplained.clear();
        for (size_t at = 0; at < step.rows.size(); at += width)
            unexplained.push_back(std::conj(step.rows[at + width - 1] - dot(&step.rows[at + count_])));
        std::vector<Wide> added(count_);
        if (!unexplained.empty())
            add_rows(unexplained.data(), step.rows.data(), int(unexplained.size()), width, count_, added.data());
        for (int i = 0; i < count_; i++)
            pull[i] += std::conj(added[i]);
    }
    steps_.erase(steps_.begin(), steps_.begin() + knots);
}

} // namespace gdm::burst

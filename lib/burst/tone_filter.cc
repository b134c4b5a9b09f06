// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/tone_filter.h"

#include <algorithm>

namespace gdm::burst {

ToneFilter::Innovation ToneFilter::update(const Measurement& measurement)
{
    const size_t size = state.size();
    const double span = measurement.span;
    const auto at = [&](size_t i, size_t j) -> Wide& { return covariance[i * size + j]; };
    for (size_t i = 0; i < size; i += 2) {
        state[i] += span * state[i + 1];
        for (size_t j = 0; j < size; j++)
            at(i, j) += span * at(i + 1, j);
        for (size_t j = 0; j < size; j++)
            at(j, i) += span * at(j, i + 1);
        const double gained = span * wander[i / 2];
        at(i, i) += gained * span * span / 3, at(i, i + 1) += gained * span / 2, at(i + 1, i) += gained * span / 2, at(i + 1, i + 1) += gained;
    }

    Wide spread[2 * MOST] = {};
    Innovation innovation{ measurement.sum, 0 };
    for (size_t j = 0; j < size; j += 2) {
        innovation.error -= measurement.weights[j / 2] * state[j];
        for (size_t i = 0; i < size; i++)
            spread[i] += at(i, j) * std::conj(measurement.weights[j / 2]);
    }
    for (size_t j = 0; j < size; j += 2)
        innovation.variance += (measurement.weights[j / 2] * spread[j]).real();
    innovation.variance = std::max(0.0, innovation.variance) + measurement.variance;
    for (size_t i = 0; i < size; i++) {
        const Wide gain = spread[i] * (1 / innovation.variance);
        state[i] += gain * innovation.error;
        for (size_t j = 0; j < i; j++)
            at(j, i) = std::conj(at(i, j) -= gain * std::conj(spread[j]));
        at(i, i) = (at(i, i) - gain * std::conj(spread[i])).real();
    }
    return innovation;
}

// Bryson and Frazier's form, in terms of the covariances after each update.
double ToneFilter::smooth(const std::vector<Measurement>& measurements, Wide* states) const
{
    const size_t size = state.size();
    ToneFilter filter = *this;
    std::vector<Wide> covariances;
    covariances.reserve(measurements.size() * size * size);
    double unsure = 0;
    for (size_t k = 0; k < measurements.size(); k++) {
        const double variance = measurements[k].variance;
        unsure += variance * (1 - variance / filter.update(measurements[k]).variance) / double(measurements.size());
        std::copy(filter.state.begin(), filter.state.end(), states + k * size);
        covariances.insert(covariances.end(), filter.covariance.begin(), filter.covariance.end());
    }
    std::vector<Wide> pull(size);
    for (size_t k = measurements.size(); k-- > 0;) {
        const Measurement& measurement = measurements[k];
        Wide *smoothed = states + k * size, left = measurement.sum;
        for (size_t i = 0; i < size; i++)
            for (size_t j = 0; j < size; j++)
                smoothed[i] += covariances[(k * size + i) * size + j] * pull[j];
        for (size_t i = 0; i < size; i += 2)
            left -= measurement.weights[i / 2] * smoothed[i];
        for (size_t i = 0; i < size; i += 2) {
            pull[i] += std::conj(measurement.weights[i / 2]) * left / measurement.variance;
            pull[i + 1] += measurement.span * pull[i];
        }
    }
    // About this much of the filter's variance is left after smoothing, by simulation.
    return std::clamp(6 / (double(measurements.size()) + 1), 0.15, 0.7) * unsure;
}

} // namespace gdm::burst

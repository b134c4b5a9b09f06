// SPDX-License-Identifier: GPL-3.0-or-later
// A Kalman filter and smoother for complex amplitudes of which only a weighted sum is measured.
#pragma once

#include <vector>

#include "burst/tone_fit.h"

namespace gdm::burst {

// The state is each amplitude, followed by its rate.
struct ToneFilter {
    static constexpr size_t MOST = ToneFit::MAX_TONES + 1;

    struct Measurement {
        double span; // since the last
        std::vector<Wide> weights;
        Wide sum;
        double variance;
    };
    struct Innovation {
        Wide error;
        double variance;
    };

    Innovation update(const Measurement& measurement);

    // From this state on: the smoothed state at each measurement. Returns the sum's mean variance.
    double smooth(const std::vector<Measurement>& measurements, Wide* states) const;

    std::vector<Wide> state, covariance;
    std::vector<double> wander; // the variance that each rate gains in a unit of time
};

} // namespace gdm::burst

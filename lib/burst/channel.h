// SPDX-License-Identifier: GPL-3.0-or-later
// A channel with echoes, as taps half a symbol apart in front of the raised cosine.
#pragma once

#include <vector>

#include "burst/format.h"

namespace gdm::burst {

// Taps lie within this many symbols of the path that the receiver locked to: 16, and a pulse's skirt.
constexpr int ECHO_REACH = 20;
// Delays count half symbols. Index i of a Response belongs to the delay i − 2·ECHO_REACH.
constexpr int DELAYS = 4 * ECHO_REACH + 1;
using Response = std::array<Wide, DELAYS>;
// The overlap of two taps' signals, by their distance: 1 at distance 0.
using Overlaps = std::array<double, DELAYS>;

// Equations in the taps' errors or rates: Σ weights[row][i]·x[i] was `seen`, in noise of variance 1.
struct Rows {
    std::vector<Wide> weights, seen;
};

// The least-squares response to known symbols. `overlaps` describes both the taps and the noise in it.
struct Sounding {
    Response response;
    const Overlaps* overlaps;
    int symbols;
    double noise_var;
    Response slope = {};   // the change in a segment,
    double slope_noise = 0; // whose variance is this many times the response's; 0 if not measured
};

struct Channel {
    std::vector<int> delays;
    std::vector<Wide> taps;         // scaled to a response of power 1
    std::vector<double> covariance; // of their errors, row by row
    std::vector<double> profile;    // a guess at their mean powers over a fade; it adds up to 1
    Rows rates;                     // what the sounding's slope says
    double level = 0;               // the amplitude that was scaled away
    double noise_var = 0;           // in the taps' scale

    // In whole symbols, rounded outwards.
    int earliest() const;
    int latest() const;
    // The matched filter's output for one symbol, `delay` half symbols after it.
    Wide response(int delay) const;
    int strongest_delay() const;
    // The RMS width of the response's power in symbols, without the pulse's own.
    double delay_spread() const;
    // The power of the signal that passes through `values` as taps.
    double power_of(const Wide* values) const;
};

// The few taps that explain a sounding.
// A tap is kept if it stands out of the noise, so a short channel costs little training. With a
// `change` above 0, taps are added that the channel would need after changing by that share of its
// power. Without any tap, the level is 0.
Channel fit_channel(const Sounding& sounding, double change);

// Of white symbols.
const Overlaps& pulse_overlaps();

} // namespace gdm::burst

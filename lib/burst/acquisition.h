// SPDX-License-Identifier: GPL-3.0-or-later
// From a candidate to a decoded header, with the estimates that the body starts from.
#pragma once

#include "burst/fit.h"
#include "burst/search.h"
#include "burst/training.h"

namespace gdm::burst {

constexpr double HEAD_CENTRE = (HEAD_LEN - 1) / 2.0;

struct Acquired {
    Fields fields;
    Tuning tuning;
    double time;     // of the preamble's first symbol, in samples, if the clocks agree
    double time_var; // in symbols²
    double phase;    // left after the tuning, in cycles
    double noise_var, signal;
    Interference interference = {};
    std::optional<Training> echoes = {}; // if the equaliser is needed
};

struct Attempt {
    std::optional<Acquired> acquired;
    bool clear_preamble = false; // too good to be chance, whatever became of the header
};

// Acquisition reads no symbol later than this many after the candidate's.
constexpr int ACQUISITION_LEN = HEAD_LEN + 2;

Attempt acquire(MatchedFilter& filter, const Candidate& candidate, Remedies remedies);

} // namespace gdm::burst

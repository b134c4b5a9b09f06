// SPDX-License-Identifier: GPL-3.0-or-later
// What one group of pilots says about the errors of the taps.
//
// Echoes mix the pilots with the unknown symbols around them. So the neighbourhood is equalised first,
// and its linear estimates stand in for those symbols. No decision is taken, and frames may hold anything.
#pragma once

#include "burst/equalizer.h"
#include "burst/fit.h"

namespace gdm::burst {

// For each group: design, fill both inputs, equalize, and then rows if the pilots are there.
class PilotProbe {
public:
    PilotProbe(const Kernels& kernels, const Channel& channel);

    // Chooses the shortest window in which the equaliser for these taps dies out.
    void design(const Wide* taps);

    int size() const { return equalizer_.size(); }
    int before() const { return (size() - PILOT_LEN) / 2; } // the pilots' place in the window
    int reach() const { return reach_; }
    int least_reach() const { return least_reach_; }
    double loading() const { return loading_; }
    double error_var() const { return equalizer_.error_var; }

    // The window's symbols at whole (0) and half-way times (1).
    Complex* input(int half) { return input_[half].data(); }
    Fit equalize(const Wide* taps);
    const Rows& rows();

private:
    void add_rows(const SpectrumPair& filter, const Complex* seen, int first, int step, int count, double variance);

    const Kernels& kernels_;
    const Channel& channel_;
    const int least_reach_;
    int reach_;
    double loading_ = 0;
    Equalizer equalizer_;
    std::vector<Complex> input_[2], symbols_, nulled_, echoes_[2];
    SpectrumPair signal_, shifted_;
    Spectrum estimate_;
    Rows rows_;
};

} // namespace gdm::burst

// SPDX-License-Identifier: GPL-3.0-or-later
// What a decoded head, all of it known symbols, tells about echoes and tones.
#pragma once

#include "burst/channel.h"
#include "burst/tone_tracker.h"

namespace gdm::burst {

// Training uses the symbols up to here, which no echo of the unknown body reaches.
constexpr int TRAINING_LEN = 472;

// Quick tests on what a flat channel leaves unexplained of the head, in units of the signal. They keep
// the cost and the estimation noise of the rest away from a clean, flat channel.
using HeadErrors = std::array<Complex, HEAD_LEN>;
bool shows_echoes(const Kernels& kernels, const HeadErrors& errors, const Head& head);
bool shows_tones(const Kernels& kernels, const HeadErrors& errors, double dc_frequency);

struct Training {
    Tuning tuning; // with a better offset and DC
    double time;   // of the preamble's first symbol at the delay 0
    Interference interference;
    Sounding sounding;
};

// Fits the channel's response, the carrier offset, DC and tones in turns, by least squares.
// The offset has to be right to 5e-4 cycles a symbol.
std::optional<Training> train(MatchedFilter& filter, const Tuning& tuning, double time, const Head& head, bool with_tones);

} // namespace gdm::burst

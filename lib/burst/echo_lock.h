// SPDX-License-Identifier: GPL-3.0-or-later
// Reading a head that is not decoded yet: without its tones, and through an equaliser.
#pragma once

#include "burst/equalizer.h"
#include "burst/samples.h"
#include "burst/tone_fit.h"

namespace gdm::burst {

// The matched filter and, if it is on, a fit of the tones that stand out of each read.
class Notch {
public:
    Notch(MatchedFilter& filter, bool on) : filter(filter), on_(on) {}

    // Symbols from before the stream's start are 0.
    void read(const Tuning& tuning, double time, int count, Complex* out);

    bool is_on() const { return on_; }
    bool has_tones() const { return !frequencies_.empty(); }

    MatchedFilter& filter;

private:
    const bool on_;
    std::vector<double> frequencies_; // from the last read, with its offset added
};

// An equaliser that only the preamble has trained. That is rough, but the header needs only −2 dB.
class EchoLock {
public:
    enum class Outcome { NOTHING, FAINT, CLEAR };

    explicit EchoLock(Notch& notch) : notch_(notch), kernels_(notch.filter.store.kernels), sps_(notch.filter.store.sps) {}

    // From a spread candidate's tuning and time to the offset that its paths share, and the best one's time.
    // False if no offset stands out.
    bool find_paths(Tuning& tuning, double& time);
    // Trains on the paths around `time`. It leaves a strongest path after `latest` to a later candidate.
    Outcome fit(const Tuning& tuning, double time, double latest);
    // HEAD_LEN equalised symbols, of about unit size.
    void read(const Tuning& tuning, Complex* out);

    double strongest_time() const { return time_ + channel_.strongest_delay() * sps_ / 2.0; }
    float scale() const { return float(1 / channel_.level); }

private:
    static constexpr int BEFORE = ECHO_REACH + 4, WINDOW = BEFORE + HEAD_LEN + 1, FFT_SIZE = 1024;

    void read_halves(const Tuning& tuning, int count);

    Notch& notch_;
    const Kernels& kernels_;
    const int sps_;
    double time_ = 0;
    Channel channel_;
    Equalizer equalizer_;
    std::vector<Complex> halves_[2];
};

} // namespace gdm::burst

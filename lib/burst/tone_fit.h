// SPDX-License-Identifier: GPL-3.0-or-later
// Finds the tones in a run of values, and takes them out by least squares.
#pragma once

#include <vector>

#include "burst/cholesky.h"
#include "burst/fourier.h"

namespace gdm::burst {

// (amplitude + slope·k)·exp(2πj·frequency·k), where k counts from the run's middle value, count/2.
// The slope stands in for drift, and for a second tone that is too close to be told apart.
struct Tone {
    double frequency;
    Wide amplitude = 0, slope = 0;
};

// Something else that is fitted to the same values, and that could take up part of a tone.
class Background {
public:
    // Moves what it can of `values` into its own fit.
    virtual void absorb(Complex* values) = 0;
    // That part of `values`, along orthonormal axes.
    virtual std::vector<Wide> components(const Complex* values) const = 0;

protected:
    ~Background() = default;
};

class ToneFit {
public:
    static constexpr size_t MAX_TONES = 6;

    // For runs of `count` values, in which DC has the frequency `dc_frequency`.
    ToneFit(const Kernels& kernels, int count, double dc_frequency, Background* background = nullptr);

    // The frequency of the strongest FFT bin but 0, if it has more than `ratio` times the others' mean
    // power and holds a tone of more than `least_power`.
    std::optional<double> strongest(const Complex* values, double ratio, double least_power = 0);

    // Each of these takes values from which `dc` and `tones` are already taken out, and keeps it so.
    // Fits anew, and moves the frequencies between the passes.
    void refit(Complex* values, int passes);
    // Adds tones for as long as `strongest` finds one.
    void search(Complex* values, double ratio, double least_power = 0);
    // Gives back the tones that have less than `least_power`.
    void prune(Complex* values, double least_power);

    // For other values: keeps the frequencies, and sets all amplitudes to 0.
    void restart();

    // Of each tone's amplitude and slope, and then of DC, for white noise of variance 1. Row by row.
    std::vector<Wide> covariance() const;

    Tone dc; // its frequency is known, and it has no slope
    std::vector<Tone> tones;

private:
    const Tone& part(size_t i) const { return i < tones.size() ? tones[i] : dc; }
    Cholesky<Wide> gram(double damping) const;
    std::vector<Wide> components(const Tone& tone) const;
    void add(Complex* values, const Tone& tone, double sign) const;
    uint32_t first_phase(const Tone& tone) const { return -uint32_t(count_ / 2) * to_phase(tone.frequency); }

    const Fourier& fourier_;
    const int count_;
    Background* const background_;
    std::vector<Complex> padded_;
    Spectrum spectrum_;
};

} // namespace gdm::burst

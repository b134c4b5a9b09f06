// SPDX-License-Identifier: GPL-3.0-or-later
// The linear minimum mean square error (MMSE) equaliser at two samples a symbol, as a fast convolution.
//
// It is linear because frames may hold anything: silence, or what a relay has amplified. Its length
// is that of the FFT, because two equal paths 16 symbols apart take hundreds of taps to undo.
#pragma once

#include "burst/channel.h"
#include "burst/fourier.h"

namespace gdm::burst {

// Something at whole symbol times and at those half a symbol later.
using SpectrumPair = std::array<Spectrum, 2>;

class Equalizer {
public:
    // For a channel's `delays` with `taps`, in noise of `noise_var`. A `loading` above that makes the
    // equaliser shorter. With `with_null` it also designs `null`.
    void design(const Fourier& fourier, const std::vector<int>& delays, const Wide* taps, double noise_var, double loading,
                bool with_null = false);

    // The circular convolution of a signal with `weights` or `null`, times `scale`.
    void apply(const SpectrumPair& filter, const SpectrumPair& signal, double scale, Complex* out);
    void apply(const SpectrumPair& filter, const Spectrum& even, const Spectrum& odd, double scale, Complex* out);

    // How many symbols from a block's edge its output is sound.
    int reach();

    // The autocorrelation of the output's errors, at any scale. Call it once, after a design `with_null`.
    const Complex* error_correlation();

    int size() const { return fourier_ ? fourier_->size : 0; }

    SpectrumPair weights;
    SpectrumPair null; // gives only noise, if the taps are right
    // For symbols of power 1, the output is gain·symbol, plus noise and leftover echoes of error_var.
    double gain = 0, error_var = 0, null_var = 0;

private:
    const Fourier* fourier_ = nullptr;
    Spectrum product_, shortfall_;
    std::vector<Complex> values_;
};

} // namespace gdm::burst

// SPDX-License-Identifier: GPL-3.0-or-later
// FFTs of one size, and the spectra that go with that size.
#pragma once

#include <vector>

#include "burst/format.h"

namespace gdm::burst {

// Bins in the kernels' own order.
class Spectrum {
public:
    float* resized(int size) { return lines_.resize(2 * size / WIDEST), data(); }
    float* data() { return reinterpret_cast<float*>(lines_.data()); }
    const float* data() const { return reinterpret_cast<const float*>(lines_.data()); }

private:
    struct alignas(64) Line {
        float values[WIDEST];
    };
    std::vector<Line> lines_;
};

class Fourier {
public:
    // The smallest transform that holds `count` values, up to MAX_FFT. It lives as long as the program.
    static const Fourier& of(const Kernels& kernels, int count);

    void forward(const Complex* values, Spectrum& spectrum) const;
    // The inverse times `size`. It overwrites the spectrum.
    void inverse(Spectrum& spectrum, Complex* values) const;

    const EqualizerKernels& kernels;
    const int size;
    Spectrum advance;         // exp(2πj·frequency), which names each bin
    Spectrum half_way[2];     // of the raised cosine, half a symbol after and before each symbol time

private:
    Fourier(const EqualizerKernels& kernels, int size);
};

} // namespace gdm::burst

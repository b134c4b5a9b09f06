// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/fourier.h"

#include <algorithm>
#include <map>
#include <mutex>

namespace gdm::burst {
namespace {

const Twiddles& twiddles()
{
    static const Twiddles table = [] {
        Twiddles made;
        for (int half = 1; half < MAX_FFT; half *= 2)
            for (int i = 0; i < std::max(half, WIDEST); i++) {
                const Wide turn = std::polar(1.0, -M_PI * (i % half) / half);
                made.re[Twiddles::row(half) + i] = float(turn.real()), made.im[Twiddles::row(half) + i] = float(turn.imag());
            }
        return made;
    }();
    return table;
}

} // namespace

const Fourier& Fourier::of(const Kernels& kernels, int count)
{
    int size = 2 * WIDEST;
    while (size < std::min(count, MAX_FFT))
        size *= 2;
    // Never freed, because a receiver's thread may still run while the program exits.
    static auto& made = *new std::map<std::pair<const Kernels*, int>, Fourier>;
    static std::mutex mutex;
    const std::lock_guard lock(mutex);
    const auto known = made.find({ &kernels, size });
    return (known != made.end() ? known : made.insert({ { &kernels, size }, Fourier(kernels.equalizer, size) }).first)->second;
}

Fourier::Fourier(const EqualizerKernels& kernels, int size) : kernels(kernels), size(size)
{
    std::vector<Complex> values(size);
    values.back() = 1;
    forward(values.data(), advance);
    for (const int side : { 0, 1 }) {
        for (int k = -size / 2; k < size / 2; k++)
            values[k & (size - 1)] = float(raised_cosine(2 * k + 1 - 2 * side));
        forward(values.data(), half_way[side]);
    }
}

void Fourier::forward(const Complex* values, Spectrum& spectrum) const
{
    kernels.forward(twiddles(), floats(values), size, spectrum.resized(size));
}

void Fourier::inverse(Spectrum& spectrum, Complex* values) const
{
    kernels.inverse(twiddles(), spectrum.data(), size, floats(values));
}

} // namespace gdm::burst

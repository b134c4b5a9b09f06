// SPDX-License-Identifier: GPL-3.0-or-later
#include "burst/equalizer.h"

#include <algorithm>

namespace gdm::burst {

void Equalizer::design(const Fourier& fourier, const std::vector<int>& delays, const Wide* taps, double noise_var, double loading,
                       bool with_null)
{
    fourier_ = &fourier;
    const int size = fourier.size;
    for (const int half : { 0, 1 }) {
        values_.assign(size, 0);
        for (size_t i = 0; i < delays.size(); i++)
            if ((delays[i] & 1) == half)
                values_[(delays[i] - half) / 2 & (size - 1)] = Complex(taps[i]);
        fourier.forward(values_.data(), weights[half]);
    }
    const auto wanted = [&](Spectrum& spectrum) { return with_null ? spectrum.resized(size) : nullptr; };
    const DesignMeans means = fourier.kernels.design({ weights[0].data(), weights[1].data(), wanted(null[0]), wanted(null[1]),
                                                       wanted(shortfall_), fourier.half_way[0].data(), float(loading) },
                                                     size);
    gain = 1.0 - means.shortfall;
    error_var = std::max(0.0, means.shortfall_squared - square(means.shortfall)) + noise_var * means.noise_gain + 1e-12;
    null_var = noise_var * means.null_noise_gain + 1e-12;
}

void Equalizer::apply(const SpectrumPair& filter, const SpectrumPair& signal, double scale, Complex* out)
{
    apply(filter, signal[0], signal[1], scale, out);
}

void Equalizer::apply(const SpectrumPair& filter, const Spectrum& even, const Spectrum& odd, double scale, Complex* out)
{
    fourier_->kernels.mix(filter[0].data(), even.data(), filter[1].data(), odd.data(), float(scale / size()), size(), product_.resized(size()));
    fourier_->inverse(product_, out);
}

const Complex* Equalizer::error_correlation()
{
    fourier_->inverse(shortfall_, values_.data());
    return values_.data();
}

// What a block's edge does to a symbol is about the energy of the taps that reach past the edge.
int Equalizer::reach()
{
    constexpr double SHARE_OF_ERROR = 0.2, LEAST_ERROR = 5e-4;
    const int middle = size() / 2;
    std::vector<float> beyond(middle + 1);
    for (const Spectrum& half : weights) {
        product_ = half;
        fourier_->inverse(product_, values_.data());
        for (int k = 1; k <= middle; k++)
            beyond[k] += std::norm(values_[k]) + std::norm(values_[size() - k]);
    }
    double allowed = SHARE_OF_ERROR * std::max(error_var, LEAST_ERROR) * square(size());
    int reach = middle;
    while (reach > 0 && (allowed -= beyond[reach]) > 0)
        reach--;
    return reach + 1;
}

} // namespace gdm::burst

// SPDX-License-Identifier: GPL-3.0-or-later
// One link's log-likelihoods ℓ(x), shifted so that the best is 0, with either kind of reference.
#pragma once

#include "gain.h"

namespace gdm::GDM_ISA {

// One link's copy of the frame at hand. Erased links get none.
struct Link {
    const float* samples;
    const float* references; // the samples again, or for plain PSK the gains
    Noise noise;
    float per_noise;
    float credence;     // the share of its ℓ that holds if its SNR has been overestimated
    float average_ser;  // of its relay; 0 for the direct link
    float reported_ser; // NaN if there is no report
    float ser;          // what the detector takes the relay's error rate to be
    float threshold;    // T, from `ser`
    V* refined;         // the refined ℓ, as [vector][x]
};

// T = ln((1−ε)(M−1)/ε), infinite at ε = 0 and never negative.
inline void believe(Link& link, float ser, int order)
{
    link.ser = ser;
    link.threshold = ser <= 0                      ? __builtin_inff()
                     : ser >= 1 - 1.0f / order ? 0
                                               : __builtin_logf((1 - ser) * (order - 1)) - __builtin_logf(ser);
}

template <int M>
GDM_INLINE V largest(const Layout& layout, const V* values)
{
    V best = values[0];
    for (int x = 1; x < layout.order<M>(); x++)
        best = max(best, values[x]);
    return best;
}

template <int M>
GDM_INLINE void subtract(const Layout& layout, V best, V* values)
{
    for (int x = 0; x < layout.order<M>(); x++)
        values[x] -= best;
}

// out[x] = exp(logs[x] − best), but at least e^-40, so that the product of two is no denormal.
// Returns their sum.
template <int M>
GDM_INLINE V odds(const Layout& layout, const V* logs, V best, V* out)
{
    V all{};
    for (int x = 0; x < layout.order<M>(); x++)
        all += out[x] = exp(max(logs[x] - best, -40.0f));
    return all;
}

// Σ_c a[c]·b[c + shift], around the alphabet.
template <int M>
GDM_INLINE V correlate(const Layout& layout, const V* a, const V* b, int shift)
{
    const int order = layout.order<M>();
    V all{};
    GDM_UNROLL
    for (int c = 0; c < order; c++)
        all += a[c] * b[(c + shift) & (order - 1)];
    return all;
}

// Each data sample of vector v times the conjugate of its reference.
template <Shape S>
GDM_INLINE VC differences(const Layout& layout, const Link& link, ptrdiff_t v)
{
    layout.prefetch_next(link.samples, v);
    return times_conj(layout.data<S>(link.samples, v), layout.references<S>(link.references, v));
}

// ℓ(x) for vector v, before the shift. Returns the largest.
template <int M, bool Refined, Shape S = Shape::any>
GDM_INLINE V raw_likelihoods(const Layout& layout, const Link& link, ptrdiff_t v, V* out)
{
    if constexpr (Refined) {
        for (int x = 0; x < layout.order<M>(); x++)
            out[x] = link.refined[v * layout.order<M>() + x];
        return V{};
    } else {
        const VC z = differences<S>(layout, link, v);
        return layout.project<M>(z * (load(layout.weight + v * W) * link.per_noise), out);
    }
}

template <int M, bool Refined>
GDM_INLINE void likelihoods(const Layout& layout, const Link& link, ptrdiff_t v, V* out)
{
    subtract<M>(layout, raw_likelihoods<M, Refined>(layout, link, v, out), out);
}

// ln(2·cosh t), to within 0.02.
GDM_INLINE V log_cosh(V t)
{
    const V size = abs(t), near = max(0.9124443f - 0.3294023f * size, 0), near2 = near * near;
    return size + near2 * near2;
}

// Adds ln Σ_c exp(Re(conj(reference)·c) + Re(conj(sample)·c·x)), less a constant, to out[x].
template <int M>
GDM_INLINE void add_coherent(const Layout& layout, VC sample, VC reference, V* out)
{
    if constexpr (M == 4) {
        // Along its diagonals QPSK is two BPSKs, so the sum factors.
        const V p = 0.5f * (sample.re + sample.im), q = 0.5f * (sample.re - sample.im);
        const V r = 0.5f * (reference.re + reference.im), s = 0.5f * (reference.re - reference.im);
        out[0] += log_cosh(r + p) + log_cosh(s + q);
        out[1] += log_cosh(r - q) + log_cosh(s + p);
        out[2] += log_cosh(r - p) + log_cosh(s - q);
        out[3] += log_cosh(r + q) + log_cosh(s - p);
    } else {
        const int order = layout.order<M>();
        Alphabet<M> logs_a, logs_b, a, b;
        const V best_a = layout.project<M>(sample, logs_a), best_b = layout.project<M>(reference, logs_b);
        odds<M>(layout, logs_a, best_a, a), odds<M>(layout, logs_b, best_b, b);
        for (int x = 0; x < order; x++) {
            V top{};
            GDM_UNROLL
            for (int c = 0; c < order / 2; c++)
                top = max(top, abs(logs_b[c] + logs_a[(c + x) & (order - 1)]));
            top -= best_a + best_b;
            // Far out, the odds have hit their floor, and the largest term stands for the sum.
            out[x] += top < -25.0f ? top : log(correlate<M>(layout, b, a, x));
        }
    }
}

// Fills link.refined. If the gain is Gaussian about its estimate, with the variance that κ pilots
// would leave, the exact ℓ blends the plain one and the coherent one by β = κ/(κ + ρ_R + ρ_k).
// A poor estimate thus falls back to the plain ℓ by itself.
template <int M>
void refine(const Layout& layout, GainEstimator& estimator, Link& link)
{
    const Snr snr = estimator.estimate<M>(link.samples, link.noise);
    link.credence = snr.at_least / snr.ratio;
    const int order = layout.order<M>();
    const float reference_amplitude = layout.reference_amplitude;
    for (int v = 0; v < layout.vectors; v++) {
        // A sample and its reference use the same estimate, so its ambiguity cancels.
        const int segment = v * W / SEGMENT;
        const VC gain{ splat(estimator.gain_re[segment]), splat(estimator.gain_im[segment]) };
        const float pilots = estimator.pilots[segment];
        const V amplitude = load(layout.amplitude + v * W + 1);
        const V beta = pilots / (amplitude * amplitude + (pilots + reference_amplitude * reference_amplitude));
        layout.prefetch_next(link.samples, v);
        const VC sample = layout.data(link.samples, v), reference = layout.references(link.samples, v);

        Alphabet<M> out;
        const V plain_scale = (1.0f - beta) * (load(layout.weight + v * W) * link.per_noise);
        layout.project<M>(times_conj(sample, reference) * plain_scale, out);
        add_coherent<M>(layout, times_conj(sample, gain) * (beta * amplitude),
                        times_conj(reference, gain) * (beta * reference_amplitude), out);
        const V best = largest<M>(layout, out);
        GDM_UNROLL
        for (int x = 0; x < order; x++)
            link.refined[v * order + x] = out[x] - best;
    }
}

} // namespace gdm::GDM_ISA

// SPDX-License-Identifier: GPL-3.0-or-later
// A link's gain, up to a turn by a multiple of 2π/M, from one frame and without pilots.
//
// The phase is that of the samples' summed M-th powers, each weighted by about I_M(t)/I_0(t),
// where t = 2·|h|·√ρ·|y|/N0: the first harmonic of the phase's log-likelihood. The sum runs over the
// whole frame unless a sliding window predicts the samples clearly better. It follows a drift of
// up to about 1/(100·M) turns a symbol; past that the confidence falls to nothing.
#pragma once

#include "estimation.h"

namespace gdm::GDM_ISA {

constexpr int SEGMENT = 16; // samples that share one estimate

// One number for each segment, with zeros on both sides for the windows to run into.
class Series
{
public:
    explicit Series(int count)
        : count_(count), span_(ceil_div(count, W) * W), store_(3 * span_), next_(span_)
    {
        memset(store_, 0, 3 * span_ * sizeof(float));
    }

    GDM_INLINE V get(int at) const { return load(store_ + span_ + at); }
    GDM_INLINE void set(int at, V x) { store(store_ + span_ + at, lane_index() < count_ - at ? x : V{}); }
    GDM_INLINE float operator[](int at) const { return store_[span_ + at]; }

    float total() const
    {
        V all{};
        for (int at = 0; at < count_; at += W)
            all += get(at);
        return sum(all);
    }

    // From sums under a triangular window that reaches `step` segments, to twice as far.
    void widen(const Series& from, int step)
    {
        for (int at = 0; at < count_; at += W)
            store(next_ + at, from.get(at) + 0.5f * (from.get(at - step) + from.get(at + step)));
        for (int at = 0; at < count_; at += W)
            set(at, load(next_ + at));
    }

    // Sums under the window that reaches `reach` segments, or over the whole frame if that is 0.
    void smooth(int reach)
    {
        for (int step = 1; step < reach; step *= 2)
            widen(*this, step);
        if (!reach)
            fill(total());
    }

    void fill(float x)
    {
        for (int at = 0; at < count_; at += W)
            set(at, splat(x));
    }

private:
    const int count_, span_;
    const Buffer<float> store_, next_;
};

class GainEstimator
{
    const Layout& layout_;
    const int segments_;
    Series sum_re_, sum_im_, expected_, scatter_, wide_re_, wide_im_, excess_, weight_, own_level_, ripple_;

public:
    // For each segment: 2h/N0, and how many unit-power pilots that knowledge is worth.
    Series gain_re, gain_im, pilots;

    GainEstimator(const Layout& layout, bool needed)
        : layout_(layout), segments_(needed ? ceil_div(layout.format.frame_len, SEGMENT) : 0),
          sum_re_(segments_), sum_im_(segments_), expected_(segments_), scatter_(segments_),
          wide_re_(segments_), wide_im_(segments_), excess_(segments_), weight_(segments_),
          own_level_(segments_), ripple_(segments_), gain_re(segments_), gain_im(segments_), pilots(segments_)
    {
        const int order = layout.format.order;
        // Makes the weight exact for small t, where it is (t/2)^M / M!.
        double factorial = 1;
        for (int i = 2; i <= order; i++)
            factorial *= i;
        knee_ = 2 * __builtin_pow(factorial, 1.0 / order) - order / 2.0;
        negligible_ = __builtin_pow(1e-16, 1.0 / order);
    }

    // Returns the whole frame's SNR.
    template <int M>
    Snr estimate(const float* frame, Noise noise)
    {
        sum_levels(frame, 1 / noise.variance);
        const Snr snr = fit_snr(excess_.total(), weight_.total(), noise);
        sum_powers<M>(frame, 2 * __builtin_sqrtf(snr.ratio) / __builtin_sqrtf(noise.variance));
        const int reach = best_reach();
        Series* const sums[] = { &sum_re_, &sum_im_, &expected_, &scatter_, &excess_, &weight_ };
        for (Series* series : sums)
            series->smooth(reach);
        conclude(noise.variance);
        return snr;
    }

private:
    static constexpr float WINDOW_PENALTY = 3; // nats by which a window must beat the whole frame
    static constexpr float LEVEL_NOISE = 0.25f; // about the most that noise moves a segment's √SNR, squared
    float knee_, negligible_;

    // Sums the N results of terms(k, out) over each segment, into `series`.
    template <int N, class Terms>
    GDM_INLINE void sum_segments(Series* const (&series)[N], Terms terms)
    {
        for (int at = 0; at < segments_; at += W) {
            V parts[N][W];
            for (int lane = 0; lane < W; lane++) {
                V sums[N] = {}, out[N];
                const int first = (at + lane) * SEGMENT;
                for (int k = first; k < first + SEGMENT && k < layout_.format.frame_len; k += W) {
                    terms(k, out);
                    for (int n = 0; n < N; n++)
                        sums[n] = k == first ? out[n] : sums[n] + out[n];
                }
                for (int n = 0; n < N; n++)
                    parts[n][lane] = sums[n];
            }
            for (int n = 0; n < N; n++) {
                for (int count = W / 2; count; count /= 2)
                    for (int i = 0; i < count; i++)
                        parts[n][i] = pair_sums(parts[n][2 * i], parts[n][2 * i + 1]);
                series[n]->set(at, parts[n][0]);
            }
        }
    }

    void sum_levels(const float* frame, float per_noise)
    {
        sum_segments({ &excess_, &weight_, &ripple_ }, [=](int k, V* out) {
            const SnrTerms terms = snr_terms(layout_, frame, k, per_noise);
            out[0] = terms.excess, out[1] = terms.weight, out[2] = terms.square;
        });
        for (int at = 0; at < segments_; at += W) {
            const V snr = max(excess_.get(at), 0) / max(weight_.get(at), 1e-20f);
            own_level_.set(at, sqrt(snr));
            // The level's variance within the segment, where the fit misses by more than noise would.
            const V misfit = (ripple_.get(at) - snr * excess_.get(at)) / (SEGMENT * (1.0f + 2.0f * snr));
            ripple_.set(at, 0.5f * max(misfit - 2.0f, 0));
        }
    }

    template <int M>
    void sum_powers(const float* frame, float scale)
    {
        const int order = layout_.order<M>(), frame_len = layout_.format.frame_len;
        const float knee2 = knee_ * knee_, negligible = negligible_;
        const float* amplitude = layout_.amplitude;
        sum_segments({ &sum_re_, &sum_im_, &expected_, &scatter_ }, [=](int k, V* out) {
            const VC t = load_complex(frame + 2 * k, frame_len - k) * (load(amplitude + k) * scale);
            const V size2 = norm(t), shrink = 1.0f / (0.5f * order + sqrt(size2 + knee2));
            // Dropping what cannot matter keeps denormals out of the powers.
            VC power = t * (size2 * shrink * shrink > negligible ? shrink : V{});
            for (int exponent = 1; exponent < order; exponent *= 2)
                power = power * power;
            // With weight w, a sample's share of the sum has mean w² and variance w²(1−w²)²/2.
            const V share = norm(power);
            out[0] = power.re, out[1] = power.im, out[2] = share, out[3] = share * (1.0f - share) * (1.0f - share);
        });
    }

    // The log-probability of each segment given the others in its window, from ln I_0(2|sum|).
    GDM_INLINE V foresight(VC window, int at) const
    {
        const VC others{ window.re - sum_re_.get(at), window.im - sum_im_.get(at) };
        return 2.0f * (sqrt(norm(window) + 1.0f) - sqrt(norm(others) + 1.0f));
    }

    int best_reach()
    {
        const VC whole{ splat(sum_re_.total()), splat(sum_im_.total()) };
        V score{};
        for (int at = 0; at < segments_; at += W)
            score += foresight(whole, at);
        float best = sum(score) + WINDOW_PENALTY;
        int reach = 0;
        for (int step = 1; 2 * step < segments_; step *= 2) {
            wide_re_.widen(step == 1 ? sum_re_ : wide_re_, step);
            wide_im_.widen(step == 1 ? sum_im_ : wide_im_, step);
            score = V{};
            for (int at = 0; at < segments_; at += W)
                score += foresight({ wide_re_.get(at), wide_im_.get(at) }, at);
            if (sum(score) > best)
                best = sum(score), reach = 2 * step;
        }
        return reach;
    }

    void conclude(float noise_var)
    {
        const float order = layout_.format.order;
        for (int at = 0; at < segments_; at += W) {
            VC turn{ sum_re_.get(at) + 1e-12f, sum_im_.get(at) };
            const V snr = fitted_snr(excess_.get(at), max(weight_.get(at), 1e-20f)), expected = expected_.get(at);
            const V strength = max(sqrt(norm(turn)), 1e-12f);
            // A sum that falls short of its expectation by more than noise explains is smeared.
            const V shortfall = expected / (strength + sqrt(scatter_.get(at)));
            // The variance of M·θ. Noise alone can make it no worse than uniform, and smearing can
            // leave no more uncertainty than the gain's own size.
            const V spread = min(max(shortfall * shortfall - 1.0f, 0), 0.5f * order * order) +
                             1.0f / (2.0f * strength + 0.3f);
            // A gain that passes through a null turns over, which M-th powers cannot see. Levels can.
            const V level = sqrt(snr), stray = own_level_.get(at) - level;
            const V variance = 2.0f * snr * spread / (order * order) +
                               8.0f * (max(stray * stray - LEVEL_NOISE, 0) + ripple_.get(at));
            // In the shortest frames a sample would mostly vouch for itself.
            pilots.set(at, layout_.format.frame_len < 4 ? V{} : 1.0f / variance);

            V size = strength;
            for (int root = 0; root < layout_.bits; root++) {
                const VI right = turn.re >= 0;
                turn = { right ? size + turn.re : turn.im, right ? turn.im : size - turn.re };
                size = sqrt(norm(turn));
            }
            turn = turn * (2 / __builtin_sqrtf(noise_var) * level / size);
            gain_re.set(at, turn.re), gain_im.set(at, turn.im);
        }
    }
};

} // namespace gdm::GDM_ISA

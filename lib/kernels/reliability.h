// SPDX-License-Identifier: GPL-3.0-or-later
// Each relay's error rate in one frame, from how far its branch agrees with the others.
//
// The estimate is a posterior mean over a grid of rates. Without a report, the prior is that of a
// Rayleigh-faded first hop with the given average. With one, it is nearly all on the report, and
// only overwhelming disagreement overrules that.
#pragma once

#include "detectors.h"

namespace gdm::GDM_ISA {

// Whether some link firmly rejects more of the decisions than its relay's report allows.
// This is cheap, and spares honest networks the estimate.
template <int M, bool Refined>
bool is_disputed(const Layout& layout, const Links& links, const uint8_t* symbols)
{
    constexpr float FIRM = -3, ALLOWANCE = 0.05f;
    for (int n = 0; n < links.count; n++) {
        V rejected{};
        for (int v = 0; v < layout.vectors; v++) {
            Alphabet<M> branch;
            likelihoods<M, Refined>(layout, links.at[n], v, branch);
            const VI symbol = load_bytes(symbols + v * W, layout.left(v));
            V chosen = branch[0];
            for (int x = 1; x < layout.order<M>(); x++)
                chosen = symbol == x ? branch[x] : chosen;
            rejected += chosen < FIRM ? splat(1) : V{};
        }
        if (sum(rejected) > layout.data_len * (ALLOWANCE + 1.5f * links.at[n].ser))
            return true;
    }
    return false;
}

// A product of any number of normal, positive floats, which costs far less than a sum of their logs.
struct Product {
    V mantissa = splat(1);
    VI exponent{};

    GDM_INLINE void times(V factor)
    {
        const VI bits = (VI)(mantissa * factor);
        exponent += (bits >> 23) - 127, mantissa = (V)((bits & 0x007fffff) | 0x3f800000);
    }

    // The product over 2^power, or 2^-64 of the mantissa if it is smaller than that.
    GDM_INLINE V over(VI power) const
    {
        const VI shift = exponent - power;
        return (V)((VU)mantissa + ((VU)(shift < -64 ? VI{} - 64 : shift) << 23));
    }
};

class ReliabilityEstimator
{
public:
    ReliabilityEstimator(const Layout& layout, bool needed)
        : layout_(layout), guessing_(1 - 1.0f / layout.format.order), span_(layout.vectors * W),
          turns_(layout.format.block_len < 3 ? 1 : layout.format.order < 8 ? layout.format.order : MAX_TURNS),
          agreement_(needed ? turns_ * span_ : 0)
    {
    }

    // Sets the belief in each relay. Needs every link's refined likelihoods.
    template <int M>
    void estimate(Links& links)
    {
        const int order = layout_.format.order;
        bool open[MAX_LINKS], condemned[MAX_LINKS] = {};
        for (int n = 0; n < links.count; n++)
            open[n] = has_report(links.at[n]) || links.at[n].average_ser > 0;
        // One bad relay makes the good ones look bad too, so the worst is settled first.
        for (;;) {
            Verdict verdicts[MAX_LINKS];
            int worst = -1;
            for (int n = 0; n < links.count; n++) {
                if (!open[n])
                    continue;
                verdicts[n] = judge<M>(links, n);
                const bool suspect = verdicts[n].ser > 0.02f + 1.5f * links.at[n].ser;
                if (suspect && (worst < 0 || verdicts[n].surprise > verdicts[worst].surprise))
                    worst = n;
            }
            for (int n = 0; n < links.count; n++)
                if (open[n] && (worst < 0 || n == worst))
                    believe(links.at[n], verdicts[n].ser, order);
            if (worst < 0)
                break;
            open[worst] = false, condemned[worst] = true;
        }
        for (int n = 0; links.count > 2 && n < links.count; n++)
            if (condemned[n])
                believe(links.at[n], judge<M>(links, n).ser, order);
    }

    static bool has_report(const Link& link) { return link.reported_ser == link.reported_ser; }

private:
    static constexpr int GRID = 16, MAX_TURNS = 5;
    static constexpr int TURN[MAX_TURNS] = { 0, 1, -1, 2, -2 };
    // −ln of each rate, as a share of pure guessing's. The last point is the report, or no errors.
    static constexpr float DEPTH[GRID] = { 0.05f, 0.2f, 0.4f, 0.65f, 0.95f, 1.35f, 1.85f, 2.45f,
                                           3.15f, 3.95f, 4.85f, 5.9f, 7.1f, 8.6f, 10.5f, 13 };
    static constexpr float FALSE_REPORT = 1e-8f; // the prior probability of one
    static constexpr float LIAR_SER = 0.25f;     // the mean error rate behind one

    struct Verdict {
        float ser;
        float surprise; // ln of the evidence against the grid's last point
    };

    const Layout& layout_;
    const float guessing_; // the error rate of a guess
    const int span_, turns_;
    const Buffer<float> agreement_; // [turn][j]

    // The probability that link n sent what the others suggest, turned by each of TURN.
    template <int M>
    void measure_agreement(const Links& links, int n)
    {
        // Links that may be mere noise cannot condemn a relay alone, but can break a tie.
        float credence = 0;
        for (int other = 0; other < links.count; other++)
            if (other != n)
                credence = __builtin_fmaxf(credence, links.at[other].credence * (1 - links.at[other].ser / guessing_));
        for (int v = 0; v < layout_.vectors; v++) {
            Alphabet<M> others = {}, own;
            for (int other = 0; other < links.count; other++) {
                if (other == n)
                    continue;
                likelihoods<M, true>(layout_, links.at[other], v, own);
                for (int x = 0; x < layout_.order<M>(); x++)
                    own[x] *= credence;
                add_nmld<M>(layout_, own, links.at[other].threshold, others);
            }
            likelihoods<M, true>(layout_, links.at[n], v, own);
            const V scale = 1.0f / (odds<M>(layout_, others, largest<M>(layout_, others), others) *
                                    odds<M>(layout_, own, V{}, own));
            for (int turn = 0; turn < turns_; turn++)
                store(agreement_ + turn * span_ + v * W, correlate<M>(layout_, others, own, TURN[turn]) * scale);
        }
    }

    // ln P(frame | ε) for W rates. A wrong reference, on any link, turns a whole block. That is
    // one event: counted as L errors, it would condemn a good relay for the direct link's fade.
    V log_likelihood(V ser) const
    {
        const int order = layout_.format.order, length = layout_.data_len;
        const int block_len = turns_ > 1 ? layout_.format.block_len : length;
        const V wrong = max(ser, 1e-7f) / (float)(order - 1), slope = 1.0f - (float)order * wrong;
        const V turned = turns_ > 1 ? 0.01f + 0.25f * ser : V{};
        const float near = order == 2 ? 1 : 0.45f, far = order == 4 ? 0.1f : 0.05f;
        V all{};
        for (int first = 0; first < length; first += block_len) {
            const int end = first + block_len < length ? first + block_len : length;
            Product products[MAX_TURNS];
            for (int turn = 0; turn < turns_; turn++) {
                const float* agreement = agreement_ + turn * span_;
                const auto factor = [=](int j) { return wrong + slope * agreement[j]; };
                Product product;
                int j = first;
                for (; j + 4 <= end; j += 4) // four factors cannot underflow
                    product.times((factor(j) * factor(j + 1)) * (factor(j + 2) * factor(j + 3)));
                for (; j < end; j++)
                    product.times(factor(j));
                products[turn] = product;
            }
            VI best = products[0].exponent;
            for (int turn = 1; turn < turns_; turn++)
                best = products[turn].exponent > best ? products[turn].exponent : best;
            V mixture{};
            for (int turn = 0; turn < turns_; turn++)
                mixture += products[turn].over(best) * (turn ? turned * (turn < 3 ? near : far) : 1.0f - turned);
            all += to_float(best) * 0.69314718f + log(mixture);
        }
        return all;
    }

    template <int M>
    Verdict judge(const Links& links, int n)
    {
        const Link& link = links.at[n];
        const bool reported = has_report(link);
        // −ln ε grows with the first hop's SNR, so it is about exponential, at this rate.
        const double average = reported ? LIAR_SER : __builtin_fminf(link.average_ser, 0.99f * guessing_);
        const double rate = average / (guessing_ - average);
        float ser[GRID], logs[GRID];
        double prior[GRID], below = 0;
        for (int i = 0; i < GRID; i++) {
            const double above = i + 1 < GRID ? -__builtin_expm1(-rate * (DEPTH[i] + DEPTH[i + 1]) / 2) : 1;
            prior[i] = (above - below) * (reported ? FALSE_REPORT : 1), below = above;
            ser[i] = guessing_ * __builtin_expf(-DEPTH[i]);
        }
        ser[GRID - 1] = reported ? __builtin_fminf(link.reported_ser, guessing_) : ser[GRID - 1] * rate / (1 + rate);
        prior[GRID - 1] += reported;

        measure_agreement<M>(links, n);
        for (int i = 0; i < GRID; i += W)
            store(logs + i, log_likelihood(load(ser + i)));
        float best = logs[0];
        for (int i = 1; i < GRID; i++)
            best = __builtin_fmaxf(best, logs[i]);
        double evidence = 1e-300, mean = 0;
        for (int i = 0; i < GRID; i++) {
            const double posterior = prior[i] * __builtin_exp(logs[i] - best);
            evidence += posterior, mean += posterior * ser[i];
        }
        return { float(mean / evidence), float(__builtin_log(evidence)) + best - logs[GRID - 1] };
    }
};

} // namespace gdm::GDM_ISA

// SPDX-License-Identifier: GPL-3.0-or-later
// From the links' log-likelihoods to symbols, soft values and the error rate that a relay reports.
// The direct link enters each detector as a branch whose threshold is infinite.
#pragma once

#include "metrics.h"

namespace gdm::GDM_ISA {

struct Links {
    Link at[MAX_LINKS];
    int count;
};

struct Results {
    uint8_t* symbols;
    float* llrs;
    float* error_rate;
    float* metrics;
};

// total[x] += max(ℓ(x), −T), where ℓ = branch − best
template <int M>
GDM_INLINE void add_nmld(const Layout& layout, const V* branch, float threshold, V* total, V best = V{})
{
    const int order = layout.order<M>();
    GDM_UNROLL
    for (int x = 0; x < order; x++)
        total[x] += max(branch[x] - best, -threshold);
}

// total[x] += ln(p(x) + e^−T·Σ_{x'≠x} p(x')), where p = exp ℓ
template <int M>
GDM_INLINE void add_amld(const Layout& layout, const V* branch, float threshold, V* total)
{
    // Past this e^−T leaves the range of exp(), and the relay errs once in 1e30 symbols.
    if (threshold > 70)
        return add_nmld<M>(layout, branch, threshold, total);
    Alphabet<M> p;
    V all{};
    for (int x = 0; x < layout.order<M>(); x++)
        all += p[x] = exp(branch[x]);
    const V leak = exp(splat(-threshold));
    for (int x = 0; x < layout.order<M>(); x++)
        total[x] += log((1.0f - leak) * p[x] + leak * all);
}

// The winner of M−1 contests, each between the leader so far and the next symbol.
template <int M, bool Refined>
VI contest(const Layout& layout, const Links& links, int v, V* scratch)
{
    const int order = layout.order<M>();
    for (int n = 0; n < links.count; n++)
        likelihoods<M, Refined>(layout, links.at[n], v, scratch + n * order);
    VI leader{};
    for (int x = 1; x < order; x++) {
        V margin{};
        for (int n = 0; n < links.count; n++) {
            const float threshold = links.at[n].threshold;
            margin += min(max(scratch[n * order + x] - scratch[n * order], -threshold), threshold);
        }
        leader = margin > 0 ? VI{} + x : leader;
        for (int n = 0; n < links.count; n++)
            scratch[n * order] = margin > 0 ? scratch[n * order + x] : scratch[n * order];
    }
    return leader;
}

// The first of the symbols with the largest metric.
template <int M>
GDM_INLINE VI best_symbol(const Layout& layout, const V* total)
{
    V best = total[0];
    VI symbol{};
    for (int x = 1; x < layout.order<M>(); x++) {
        symbol = total[x] > best ? VI{} + x : symbol;
        best = max(best, total[x]);
    }
    return symbol;
}

// 1 − P(symbol), which keeps its precision when it is tiny.
template <int M>
GDM_INLINE V error_probability(const Layout& layout, const V* total, VI symbol)
{
    const V best = largest<M>(layout, total);
    V others{};
    for (int x = 0; x < layout.order<M>(); x++)
        others += symbol == x ? V{} : exp(total[x] - best);
    return others / (1.0f + others);
}

// ln P(bit = 1)/P(bit = 0) for each bit of the Gray labels, the highest first.
template <int M>
GDM_INLINE void store_llrs(const Layout& layout, const V* total, int count, float* out)
{
    if constexpr (M == 4) {
        // The larger of two terms needs no exponential, and two bits lie like a complex number's parts.
        const auto llr = [](V one, V other_one, V zero, V other_zero) {
            const V ratio = (1.0f + exp(-abs(one - other_one))) / (1.0f + exp(-abs(zero - other_zero)));
            return max(one, other_one) - max(zero, other_zero) + log(ratio);
        };
        const V high = llr(total[2], total[3], total[0], total[1]), low = llr(total[1], total[2], total[0], total[3]);
        return store_complex(out, { high, low }, count);
    }
    const int order = layout.order<M>(), bits = layout.bits;
    for (int place = 0; place < bits; place++) {
        const auto bit = [=](int x) { return (x ^ x >> 1) >> (bits - 1 - place) & 1; };
        V best[2] = { splat(-__builtin_inff()), splat(-__builtin_inff()) }, all[2] = {};
        for (int x = 0; x < order; x++)
            best[bit(x)] = max(best[bit(x)], total[x]);
        for (int x = 0; x < order; x++)
            all[bit(x)] += exp(total[x] - best[bit(x)]);
        const V llr = best[1] - best[0] + log(all[1] / all[0]);
        for (int lane = 0; lane < W && lane < count; lane++)
            out[lane * bits + place] = llr[lane];
    }
}

inline void store_metrics(const Layout& layout, const V* total, int count, float* out)
{
    const int order = layout.format.order;
    const V best = largest<0>(layout, total);
    for (int x = 0; x < order; x++)
        for (int lane = 0; lane < W && lane < count; lane++)
            out[lane * order + x] = total[x][lane] - best[lane];
}

// The NMLD's decisions on SPAN full vectors from v on, which share the work of finding each link.
template <int M, bool Refined, Shape S, int SPAN>
GDM_INLINE void decide_span(const Layout& layout, const Link* links, int count, ptrdiff_t v, uint8_t* symbols)
{
    Alphabet<M> total[SPAN], branch;
    GDM_UNROLL
    for (int i = 0; i < SPAN; i++)
        raw_likelihoods<M, Refined, S>(layout, links[0], v + i, total[i]);
    for (const Link* link = links + 1; link < links + count; link++)
        GDM_UNROLL
        for (int i = 0; i < SPAN; i++) {
            const V best = raw_likelihoods<M, Refined, S>(layout, *link, v + i, branch);
            add_nmld<M>(layout, branch, link->threshold, total[i], best);
        }
    GDM_UNROLL
    for (int i = 0; i < SPAN; i++)
        store_bytes(symbols + (v + i) * W, best_symbol<M>(layout, total[i]));
}

// The same for the frame's full vectors. Returns how many it has done.
template <int M, bool Refined, Shape S>
int decide_full(const Layout& layout, const Links& links, uint8_t* __restrict symbols)
{
    constexpr int SPAN = M == 2 || M == 4 || (M == 8 && W == 16) ? 2 : 1; // as the registers allow
    const int count = links.count, full = layout.data_len / W;
    if (!count || links.at[0].threshold != __builtin_inff())
        return 0;
    ptrdiff_t v = 0;
    if (!Refined && count == 1) {
        // A link alone needs no weights.
        const Link link = links.at[0];
        for (; v < full; v++) {
            Alphabet<M> metric;
            layout.project<M>(differences<S>(layout, link, v), metric);
            store_bytes(symbols + v * W, best_symbol<M>(layout, metric));
        }
    } else if (!Refined && SPAN > 1 && count == 2) {
        // With one relay, all that the loop knows of the links stays in registers.
        const Link pair[] = { links.at[0], links.at[1] };
        for (; v < full; v++)
            decide_span<M, Refined, S, 1>(layout, pair, 2, v, symbols);
    } else {
        for (; v + SPAN <= full; v += SPAN)
            decide_span<M, Refined, S, SPAN>(layout, links.at, count, v, symbols);
    }
    return v;
}

// The PLD has no metric for each symbol, so its soft results are the NMLD's.
template <int M, bool Refined, Detector D, bool Soft>
void decide_with(const Layout& layout, const Links& links, const Results& results, V* scratch)
{
    V errors{};
    int v = 0;
    if constexpr (D == Detector::nmld && !Soft) {
        // Refined likelihoods are read from a table, whatever the shape.
        if (Refined || layout.shape() == Shape::shared)
            v = decide_full<M, Refined, Shape::shared>(layout, links, results.symbols);
        else if (layout.shape() == Shape::chained)
            v = decide_full<M, false, Shape::chained>(layout, links, results.symbols);
    }
    for (; v < layout.vectors; v++) {
        Alphabet<M> total, branch;
        for (int x = 0; x < layout.order<M>(); x++)
            total[x] = V{};
        for (int n = 0; (Soft || D != Detector::pld) && n < links.count; n++) {
            likelihoods<M, Refined>(layout, links.at[n], v, branch);
            if constexpr (D == Detector::amld)
                add_amld<M>(layout, branch, links.at[n].threshold, total);
            else
                add_nmld<M>(layout, branch, links.at[n].threshold, total);
        }
        const VI best = best_symbol<M>(layout, total);
        store_bytes(results.symbols + v * W,
                    D == Detector::pld ? contest<M, Refined>(layout, links, v, scratch) : best,
                    layout.left(v));
        if (Soft && results.error_rate)
            errors += lane_index() < layout.left(v) ? error_probability<M>(layout, total, best) : V{};
        if (Soft && results.llrs)
            store_llrs<M>(layout, total, layout.left(v), results.llrs + v * W * layout.bits);
        if (Soft && results.metrics)
            store_metrics(layout, total, layout.left(v), results.metrics + (size_t)v * W * layout.format.order);
    }
    if (Soft && results.error_rate)
        *results.error_rate = sum(errors) / layout.data_len;
}

// `scratch` holds links.count·M vectors, for the PLD.
template <int M, bool Refined>
void decide(const Layout& layout, const Links& links, Detector detector, const Results& results, V* scratch)
{
    const bool soft = results.llrs || results.error_rate || results.metrics;
    switch (detector) {
    case Detector::nmld:
        return (soft ? decide_with<M, Refined, Detector::nmld, true>
                     : decide_with<M, Refined, Detector::nmld, false>)(layout, links, results, scratch);
    case Detector::amld:
        return decide_with<M, Refined, Detector::amld, true>(layout, links, results, scratch);
    case Detector::pld:
        return (soft ? decide_with<M, Refined, Detector::pld, true>
                     : decide_with<M, Refined, Detector::pld, false>)(layout, links, results, scratch);
    }
}

} // namespace gdm::GDM_ISA

// SPDX-License-Identifier: GPL-3.0-or-later
// Layered belief propagation on 16-bit lanes, one lane for each check of a layer.
#include "layers.h"

#include "simd.h"

namespace gdm::GDM_ISA {
namespace {

using namespace ldpc;

constexpr int LANES = 2 * W;
typedef int16_t VS __attribute__((vector_size(2 * LANES)));
typedef uint16_t VUS __attribute__((vector_size(2 * LANES)));
typedef int16_t HalfVS __attribute__((vector_size(LANES)));

GDM_INLINE VS load_shorts(const int16_t* from)
{
    VS x;
    memcpy(&x, from, sizeof x);
    return x;
}
GDM_INLINE void store_shorts(int16_t* to, VS x) { memcpy(to, &x, sizeof x); }
GDM_INLINE VS all(int16_t x) { return VS{} + x; }
GDM_INLINE VS least(VS a, VS b) { return a < b ? a : b; }
GDM_INLINE VS most(VS a, VS b) { return a > b ? a : b; }
// The lanes past the lifting size hold anything, so sums have to be allowed to wrap.
GDM_INLINE VS plus(VS a, VS b) { return (VS)((VUS)a + (VUS)b); }
GDM_INLINE VS minus(VS a, VS b) { return (VS)((VUS)a - (VUS)b); }
GDM_INLINE VS magnitude(VS x) { return most(x, minus(VS{}, x)); }

// The magnitude of a ⊞ b = min(a, b) − g(|a − b|) + g(a + b), with g(x) = ln(1 + e^−x) taken as
// max(0, (2.5 − x)/4).
GDM_INLINE VS box_plus(VS a, VS b)
{
    const VS low = least(a, b), high = most(a, b), knee = all(5 * UNIT / 2);
    const VS span = minus(least(plus(high, low), knee), least(minus(high, low), knee));
    return minus(low, plus(span, all(2)) >> 2);
}

// Each bit of a check gets the ⊞ of those before it and those after it. A check has two bits or more,
// and limiting the outer two limits every message.
template <bool first>
GDM_INLINE void update_checks(const Edge* edges, int degree, int lifting, int16_t* beliefs, int16_t* messages)
{
    VS incoming[MAX_DEGREE], before[MAX_DEGREE], parity{};
    const auto take = [&](int e) {
        VS x = load_shorts(beliefs + edges[e].read);
        if (!first)
            x = minus(x, load_shorts(messages + e * LANES));
        incoming[e] = x, parity ^= x;
        return magnitude(x);
    };
    const auto give = [&](int e, VS size) {
        const VS x = incoming[e], negative = (x ^ parity) >> 15, message = minus(size ^ negative, negative);
        int16_t* column = beliefs + edges[e].write;
        store_shorts(messages + e * LANES, message);
        store_shorts(column, plus(x, message)), store_shorts(column + lifting, plus(x, message));
    };
    const int last = degree - 1;
    VS running = least(take(0), all(LIMIT));
    for (int e = 1; e < last; e++)
        before[e] = running, running = box_plus(running, take(e));
    VS after = least(take(last), all(LIMIT));
    give(last, running);
    for (int e = last - 1; e > 0; e--) {
        give(e, box_plus(before[e], after));
        after = box_plus(after, magnitude(incoming[e]));
    }
    give(0, after);
}

template <bool first>
void pass(const Schedule& schedule, int16_t* beliefs, int16_t* messages)
{
    const int lifting = schedule.lifting;
    for (int layer = 0; layer < schedule.layers; layer++) {
        const Edge* edges = schedule.edges + schedule.first_edge[layer];
        const int degree = schedule.first_edge[layer + 1] - schedule.first_edge[layer];
        // Downwards, so that a column's second copy overwrites the spare lanes of its first.
        for (int at = (lifting - 1) / LANES * LANES; at >= 0; at -= LANES, messages += degree * LANES)
            update_checks<first>(edges, degree, lifting, beliefs + at, messages);
    }
}

void iterate(const Schedule& schedule, int16_t* beliefs, int16_t* messages, bool first)
{
    (first ? pass<true> : pass<false>)(schedule, beliefs, messages);
}

int failed_checks(const Schedule& schedule, const int16_t* beliefs)
{
    VS lane{}, failed{};
    for (int i = 0; i < LANES; i++)
        lane[i] = i;
    for (int layer = 0; layer < schedule.layers; layer++)
        for (int at = 0; at < schedule.lifting; at += LANES) {
            VS parity{};
            for (int e = schedule.first_edge[layer]; e < schedule.first_edge[layer + 1]; e++)
                parity ^= load_shorts(beliefs + at + schedule.edges[e].settled);
            failed -= (parity >> 15) & (lane < all(schedule.lifting - at));
        }
    int count = 0;
    for (int i = 0; i < LANES; i++)
        count += failed[i];
    return count;
}

GDM_INLINE V numbers_at(const float* from, size_t at, size_t count)
{
    const V x = count - at >= W ? load(from + at) : load(from + at, count - at);
    return x == x ? x : V{};
}

float mean_magnitude(const float* llrs, size_t count)
{
    V total{};
    VI present{};
    for (size_t at = 0; at < count; at += W) {
        const V size = abs(numbers_at(llrs, at, count));
        total += min(size, float(LIMIT) / UNIT), present -= size > 0;
    }
    const float known = sum(to_float(present));
    return known > 0 ? sum(total) / known : 0;
}

void quantise(const float* llrs, const float* signs, float scale, size_t count, int16_t* to)
{
    for (size_t at = 0; at < count; at += W) {
        const V x = numbers_at(llrs, at, count) * scale;
        const V limited = max(min(x, LIMIT), -LIMIT) * numbers_at(signs, at, count);
        const VI rounded = (VI)(limited + 12582912.0f); // leaves the integer in the low bits
        const HalfVS narrow = __builtin_convertvector(rounded, HalfVS);
        memcpy(to + at, &narrow, sizeof narrow);
    }
}

} // namespace

extern const ldpc::Kernels ldpc_kernels;
const ldpc::Kernels ldpc_kernels{ mean_magnitude, quantise, iterate, failed_checks };

} // namespace gdm::GDM_ISA

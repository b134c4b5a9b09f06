// SPDX-License-Identifier: GPL-3.0-or-later
// Compiled once for each instruction set. equalizer_kernels.h says what each function computes.
#include "burst/equalizer_kernels.h"

#include "simd.h"

namespace gdm::GDM_ISA {
namespace {

using namespace burst;

// A spectrum holds W real parts, then their imaginary parts, and so on.
GDM_INLINE VC load_bins(const float* spectrum, int k) { return { load(spectrum + 2 * k), load(spectrum + 2 * k + W) }; }
GDM_INLINE void store_bins(float* spectrum, int k, VC z) { store(spectrum + 2 * k, z.re), store(spectrum + 2 * k + W, z.im); }
GDM_INLINE VC operator-(VC a, VC b) { return { a.re - b.re, a.im - b.im }; }

GDM_INLINE VC twiddle(const Twiddles& twiddles, int row, int i) { return { load(twiddles.re + row + i), load(twiddles.im + row + i) }; }

GDM_INLINE void split_pair(VC& a, VC& b, VC turn)
{
    const VC difference = a - b;
    a = a + b, b = difference * turn;
}

GDM_INLINE void join_pair(VC& a, VC& b, VC turn)
{
    const VC turned = times_conj(b, turn);
    b = a - turned, a = a + turned;
}

// Brings lanes that are HALF apart into the same lane of the two vectors. It is its own inverse.
template <int HALF>
GDM_INLINE void exchange(V& a, V& b)
{
#define GDM_LOWER(i) (i & HALF ? W + i - HALF : i)
#define GDM_UPPER(i) (i & HALF ? W + i : i + HALF)
    const V lower = GDM_SHUFFLE(a, b, GDM_LOWER);
    b = GDM_SHUFFLE(a, b, GDM_UPPER), a = lower;
}

// The stages whose pairs lie within a vector, for two vectors at once.
template <int HALF>
GDM_INLINE void split_lanes(const Twiddles& twiddles, VC& a, VC& b)
{
    exchange<HALF>(a.re, b.re), exchange<HALF>(a.im, b.im);
    if constexpr (HALF > 1) {
        constexpr int ROW = Twiddles::row(HALF);
        split_pair(a, b, twiddle(twiddles, ROW, 0));
        split_lanes<HALF / 2>(twiddles, a, b);
    } else {
        const VC difference = a - b;
        a = a + b, b = difference;
    }
}

template <int HALF>
GDM_INLINE void join_lanes(const Twiddles& twiddles, VC& a, VC& b)
{
    if constexpr (HALF > 1) {
        constexpr int ROW = Twiddles::row(HALF);
        join_lanes<HALF / 2>(twiddles, a, b);
        join_pair(a, b, twiddle(twiddles, ROW, 0));
    } else {
        const VC difference = a - b;
        a = a + b, b = difference;
    }
    exchange<HALF>(a.re, b.re), exchange<HALF>(a.im, b.im);
}

// Twiddles::row for a half of W or more, spelt out so that no inline function is shared between builds.
GDM_INLINE int row_of(int half) { return half < 16 ? 16 * __builtin_ctz(half) : 48 + half; }

template <bool INVERSE>
GDM_INLINE void stage(const Twiddles& twiddles, float* spectrum, int size, int half)
{
    for (int i = 0; i < half; i += W) {
        const VC turn = twiddle(twiddles, row_of(half), i);
        for (int k = i; k < size; k += 2 * half) {
            VC a = load_bins(spectrum, k), b = load_bins(spectrum, k + half);
            INVERSE ? join_pair(a, b, turn) : split_pair(a, b, turn);
            store_bins(spectrum, k, a), store_bins(spectrum, k + half, b);
        }
    }
}

// Radix 2, by decimation in frequency.
void forward(const Twiddles& twiddles, const float* values, int size, float* spectrum)
{
    for (int k = 0, half = size / 2; k < half; k += W) {
        VC a = load_complex(values + 2 * k), b = load_complex(values + 2 * (k + half));
        split_pair(a, b, twiddle(twiddles, row_of(half), k));
        store_bins(spectrum, k, a), store_bins(spectrum, k + half, b);
    }
    for (int half = size / 4; half >= W; half /= 2)
        stage<false>(twiddles, spectrum, size, half);
    for (int k = 0; k < size; k += 2 * W) {
        VC a = load_bins(spectrum, k), b = load_bins(spectrum, k + W);
        split_lanes<W / 2>(twiddles, a, b);
        store_bins(spectrum, k, a), store_bins(spectrum, k + W, b);
    }
}

void inverse(const Twiddles& twiddles, float* spectrum, int size, float* values)
{
    for (int k = 0; k < size; k += 2 * W) {
        VC a = load_bins(spectrum, k), b = load_bins(spectrum, k + W);
        join_lanes<W / 2>(twiddles, a, b);
        store_bins(spectrum, k, a), store_bins(spectrum, k + W, b);
    }
    for (int half = W; half < size / 2; half *= 2)
        stage<true>(twiddles, spectrum, size, half);
    for (int k = 0, half = size / 2; k < half; k += W) {
        VC a = load_bins(spectrum, k), b = load_bins(spectrum, k + half);
        join_pair(a, b, twiddle(twiddles, row_of(half), k));
        store_complex(values + 2 * k, a), store_complex(values + 2 * (k + half), b);
    }
}

void mix(const float* a, const float* x, const float* b, const float* y, float scale, int size, float* out)
{
    for (int k = 0; k < size; k += W) {
        VC total = load_bins(a, k) * load_bins(x, k);
        if (b)
            total = total + load_bins(b, k) * load_bins(y, k);
        store_bins(out, k, total * splat(scale));
    }
}

DesignMeans design(const DesignJob& job, int size)
{
    V shortfall{}, squared{}, noise{}, null_noise{};
    for (int k = 0; k < size; k += W) {
        const VC even = load_bins(job.even, k), odd = load_bins(job.odd, k), g = load_bins(job.half_way, k);
        const VC h_even = even + times_conj(odd, g), h_odd = odd + even * g;
        const V power = max(times_conj(h_even, even).re + times_conj(h_odd, odd).re, 0.0f);
        const V scale = 1.0f / (power + job.loading), kept = power * scale, lost = job.loading * scale;
        store_bins(job.even, k, { even.re * scale, -even.im * scale });
        store_bins(job.odd, k, { odd.re * scale, -odd.im * scale });
        shortfall += lost, squared += lost * lost, noise += kept * scale, null_noise += kept * (1.0f - norm(g));
        if (job.null_even) {
            const V root = sqrt(scale);
            store_bins(job.null_even, k, h_odd * root), store_bins(job.null_odd, k, h_even * -root);
            store_bins(job.shortfall, k, { lost, V{} });
        }
    }
    return { sum(shortfall) / size, sum(squared) / size, sum(noise) / size, sum(null_noise) / size };
}

Peak peak(const float* spectrum, const float* tags, int size)
{
    V best = lane_index() == 0 ? V{} : norm(load_bins(spectrum, 0)), total = best;
    VI where{};
    for (int k = W; k < size; k += W) {
        const V power = norm(load_bins(spectrum, k));
        where = power > best ? k + VI{} : where;
        best = max(best, power), total += power;
    }
    int lane = 0;
    for (int i = 1; i < W; i++)
        lane = best[i] > best[lane] ? i : lane;
    const float* tag = tags + 2 * where[lane] + lane;
    return { best[lane], sum(total), tag[0], tag[W] };
}

// Eight sums at a time hide the adder's latency.
template <int VECTORS>
GDM_INLINE int slide_from(int k, const float* values, const float* taps, int tap_count, int step, int count, float* out)
{
    for (; k + VECTORS * W <= count; k += VECTORS * W) {
        V totals[VECTORS] = {};
        for (int i = 0; i < tap_count; i++) {
            GDM_UNROLL
            for (int v = 0; v < VECTORS; v++)
                totals[v] += load(values + k + v * W + i * step) * taps[i];
        }
        GDM_UNROLL
        for (int v = 0; v < VECTORS; v++)
            store(out + k + v * W, totals[v]);
    }
    return k;
}

void slide(const float* values, const float* taps, int tap_count, int step, int count, float* out)
{
    int k = slide_from<8>(0, values, taps, tap_count, step, count, out);
    k = slide_from<2>(k, values, taps, tap_count, step, count, out);
    for (; k < count; k += W) {
        V total{};
        for (int i = 0; i < tap_count; i++)
            total += load(values + k + i * step, count - k) * taps[i];
        memcpy(out + k, &total, (count - k < W ? count - k : W) * sizeof(float));
    }
}

// Calls visit(k, w[k … k + W − 1]). The recursion loses about 1e-7 a vector.
template <class Visit>
GDM_INLINE void each_phasor(int count, uint32_t phase, uint32_t step, Visit visit)
{
    VC wave = phasor(phase + (VU)lane_index() * step);
    const VC turn = phasor(W * step + VU{});
    for (int k = 0; k < count; k += W, wave = wave * turn)
        visit(k, wave);
}

void rotate(float* values, int count, uint32_t phase, uint32_t step)
{
    each_phasor(count, phase, step, [&](int k, VC wave) {
        store_complex(values + 2 * k, load_complex(values + 2 * k, count - k) * wave, count - k);
    });
}

void add_tone(float* values, int count, uint32_t phase, uint32_t step, const float* line)
{
    const VC first{ splat(line[0]), splat(line[1]) }, slope{ splat(line[2]), splat(line[3]) };
    each_phasor(count, phase, step, [&](int k, VC wave) {
        const VC tone = (first + slope * to_float(k + lane_index())) * wave;
        store_complex(values + 2 * k, load_complex(values + 2 * k, count - k) + tone, count - k);
    });
}

void tone_sums(const float* values, int count, uint32_t phase, uint32_t step, float* sums)
{
    VC plain{}, weighted{};
    each_phasor(count, phase, step, [&](int k, VC wave) {
        const VC term = times_conj(load_complex(values + 2 * k, count - k), wave);
        plain = plain + term, weighted = weighted + term * to_float(k - count / 2 + lane_index());
    });
    sums[0] = sum(plain.re), sums[1] = sum(plain.im), sums[2] = sum(weighted.re), sums[3] = sum(weighted.im);
}

void cross_fade(const float* from, const float* to, int count, float* out)
{
    for (int k = 0; k < 2 * count; k += W) {
        const int left = 2 * count - k;
        const V start = load(from + k, left), share = to_float((k + lane_index()) >> 1) * (1.0f / count);
        const V faded = start + (load(to + k, left) - start) * share;
        left >= W ? store(out + k, faded) : (void)memcpy(out + k, &faded, left * sizeof(float));
    }
}

// The products with the weights' real and imaginary parts are summed apart, and joined at the end.
template <int DOUBLES, int VECTORS>
GDM_INLINE int add_rows_from(int k, const double* weights, const double* rows, int row_count, ptrdiff_t stride, int count,
                             double* out)
{
    typedef double Doubles __attribute__((vector_size(8 * DOUBLES)));
    for (; k + VECTORS * DOUBLES / 2 <= count; k += VECTORS * DOUBLES / 2) {
        Doubles by_re[VECTORS] = {}, by_im[VECTORS] = {}, swapped[VECTORS] = {}, signs[VECTORS] = {};
        for (int i = 0; i < row_count; i++) {
            GDM_UNROLL
            for (int v = 0; v < VECTORS; v++) {
                Doubles x;
                memcpy(&x, rows + 2 * (i * stride + k) + v * DOUBLES, sizeof x);
                asm("" : GDM_IN_REGISTER(x)); // or it is loaded twice
                by_re[v] += x * weights[2 * i], by_im[v] += x * weights[2 * i + 1];
            }
        }
        GDM_UNROLL
        for (int v = 0; v < VECTORS; v++) {
            Doubles total;
            GDM_UNROLL
            for (int i = 0; i < DOUBLES; i++)
                swapped[v][i] = by_im[v][i ^ 1], signs[v][i] = i % 2 ? 1 : -1;
            memcpy(&total, out + 2 * k + v * DOUBLES, sizeof total);
            total += by_re[v] + swapped[v] * signs[v];
            memcpy(out + 2 * k + v * DOUBLES, &total, sizeof total);
        }
    }
    return k;
}

void add_rows(const double* weights, const double* rows, int row_count, ptrdiff_t stride, int count, double* out)
{
    int k = add_rows_from<W / 2, 4>(0, weights, rows, row_count, stride, count, out);
    k = add_rows_from<W / 2, 2>(k, weights, rows, row_count, stride, count, out);
    k = add_rows_from<W / 2, 1>(k, weights, rows, row_count, stride, count, out);
    add_rows_from<2, 1>(k, weights, rows, row_count, stride, count, out);
}

} // namespace

extern const burst::EqualizerKernels equalizer_kernels{
    forward, inverse, mix, design, peak, slide, rotate, add_tone, tone_sums, cross_fade, add_rows,
};

} // namespace gdm::GDM_ISA

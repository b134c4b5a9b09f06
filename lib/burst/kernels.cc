// SPDX-License-Identifier: GPL-3.0-or-later
// Compiled once for each instruction set. kernels.h says what each function computes.
#include "burst/kernels.h"

#include "burst/layout.h"
#include "simd.h"

namespace gdm::GDM_ISA {
namespace {

using namespace burst;

GDM_INLINE bool any(VI mask) { return sum(to_float(mask)) != 0; }
GDM_INLINE VC minus(VC a, VC b) { return { a.re - b.re, a.im - b.im }; }
GDM_INLINE VU ramp(uint32_t first, uint32_t step) { return first + (VU)lane_index() * step; }

// Row r of the result holds floats r, r + ROWS, r + 2·ROWS… of the input.
template <int ROWS>
GDM_INLINE void transpose(V* rows)
{
#define GDM_FIRSTS(i) 2 * i
#define GDM_SECONDS(i) 2 * i + 1
#pragma GCC unroll 4
    for (int sorted = 1; sorted < ROWS; sorted *= 2) {
        V next[ROWS];
#pragma GCC unroll 8
        for (int i = 0; i < ROWS / 2; i++) {
            next[i] = GDM_SHUFFLE(rows[2 * i], rows[2 * i + 1], GDM_FIRSTS);
            next[ROWS / 2 + i] = GDM_SHUFFLE(rows[2 * i], rows[2 * i + 1], GDM_SECONDS);
        }
#pragma GCC unroll 16
        for (int i = 0; i < ROWS; i++)
            rows[i] = next[i];
    }
}

// Returns how many samples it took: whole vectors of whole symbols.
template <int SPS>
ptrdiff_t split_columns(const float* samples, ptrdiff_t count, float* column, ptrdiff_t stride)
{
    ptrdiff_t done = 0;
    for (; done + SPS * W <= count; done += SPS * W, column += W) {
        V rows[2 * SPS];
#pragma GCC unroll 16
        for (int i = 0; i < 2 * SPS; i++) {
            const V x = load(samples + 2 * done + i * W);
            rows[i] = abs(x) <= MAX_LEVEL ? x : V{};
        }
        transpose<2 * SPS>(rows);
#pragma GCC unroll 16
        for (int i = 0; i < 2 * SPS; i++)
            store(column + i * stride, rows[i]);
    }
    return done;
}

void split_singly(const float* samples, ptrdiff_t count, Planes planes, ptrdiff_t first)
{
    float* column = planes.data + first / planes.sps;
    int row = 2 * (first % planes.sps);
    for (ptrdiff_t i = 0; i < 2 * count; i++) {
        column[row * planes.stride] = __builtin_fabsf(samples[i]) <= MAX_LEVEL ? samples[i] : 0;
        if (++row == 2 * planes.sps)
            row = 0, column++;
    }
}

void split(const float* samples, ptrdiff_t count, Planes planes, ptrdiff_t first)
{
    const int sps = planes.sps;
    const ptrdiff_t ragged = (sps - first % sps) % sps;
    ptrdiff_t done = ragged < count ? ragged : count;
    split_singly(samples, done, planes, first);
    const auto fast = sps == 2 ? split_columns<2> : sps == 4 ? split_columns<4> : sps == 8 ? split_columns<8> : nullptr;
    if (fast)
        done += fast(samples + 2 * done, count - done, planes.data + (first + done) / sps, planes.stride);
    split_singly(samples + 2 * done, count - done, planes, first + done);
}

GDM_INLINE void put_filtered(const FilterJob& job, VC y, int k, int count, float* out)
{
    y = { y.re - job.dc_re, y.im - job.dc_im };
    if (job.phase | job.step)
        y = y * phasor(ramp(job.phase + k * job.step, job.step));
    store_complex(out + 2 * k, y, count - k);
}

// VECTORS·W outputs from output `k` on. Their sums are independent, which hides the adder's latency.
template <bool COMPLEX, int VECTORS>
GDM_INLINE void filter_some(Planes planes, const FilterJob& job, ptrdiff_t column, int place, int k, int count, float* out)
{
    VC by_re[VECTORS] = {}, by_im[VECTORS] = {};
    const float* row = planes.data + column + k + 2 * place * planes.stride;
    for (int i = 0; i < job.tap_count; i++) {
#pragma GCC unroll 4
        for (int v = 0; v < VECTORS; v++) {
            const VC x{ load(row + v * W), load(row + planes.stride + v * W) };
            by_re[v] = by_re[v] + x * splat(job.taps_re[i]);
            if (COMPLEX)
                by_im[v] = by_im[v] + x * splat(job.taps_im[i]);
        }
        row += 2 * planes.stride;
        if (++place == planes.sps)
            place = 0, row += 1 - 2 * planes.sps * planes.stride;
    }
#pragma GCC unroll 4
    for (int v = 0; v < VECTORS; v++, k += W) {
        if (COMPLEX && job.second)
            put_filtered(*job.second, by_im[v], k, count, job.second_out), by_im[v] = VC{};
        put_filtered(job, { by_re[v].re - by_im[v].im, by_re[v].im + by_im[v].re }, k, count, out);
    }
}

template <bool COMPLEX>
void filter_with(Planes planes, const FilterJob& job, int count, float* out)
{
    constexpr int VECTORS = COMPLEX ? 2 : 4;
    const ptrdiff_t column = job.first / planes.sps;
    const int place = job.first % planes.sps;
    int k = 0;
    for (; k + (VECTORS - 1) * W < count; k += VECTORS * W)
        filter_some<COMPLEX, VECTORS>(planes, job, column, place, k, count, out);
    for (; k < count; k += W)
        filter_some<COMPLEX, 1>(planes, job, column, place, k, count, out);
}

void filter(Planes planes, const FilterJob& job, int count, float* out)
{
    (job.taps_im ? filter_with<true> : filter_with<false>)(planes, job, count, out);
}

// cos(2πk/32) for k = 0 … 16.
constexpr float COSINES[] = { 1, 0.98078528f, 0.92387953f, 0.83146961f, 0.70710678f, 0.55557023f,
                              0.38268343f, 0.19509032f, 0, -0.19509032f, -0.38268343f, -0.55557023f,
                              -0.70710678f, -0.83146961f, -0.92387953f, -0.98078528f, -1 };

// (a, b) becomes a ± b·exp(−2πj·turn/32), for a `turn` below 16 that the compiler knows.
GDM_INLINE void butterfly(VC& a, VC& b, int turn)
{
    VC turned = turn ? VC{ b.im, -b.re } : b;
    if (turn % 8) {
        // With the cosine factored out, it takes six fused operations.
        const float cosine = COSINES[turn], tangent = COSINES[turn < 8 ? 8 - turn : turn - 8] / cosine;
        turned = VC{ b.re + b.im * tangent, b.im - b.re * tangent } * splat(cosine);
    }
    b = minus(a, turned), a = a + turned;
}

// The DFT of every (OUTER_LEN/N)th despread triple from triple FIRST on, with a position in each lane.
template <int N, int FIRST>
GDM_INLINE void outer_dft(const float* re, const float* im, VC* bins)
{
    if constexpr (N == 1) {
        const VC x{ load(re + 3 * FIRST), load(im + 3 * FIRST) };
        bins[0] = OUTER_CODE >> (OUTER_LEN - 1 - FIRST) & 1 ? VC{ -x.re, -x.im } : x;
    } else {
        outer_dft<N / 2, FIRST>(re, im, bins);
        outer_dft<N / 2, FIRST + OUTER_LEN / N>(re, im, bins + N / 2);
#pragma GCC unroll 4
        for (int k = 0; k < N / 2; k++)
            butterfly(bins[k], bins[N / 2 + k], k * (OUTER_LEN / N));
    }
}

// Eight bins fit the registers. Were it inlined, the compiler would mix the four and spill them.
template <int FIRST>
__attribute__((noinline)) void quarter_dft(const float* re, const float* im, VC* out)
{
    VC bins[8];
    outer_dft<8, FIRST>(re, im, bins);
#pragma GCC unroll 8
    for (int k = 0; k < 8; k++)
        out[k].re = bins[k].re, out[k].im = bins[k].im;
}

// The most power in bins −SEARCH_BINS … SEARCH_BINS, or half-way between two of them, for which the
// difference of the two stands in. The loops unroll, so the compiler drops the bins that are not used.
GDM_INLINE V best_bin(const float* re, const float* im)
{
    VC quarters[4][8], first[4], last[4];
    quarter_dft<0>(re, im, quarters[0]), quarter_dft<1>(re, im, quarters[1]);
    quarter_dft<2>(re, im, quarters[2]), quarter_dft<3>(re, im, quarters[3]);
    V on_bin{}, between{};
#pragma GCC unroll 8
    for (int k = 0; k < 8; k++) {
        VC bins[4] = { quarters[0][k], quarters[2][k], quarters[1][k], quarters[3][k] };
        butterfly(bins[0], bins[1], 2 * k), butterfly(bins[2], bins[3], 2 * k);
        butterfly(bins[0], bins[2], k), butterfly(bins[1], bins[3], k + 8);
#pragma GCC unroll 4
        for (int q = 0; q < 4; q++) {
            const int m = k + 8 * q - (q >= 2) * OUTER_LEN;
            if (m >= -SEARCH_BINS && m <= SEARCH_BINS)
                on_bin = max(on_bin, norm(bins[q]));
            if (k > 0 && m > -SEARCH_BINS && m <= SEARCH_BINS)
                between = max(between, norm(minus(bins[q], last[q])));
            if (k == 7 && m >= -SEARCH_BINS && m < SEARCH_BINS)
                between = max(between, norm(minus(bins[q], first[(q + 1) % 4])));
            last[q] = bins[q];
            if (k == 0)
                first[q] = bins[q];
        }
        asm volatile("" : GDM_IN_REGISTER(on_bin), GDM_IN_REGISTER(between)); // or it puts every max last
    }
    return max(on_bin, 0.5f * between);
}

void centre_blocks(const float* symbols, int count, int centre, float* re, float* im)
{
    constexpr int VECTORS = MEAN_BLOCK / W;
    const uint32_t step = uint32_t(-centre) * uint32_t((uint64_t(1) << 32) / MEAN_BLOCK);
    VC turns[VECTORS];
    for (int v = 0; v < VECTORS; v++)
        turns[v] = phasor(ramp(v * W * step, step));
    for (int k = 0; k < count; k += MEAN_BLOCK) {
        VC block[VECTORS], total{};
        for (int v = 0; v < VECTORS; v++)
            total = total + (block[v] = load_complex(symbols + 2 * (k + v * W)));
        const VC mean{ splat(sum(total.re) / MEAN_BLOCK), splat(sum(total.im) / MEAN_BLOCK) };
        for (int v = 0; v < VECTORS; v++) {
            const VC y = minus(block[v], mean) * turns[v];
            store(re + k + v * W, y.re), store(im + k + v * W, y.im);
        }
    }
}

bool correlate(const float* symbols, int count, int centre, float threshold, float* power, float* excess)
{
    constexpr int ROOM = MAX_TILE + PREAMBLE_LEN + WIDEST;
    alignas(64) float re[ROOM], im[ROOM], energy[ROOM];
    const int length = count + PREAMBLE_LEN;
    centre_blocks(symbols, length, centre, re, im);
    store(re + length, V{}), store(im + length, V{});
    for (int k = 0; k < length; k += W) {
        const VC triple{ load(re + k) + load(re + k + 1) - load(re + k + 2),
                         load(im + k) + load(im + k + 1) - load(im + k + 2) };
        store(re + k, triple.re), store(im + k, triple.im), store(energy + k, norm(triple));
    }
    // Not a running sum, which would carry a strong burst's rounding errors into a weak one.
    for (int k = 0; k < length - 9; k += W) {
        const int left = length - k;
        store(energy + k, load(energy + k) + load(energy + k + 3, left - 3) + load(energy + k + 6, left - 6) +
                              load(energy + k + 9, left - 9));
    }

    VI found{};
    for (int k = 0; k < count; k += W) {
        const V best = best_bin(re + k, im + k);
        V total{};
        for (int i = 0; i < PREAMBLE_LEN; i += 12)
            total += load(energy + k + i);
        const VI passed = best > threshold * total;
        store(power + k, passed ? best : V{});
        store(excess + k, load(excess + k) + (best > COMMON_SCORE * total ? best / total - COMMON_SCORE : V{}));
        found |= passed;
    }
    return any(found);
}

// Horner's rule, for several vectors at once to hide its latency.
template <int VECTORS>
GDM_INLINE int spectrum_from(int m, const float* values, int count, uint32_t first, uint32_t step, int points, float* power)
{
    for (; m + VECTORS * W <= points; m += VECTORS * W) {
        VC turns[VECTORS], totals[VECTORS] = {};
        for (int v = 0; v < VECTORS; v++)
            turns[v] = phasor(ramp(first + (m + v * W) * step, step));
        for (int k = 0; k < count; k++) {
            GDM_UNROLL
            for (int v = 0; v < VECTORS; v++) {
                const VC total = totals[v], turn = turns[v];
                totals[v] = { total.re * turn.re + (values[2 * k] - total.im * turn.im),
                              total.re * turn.im + (values[2 * k + 1] + total.im * turn.re) };
            }
        }
        for (int v = 0; v < VECTORS; v++)
            store(power + m + v * W, norm(totals[v]));
    }
    return m;
}

void spectrum(const float* values, int count, uint32_t first, uint32_t step, int points, float* power)
{
    int m = spectrum_from<3>(0, values, count, first, step, points, power);
    m = spectrum_from<2>(m, values, count, first, step, points, power);
    spectrum_from<1>(m, values, count, first, step, points, power);
}

// A state is the last six inputs, newest lowest. States i and i + 32 lead to 2i and 2i + 1, and as
// every generator has both end taps, those four branches have one metric and its negative.
void viterbi(const float* soft, uint8_t* bits)
{
    constexpr int STATES = 1 << CODE_MEMORY, HALF = STATES / 2;
    alignas(64) float signs[3][HALF], metrics[2][STATES], margins[CODE_STEPS][STATES];
    for (int g = 0; g < 3; g++)
        for (int i = 0; i < HALF; i++)
            signs[g][i] = __builtin_parity(2 * i & GENERATORS[g]) ? -1 : 1;
    for (int state = 0; state < STATES; state++)
        metrics[0][state] = state ? -1e30f : 0;
    for (int n = 0; n < CODE_STEPS; n++, soft += 3)
        for (int i = 0; i < HALF; i += W) {
            const V branch = load(signs[0] + i) * soft[0] + load(signs[1] + i) * soft[1] + load(signs[2] + i) * soft[2];
            const V low = load(metrics[n & 1] + i), high = load(metrics[n & 1] + HALF + i);
            const VC from_low{ low + branch, low - branch }, from_high{ high - branch, high + branch };
            store_complex(metrics[~n & 1] + 2 * i, { max(from_low.re, from_high.re), max(from_low.im, from_high.im) });
            store_complex(margins[n] + 2 * i, minus(from_high, from_low));
        }
    for (int n = CODE_STEPS - 1, state = 0; n >= 0; n--) {
        if (n < HEADER_BITS)
            bits[n] = state & 1;
        state = state >> 1 | (margins[n][state] > 0) * HALF;
    }
}

// Each symbol is first held for sps samples, so that one loop serves every sps.
bool shape(const float* symbols, ptrdiff_t count, int sps, const float* taps, float* out)
{
    constexpr int BLOCK = 64, TAPS = 2 * HALF_SPAN + 1;
    typedef uint64_t Pairs __attribute__((vector_size(sizeof(V))));
    alignas(64) float held[(BLOCK + TAPS) * 2 * MAX_SAMPLES_PER_SYMBOL + WIDEST];
    const int period = 2 * sps, advance = W % period;
    VI outside{};
    for (ptrdiff_t first = 0; first < count; first += BLOCK, out += BLOCK * period) {
        const int length = count - first < BLOCK ? count - first : BLOCK;
        for (int k = 0; k < length + TAPS - 1; k++) {
            uint64_t pair;
            memcpy(&pair, symbols + 2 * (first + k), sizeof pair);
            for (int i = 0; i < period; i += W)
                store(held + k * period + i, (V)(pair + Pairs{}));
        }
        store(held + (length + TAPS - 1) * period, V{});
        for (int i = 0, place = 0; i < length * period; i += W) {
            V total{};
#pragma GCC unroll 16
            for (int j = 0; j < TAPS; j++)
                total += load(held + i + j * period) * load(taps + j * (period + WIDEST) + place);
            const int left = length * period - i;
            outside |= ~(abs(total) <= 1.0f) & (lane_index() < left);
            if (left >= W)
                store(out + i, total);
            else
                memcpy(out + i, &total, left * sizeof(float));
            place += advance - (place + advance >= period ? period : 0);
        }
    }
    return !any(outside);
}

} // namespace

extern const burst::EqualizerKernels equalizer_kernels;
extern const burst::Kernels burst_kernels{ split, filter, correlate, spectrum, viterbi, shape, equalizer_kernels };

} // namespace gdm::GDM_ISA

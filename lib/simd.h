// SPDX-License-Identifier: GPL-3.0-or-later
// Float vectors of the native width, on GCC's and Clang's vector extensions.
//
// A source that includes this is compiled once for each instruction set, into namespace
// gdm::GDM_ISA. It must not use the standard library's templates or inline functions: the linker
// keeps one copy of those, which might be the AVX-512 one.
#pragma once

#include <stdint.h>
#include <string.h>
#if defined(__x86_64__)
// GCC 12 warns of the undefined vectors in its own AVX-512 intrinsics.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

// Inlined and unrolled, instrumented code takes minutes to compile.
#ifdef __SANITIZE_ADDRESS__
#define GDM_INLINE inline
#define GDM_UNROLL
#else
#define GDM_INLINE inline __attribute__((always_inline))
#define GDM_UNROLL _Pragma("GCC unroll 8")
#endif

// GDM_LANES(f) lists f(0) … f(W-1), to spell out a shuffle.
#if defined(__AVX512F__)
#define GDM_WIDTH 16
#define GDM_X86(name) _mm512_##name
#define GDM_LANES(f) \
    f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), f(8), f(9), f(10), f(11), f(12), f(13), f(14), f(15)
#elif defined(__AVX2__)
#define GDM_WIDTH 8
#define GDM_X86(name) _mm256_##name
#define GDM_LANES(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#else
#define GDM_WIDTH 4
#ifdef __x86_64__
#define GDM_X86(name) _mm_##name
#endif
#define GDM_LANES(f) f(0), f(1), f(2), f(3)
#endif

#ifdef __clang__
#define GDM_SHUFFLE(a, b, f) __builtin_shufflevector(a, b, GDM_LANES(f))
#else
#define GDM_SHUFFLE(a, b, f) __builtin_shuffle(a, b, VI{ GDM_LANES(f) })
#endif

namespace gdm::GDM_ISA {

constexpr int W = GDM_WIDTH;
typedef float V __attribute__((vector_size(4 * W)));
typedef int32_t VI __attribute__((vector_size(4 * W)));
typedef uint32_t VU __attribute__((vector_size(4 * W)));
typedef uint8_t VB __attribute__((vector_size(W)));

// W complex numbers, split into real and imaginary parts.
struct VC {
    V re, im;
};

GDM_INLINE V splat(float x) { return x - V{}; }
GDM_INLINE VI lane_index()
{
#define GDM_SAME(i) i
    return VI{ GDM_LANES(GDM_SAME) };
}
GDM_INLINE V to_float(VI x) { return __builtin_convertvector(x, V); }
GDM_INLINE V abs(V x) { return (V)((VI)x & 0x7fffffff); }

#ifdef GDM_X86
GDM_INLINE V max(V a, V b) { return GDM_X86(max_ps)(a, b); }
GDM_INLINE V min(V a, V b) { return GDM_X86(min_ps)(a, b); }
GDM_INLINE V sqrt(V x) { return GDM_X86(sqrt_ps)(x); }
#elif defined(__aarch64__)
GDM_INLINE V max(V a, V b) { return vmaxnmq_f32(a, b); }
GDM_INLINE V min(V a, V b) { return vminnmq_f32(a, b); }
GDM_INLINE V sqrt(V x) { return vsqrtq_f32(x); }
#else
GDM_INLINE V max(V a, V b) { return a > b ? a : b; }
GDM_INLINE V min(V a, V b) { return a < b ? a : b; }
GDM_INLINE V sqrt(V x)
{
    for (int i = 0; i < W; i++)
        x[i] = __builtin_sqrtf(x[i]);
    return x;
}
#endif
GDM_INLINE V max(V a, float b) { return max(a, splat(b)); }
GDM_INLINE V min(V a, float b) { return min(a, splat(b)); }

// x[index mod W] in each lane.
GDM_INLINE V permute(V x, VI index)
{
#ifdef __clang__
    V out;
    for (int i = 0; i < W; i++)
        out[i] = x[index[i] & (W - 1)];
    return out;
#else
    return __builtin_shuffle(x, index);
#endif
}

// The sums of neighbouring lanes: a's pairs, then b's.
GDM_INLINE V pair_sums(V a, V b)
{
#define GDM_EVEN(i) 2 * i
#define GDM_ODD(i) 2 * i + 1
#if GDM_WIDTH == 8
    const V by_half = _mm256_shuffle_ps(a, b, 0x88) + _mm256_shuffle_ps(a, b, 0xdd);
    return (V)_mm256_permute4x64_pd((__m256d)by_half, 0xd8);
#else
    return GDM_SHUFFLE(a, b, GDM_EVEN) + GDM_SHUFFLE(a, b, GDM_ODD);
#endif
}

GDM_INLINE float sum(V x)
{
    GDM_UNROLL
    for (int apart = 1; apart < W; apart *= 2)
        x += permute(x, lane_index() ^ apart);
    return x[0];
}

GDM_INLINE V load(const float* from)
{
    V x;
    memcpy(&x, from, sizeof x);
    return x;
}
GDM_INLINE void store(float* to, V x) { memcpy(to, &x, sizeof x); }

// The first `count` floats (any count: it is clamped to 0 … W), and zeros after them.
GDM_INLINE V load(const float* from, int count)
{
#if GDM_WIDTH == 16
    return _mm512_maskz_loadu_ps(
        _mm512_cmplt_epi32_mask((__m512i)lane_index(), _mm512_set1_epi32(count)), from);
#elif GDM_WIDTH == 8
    return _mm256_maskload_ps(from, (__m256i)(lane_index() < count));
#else
    V x{};
    for (int i = 0; i < W && i < count; i++)
        x[i] = from[i];
    return x;
#endif
}

// Up to W interleaved complex samples, and zeros after `count`.
GDM_INLINE VC load_complex(const float* from, int count = W)
{
#if GDM_WIDTH == 8
    // Shuffles across AVX2's two halves are slow, so the loads put each sample in its half.
    if (__builtin_expect(count >= W, 1)) {
        const V outer = _mm256_loadu2_m128(from + 8, from), inner = _mm256_loadu2_m128(from + 12, from + 4);
        return { _mm256_shuffle_ps(outer, inner, 0x88), _mm256_shuffle_ps(outer, inner, 0xdd) };
    }
#endif
    V low, high;
    if (__builtin_expect(count >= W, 1))
        low = load(from), high = load(from + W);
    else
        low = load(from, 2 * count), high = load(from + W, 2 * count - W);
    return { GDM_SHUFFLE(low, high, GDM_EVEN), GDM_SHUFFLE(low, high, GDM_ODD) };
}

GDM_INLINE void store_complex(float* to, VC z, int count = W)
{
#if GDM_WIDTH == 8
    if (__builtin_expect(count >= W, 1)) {
        _mm256_storeu2_m128(to + 8, to, _mm256_unpacklo_ps(z.re, z.im));
        return _mm256_storeu2_m128(to + 12, to + 4, _mm256_unpackhi_ps(z.re, z.im));
    }
#endif
#define GDM_ZIP_LOW(i) i / 2 + i % 2 * W
#define GDM_ZIP_HIGH(i) W / 2 + i / 2 + i % 2 * W
    const V low = GDM_SHUFFLE(z.re, z.im, GDM_ZIP_LOW), high = GDM_SHUFFLE(z.re, z.im, GDM_ZIP_HIGH);
    if (__builtin_expect(count >= W, 1)) {
        store(to, low), store(to + W, high);
    } else if (count > 0) {
        const V both[2] = { low, high };
        memcpy(to, both, 2 * count * sizeof(float));
    }
}

GDM_INLINE VI load_bytes(const uint8_t* from)
{
#if GDM_WIDTH == 16
    return (VI)_mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i*)from));
#elif GDM_WIDTH == 8
    return (VI)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i*)from));
#else
    return VI{ from[0], from[1], from[2], from[3] };
#endif
}

// Up to W bytes, and zeros after `count`.
GDM_INLINE VI load_bytes(const uint8_t* from, int count)
{
    if (__builtin_expect(count >= W, 1))
        return load_bytes(from);
    uint8_t padded[W] = {};
    memcpy(padded, from, count);
    return load_bytes(padded);
}

// Up to W lanes, each in 0 … 255, as bytes.
GDM_INLINE void store_bytes(uint8_t* to, VI x, int count = W)
{
#if GDM_WIDTH == 16
    _mm_mask_storeu_epi8(to, count >= W ? 0xffff : (1 << count) - 1, _mm512_cvtepi32_epi8((__m512i)x));
#else
#if GDM_WIDTH == 8
    const __m128i words = _mm_packs_epi32(_mm256_castsi256_si128((__m256i)x),
                                          _mm256_extracti128_si256((__m256i)x, 1));
    const __m128i bytes = _mm_packus_epi16(words, words);
#else
    const VB bytes = __builtin_convertvector(x, VB);
#endif
    if (__builtin_expect(count >= W, 1))
        memcpy(to, &bytes, W);
    else
        for (int i = 0; i < count; i++)
            to[i] = (uint8_t)x[i];
#endif
}

GDM_INLINE VC operator*(VC a, VC b) { return { a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re }; }
GDM_INLINE VC operator*(VC a, V b) { return { a.re * b, a.im * b }; }
GDM_INLINE VC operator+(VC a, VC b) { return { a.re + b.re, a.im + b.im }; }
GDM_INLINE VC times_conj(VC a, VC b) { return { a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im }; }
GDM_INLINE V norm(VC z) { return z.re * z.re + z.im * z.im; }

// e^x for x <= 80, to a relative 1e-5. It stops at e^-80, so that sums never meet denormals.
GDM_INLINE V exp(V x)
{
    const V power = max(x, -80.0f) * 1.44269504f;
    const V shifted = power + 12582912.0f; // rounds to an integer, left in the low bits
    const V r = (power - (shifted - 12582912.0f)) * 0.69314718f;
    const V series =
        1.0f + r * (1.0f + r * (0.5f + r * (1 / 6.0f + r * (1 / 24.0f + r * (1 / 120.0f + r * (1 / 720.0f))))));
    return (V)((VU)series + ((VU)shifted << 23));
}

// ln x for normal, positive x, to about one rounding error.
GDM_INLINE V log(V x)
{
    const VI exponent = ((VI)x - 0x3f3504f3) >> 23; // leaves a mantissa in [√½, √2)
    const V mantissa = (V)((VU)x - ((VU)exponent << 23));
    const V s = (mantissa - 1.0f) / (mantissa + 1.0f), s2 = s * s;
    return to_float(exponent) * 0.69314718f + s * (2.0f + s2 * (2 / 3.0f + s2 * (2 / 5.0f + s2 * (2 / 7.0f))));
}

// exp(2πj·phase/2^32), to 1e-7, and exact on the axes.
GDM_INLINE VC phasor(VU phase)
{
    const VU quadrant = (phase + 0x20000000u) & 0xc0000000u;
    const V x = to_float((VI)(phase - quadrant)) * 1.46291808e-9f, x2 = x * x;
    const V sine = x + x * x2 * (-1 / 6.0f + x2 * (1 / 120.0f + x2 * (-1 / 5040.0f + x2 * (1 / 362880.0f))));
    const V cosine = 1.0f + x2 * (-0.5f + x2 * (1 / 24.0f + x2 * (-1 / 720.0f + x2 * (1 / 40320.0f))));
    const VI odd = (VI)(quadrant << 1) < 0;
    const VU flip = quadrant & 0x80000000u;
    return { (V)((VU)(odd ? -sine : cosine) ^ flip), (V)((VU)(odd ? cosine : sine) ^ flip) };
}

} // namespace gdm::GDM_ISA

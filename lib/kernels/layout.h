// SPDX-License-Identifier: GPL-3.0-or-later
// Tables that say, for a frame format, which power and which reference each symbol has.
#pragma once

#include "kernels.h"
#include "simd.h"

namespace gdm::GDM_ISA {

template <class T>
class Buffer
{
public:
    explicit Buffer(size_t size) : data_(new T[size]) {}
    ~Buffer() { delete[] data_; }
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    operator T*() const { return data_; }

private:
    T* const data_;
};

constexpr int ceil_div(int a, int b) { return (a + b - 1) / b; }

// Loops over the alphabet unroll into registers when the template argument M is the order.
// M = 0 serves the larger orders.
template <int M>
using Alphabet = V[M ? M : MAX_ORDER];

// What a loop may take for granted about a vector of data symbols.
enum class Shape {
    any,
    shared,  // it is full, and all lanes have the same reference
    chained, // it is full, and each lane has a reference of its own (L = 1)
};

// Data symbol j is sample j+1, and its reference is sample j − j mod L.
// Vector v holds the data symbols from v·W on.
class Layout
{
public:
    const Format format;
    const int data_len;
    const int vectors;
    const int bits;
    const float reference_amplitude;
    const Buffer<float> amplitude; // √ρ of each sample, then zeros
    const Buffer<float> weight;    // 2a/(1+a²) of each data symbol

    explicit Layout(const Format& f)
        : format(f), data_len(f.frame_len - f.differential), vectors(ceil_div(data_len, W)),
          bits(__builtin_ctz(f.order)), reference_amplitude(__builtin_sqrt(f.rho_reference)),
          amplitude(f.frame_len + PADDING), weight(vectors * W), opening_(vectors),
          lane_(vectors * W), aligned_(f.block_len % W == 0)
    {
        const float normal = __builtin_sqrt(f.rho_normal);
        const float normal_weight = 2.0 * normal * reference_amplitude / (f.rho_normal + f.rho_reference);
        for (int k = 0; k < f.frame_len + PADDING; k++)
            amplitude[k] = k < f.frame_len ? normal : 0;
        for (int j = 0; j < vectors * W; j++)
            weight[j] = f.differential ? normal_weight : 2;
        for (int k = 0; f.differential && k < f.frame_len; k += f.block_len) {
            amplitude[k] = reference_amplitude;
            if (k)
                weight[k - 1] = 1;
        }
        for (int v = 0; v < vectors; v++)
            opening_[v] = v * W - v * W % f.block_len;
        for (int j = 0, reference = 0; !aligned_ && j < vectors * W; j++) {
            reference = j == reference + f.block_len ? j : reference;
            lane_[j] = reference - j / W * W;
        }
        for (int x = 0; x < f.order / 4; x++) {
            const VC point = phasor(VU{} + ((uint32_t)x << (32 - bits)));
            cosine_[x] = point.re[0], sine_[x] = point.im[0];
        }
    }

    template <int M>
    GDM_INLINE int order() const
    {
        if (!M && format.order < 2)
            __builtin_unreachable();
        return M ? M : format.order;
    }

    // How many data symbols are left from vector v on.
    GDM_INLINE int left(int v) const { return data_len - v * W; }

    // The shape of every vector but a short last one.
    Shape shape() const { return aligned_ ? Shape::shared : format.block_len == 1 ? Shape::chained : Shape::any; }

    template <Shape S = Shape::any>
    GDM_INLINE VC data(const float* frame, ptrdiff_t v) const
    {
        return load_complex(frame + 2 * (v * W + format.differential), S == Shape::any ? left(v) : W);
    }

    // Starts to fetch the same part of the next frame, while this one keeps the CPU busy.
    GDM_INLINE void prefetch_next(const float* frame, ptrdiff_t v) const
    {
        for (int line = 0; line < 2 * W; line += 16)
            __builtin_prefetch(frame + 2 * (format.frame_len + v * W) + line);
    }

    template <Shape S = Shape::any>
    GDM_INLINE VC references(const float* frame, ptrdiff_t v) const
    {
        if (S == Shape::chained)
            return load_complex(frame + 2 * v * W);
        const float* first = frame + 2 * opening_[v];
        const VC opening{ splat(first[0]), splat(first[1]) };
        if (S == Shape::shared || aligned_)
            return opening;
        const VC near = load_complex(frame + 2 * v * W, left(v));
        if (format.block_len == 1)
            return near;
        const VI lane = (VI)load((const float*)(lane_ + v * W));
        return { lane < 0 ? opening.re : permute(near.re, lane),
                 lane < 0 ? opening.im : permute(near.im, lane) };
    }

    // out[x] = Re(conj(z)·x) for every point x of the alphabet. Returns the largest.
    template <int M>
    GDM_INLINE V project(VC z, V* out) const
    {
        const int quarter = order<M>() / 4, half = order<M>() / 2;
        out[quarter] = z.im, out[0] = z.re;
        GDM_UNROLL
        for (int x = 1; x < quarter; x++) {
            out[x] = z.re * cosine_[x] + z.im * sine_[x];
            out[x + quarter] = z.im * cosine_[x] - z.re * sine_[x];
        }
        V best = abs(z.re);
        GDM_UNROLL
        for (int x = 0; x < half; x++) {
            out[x + half] = -out[x];
            best = x ? max(best, abs(out[x])) : best;
        }
        return best;
    }

private:
    static constexpr int PADDING = 32;
    const Buffer<ptrdiff_t> opening_; // the reference of each vector's first symbol
    const Buffer<int32_t> lane_;      // each symbol's reference, from its vector's start
    const bool aligned_;
    float cosine_[MAX_ORDER / 4] = {}, sine_[MAX_ORDER / 4] = {};
};

} // namespace gdm::GDM_ISA

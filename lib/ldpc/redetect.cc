// SPDX-License-Identifier: GPL-3.0-or-later
// The forward-backward algorithm over the phases of a frame's reference symbols.
//
// A block's state is the phase that its reference symbol was sent with. Without priors, the normal
// symbols fit every state alike; with them, each one votes. Lanes are frames.
#include "redetect.h"

#include "simd.h"

namespace gdm::GDM_ISA {
namespace {

using namespace ldpc;

// No probability falls below this, so that products of three never become denormal.
constexpr float FLOOR = 1e-10f, LOG_FLOOR = -23, MAX_PRIOR = 12;
typedef float Row __attribute__((vector_size(4 * W), aligned(4), may_alias));

// FIXED is the order if it is known when compiling, else 0.
template <int FIXED>
class Frames
{
public:
    Frames(const Redetection& job, size_t first)
        : _job(job), _order(1 << job.bits_per_symbol), _first(first),
          _lanes(job.frames - first < W ? job.frames - first : W),
          _blocks((job.frame_len + job.block_len - 1) / job.block_len)
    {
        _heard = reinterpret_cast<Row*>(job.room);
        _prior = _heard + job.frame_len * order(), _vote = _prior + job.frame_len * order();
        _own = _vote + job.frame_len * order(), _before = _own + _blocks * order();
        for (int m = 0; m < order(); m++)
            _points[m] = phasor(VU{} + (uint32_t(m) << (32 - job.bits_per_symbol)));
    }

    void run()
    {
        for (int block = 0; block < _blocks; block++)
            forward(block);
        Row after[SIZE];
        for (int s = 0; s < order(); s++)
            after[s] = splat(1);
        for (int block = _blocks - 1; block >= 0; block--)
            backward(block, after);
    }

private:
    static constexpr int SIZE = FIXED ? FIXED : MAX_ORDER;
    GDM_INLINE int order() const { return FIXED ? FIXED : _order; }
    GDM_INLINE int bits() const { return __builtin_ctz(order()); }
    GDM_INLINE bool is_one(int symbol, int bit) const { return (symbol ^ symbol >> 1) >> (bits() - 1 - bit) & 1; }
    GDM_INLINE int end_of(int block) const
    {
        return block + 1 < _blocks ? (block + 1) * _job.block_len : _job.frame_len;
    }
    GDM_INLINE size_t bit_at(int k, int bit) const { return size_t(k - 1) * bits() + bit; }

    GDM_INLINE V gather(const float* rows, size_t stride, size_t at) const
    {
        V x{};
        for (int lane = 0; lane < _lanes; lane++)
            x[lane] = rows[(_first + lane) * stride + at];
        return x == x ? x : V{};
    }
    GDM_INLINE void scatter(float* rows, size_t stride, size_t at, V x) const
    {
        for (int lane = 0; lane < _lanes; lane++)
            rows[(_first + lane) * stride + at] = x[lane];
    }
    GDM_INLINE static V limited(V x, float most) { return max(min(x, most), -most); }

    // to[i] = Σ_j a[j]·b[i + sign·j]
    GDM_INLINE void slide(Row* to, const Row* a, const Row* b, int sign) const
    {
        for (int i = 0; i < order(); i++) {
            V total{};
            for (int j = 0; j < order(); j++)
                total += a[j] * b[(i + sign * j) & (order() - 1)];
            to[i] = total;
        }
    }
    // to = a·b, scaled to a largest entry of 1
    GDM_INLINE void multiply(Row* to, const Row* a, const Row* b) const
    {
        V top{};
        for (int i = 0; i < order(); i++)
            to[i] = a[i] * b[i], top = max(top, to[i]);
        const V scale = 1 / top;
        for (int i = 0; i < order(); i++)
            to[i] = max(to[i] * scale, FLOOR);
    }

    // The likelihood of each phase of sample k, and the prior of each symbol that it may carry.
    GDM_INLINE void read(int k, float amplitude)
    {
        const size_t stride = 2 * size_t(_job.frame_len);
        const VC z{ limited(gather(_job.matched, stride, 2 * k), 1e9f) * (2 * amplitude),
                    limited(gather(_job.matched, stride, 2 * k + 1), 1e9f) * (2 * amplitude) };
        Row *heard = _heard + k * order(), *prior = _prior + k * order();
        V top{};
        for (int m = 0; m < order(); m++)
            heard[m] = times_conj(z, _points[m]).re, top = max(top, heard[m]), prior[m] = splat(1);
        for (int m = 0; m < order(); m++)
            heard[m] = exp(max(heard[m] - top, LOG_FLOOR));
        for (int bit = 0; k && bit < bits(); bit++) {
            const V llr = limited(gather(_job.prior, bit_at(_job.frame_len, 0), bit_at(k, bit)), MAX_PRIOR);
            const V odds = exp(-abs(llr)), one = llr > 0 ? splat(1) : odds, zero = llr > 0 ? odds : splat(1);
            for (int x = 0; x < order(); x++)
                prior[x] = max(prior[x] * (is_one(x, bit) ? one : zero), FLOOR);
        }
    }

    // _own is what a block's samples say of its state; _before adds all earlier blocks.
    void forward(int block)
    {
        const int reference = block * _job.block_len;
        Row *own = _own + block * order(), reached[SIZE];
        read(reference, _job.reference_amplitude);
        for (int s = 0; s < order(); s++)
            own[s] = _heard[reference * order() + s], reached[s] = splat(1);
        for (int k = reference + 1; k < end_of(block); k++) {
            read(k, _job.normal_amplitude);
            slide(_vote + k * order(), _prior + k * order(), _heard + k * order(), +1);
            multiply(own, own, _vote + k * order());
        }
        if (block)
            slide(reached, _prior + reference * order(), _before + (block - 1) * order(), -1);
        multiply(_before + block * order(), reached, own);
    }

    // `after` is what the later blocks say of this one's state, and becomes that of the one before.
    void backward(int block, Row* after)
    {
        const int reference = block * _job.block_len;
        Row state[SIZE], others[SIZE], result[SIZE];
        multiply(state, _before + block * order(), after);
        write_expected(reference, state, _job.reference_amplitude);
        for (int k = reference + 1; k < end_of(block); k++) {
            for (int s = 0; s < order(); s++)
                others[s] = state[s] / _vote[k * order() + s];
            slide(result, others, _heard + k * order(), +1);
            write_bits(k, result);
            slide(result, _prior + k * order(), others, -1);
            for (int m = 0; m < order(); m++)
                result[m] *= _heard[k * order() + m];
            write_expected(k, result, _job.normal_amplitude);
        }
        if (!block)
            return;
        multiply(others, _own + block * order(), after);
        slide(result, _before + (block - 1) * order(), others, +1);
        write_bits(reference, result);
        slide(after, _prior + reference * order(), others, +1);
    }

    GDM_INLINE void write_bits(int k, const Row* likelihood) const
    {
        const size_t stride = bit_at(_job.frame_len, 0);
        for (int bit = 0; bit < bits(); bit++) {
            // Dividing by the prior's own sums takes this bit's prior out, and leaves the others' in.
            V sums[2] = {}, weights[2] = {};
            for (int x = 0; x < order(); x++) {
                const V prior = _prior[k * order() + x];
                sums[is_one(x, bit)] += prior * likelihood[x], weights[is_one(x, bit)] += prior;
            }
            const V odds = sums[1] / weights[1] / (sums[0] / weights[0]);
            scatter(_job.extrinsic, stride, bit_at(k, bit), log(odds));
        }
    }

    GDM_INLINE void write_expected(int k, const Row* phases, float amplitude) const
    {
        VC mean{};
        V total{};
        for (int m = 0; m < order(); m++)
            mean = mean + _points[m] * V(phases[m]), total += phases[m];
        mean = mean * (amplitude / total);
        scatter(_job.expected, 2 * size_t(_job.frame_len), 2 * k, mean.re);
        scatter(_job.expected, 2 * size_t(_job.frame_len), 2 * k + 1, mean.im);
    }

    const Redetection& _job;
    const int _order;
    const size_t _first;
    const int _lanes, _blocks;
    Row *_heard, *_prior, *_vote, *_own, *_before;
    VC _points[SIZE];
};

void run(const Redetection& job)
{
    for (size_t first = 0; first < job.frames; first += W)
        if (job.bits_per_symbol == 2)
            Frames<4>(job, first).run();
        else
            Frames<0>(job, first).run();
}

} // namespace

extern void (*const redetect)(const ldpc::Redetection&);
void (*const redetect)(const ldpc::Redetection&) = run;

} // namespace gdm::GDM_ISA

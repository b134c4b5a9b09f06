// SPDX-License-Identifier: GPL-3.0-or-later
// What a simulation needs around the receiver: random symbols, fading, noise and error counts.
#include "kernels.h"
#include "simd.h"

namespace gdm::GDM_ISA {
namespace {

// Counters are dealt out in groups, so that the numbers do not depend on the vector width.
constexpr int GROUP = 16;

struct Words {
    VU at[4];
};

// Threefry-4x32 with 13 rounds (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy
// as 1, 2, 3"), for W counters from `counter` on. It needs no state, and vectorises on any CPU.
GDM_INLINE Words threefry(const Stream& stream, uint64_t frame, uint32_t counter)
{
    constexpr int ROTATION[8][2] = { { 10, 26 }, { 11, 21 }, { 13, 27 }, { 23, 5 },
                                     { 6, 20 },  { 17, 11 }, { 25, 10 }, { 18, 20 } };
    const uint32_t low = stream.seed, high = stream.seed >> 32;
    const uint32_t key[5] = { low, high, stream.purpose, 0, 0x1bd11bda ^ low ^ high ^ stream.purpose };
    frame += stream.first_frame;
    VU x[4] = { (VU)lane_index() + (counter + key[0]), VU{} + ((uint32_t)frame + key[1]),
                VU{} + ((uint32_t)(frame >> 32) + key[2]), VU{} + key[3] };
    const auto stir = [](VU& a, VU& b, int by) { a += b, b = (b << by | b >> (32 - by)) ^ a; };
#pragma GCC unroll 13
    for (int round = 0; round < 13; round++) {
        stir(x[0], x[round % 2 ? 3 : 1], ROTATION[round % 8][0]);
        stir(x[2], x[round % 2 ? 1 : 3], ROTATION[round % 8][1]);
        if (round % 4 == 3) {
            const uint32_t injection = round / 4 + 1;
            for (int i = 0; i < 4; i++)
                x[i] += key[(injection + i) % 5] + (i == 3 ? injection : 0);
        }
    }
    return { { x[0], x[1], x[2], x[3] } };
}

// Doty-Humphrey's SFC32, at a third of Threefry's cost. Its counter rules out a short cycle.
GDM_INLINE VU sfc32(Words& state)
{
    auto& [a, b, c, counter] = state.at;
    const VU out = a + b + counter;
    counter += 1, a = b ^ b >> 9, b = c + (c << 3), c = (c << 21 | c >> 11) + out;
    return out;
}

// Complex Gaussian noise by Box–Muller, a tile at a time: the CPU overlaps the turns of three short
// loops better than those of one long one. Threefry seeds GROUP generators for each tile.
class NoiseTile
{
public:
    static constexpr int SAMPLES = 512;

    // Not inlined, so that each loop has the registers for its constants.
    __attribute__((noinline)) void draw(const Stream& stream, uint64_t frame, int start, int count, float variance)
    {
        for (int lane = 0; lane < GROUP && lane < count; lane += W) {
            Words state = threefry(stream, frame, start / SAMPLES * GROUP + lane);
            for (int i = lane / W; i * W < count; i += GROUP / W) {
                const VU first = sfc32(state), second = sfc32(state);
                // The radius gets 40 of a sample's 64 bits, so the tail is right down to 1e-12.
                radius_[i] = abs(to_float((VI)first) * 0x1p-31f + to_float((VI)second) * 0x1p-63f);
                half_turns_[i] = to_float((VI)(second << 9));
            }
        }
        for (int i = 0; i * W < count; i++)
            radius_[i] = sqrt(max(-variance * log(radius_[i]), 0));
    }

    // Half the angle is within ±π/2, where short fitted polynomials need no quadrants. Good to 3e-6.
    GDM_INLINE VC at(int i) const
    {
        const V x = half_turns_[i] * 0x1p-31f, x2 = x * x;
        const V sine = x * (1.57079099f + x2 * (-0.645892663f + x2 * (0.0794339708f + x2 * -0.00433288165f)));
        const V cosine = 0.999999953f + x2 * (-1.23369821f + x2 * (0.25365071f + x2 * (-0.0208105714f + x2 * 0.000858162543f)));
        const V chord = (radius_[i] + radius_[i]) * sine;
        return { radius_[i] - chord * sine, chord * cosine };
    }

private:
    V radius_[SAMPLES / W], half_turns_[SAMPLES / W];
};

// out = noise + gain·samples, for `count` samples. gain(k, left) gives the gains from sample k on.
template <class Gain>
__attribute__((noinline)) void add_signal(const NoiseTile& noise, const float* samples, Gain gain, int count, float* out)
{
    const auto step = [&](ptrdiff_t k, int left) {
        store_complex(out + 2 * k, noise.at(k / W) + gain(k, left) * load_complex(samples + 2 * k, left), left);
    };
    ptrdiff_t k = 0;
    for (; k + W <= count; k += W)
        step(k, W);
    if (k < count)
        step(k, count - k);
}

} // namespace

void propagate(const Propagation& job)
{
    const int length = job.frame_len;
    NoiseTile noise;
    for (size_t frame = 0; frame < job.frames; frame++)
        for (int start = 0; start < length; start += NoiseTile::SAMPLES) {
            const int count = length - start < NoiseTile::SAMPLES ? length - start : NoiseTile::SAMPLES;
            const size_t at = 2 * (frame * length + start);
            noise.draw(job.stream, frame, start, count, job.noise_var);
            if (!job.samples) {
                for (int k = 0; k < count; k += W)
                    store_complex(job.out + at + 2 * k, noise.at(k / W), count - k);
            } else if (job.gain_per_sample) {
                const auto moving = [gains = job.gains + at](ptrdiff_t k, int left) { return load_complex(gains + 2 * k, left); };
                add_signal(noise, job.samples + at, moving, count, job.out + at);
            } else {
                const VC held{ splat(job.gains[2 * frame]), splat(job.gains[2 * frame + 1]) };
                add_signal(noise, job.samples + at, [held](ptrdiff_t, int) { return held; }, count, job.out + at);
            }
        }
}

void random_symbols(const Stream& stream, int order, size_t frames, int length, uint8_t* out)
{
    constexpr int BYTES = 16 * GROUP;
    for (size_t frame = 0; frame < frames; frame++, out += length)
        for (int start = 0; start < length; start += BYTES) {
            uint32_t group[4][GROUP];
            for (int lane = 0; lane < GROUP; lane += W) {
                const Words words = threefry(stream, frame, start / 16 + lane);
                for (int i = 0; i < 4; i++) {
                    const VU symbols = words.at[i] & (0x01010101u * (order - 1));
                    memcpy(&group[i][lane], &symbols, sizeof symbols);
                }
            }
            memcpy(out + start, group, length - start < BYTES ? length - start : BYTES);
        }
}

// The matrix product weights·waves. A BLAS would round each row according to how many there are.
void mix(size_t frames, int terms, int length, const float* weights, const float* waves, float* out)
{
    for (size_t frame = 0; frame < frames; frame++, weights += 2 * terms, out += 2 * length)
        for (int k = 0; k < length; k += W) {
            VC all{};
            for (int i = 0; i < terms; i++)
                all = all + VC{ splat(weights[2 * i]), splat(weights[2 * i + 1]) } *
                                load_complex(waves + 2 * ((size_t)i * length + k), length - k);
            store_complex(out + 2 * k, all, length - k);
        }
}

void count_errors(size_t frames, int length, const uint8_t* sent, const uint8_t* decided,
                  int64_t* symbol_errors, int64_t* bit_errors)
{
    for (size_t frame = 0; frame < frames; frame++, sent += length, decided += length) {
        symbol_errors[frame] = bit_errors[frame] = 0;
        if (!memcmp(sent, decided, length))
            continue;
        int symbols = 0, bits = 0;
        for (int j = 0; j < length; j++) {
            const uint8_t differ = sent[j] ^ decided[j];
            uint8_t count = differ ^ differ >> 1; // the Gray labels' difference
            count -= count >> 1 & 0x55;
            count = (count & 0x33) + (count >> 2 & 0x33);
            symbols += differ != 0, bits += (uint8_t)(count + (count >> 4)) & 0x0f;
        }
        symbol_errors[frame] = symbols, bit_errors[frame] = bits;
    }
}

} // namespace gdm::GDM_ISA

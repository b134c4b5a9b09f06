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

// Complex Gaussian noise by Box–Muller, a tile at a time: the CPU overlaps the turns of three short
// loops better than those of one long one.
class NoiseTile
{
public:
    static constexpr int SAMPLES = 512;

    void draw(const Stream stream, uint64_t frame, int start, int count, float variance)
    {
        for (int k = 0; k < count; k += 4 * GROUP)
            for (int lane = 0; lane < GROUP; lane += W)
#pragma GCC unroll 2
                for (int group = 0; group < 2; group++) {
                    const Words words = threefry(stream, frame, (start + k) / 2 + group * GROUP + lane);
                    const int i = (k + 2 * group * GROUP + lane) / W;
                    first_[i] = words.at[0], second_[i] = words.at[1];
                    first_[i + GROUP / W] = words.at[2], second_[i + GROUP / W] = words.at[3];
                }
        // The radius gets 40 of a sample's 64 bits, so the tail is right down to 1e-12.
        for (int i = 0; i * W < count; i++) {
            const V steps = to_float((VI)(first_[i] >> 1)) * 512.0f + (to_float((VI)second_[i] & 511) + 0.5f);
            radius_[i] = sqrt(max(-variance * log(steps * 0x1p-40f), 0));
        }
    }

    GDM_INLINE VC at(int k) const { return phasor(second_[k / W] & ~511u) * radius_[k / W]; }

private:
    VU first_[SAMPLES / W], second_[SAMPLES / W];
    V radius_[SAMPLES / W];
};

} // namespace

void propagate(const Propagation& job)
{
    const int length = job.frame_len;
    const float *samples = job.samples, *moving = job.gain_per_sample ? job.gains : nullptr;
    float* out = job.out;
    NoiseTile noise;
    for (size_t frame = 0; frame < job.frames; frame++) {
        const VC held = samples && !moving ? VC{ splat(job.gains[2 * frame]), splat(job.gains[2 * frame + 1]) } : VC{};
        for (int start = 0; start < length; start += NoiseTile::SAMPLES) {
            const int count = length - start < NoiseTile::SAMPLES ? length - start : NoiseTile::SAMPLES;
            noise.draw(job.stream, frame, start, count, job.noise_var);
            for (int k = 0; k < count; k += W) {
                const size_t at = 2 * (frame * length + start + k);
                VC received = noise.at(k);
                if (samples)
                    received = received + (moving ? load_complex(moving + at, count - k) : held) *
                                              load_complex(samples + at, count - k);
                store_complex(out + at, received, count - k);
            }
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

// SPDX-License-Identifier: GPL-3.0-or-later
// The modulator. Phases stay integers, modulo 256 and hence modulo M, so they cannot drift.
#include "layout.h"

namespace gdm::GDM_ISA {
namespace {

constexpr int CHUNK = 16;
typedef uint8_t Chunk __attribute__((vector_size(CHUNK)));

// Each sample's phase index. Both arrays have a CHUNK to spare, which this overruns.
void accumulate(const Layout& layout, const uint8_t* symbols, uint8_t* phases)
{
    const int block_len = layout.format.block_len, length = layout.data_len;
    uint8_t reference = phases[0] = 0;
    if (block_len == 1) {
        for (int j = 0; j < length; j++)
            phases[j + 1] = reference += symbols[j];
        return;
    }
    for (int first = 0; first < length; first += block_len) {
        const int end = first + block_len < length ? first + block_len : length;
        for (int j = first; j < end; j += CHUNK) {
            Chunk chunk;
            memcpy(&chunk, symbols + j, CHUNK);
            chunk += reference;
            memcpy(phases + j + 1, &chunk, CHUNK);
        }
        reference += symbols[end - 1];
    }
}

} // namespace

void modulate(const Format& format, size_t frames, const uint8_t* symbols, float* out)
{
    const Layout layout(format);
    const int length = format.frame_len;
    const Buffer<uint8_t> padded(length + CHUNK), phases(length + CHUNK);
    memset(padded, 0, length + CHUNK);
    // An alphabet that fits one vector is looked up, where the CPU can shuffle by index.
    const int shift = 32 - layout.bits;
    const bool small = W >= 8 && format.order <= W;
    const VC alphabet = phasor((VU)lane_index() << shift);
    const float* amplitude = layout.amplitude;
    for (size_t frame = 0; frame < frames; frame++, symbols += layout.data_len, out += 2 * length) {
        memcpy(padded, symbols, layout.data_len);
        if (format.differential)
            accumulate(layout, padded, phases);
        const uint8_t* const indices = format.differential ? phases : padded;
        for (int k = 0; k < length; k += W) {
            const VI index = load_bytes(indices + k);
            const VC point = small ? VC{ permute(alphabet.re, index), permute(alphabet.im, index) }
                                   : phasor((VU)index << shift);
            store_complex(out + 2 * k, point * load(amplitude + k), length - k);
        }
    }
}

} // namespace gdm::GDM_ISA

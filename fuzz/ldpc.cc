// SPDX-License-Identifier: GPL-3.0-or-later
// A libFuzzer harness for the LDPC code and the detector that iterates with it.
#include <fuzzer/FuzzedDataProvider.h>

#include <cmath>
#include <cstdlib>
#include <numeric>
#include <optional>
#include <stdexcept>

#include "ldpc/code.h"
#include "ldpc/redetect.h"

namespace gdm::GDM_ISA {
extern const ldpc::Kernels ldpc_kernels;
extern void (*const redetect)(const ldpc::Redetection&);
} // namespace gdm::GDM_ISA

namespace {

using namespace gdm::ldpc;

void require(bool condition)
{
    if (!condition)
        std::abort();
}

bool finite(const std::vector<float>& values)
{
    return std::all_of(values.begin(), values.end(), [](float x) { return std::isfinite(x); });
}

// Any bit pattern: NaN, infinities and denormals too.
float any_float(FuzzedDataProvider& input)
{
    float x = 0;
    input.ConsumeData(&x, sizeof x);
    return x;
}

// Scales `values`, and overwrites runs of them with the rest of the input.
void damage(FuzzedDataProvider& input, std::vector<float>& values)
{
    const float scale = input.ConsumeBool() ? any_float(input) : 1;
    for (float& x : values)
        x *= scale;
    while (input.remaining_bytes()) {
        const size_t at = input.ConsumeIntegralInRange<size_t>(0, values.size() - 1);
        const size_t count = std::min<size_t>(input.ConsumeIntegral<uint8_t>(), values.size() - at);
        std::fill_n(&values[at], count, any_float(input));
    }
}

void fuzz_code(FuzzedDataProvider& input)
{
    const int k = 8 * input.ConsumeIntegralInRange(0, input.ConsumeBool() ? 1060 : 100);
    const int width = input.ConsumeIntegralInRange(1, 8), blocks = input.ConsumeIntegralInRange(1, 2);
    const int symbols = input.ConsumeIntegralInRange(0, 6 * k / width);
    std::vector<int32_t> places(blocks * symbols);
    std::iota(places.rbegin(), places.rend(), 0);
    std::vector<uint8_t> whitening((places.size() + input.ConsumeBool()) * width, input.ConsumeBool());
    std::optional<Code> code;
    try {
        code.emplace(k, symbols * width, width, places, whitening);
    } catch (const std::invalid_argument&) {
        return;
    }
    std::vector<uint8_t> data(code->data_len()), decoded(data.size()), labels(code->word_symbols());
    std::iota(data.begin(), data.end(), input.ConsumeIntegral<uint8_t>());
    code->encode(1, data.data(), labels.data());
    std::vector<float> llrs(code->word_bits()), extrinsic(llrs.size());
    for (size_t bit = 0; bit < llrs.size(); bit++)
        llrs[bit] = labels[bit / width] >> (width - 1 - bit % width) & 1 ? 20 : -20;

    bool converged;
    int32_t iterations;
    const Code::Decoded out{ decoded.data(), &converged, &iterations, extrinsic.data() };
    code->decode(gdm::GDM_ISA::ldpc_kernels, 1, llrs.data(), 40, out);
    // Short blocks at higher rates send too little parity to recover their punctured bits.
    require(converged ? decoded == data : 10 * k > 7 * symbols * width);
    const int limit = input.ConsumeIntegralInRange(1, 40);
    damage(input, llrs);
    code->decode(gdm::GDM_ISA::ldpc_kernels, 1, llrs.data(), limit, out);
    require(iterations <= limit && finite(extrinsic));
}

void fuzz_redetection(FuzzedDataProvider& input)
{
    const int bits = input.ConsumeIntegralInRange(1, 6), block_len = input.ConsumeIntegralInRange(1, 40);
    const int frame_len = input.ConsumeIntegralInRange(2, 256 >> bits);
    const size_t frames = input.ConsumeIntegralInRange(1, 18), samples = 2 * frames * frame_len;
    std::vector<float> extrinsic(frames * (frame_len - 1) * bits), expected(samples);
    std::vector<float> given(samples + extrinsic.size(), 1), room(room_needed(1 << bits, block_len, frame_len));
    damage(input, given);
    const std::vector<float> matched(given.begin(), given.begin() + samples), prior(given.begin() + samples, given.end());
    gdm::GDM_ISA::redetect({ bits, block_len, frame_len, 0.9f, 1.8f, frames, matched.data(), prior.data(),
                             extrinsic.data(), expected.data(), room.data() });
    require(finite(extrinsic) && finite(expected));
}

} // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* bytes, size_t size)
{
    FuzzedDataProvider input(bytes, size);
    (input.ConsumeBool() ? fuzz_code : fuzz_redetection)(input);
    return 0;
}

// SPDX-License-Identifier: GPL-3.0-or-later
// A libFuzzer harness for the burst receiver, with its equaliser and its tone canceller.
// Random samples never pass a header's CRC, so the input describes real bursts and what spoils them.
#include <fuzzer/FuzzedDataProvider.h>

#include <cstdlib>
#include <cstring>
#include <random>

#include "burst/receiver.h"
#include "burst/transmitter.h"

namespace gdm::GDM_ISA {
extern const burst::Kernels burst_kernels;
}

namespace {

using namespace gdm::burst;
using Samples = std::vector<Complex>;

const Kernels& KERNELS = gdm::GDM_ISA::burst_kernels;

void require(bool condition)
{
    if (!condition)
        std::abort();
}

class Input : public FuzzedDataProvider {
public:
    using FuzzedDataProvider::FuzzedDataProvider;

    int whole(int least, int most) { return ConsumeIntegralInRange(least, most); }
    double real(double least, double most) { return least + (most - least) * whole(0, 65535) / 65535; }
    float level(double least_db, double most_db) { return float(std::pow(10, real(least_db, most_db) / 20)); }
};

Samples make_burst(Input& input, int sps, int frame_len, std::minstd_rand& random)
{
    const Layout layout{ frame_len, input.whole(1, 3000 / (frame_len + REPORT_LEN)) };
    const int order = 1 << input.whole(0, 3); // 1 repeats one symbol, which looks like a tone
    const float size = input.ConsumeBool() ? 1 : input.level(-80, 20);
    Samples frames(layout.frames * frame_len), burst(layout.padded_len() * sps);
    for (Complex& symbol : frames)
        symbol = std::polar(size, float(2 * M_PI * (random() % order) / order));
    const std::vector<uint8_t> reports(layout.frames, uint8_t(input.whole(0, NO_REPORT)));
    // The header may promise more frames than follow, or fewer.
    const Fields fields{ uint8_t(input.ConsumeBool() ? layout.frames - 1 : input.whole(0, 255)), uint8_t(random()) };
    Transmitter(KERNELS, sps, 1).send(fields, layout, frames.data(), reports.data(), burst.data());
    return burst;
}

// Paths with their own carrier offsets, which makes the channel fade.
void add_paths(Input& input, const Samples& burst, int sps, size_t first, Samples& air)
{
    const double offset = input.real(-0.12, 0.12), pace = 1 + input.real(-5e-4, 5e-4);
    for (int paths = input.whole(1, 6); paths > 0; paths--) {
        const size_t delay = first + input.whole(0, 30 * sps);
        const Wide turn = std::polar(1.0, 2 * M_PI * (offset + (input.ConsumeBool() ? input.real(-1e-3, 1e-3) : 0)) / sps);
        Wide gain = std::polar<double>(input.ConsumeBool() ? input.level(-40, 0) : 1, input.whole(0, 255) * M_PI / 128);
        air.resize(std::max(air.size(), delay + burst.size()));
        for (size_t n = 0; n < burst.size() && double(n) * pace < double(burst.size()); n++, gain *= turn)
            air[delay + n] += Complex(gain) * burst[size_t(double(n) * pace)];
    }
}

void spoil(Input& input, int sps, std::minstd_rand& random, Samples& air)
{
    const auto place = [&] { return air.begin() + input.whole(0, int(air.size())); };
    auto from = air.begin(), to = air.end();
    if (input.ConsumeBool())
        if (from = place(), to = place(); from > to)
            std::swap(from, to);
    switch (input.whole(0, 5)) {
    case 0: { // a tone, which may sweep
        Wide tone = input.level(-40, 40), turn = std::polar(1.0, 2 * M_PI * input.whole(-3000, 3000) / 4096 / sps);
        const Wide sweep = std::polar(1.0, input.ConsumeBool() ? input.real(0, 1e-5) : 0);
        for (; from < to; tone *= turn, turn *= sweep)
            *from++ += Complex(tone);
        break;
    }
    case 1: {
        std::uniform_real_distribution<float> noise(-1, 1);
        for (const float level = input.level(-60, 15); from < to;)
            *from++ += level * Complex{ noise(random), noise(random) };
        break;
    }
    case 2:
        for (const float gain = input.level(-500, 200); from < to;)
            *from++ *= gain;
        break;
    case 3: { // any bits, NaN among them
        float parts[2] = {};
        input.ConsumeData(parts, sizeof parts);
        std::fill(from, to, Complex(parts[0], parts[1]));
        break;
    }
    case 4: air.erase(from, to); break;
    case 5:
        for (const float most = input.level(-20, 10); from < to; from++)
            *from = { float(bounded(from->real(), most)), float(bounded(from->imag(), most)) };
    }
}

void finish(Receiver& receiver)
{
    const Layout layout = receiver.body->layout;
    Samples frames(layout.frames * layout.frame_len, NAN);
    std::vector<uint8_t> reports(layout.frames);
    const Measured m = receiver.body->finish(frames.data(), reports.data());
    receiver.body.reset();
    for (const Complex value : frames)
        require(std::isfinite(value.real()) && std::isfinite(value.imag()));
    for (const double value : { m.start, m.offset, m.drift, m.noise_var, m.signal, m.delay_spread })
        require(std::isfinite(value));
    require(m.noise_var >= 0 && m.delay_spread >= 0 && m.erased <= layout.frames);
    require(m.noise_var == 0 || m.signal > 0); // the caller takes the logarithm of their ratio
}

} // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size)
{
    Input input(data, size);
    std::minstd_rand random(input.whole(1, 255));
    const int sps = input.PickValueInArray({ 2, 2, 2, 3, 4, 8 }), frame_len = input.whole(2, 1200);
    const Remedies remedies{ input.whole(0, 7) < 7, input.whole(0, 7) < 7 };
    Receiver receiver(KERNELS, sps, 1, input.whole(0, 7) < 7 ? 0.1 : 0.25, remedies);
    const size_t piece = 1 << (15 - input.whole(0, 10));

    Samples air;
    for (int bursts = input.whole(1, 2); bursts > 0; bursts--) {
        const size_t first = input.whole(0, int(air.size()) + 100);
        add_paths(input, make_burst(input, sps, frame_len, random), sps, first, air);
    }
    for (int harms = input.whole(0, 9); harms > 0; harms--)
        spoil(input, sps, random, air);

    // As link/burst_receiver.py drives it.
    for (size_t taken = 0; taken < air.size() || receiver.wake();) {
        const size_t count = std::min(piece, air.size() - taken);
        receiver.push(air.data() + taken, count), taken += count;
        while (const auto found = receiver.next_header()) {
            if (receiver.body)
                receiver.body->track(found->known_at), finish(receiver);
            receiver.follow(*found, { frame_len, found->head.fields[0] + 1 });
        }
        if (receiver.body && receiver.body->track(taken))
            finish(receiver);
    }
    if (receiver.body)
        finish(receiver);
    return 0;
}

// SPDX-License-Identifier: GPL-3.0-or-later
// gdmrelay._burst: the inner loops of link/burst_transmitter.py and link/burst_receiver.py.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <utility>

#include "burst/equalizer.h"
#include "burst/receiver.h"
#include "burst/transmitter.h"
#include "dispatch.h"

GDM_DECLARE(const gdm::burst::Kernels burst_kernels)

namespace py = pybind11;
using namespace gdm::burst;
using namespace pybind11::literals;

namespace {

using Samples = py::array_t<Complex, py::array::c_style>;
using Floats = py::array_t<float, py::array::c_style>;
using Bytes = py::array_t<uint8_t, py::array::c_style>;

void require(bool holds, const char* message)
{
    if (!holds)
        throw py::value_error(message);
}

// The kernels of the named instruction set, or of the default one for an empty name.
const Kernels& kernels_for(const std::string& name)
{
    const std::string isa = name.empty() ? gdm::default_instruction_set() : gdm::checked_instruction_set(name);
    return GDM_SELECT(isa, burst_kernels);
}

int checked_sps(int sps)
{
    require(sps >= 2 && sps <= MAX_SAMPLES_PER_SYMBOL, "samples_per_symbol is out of range");
    return sps;
}

Layout checked_layout(int64_t frame_len, int64_t frames)
{
    require(frame_len > 0 && frames > 0 && frame_len <= 1 << 20 && frames <= 1 << 20, "the burst's size is out of range");
    return { frame_len, frames };
}

bool send(const Transmitter& transmitter, const std::string& fields, Samples frames, Bytes reports, Samples out)
{
    require(fields.size() == FIELD_BYTES && frames.ndim() == 2, "needs a header's fields and a 2-D array");
    const Layout layout = checked_layout(frames.shape(1), frames.shape(0));
    require(reports.size() == layout.frames, "needs one report for each frame");
    require(out.size() == layout.padded_len() * transmitter.sps, "out must have the burst's length");
    Fields bytes;
    std::copy(fields.begin(), fields.end(), bytes.begin());
    Complex* samples = out.mutable_data();
    py::gil_scoped_release unlocked;
    return transmitter.send(bytes, layout, frames.data(), reports.data(), samples);
}

Body& followed(Receiver& receiver)
{
    require(bool(receiver.body), "no burst is being followed");
    return *receiver.body;
}

py::tuple finish(Receiver& receiver)
{
    Body& body = followed(receiver);
    Samples frames({ body.layout.frames, body.layout.frame_len });
    Bytes reports(body.layout.frames);
    Complex* symbols = frames.mutable_data();
    uint8_t* codes = reports.mutable_data();
    codes[0] = NO_REPORT;
    Measured m;
    {
        py::gil_scoped_release unlocked;
        m = body.finish(symbols, codes);
    }
    receiver.body.reset();
    return py::make_tuple(frames, reports, m.noise_var, m.signal, m.start, m.offset, m.drift, m.erased, m.delay_spread);
}

// Single kernels, for the tests to hold against their equations.
void define_kernels(py::module_ module)
{
    module.def("matched_filter", [](std::string isa, std::vector<Samples> pieces, int sps, double offset, Complex dc,
                                    double time, int count) {
        SampleStore store(kernels_for(isa), checked_sps(sps));
        for (const Samples& piece : pieces)
            store.append(piece.data(), piece.size(), store.begin());
        Samples out(count);
        MatchedFilter(store, HALF_SPAN, 1).read({ offset, 0, dc }, time, count, out.mutable_data());
        return out;
    });
    module.def("matched_filter_pair", [](std::string isa, Samples samples, int sps, double offset, Complex dc, double time, int count) {
        SampleStore store(kernels_for(isa), checked_sps(sps));
        store.append(samples.data(), samples.size(), store.begin());
        Samples out({ 2, count });
        MatchedFilter(store, HALF_SPAN, 1).read_pair({ offset, 0, dc }, time, count, out.mutable_data(0), out.mutable_data(1), 0, 0);
        return out;
    });
    module.def("correlate", [](std::string isa, Samples symbols, int centre, float threshold) {
        const py::ssize_t count = symbols.size() - PREAMBLE_LEN;
        require(count > 0 && count <= MAX_TILE && count % MEAN_BLOCK == 0, "needs whole blocks, within a tile");
        Floats power(count), excess(count);
        std::fill_n(excess.mutable_data(), count, 0);
        kernels_for(isa).correlate(floats(symbols.data()), count, centre, threshold, power.mutable_data(), excess.mutable_data());
        return std::pair(power, excess);
    });
    module.def("spectrum", [](std::string isa, Samples values, double first, double step, int points) {
        require(points % WIDEST == 0, "needs whole vectors of points");
        Floats power(points);
        kernels_for(isa).spectrum(floats(values.data()), values.size(), to_phase(first), to_phase(step), points,
                                  power.mutable_data());
        return power;
    });
    module.def("equalize", [](std::string isa, std::vector<int> delays, std::vector<Wide> taps, double noise_var, Samples halves) {
        require(delays.size() == taps.size() && halves.ndim() == 2 && halves.shape(0) == 2, "needs a tap for each delay, and two rows");
        const Fourier& fourier = Fourier::of(kernels_for(isa), int(halves.shape(1)));
        require(fourier.size == halves.shape(1), "needs the length of an FFT");
        Equalizer equalizer;
        equalizer.design(fourier, delays, taps.data(), noise_var, noise_var, true);
        SpectrumPair signal;
        for (const int half : { 0, 1 })
            fourier.forward(halves.data(half), signal[half]);
        Samples out(fourier.size), nulled(fourier.size);
        equalizer.apply(equalizer.weights, signal, 1, out.mutable_data());
        equalizer.apply(equalizer.null, signal, 1, nulled.mutable_data());
        return py::make_tuple(out, nulled, equalizer.gain, equalizer.error_var);
    });
    module.def("strongest_tone", [](std::string isa, Samples values, double ratio) {
        require(values.size() <= MAX_FFT, "needs at most the longest FFT");
        return ToneFit(kernels_for(isa), int(values.size()), 0).strongest(values.data(), ratio);
    });
    module.def("tone", [](std::string isa, std::vector<Complex> values, double phase, double step, std::array<Complex, 2> line) {
        const EqualizerKernels& kernels = kernels_for(isa).equalizer;
        const int count = int(values.size());
        std::vector<Complex> rotated = values, added = values, faded(count), sums(2);
        kernels.rotate(floats(rotated.data()), count, to_phase(phase), to_phase(step));
        kernels.add_tone(floats(added.data()), count, to_phase(phase), to_phase(step), floats(line.data()));
        kernels.tone_sums(floats(values.data()), count, to_phase(phase), to_phase(step), floats(sums.data()));
        kernels.cross_fade(floats(values.data()), floats(rotated.data()), count, floats(faded.data()));
        return py::make_tuple(rotated, added, sums, faded);
    });
    module.def("slide", [](std::string isa, Floats values, Floats taps, int step) {
        require(step > 0 && values.size() > (taps.size() - 1) * step, "needs values for all taps");
        Floats out(values.size() - (taps.size() - 1) * step);
        kernels_for(isa).equalizer.slide(values.data(), taps.data(), int(taps.size()), step, int(out.size()), out.mutable_data());
        return out;
    });
    module.def("add_rows", [](std::string isa, std::vector<Wide> weights, std::vector<Wide> rows, std::vector<Wide> out) {
        require(!weights.empty() && rows.size() >= weights.size() * out.size(), "needs a row for each weight");
        const auto doubles = [](std::vector<Wide>& values) { return reinterpret_cast<double*>(values.data()); };
        kernels_for(isa).equalizer.add_rows(doubles(weights), doubles(rows), int(weights.size()), rows.size() / weights.size(),
                                            int(out.size()), doubles(out));
        return out;
    });
    module.def("viterbi", [](std::string isa, Floats soft) {
        require(soft.size() == 3 * CODE_STEPS, "needs a whole header");
        Bytes bits(HEADER_BITS);
        kernels_for(isa).viterbi(soft.data(), bits.mutable_data());
        return bits;
    });
}

} // namespace

PYBIND11_MODULE(_burst, module)
{
    module.attr("HALF_SPAN") = HALF_SPAN;
    module.attr("PADDING") = PADDING;
    module.attr("MAX_SAMPLES_PER_SYMBOL") = MAX_SAMPLES_PER_SYMBOL;
    module.def("instruction_sets", gdm::instruction_sets);
    module.def("pulse", py::vectorize(pulse));
    module.def("symbol_count", [](int64_t frame_len, int64_t frames) { return checked_layout(frame_len, frames).padded_len(); });
    define_kernels(module.def_submodule("kernels"));

    py::class_<Transmitter>(module, "Transmitter")
        .def(py::init([](int sps, double amplitude, const std::string& isa) {
                 return new Transmitter(kernels_for(isa), checked_sps(sps), amplitude);
             }),
             "sps"_a, "amplitude"_a, "isa"_a = "")
        .def("send", send, "fields"_a, "frames"_a, "reports"_a, "out"_a.noconvert());

    py::class_<Found>(module, "Found")
        .def_readonly("known_at", &Found::known_at)
        .def_property_readonly("fields", [](const Found& found) {
            return py::bytes(reinterpret_cast<const char*>(found.head.fields.data()), FIELD_BYTES);
        });

    py::class_<Receiver>(module, "Receiver")
        .def(py::init([](int sps, double gain, double max_offset, bool equalizer, bool cancel_tones) {
            return new Receiver(kernels_for(""), checked_sps(sps), gain, max_offset, { equalizer, cancel_tones });
        }))
        .def("push", [](Receiver& receiver, Samples samples) { receiver.push(samples.data(), samples.size()); })
        .def("next_header", &Receiver::next_header, py::call_guard<py::gil_scoped_release>())
        .def("wake", &Receiver::wake)
        .def("follow", [](Receiver& receiver, const Found& found, int64_t frame_len, int64_t frames) {
            receiver.follow(found, checked_layout(frame_len, frames));
        })
        .def("track", [](Receiver& receiver, int64_t until) { return followed(receiver).track(until); })
        .def("finish", finish)
        .def_property_readonly("settled", &Receiver::settled)
        .def("take_bad_headers", [](Receiver& receiver) { return std::exchange(receiver.bad_headers, 0); });
}

// SPDX-License-Identifier: GPL-3.0-or-later
// The Python face of the kernels. phy/ checks users' arguments and explains what is wrong;
// the checks here only keep every access within its array.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <complex>
#include <optional>

#include "dispatch.h"
#include "kernels.h"

namespace py = pybind11;
using namespace gdm;

namespace {

template <class T>
using Array = py::array_t<T, py::array::c_style>;
using Samples = Array<std::complex<float>>;
using Bytes = Array<uint8_t>;
using Floats = Array<float>;

std::string isa;

// Runs a kernel of the chosen instruction set without the GIL.
#define RUN(kernel, ...)                              \
    do {                                              \
        const auto chosen = GDM_SELECT(isa, kernel);  \
        const py::gil_scoped_release release;         \
        chosen(__VA_ARGS__);                          \
    } while (false)

void require(bool condition)
{
    if (!condition)
        throw py::value_error("the sizes given to a kernel do not fit together");
}

void require_size(const py::array& array, size_t size) { require((size_t)array.size() == size); }

size_t rows(const py::array& array, int length)
{
    require(length > 0 && array.size() % length == 0);
    return array.size() / length;
}

int last_axis(const py::array& array)
{
    require(array.ndim() > 0 && array.shape(array.ndim() - 1) < 1 << 30);
    return array.shape(array.ndim() - 1);
}

const float* floats(const Samples& samples) { return reinterpret_cast<const float*>(samples.data()); }
float* room(Samples& samples) { return reinterpret_cast<float*>(samples.mutable_data()); }

Format make_format(int order, int block_len, int frame_len, double normal, double reference, bool differential)
{
    require(order >= 2 && order <= MAX_ORDER && (order & (order - 1)) == 0);
    require(block_len >= 1 && block_len <= 1 << 20 && frame_len > differential && frame_len <= 1 << 20);
    return { order, block_len, frame_len, normal, reference, differential };
}

LinkValues link_values(const Floats& table, size_t links, size_t frames)
{
    require(table.ndim() == 2 && (size_t)table.shape(0) == links);
    const size_t columns = table.shape(1);
    require(columns == 1 || columns == frames);
    return { table.data(), columns, columns != 1 };
}

void detect(const Format& format, const std::vector<Samples>& links, const std::vector<Samples>& gains,
            const Floats& noise_var, const Floats& relay_ser, const std::optional<Floats>& reported_ser,
            Detector detector, bool refined, Bytes symbols, std::optional<Floats> llrs,
            std::optional<Floats> error_rate, std::optional<Floats> metrics)
{
    require(!links.empty() && links.size() <= MAX_LINKS);
    require(format.differential || (gains.size() == links.size() && !refined && !reported_ser));
    Detection job{};
    job.format = format, job.detector = detector, job.refined = refined;
    job.links = links.size(), job.frames = rows(links[0], format.frame_len);
    for (int n = 0; n < job.links; n++) {
        require_size(links[n], job.frames * format.frame_len);
        job.samples[n] = floats(links[n]);
        if (!format.differential) {
            require(format.block_len == 1 || format.block_len >= format.frame_len + 16);
            require_size(gains[n], format.block_len == 1 ? links[n].size() : job.frames);
            job.gains[n] = floats(gains[n]);
        }
    }
    job.noise_var = link_values(noise_var, job.links, job.frames);
    job.relay_ser = link_values(relay_ser, job.links - 1, job.frames);
    if (reported_ser)
        job.reported_ser = link_values(*reported_ser, job.links - 1, job.frames);
    require_size(symbols, job.frames * (format.frame_len - format.differential));
    job.symbols = symbols.mutable_data();
    if (llrs)
        require_size(*llrs, symbols.size() * __builtin_ctz(format.order)), job.llrs = llrs->mutable_data();
    if (error_rate)
        require_size(*error_rate, job.frames), job.error_rate = error_rate->mutable_data();
    if (metrics)
        require_size(*metrics, symbols.size() * format.order), job.metrics = metrics->mutable_data();
    RUN(detect, job);
}

void estimate(const Format& format, const Samples& samples, Floats noise_var, Floats snr)
{
    const size_t frames = rows(samples, format.frame_len);
    require_size(noise_var, frames), require_size(snr, frames);
    float *noise_out = noise_var.mutable_data(), *snr_out = snr.mutable_data();
    RUN(estimate, format, frames, floats(samples), noise_out, snr_out);
}

void find_erased(const Samples& samples, Bytes out)
{
    const int length = last_axis(samples);
    const size_t frames = rows(samples, length);
    require_size(out, frames);
    uint8_t* to = out.mutable_data();
    RUN(find_erased, frames, length, floats(samples), to);
}

void modulate(const Format& format, const Bytes& symbols, Samples out)
{
    const size_t frames = rows(out, format.frame_len);
    require_size(symbols, frames * (format.frame_len - format.differential));
    float* to = room(out);
    RUN(modulate, format, frames, symbols.data(), to);
}

void propagate(const std::optional<Samples>& samples, const std::optional<Samples>& gains, float noise_var,
               uint64_t seed, uint32_t purpose, uint64_t first_frame, Samples out)
{
    Propagation job{};
    job.frame_len = last_axis(out), job.frames = rows(out, job.frame_len);
    job.noise_var = noise_var, job.stream = { seed, purpose, first_frame }, job.out = room(out);
    if (samples) {
        require(gains.has_value());
        job.gain_per_sample = gains->size() == out.size();
        require_size(*samples, out.size()), require_size(*gains, job.gain_per_sample ? out.size() : job.frames);
        job.samples = floats(*samples), job.gains = floats(*gains);
    }
    RUN(propagate, job);
}

void random_symbols(int order, uint64_t seed, uint32_t purpose, uint64_t first_frame, Bytes out)
{
    const int length = last_axis(out);
    const size_t frames = rows(out, length);
    uint8_t* to = out.mutable_data();
    RUN(random_symbols, { seed, purpose, first_frame }, order, frames, length, to);
}

void mix(const Samples& weights, const Samples& waves, Samples out)
{
    const int terms = last_axis(weights), length = last_axis(waves);
    const size_t frames = rows(weights, terms);
    require_size(waves, (size_t)terms * length), require_size(out, frames * length);
    float* to = room(out);
    RUN(mix, frames, terms, length, floats(weights), floats(waves), to);
}

void count_errors(const Bytes& sent, const Bytes& decided, Array<int64_t> counts)
{
    const int length = last_axis(sent);
    const size_t frames = rows(sent, length);
    require_size(decided, sent.size()), require_size(counts, 2 * frames);
    int64_t* to = counts.mutable_data();
    RUN(count_errors, frames, length, sent.data(), decided.data(), to, to + frames);
}

} // namespace

PYBIND11_MODULE(_kernels, module)
{
    isa = default_instruction_set();
    module.def("instruction_sets", &instruction_sets);
    module.def("instruction_set", [] { return isa; });
    module.def("use_instruction_set", [](const std::string& name) { isa = checked_instruction_set(name); });

    py::class_<Format>(module, "Format", py::module_local()).def(py::init(&make_format));
    py::enum_<Detector>(module, "Detector", py::module_local())
        .value("nmld", Detector::nmld)
        .value("amld", Detector::amld)
        .value("pld", Detector::pld);

    module.def("detect", &::detect);
    module.def("estimate", &::estimate);
    module.def("find_erased", &::find_erased);
    module.def("modulate", &::modulate);
    module.def("propagate", &::propagate);
    module.def("random_symbols", &::random_symbols);
    module.def("mix", &::mix);
    module.def("count_errors", &::count_errors);
}

// SPDX-License-Identifier: GPL-3.0-or-later
// The inner loop of phy/resample.py: interpolate, shift in frequency, and add.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstring>
#include <vector>

namespace py = pybind11;

namespace {

using Samples = py::array_t<std::complex<float>, py::array::c_style>;
using Taps = py::array_t<float, py::array::c_style>;
using Four = float __attribute__((vector_size(16)));

Four load(const float* from)
{
    Four four;
    std::memcpy(&four, from, sizeof four);
    return four;
}

// `taps` holds each weight twice, for I and for Q. `floats` is a multiple of 16.
std::complex<float> weigh(const float* window, const float* taps, py::ssize_t floats)
{
    Four sums[4] = {};
    for (py::ssize_t i = 0; i < floats; i += 16)
        for (int k = 0; k < 4; k++)
            sums[k] += load(window + i + 4 * k) * load(taps + i + 4 * k);
    const Four sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return { sum[0] + sum[2], sum[1] + sum[3] };
}

// Without the care for infinities that makes the standard product a library call.
template <class T>
std::complex<T> times(std::complex<T> a, std::complex<T> b)
{
    return { a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real() };
}

void add_resampled(Samples out, Samples samples, Taps taps, double start, double step,
                   std::complex<double> gain, double turn)
{
    if (taps.ndim() != 2 || taps.shape(0) < 2 || !taps.shape(1) || taps.shape(1) % 16)
        throw py::value_error("taps must have two rows or more, of a multiple of 16 weights");
    if (!std::isfinite(start) || !std::isfinite(step) || step <= 0)
        throw py::value_error("start must be finite, and step finite and positive");
    const py::ssize_t floats = taps.shape(1), width = floats / 2, length = samples.size();
    const double phases = taps.shape(0) - 1, count = out.size();
    const std::complex<float>* in = samples.data();
    const float* table = taps.data();
    std::complex<float>* sums = out.mutable_data();
    py::gil_scoped_release unlocked;

    const auto index_at = [&](double position) {
        return py::ssize_t(std::clamp(std::ceil((position - start) / step), 0.0, count));
    };
    const py::ssize_t begin = index_at(-width / 2), end = index_at(length + width / 2);
    const std::complex<double> rotation = std::polar(1.0, 2 * M_PI * turn);
    gain *= std::polar(1.0, 2 * M_PI * turn * begin);
    std::vector<std::complex<float>> edge(width);
    for (py::ssize_t n = begin; n < end; n++, gain = times(gain, rotation)) {
        const double position = std::clamp<double>(start + n * step + width, 0, length + 2 * width);
        const py::ssize_t whole = position; // positive, so this rounds down
        const py::ssize_t first = whole - width - width / 2 + 1;
        const std::complex<float>* window = edge.data();
        if (first >= 0 && first + width <= length)
            window = in + first;
        else
            for (py::ssize_t k = 0; k < width; k++)
                edge[k] = first + k >= 0 && first + k < length ? in[first + k] : 0;
        const float* row = table + floats * py::ssize_t((position - whole) * phases + 0.5);
        sums[n] += times(weigh(reinterpret_cast<const float*>(window), row, floats),
                         std::complex<float>(gain));
    }
}

} // namespace

PYBIND11_MODULE(_resample, module)
{
    module.def("add_resampled", add_resampled, py::arg("out").noconvert(), py::arg("samples"),
               py::arg("taps"), py::arg("start"), py::arg("step"), py::arg("gain"), py::arg("turn"));
}

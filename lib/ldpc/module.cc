// SPDX-License-Identifier: GPL-3.0-or-later
// The Python face of the LDPC code. phy/ldpc.py checks users' arguments and explains what is wrong.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <complex>
#include <memory>
#include <optional>

#include "code.h"
#include "dispatch.h"
#include "redetect.h"

GDM_DECLARE(const gdm::ldpc::Kernels ldpc_kernels)
GDM_DECLARE(void (*const redetect)(const gdm::ldpc::Redetection&))

namespace py = pybind11;
using gdm::ldpc::Code;

namespace {

template <class T>
using Array = py::array_t<T, py::array::c_style>;

std::string isa;

size_t rows(const py::array& array, size_t length)
{
    if (array.ndim() != 2 || size_t(array.shape(1)) != length)
        throw py::value_error("the array does not hold one word in each row");
    return array.shape(0);
}

Code make_code(int k, int n, int bits_per_symbol, Array<int32_t> places, Array<uint8_t> whitening)
{
    return Code(k, n, bits_per_symbol, { places.data(), places.data() + places.size() },
                { whitening.data(), whitening.data() + whitening.size() });
}

Array<uint8_t> encode(const Code& code, Array<uint8_t> data)
{
    const size_t words = rows(data, code.data_len());
    Array<uint8_t> labels({ words, code.word_symbols() });
    uint8_t* to = labels.mutable_data();
    {
        const py::gil_scoped_release release;
        code.encode(words, data.data(), to);
    }
    return labels;
}

py::tuple decode(const Code& code, Array<float> llrs, int max_iterations, bool soft)
{
    const size_t words = rows(llrs, code.word_bits());
    Array<uint8_t> data({ words, code.data_len() });
    Array<bool> converged(words);
    Array<int32_t> iterations(words);
    std::optional<Array<float>> extrinsic;
    if (soft)
        extrinsic = Array<float>({ words, code.word_bits() });
    const Code::Decoded out{ data.mutable_data(), converged.mutable_data(), iterations.mutable_data(),
                             soft ? extrinsic->mutable_data() : nullptr };
    {
        const auto& kernels = GDM_SELECT(isa, ldpc_kernels);
        const py::gil_scoped_release release;
        code.decode(kernels, words, llrs.data(), max_iterations, out);
    }
    return py::make_tuple(data, converged, iterations, extrinsic);
}

py::tuple redetect(int bits_per_symbol, int block_len, float normal_amplitude, float reference_amplitude,
                   Array<std::complex<float>> matched, Array<float> prior)
{
    const int frame_len = matched.ndim() == 2 && matched.shape(1) <= 1 << 16 ? matched.shape(1) : 0;
    if (bits_per_symbol < 1 || bits_per_symbol > 6 || block_len < 1 || block_len > 1 << 16 || frame_len < 2)
        throw py::value_error("there is no such frame format");
    const size_t frames = matched.shape(0), bits = (frame_len - 1) * bits_per_symbol;
    if (rows(prior, bits) != frames)
        throw py::value_error("the priors are not those of these frames");
    Array<float> extrinsic({ frames, bits });
    Array<std::complex<float>> expected({ frames, size_t(frame_len) });
    const std::unique_ptr<float[]> room(new float[gdm::ldpc::room_needed(1 << bits_per_symbol, block_len, frame_len)]);
    const gdm::ldpc::Redetection job{ bits_per_symbol, block_len, frame_len, normal_amplitude, reference_amplitude,
                                      frames, reinterpret_cast<const float*>(matched.data()), prior.data(),
                                      extrinsic.mutable_data(), reinterpret_cast<float*>(expected.mutable_data()),
                                      room.get() };
    {
        const auto kernel = GDM_SELECT(isa, redetect);
        const py::gil_scoped_release release;
        kernel(job);
    }
    return py::make_tuple(extrinsic, expected);
}

} // namespace

PYBIND11_MODULE(_ldpc, module)
{
    isa = gdm::default_instruction_set();
    module.def("use_instruction_set", [](const std::string& name) { isa = gdm::checked_instruction_set(name); });
    module.def("redetect", &redetect);
    module.attr("MAX_INFO_BITS") = gdm::ldpc::MAX_INFO_BITS;
    py::class_<Code>(module, "Code", py::module_local())
        .def(py::init(&make_code))
        .def_property_readonly("base_graph", [](const Code& code) { return code.graph().base_graph; })
        .def_property_readonly("lifting", [](const Code& code) { return code.graph().lifting; })
        .def_property_readonly("sent", [](const Code& code) { return code.graph().sent; })
        .def_property_readonly("circulants",
                               [](const Code& code) {
                                   std::vector<std::array<int, 3>> entries;
                                   for (size_t row = 0; row < code.graph().rows.size(); row++)
                                       for (const auto [column, shift] : code.graph().rows[row])
                                           entries.push_back({ int(row), column, shift });
                                   return entries;
                               })
        .def("encode", &encode)
        .def("decode", &decode);
}

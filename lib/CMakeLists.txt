# SPDX-License-Identifier: GPL-3.0-or-later

# The flags of each instruction set. dispatch.h picks among them at run time.
set(isa_names baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
    list(APPEND isa_names avx2 avx512)
endif()
set(isa_flags_avx2 -mavx2 -mfma)
set(isa_flags_avx512 ${isa_flags_avx2} -mavx512f -mavx512dq -mavx512bw -mavx512vl)

add_compile_options(-Wall -Wextra -Wno-psabi -fno-math-errno -ffp-contract=fast)
include_directories(.)
if(GDMRELAY_SANITIZE)
    add_compile_options(-O0 -fsanitize=address,undefined -fno-sanitize-recover=all)
    add_link_options(-fsanitize=address,undefined)
endif()

# gdmrelay_module(NAME SOURCES once.cc... SIMD_SOURCES once_per_instruction_set.cc...)
function(gdmrelay_module name)
    cmake_parse_arguments(ARG "" "" "SOURCES;SIMD_SOURCES" ${ARGN})
    pybind11_add_module(${name} NO_EXTRAS ${ARG_SOURCES})
    if(ARG_SIMD_SOURCES)
        foreach(isa ${isa_names})
            add_library(${name}_${isa} OBJECT ${ARG_SIMD_SOURCES})
            target_compile_definitions(${name}_${isa} PRIVATE GDM_ISA=${isa})
            target_compile_options(${name}_${isa} PRIVATE ${isa_flags_${isa}})
            set_target_properties(${name}_${isa} PROPERTIES
                POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
            target_link_libraries(${name} PRIVATE ${name}_${isa})
        endforeach()
    endif()
    if(GDMRELAY_IN_PLACE)
        set_target_properties(${name} PROPERTIES
            LIBRARY_OUTPUT_DIRECTORY "${PROJECT_SOURCE_DIR}/python/gdmrelay")
    endif()
    install(TARGETS ${name} LIBRARY DESTINATION "${GDMRELAY_PYTHON_DIR}/gdmrelay")
endfunction()

# A result file names the code that made it (sim/fingerprint.py), the kernels included.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc *.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
set(digests "")
foreach(source IN LISTS sources)
    file(SHA256 "${source}" digest)
    string(APPEND digests "${digest}")
endforeach()
string(SHA256 digest "${digests}")
file(WRITE "${CMAKE_CURRENT_BINARY_DIR}/kernels.sha256" "${digest}\n")
if(GDMRELAY_IN_PLACE)
    file(WRITE "${PROJECT_SOURCE_DIR}/python/gdmrelay/kernels.sha256" "${digest}\n")
endif()
install(FILES "${CMAKE_CURRENT_BINARY_DIR}/kernels.sha256" DESTINATION "${GDMRELAY_PYTHON_DIR}/gdmrelay")

gdmrelay_module(_kernels SOURCES kernels/module.cc
    SIMD_SOURCES kernels/detect.cc kernels/modulate.cc kernels/channel.cc)
gdmrelay_module(_resample SOURCES resample/module.cc)
gdmrelay_module(_burst
    SOURCES burst/module.cc burst/format.cc burst/samples.cc burst/search.cc burst/acquisition.cc
        burst/echo_lock.cc burst/training.cc burst/body.cc burst/flat_body.cc burst/echo_body.cc
        burst/channel.cc burst/equalizer.cc burst/fourier.cc burst/pilot_probe.cc burst/tap_filter.cc
        burst/tone_fit.cc burst/tone_filter.cc burst/tone_tracker.cc
    SIMD_SOURCES burst/kernels.cc burst/equalizer_kernels.cc)
# Otherwise each complex product is checked for NaN, and no loop of them is vectorised.
target_compile_options(_burst PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)
gdmrelay_module(_ldpc SOURCES ldpc/module.cc ldpc/graph.cc ldpc/code.cc
    SIMD_SOURCES ldpc/layers.cc ldpc/redetect.cc)

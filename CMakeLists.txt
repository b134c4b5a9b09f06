# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18)
project(gr-gdmrelay LANGUAGES CXX)

option(GDMRELAY_IN_PLACE "Put the compiled modules in the source tree, as the launcher does" OFF)
option(GDMRELAY_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

# GNU Radio's bindings belong to one interpreter, which need not be the first on the PATH.
if(NOT Python_EXECUTABLE)
    include(cmake/find_gnuradio_python.cmake)
endif()
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND "${Python_EXECUTABLE}" -m pybind11 --cmakedir
    OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(pybind11 2.10 CONFIG HINTS "${pybind11_hint}")
if(NOT pybind11_FOUND)
    message(FATAL_ERROR "pybind11 2.10 or later is needed: apt-get install pybind11-dev")
endif()

include(cmake/install.cmake)
add_subdirectory(lib)
if(NOT SKBUILD AND NOT GDMRELAY_IN_PLACE)
    include(cmake/checks.cmake)
endif()

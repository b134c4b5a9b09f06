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

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND "${Python_EXECUTABLE}" -m pybind11 --cmakedir
    OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(pybind11 2.10 CONFIG REQUIRED HINTS "${pybind11_hint}")

set(GDMRELAY_PYTHON_DIR ".")
add_subdirectory(lib)

install(DIRECTORY python/ DESTINATION "${GDMRELAY_PYTHON_DIR}"
    PATTERN "__pycache__" EXCLUDE PATTERN "*.so" EXCLUDE)

# SPDX-License-Identifier: GPL-3.0-or-later
# Names the Python packages that are missing, and gives `make test` its tests.

foreach(need required optional)
    execute_process(
        COMMAND "${Python_EXECUTABLE}" -P "${PROJECT_SOURCE_DIR}/python/gdmrelay/requirements.py" ${need}
        OUTPUT_VARIABLE lacking_${need} OUTPUT_STRIP_TRAILING_WHITESPACE)
endforeach()
# Not an error: a package may be built on one machine and run on another.
if(lacking_required)
    string(REPLACE "\n" "\n " lacking_required "${lacking_required}")
    message(WARNING "For ${Python_EXECUTABLE},\n ${lacking_required}")
endif()
string(REPLACE "\n" ";" lacking_optional "${lacking_optional}")
foreach(line IN LISTS lacking_optional)
    message(STATUS "Optional: ${line}")
endforeach()

enable_testing()
foreach(check kernels bursts coding flowgraph)
    add_test(NAME ${check} COMMAND "${Python_EXECUTABLE}" -B -P
        "${CMAKE_CURRENT_LIST_DIR}/check_build.py" ${check} "${PROJECT_BINARY_DIR}/lib")
    set_tests_properties(${check} PROPERTIES TIMEOUT 300)
endforeach()

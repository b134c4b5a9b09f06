# SPDX-License-Identifier: GPL-3.0-or-later
# Where everything goes, for `cmake --install` and for wheels. lib/ adds the compiled modules.

if(SKBUILD)
    set(GDMRELAY_PYTHON_DIR ".")
    set(share "${SKBUILD_DATA_DIR}/share")
else()
    set(share "share")
    # GR_PYTHON_DIR is the name that packagers of GNU Radio modules set.
    set(GDMRELAY_PYTHON_DIR "${GR_PYTHON_DIR}")
    if(NOT GDMRELAY_PYTHON_DIR)
        execute_process(
            COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/python_dir.py"
                "${CMAKE_INSTALL_PREFIX}"
            OUTPUT_VARIABLE GDMRELAY_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
    endif()
endif()

install(DIRECTORY python/ DESTINATION "${GDMRELAY_PYTHON_DIR}"
    PATTERN "__pycache__" EXCLUDE PATTERN "*.so" EXCLUDE PATTERN "*.sha256" EXCLUDE)
install(DIRECTORY grc/ DESTINATION "${share}/gnuradio/grc/blocks" FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY apps/ DESTINATION "${share}/gnuradio/examples/gdmrelay"
    FILES_MATCHING PATTERN "*.grc" PATTERN "__pycache__" EXCLUDE)
install(FILES examples/threshold.py DESTINATION "${share}/gnuradio/examples/gdmrelay")
file(GLOB profiles CONFIGURE_DEPENDS hardware/*.toml)
install(FILES ${profiles} DESTINATION "${share}/gnuradio/examples/gdmrelay/hardware")

if(SKBUILD)
    return()  # pip makes the command, and uninstalls
endif()

get_filename_component(python_dir "${GDMRELAY_PYTHON_DIR}" ABSOLUTE BASE_DIR "${CMAKE_INSTALL_PREFIX}")
file(RELATIVE_PATH python_dir_in_prefix "${CMAKE_INSTALL_PREFIX}" "${python_dir}")
configure_file(cmake/command.in command/gr-gdmrelay @ONLY)
install(PROGRAMS "${PROJECT_BINARY_DIR}/command/gr-gdmrelay" DESTINATION bin)
add_custom_target(uninstall
    COMMAND "${CMAKE_COMMAND}" -P "${CMAKE_CURRENT_LIST_DIR}/uninstall.cmake"
    WORKING_DIRECTORY "${PROJECT_BINARY_DIR}" VERBATIM)

if(NOT GDMRELAY_IN_PLACE)
    message(STATUS "Installing for ${Python_EXECUTABLE}. Under a prefix that it does not search, set")
    message(STATUS "  PYTHONPATH=${python_dir}")
    message(STATUS "  GRC_BLOCKS_PATH=${CMAKE_INSTALL_PREFIX}/share/gnuradio/grc/blocks")
    message(STATUS "or start Companion with `gr-gdmrelay grc`, which needs neither.")
endif()

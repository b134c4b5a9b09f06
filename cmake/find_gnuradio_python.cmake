# SPDX-License-Identifier: GPL-3.0-or-later
# Sets Python_EXECUTABLE to the first interpreter that imports GNU Radio, if there is one.

string(REPLACE ":" ";" folders "$ENV{PATH}")
foreach(folder IN LISTS folders ITEMS /usr/bin)
    execute_process(COMMAND "${folder}/python3" -c "from gnuradio import gr"
        RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
    if(status EQUAL 0)
        set(Python_EXECUTABLE "${folder}/python3" CACHE FILEPATH "The Python to install for" FORCE)
        return()
    endif()
endforeach()
message(WARNING "No python3 on the PATH imports gnuradio, so the blocks will not load. "
    "Install GNU Radio 3.10, or name its Python with -DPython_EXECUTABLE=...")

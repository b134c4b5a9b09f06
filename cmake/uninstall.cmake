# SPDX-License-Identifier: GPL-3.0-or-later
# Removes what the last install from this build folder put in place. It honours DESTDIR.

if(NOT EXISTS install_manifest.txt)
    message(FATAL_ERROR "Nothing was installed from this build folder")
endif()
file(STRINGS install_manifest.txt files ENCODING UTF-8)
set(own_folders "")
foreach(file IN LISTS files)
    file(REMOVE "$ENV{DESTDIR}${file}")
    if(EXISTS "$ENV{DESTDIR}${file}")
        message(FATAL_ERROR "Cannot remove $ENV{DESTDIR}${file}: run this as the user who installed")
    endif()
    # One at a time: OR tries both, and a match that fails empties CMAKE_MATCH_1.
    foreach(pattern "^(.*/gdmrelay)/__init__.py$" "^(.*/examples/gdmrelay)/")
        if(file MATCHES "${pattern}")
            list(APPEND own_folders "$ENV{DESTDIR}${CMAKE_MATCH_1}")
        endif()
    endforeach()
endforeach()

# A folder left behind would still import, as an empty package. A user's own files keep theirs.
list(REMOVE_DUPLICATES own_folders)
foreach(folder IN LISTS own_folders)
    file(GLOB_RECURSE left "${folder}/*")
    list(FILTER left EXCLUDE REGEX "/__pycache__/")
    if(NOT left)
        file(REMOVE_RECURSE "${folder}")
    endif()
endforeach()

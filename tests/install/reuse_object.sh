#!/bin/sh
# SPDX-License-Identifier: GPL-3.0-or-later
# A compiler launcher that copies the launcher's object file from $REUSED_OBJECTS, if it is there.
# Compiling the same sources again for each kind of install would take minutes.
for word; do
    case $previous in -o) object=$word ;; -MF) dependencies=$word ;; esac
    previous=$word
done
built=$REUSED_OBJECTS/CMakeFiles/${object#*CMakeFiles/}
[ -f "$built" ] || exec "$@"
[ -z "$dependencies" ] || echo "$object:" >"$dependencies"
exec cp "$built" "$object"

# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks on the files that a program is given, made before any of them is touched."""

import itertools
import os
from pathlib import Path


def recording_path(spec: str | None) -> str | None:
    """The file that a `file:` radio names, without its options."""
    if spec and spec.strip().lower().startswith("file:"):
        from gdmrelay.radio.recording.location import Location

        return str(Location.parse(spec.strip().partition(":")[2]).path)
    return None


def _identity(path: str) -> object:
    if os.path.exists(path):
        status = os.stat(path)
        return (status.st_dev, status.st_ino) if os.path.isfile(path) else object()
    return os.path.realpath(path)


def check_distinct(paths: dict[str, str | None]) -> None:
    """No two of these flags may name one file, since writing it would destroy it."""
    files = {flag: _identity(path) for flag, path in paths.items() if path and path != "-"}
    for (one, first), (other, second) in itertools.combinations(files.items(), 2):
        if first == second:
            raise ValueError(f"{one} and {other} both name {paths[one]}: choose another file")


def check_writable(*paths: str | None) -> None:
    """Fail now, not after the run. A file that exists is left as it is."""
    for path in filter(None, paths):
        if not os.path.lexists(path):
            Path(path).touch()
            Path(path).unlink()
        elif os.path.isfile(path) or os.path.isdir(path):
            Path(path).open("ab").close()

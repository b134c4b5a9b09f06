# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams the members of a tar or zip archive, which the `sigmf` package would load whole."""

from __future__ import annotations

import contextlib
import errno
import functools
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError)


class Member(NamedTuple):
    open: Callable[[], Any]
    size: int


@contextlib.contextmanager
def archive_errors() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OSError, RuntimeError) as error:
        # EINVAL is a seek to where a damaged index points.
        is_the_systems = getattr(error, "errno", None) not in (None, errno.EINVAL)
        if is_the_systems or isinstance(error, InterruptedError):
            raise
        reason = str(error).partition("\n")[0].rstrip(":")
        raise ValueError(f"the archive is truncated or damaged ({reason}): copy it again") from None


def members(file: IO[bytes], cleanup: contextlib.ExitStack) -> dict[PurePosixPath, Member]:
    """The files in an archive, which can be opened until `cleanup` ends."""
    found = {}
    is_zip = file.read(2) == b"PK"
    file.seek(0)
    if is_zip:
        zipped = cleanup.enter_context(zipfile.ZipFile(file))
        for entry in zipped.infolist():
            found[entry.filename] = Member(functools.partial(zipped.open, entry), entry.file_size)
    else:
        tar = cleanup.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
        for member in filter(tarfile.TarInfo.isfile, tar):
            found[member.name] = Member(functools.partial(tar.extractfile, member), member.size)
    paths = {PurePosixPath(name): member for name, member in found.items()}
    # macOS adds a "._" twin of each file.
    return {path: member for path, member in paths.items() if not path.name.startswith("._")}

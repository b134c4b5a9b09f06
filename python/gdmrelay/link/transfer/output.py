# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a destination writes bytes that can arrive out of order."""

import contextlib
import os
import stat
import tempfile
from collections.abc import Iterator
from typing import IO

_BLOCK_LEN = 1 << 20


@contextlib.contextmanager
def named_in_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    """A failed write, as on a full disk, does not say which file it was."""
    try:
        yield
    except OSError as error:
        error.filename = os.fspath(path)
        raise


class Output:
    """A file, a pipe or "-" for standard output. A file is left as it was until `begin`.

    A pipe gets its bytes in order, with zeros for holes. `spool` lets those after a hole wait on
    disk, in case it is filled.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        self._created = path != "-" and not os.path.lexists(path)
        self._in_place = path != "-" and (not os.path.exists(path) or os.path.isfile(path))
        if path == "-":
            self._descriptor = os.dup(1)
            os.dup2(2, 1)  # GNU Radio and its drivers log to standard output
        else:
            flags = os.O_RDWR | os.O_CREAT if self._in_place else os.O_WRONLY
            self._descriptor = os.open(path, flags, 0o666)
        self._spool: IO[bytes] | None = None
        self._begun = False
        self._passed_on = 0

    @property
    def store(self) -> int:
        """The descriptor from which what was written can be read back."""
        return self._spool.fileno() if self._spool else self._descriptor

    def begin(self, *, spool: bool) -> None:
        self._begun = True
        if self._in_place and stat.S_ISREG(os.fstat(self._descriptor).st_mode):
            os.ftruncate(self._descriptor, 0)
        elif spool:
            self._spool = tempfile.TemporaryFile()  # noqa: SIM115

    def write(self, offset: int, data: bytes) -> None:
        if self._in_place or self._spool:
            while data:
                with named_in_errors(tempfile.gettempdir() if self._spool else self._path):
                    written = os.pwrite(self.store, data, offset)
                offset, data = offset + written, data[written:]
        elif offset >= self._passed_on:
            self.settle(offset)
            self._pass_on(data)

    def settle(self, end: int) -> None:
        """The bytes before `end` will not change any more."""
        while not self._in_place and self._passed_on < end:
            length = min(_BLOCK_LEN, end - self._passed_on)
            held = os.pread(self.store, length, self._passed_on) if self._spool else b""
            self._pass_on(held.ljust(length, b"\0"))

    def close(self, size: int) -> None:
        if self._descriptor < 0:
            return
        try:
            if self._begun and self._in_place:
                os.ftruncate(self._descriptor, size)
            elif self._begun:
                self.settle(size)
            elif self._created:
                os.unlink(self._path)  # or it would pass for an empty file that has arrived
        finally:
            os.close(self._descriptor)
            self._descriptor = -1
            if self._spool:
                self._spool.close()

    def _pass_on(self, data: bytes) -> None:
        self._passed_on += len(data)
        with named_in_errors("standard output" if self._path == "-" else self._path):
            while data:
                data = data[os.write(self._descriptor, data) :]

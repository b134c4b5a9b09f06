# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads standard input or a named pipe, in a way that another thread can end."""

from __future__ import annotations

import os
import select
import threading

from gdmrelay.radio.recording.location import Location

_POLL_MS = 100
_READ_BYTES = 1 << 18


class Pipe:
    """The part of a binary file's interface that a recording needs. It seeks only forward.

    Once `ending` is set, reading raises InterruptedError.
    """

    def __init__(self, location: Location, ending: threading.Event) -> None:
        if location.is_stdin:
            if os.isatty(0):
                raise ValueError("standard input is a terminal: pipe the samples in")
            self._descriptor = os.dup(0)
        else:  # a plain open would wait for the writer
            self._descriptor = os.open(location.path, os.O_RDONLY | os.O_NONBLOCK)
        self._poll = select.poll()
        self._poll.register(self._descriptor, select.POLLIN)
        self._ending = ending
        self._held, self._position, self._at_end = b"", 0, False
        self._last_byte, self._trailers = -1, tuple[bytes, ...]()

    def close(self) -> None:
        os.close(self._descriptor)

    def end_at(self, byte: int, trailers: tuple[bytes, ...]) -> None:
        """Make `byte` the end, if what follows it starts with one of these four-byte marks."""
        self._last_byte, self._trailers = byte, trailers

    def peek(self, count: int) -> bytes:
        """The next `count` bytes, or fewer at the end, which stay to be read."""
        while len(self._held) < count and not self._at_end:
            if self._ending.is_set():
                raise InterruptedError
            if self._poll.poll(_POLL_MS):
                more = os.read(self._descriptor, _READ_BYTES)
                self._held, self._at_end = self._held + more, not more
        return self._held[:count]

    def read(self, count: int) -> bytes:
        taken = self.peek(count)
        self._held, self._position = self._held[count:], self._position + len(taken)
        return taken

    def read1(self, count: int) -> bytes:
        """Up to `count` bytes, as soon as there are any."""
        if self._position < self._last_byte:
            count = min(count, self._last_byte - self._position)
        elif self._position == self._last_byte and self.peek(4) in self._trailers:
            self.seek(1 << 62)  # unread, the trailer would break the writer's pipe
            return b""
        self.peek(1)
        return self.read(min(count, len(self._held)))

    def tell(self) -> int:
        return self._position

    def seek(self, byte: int) -> None:
        while self._position < byte and self.read(min(byte - self._position, _READ_BYTES)):
            pass

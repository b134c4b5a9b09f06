# SPDX-License-Identifier: GPL-3.0-or-later
"""What can ask a program to stop: a signal, or the end of the testbed that started it."""

import contextlib
import os
import select
import signal
import socket
from typing import Any, Self

#: Names a node's end of a socket pair whose other end the testbed holds.
TETHER = "GDMRELAY_TETHER"
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class StopRequest:
    """While it is entered, Ctrl-C, SIGTERM and SIGHUP only set `requested`."""

    def __init__(self) -> None:
        self._signalled = False
        descriptor = os.environ.pop(TETHER, None)
        self._tether = socket.socket(fileno=int(descriptor)) if descriptor else None

    def __enter__(self) -> Self:
        self._before: dict[int, Any] = {}
        for number in _SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                self._before[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def _on_signal(self, *_: object) -> None:
        self._signalled = True

    @property
    def requested(self) -> bool:
        """The testbed sends nothing, so its socket turns readable only when it has gone."""
        return self._signalled or bool(self._tether and select.select([self._tether], [], [], 0)[0])

    def announce_ready(self) -> None:
        if self._tether:
            with contextlib.suppress(OSError):
                self._tether.send(b"!")

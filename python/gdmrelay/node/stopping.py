# SPDX-License-Identifier: GPL-3.0-or-later
"""What can ask a program to stop: a signal, or the end of the testbed that started it."""

import contextlib
import os
import select
import signal
import socket
import time
from typing import Any, Self

#: Names a node's end of a socket pair whose other end the testbed holds.
TETHER = "GDMRELAY_TETHER"
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_INSIST_S = 10.0


class StopRequest:
    """While it is entered, Ctrl-C, SIGTERM and SIGHUP only set `requested`.

    Another one, long after the first, ends a program that hangs in a driver.
    """

    def __init__(self) -> None:
        self._signalled_at: float | None = None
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

    def _on_signal(self, number: int, _: object) -> None:
        if self._signalled_at is None:
            self._signalled_at = time.monotonic()
        elif time.monotonic() - self._signalled_at > _INSIST_S:
            os._exit(128 + number)

    @property
    def requested(self) -> bool:
        """The testbed sends nothing, so its socket turns readable only when it has gone."""
        orphaned = self._tether and select.select([self._tether], [], [], 0)[0]
        return self._signalled_at is not None or bool(orphaned)

    def announce_ready(self) -> None:
        if self._tether:
            with contextlib.suppress(OSError):
                self._tether.send(b"!")

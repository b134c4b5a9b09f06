# SPDX-License-Identifier: GPL-3.0-or-later
"""Closes every open radio when the process ends. A HackRF that is abandoned stays keyed."""

from __future__ import annotations

import atexit
import contextlib
import signal
import threading
from typing import Protocol

_FATAL_SIGNALS = (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


class _Closable(Protocol):
    def close(self) -> None: ...


_open_radios: list[_Closable] = []


@atexit.register
def _close_all() -> None:
    with contextlib.ExitStack() as stack:  # one that fails must not keep the others on
        for radio in list(_open_radios):
            stack.callback(radio.close)


def _close_and_die(number: int, _frame: object) -> None:
    try:
        _close_all()
    finally:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def close_at_exit(radio: _Closable, *, transmits: bool) -> None:
    """Signals that would skip Python's clean-up are caught, unless the program handles them."""
    _open_radios.append(radio)
    if transmits and threading.current_thread() is threading.main_thread():
        for number in _FATAL_SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, _close_and_die)


def forget(radio: _Closable) -> None:
    with contextlib.suppress(ValueError):
        _open_radios.remove(radio)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening a device while other programs search for theirs.

A search for a HackRF or a B200 opens every unit on the host for a moment, and an open unit is
invisible to everyone else. So nodes that start together each miss their own unit at times.
"""

import random
import time
from collections.abc import Callable
from typing import TypeVar

_WINDOW_S = 3.0
_LEAST_ATTEMPTS = 3  # one of UHD's can outlast the window
_PAUSE_S = (0.05, 0.4)

Opened = TypeVar("Opened")


class MaybeClaimed(OSError):
    """A device was not found or did not open, which may be another program's doing."""


def open_when_free(attempt: Callable[[int], Opened]) -> Opened:
    """Call `attempt` with 0, 1, 2 ... for a few seconds, while it raises `MaybeClaimed`."""
    deadline, number = time.monotonic() + _WINDOW_S, 0
    while True:
        try:
            return attempt(number)
        except MaybeClaimed:
            number += 1
            if number >= _LEAST_ATTEMPTS and time.monotonic() > deadline:
                raise
        # Rivals must draw different pauses, even if their programs seed `random` alike.
        time.sleep(random.SystemRandom().uniform(*_PAUSE_S))

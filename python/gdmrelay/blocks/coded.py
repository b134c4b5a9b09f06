# SPDX-License-Identifier: GPL-3.0-or-later
"""Lets a block follow the code that each burst's header names."""

from collections.abc import Callable
from typing import Any

from gdmrelay.blocks import tags


class CodeFollower:
    """Cuts a sync block's input into runs of whole packets of one code.

    Args:
        code: holds where no `burst` tag names one.
        span: gives the frames that the block takes at a time with a code.
    """

    def __init__(self, code: str, span: Callable[[str], int]) -> None:
        self._default = self._current = code
        self._span = span

    def next_run(self, block: Any, ports: int, count: int) -> tuple[str, int]:
        """The code of the next frames, and how many of `count` to take; 0 asks for more."""
        named: dict[int, str] = {}
        for port in reversed(range(ports)):
            for index, burst in tags.read(block, port, count, tags.BURST):
                named[index] = tags.code_of(burst) or self._default
        self._current = code = named.pop(0, self._current)
        span = self._span(code)
        coded = code != "none"
        cuts = [i for i, other in named.items() if other != code or (coded and i % span)]
        end = min(cuts, default=count)
        if end < span and cuts:  # a burst has ended within a packet
            block.wait_for(1)
            return "none", end
        block.wait_for(span if end < span else 1)
        return code, end - end % span

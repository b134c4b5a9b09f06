# SPDX-License-Identifier: GPL-3.0-or-later
"""Which bytes of a transfer have arrived."""

import bisect
from array import array


class Ranges:
    """A set of integers, kept as the edges of its runs: 16 bytes for each hole.

    >>> arrived = Ranges()
    >>> arrived.add(0, 10), arrived.add(20, 30), arrived.add(0, 10)
    (True, True, False)
    >>> arrived.holes(35)
    [(10, 20), (30, 35)]
    """

    def __init__(self) -> None:
        self._edges = array("q")

    def add(self, start: int, end: int) -> bool:
        """Add start … end−1. Returns whether any of them is new."""
        edges = self._edges
        after = bisect.bisect_right(edges, start)
        if start >= end or (after % 2 and end <= edges[after]):
            return False
        low, high = bisect.bisect_left(edges, start), bisect.bisect_right(edges, end)
        edges[low:high] = array("q", [start] * (low % 2 == 0) + [end] * (high % 2 == 0))
        return True

    @property
    def prefix(self) -> int:
        """How many are there from 0 on, without a hole."""
        return self._edges[1] if self._edges and self._edges[0] == 0 else 0

    def holes(self, size: int) -> list[tuple[int, int]]:
        """The (start, end) of each run below `size` that is not there."""
        edges = [0, *self._edges, size]
        pairs = zip(edges[::2], edges[1::2], strict=True)
        return [(start, min(end, size)) for start, end in pairs if start < min(end, size)]

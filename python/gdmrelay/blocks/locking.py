# SPDX-License-Identifier: GPL-3.0-or-later
"""Brings a flowgraph to rest before `lock`, because `unlock` empties every buffer.

First the blocks where data enters ours are held, and the rest runs dry. Then all are held, and
each notes what still waits at its inputs.
"""

import sys
import time
from typing import Any

from gdmrelay.blocks import internals
from gdmrelay.blocks.internals import Edge

_POLL_S = 0.01
_QUIET_S = 0.05  # for the stock blocks that we cannot see into
_FILL_S = 0.5  # for a stock source to fill its buffer and wait; a live one may never
_STALLED_S = 10.0  # a throttle sleeps for as long as half its buffer lasts
_RESTLESS_S = 5.0  # for a stock block that keeps giving without input from ours


def downstream(edges: list[Edge], aliases: set[str]) -> set[str]:
    """The aliases of all that `aliases` feed, at any distance."""
    found: set[str] = set()
    while more := {sink for source, _, sink, _ in edges if source in aliases | found} - found:
        found |= more
    return found


def bring_to_rest(ours: dict[str, Any], stock: dict[str, Any], edges: list[Edge]) -> None:
    """Hold `ours`, the lifecycles of the running blocks by alias, until nothing is on its way."""
    ended = {alias for alias, block in stock.items() if internals.has_ended(block)}
    fed = downstream(edges, ended | set(ours)) | ended | set(ours)
    entries = {sink for source, _, sink, _ in edges if source not in fed}
    entries |= set(ours) - {sink for source, _, sink, _ in edges if source not in ended}
    watch = _Watch(ours, stock, edges, fed)
    for group in (entries, ours):
        for alias in ours.keys() & group:
            ours[alias].held = True
        waiting = watch.wait()
        if waiting and group is entries:
            break
    for block in ours.values():
        block.held = True
    for alias, counts in watch.backlogs().items():
        # Such as part of a vector, after which the frames would be out of place.
        between = alias not in ours and downstream(edges, {alias}) & set(ours)
        if alias in waiting or (between and max(counts)):
            sys.stderr.write(
                f"warning: {alias} has not taken {max(counts)} items, which unlock() drops\n"
            )


class _Watch:
    def __init__(
        self, ours: dict[str, Any], stock: dict[str, Any], edges: list[Edge], fed: set[str]
    ) -> None:
        self._ours, self._fed = ours, fed
        self._blocks = stock | {alias: block.gateway for alias, block in ours.items()}
        self._edges = edges

    def wait(self) -> list[str]:
        """Wait until nothing moves. Returns the blocks that are left with work."""
        start_s = moved_s = waited_s = time.monotonic()
        before = None
        while True:
            now_s = time.monotonic()
            state, waiting = self._counters(now_s - start_s < _FILL_S), self._waiting()
            if state != before:
                before, moved_s = state, now_s
            if waiting:
                waited_s = now_s
            patience_s = _STALLED_S if waiting else _QUIET_S
            if now_s - moved_s > patience_s or now_s - waited_s > _RESTLESS_S:
                return waiting
            time.sleep(_POLL_S)

    def _counters(self, with_stock_sources: bool) -> list[int]:
        blocks, counts = self._blocks, []
        for source, out_port, sink, in_port in self._edges:
            if source in self._fed or (with_stock_sources and sink in self._ours):
                counts += [blocks[source].nitems_written(out_port)] if source in blocks else []
                counts += [blocks[sink].nitems_read(in_port)] if sink in blocks else []
                counts += [self._ours[sink].seen(in_port)] if sink in self._ours else []
        return counts

    def backlogs(self) -> dict[str, list[int]]:
        """The items at each block's inputs that it has neither read nor noted."""
        blocks, backlogs = self._blocks, dict[str, list[int]]()
        for source, out_port, sink, in_port in self._edges:
            if source in self._fed and source in blocks and sink in blocks:
                if internals.has_ended(blocks[sink]):
                    continue
                unread = blocks[source].nitems_written(out_port) - blocks[sink].nitems_read(in_port)
                seen = self._ours[sink].seen(in_port) if sink in self._ours else 0
                backlogs.setdefault(sink, []).append(unread - seen)
        return backlogs

    def _waiting(self) -> list[str]:
        """The blocks that are inside a call, or whose every input has enough for another."""
        waiting = [alias for alias, block in self._ours.items() if block.held and block.working]
        for alias, counts in self.backlogs().items():
            block = self._ours.get(alias)
            if block is None:
                stock = self._blocks[alias]
                enough = min(counts) * stock.relative_rate() >= stock.output_multiple()
            else:
                enough = (max if block.held else min)(counts) >= block.multiple
            waiting += [alias] * enough
        return waiting

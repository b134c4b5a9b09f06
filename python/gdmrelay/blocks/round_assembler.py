# SPDX-License-Identifier: GPL-3.0-or-later
"""Lines up the copies of each round for the combiner."""

import collections
import itertools
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import BasicBlock, Items, frame_port
from gdmrelay.link.rounds import Round, RoundAssembler
from gdmrelay.link.schedule import Network, check_network

_POLL_S = 0.004


def print_notice(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def round_start_s(network: Network, burst: tags.Burst) -> float:
    """When the source's burst of the same round began."""
    return (burst.time_s or 0.0) - burst.slot * network.slot_s(burst.frames)


@dataclass
class _Copy:
    """One burst's frames, and their tags as (index, key, value)."""

    burst: tags.Burst
    frames: np.ndarray
    tags: list[tuple[int, Any, Any]]
    filled: int = 0


class round_assembler(BasicBlock):
    """A burst receiver's frames in; one output for each slot, all in step, the source's first.

    A burst that is missing from a round leaves as zeros, without tags. Connect the receiver's
    `clock` port to this block's: without it, a round whose last relay is silent waits for the
    next round, and is lost at the end of a recording.
    """

    def __init__(self, network: Network, notify: Callable[[str], None] = print_notice) -> None:
        port = frame_port(check_network(network).fmt)
        super().__init__("gdm_round_assembler", [port], [port] * (network.relays + 1))
        self._network, self._notify = network, notify
        self.add_message_input("clock", self._on_clock)

    def on_start(self) -> None:
        self._rounds: RoundAssembler[_Copy] = RoundAssembler(self._network, self._notify)
        self._closed: collections.deque[Round[_Copy]] = collections.deque()
        self._taken = 0  # frames of the input
        self._sent = 0  # frames of the first closed round
        self._arriving: _Copy | None = None
        self._clock: tuple[float, int] | None = None
        self._told = False

    def _on_clock(self, message: Any) -> None:
        self._clock = pmt.to_double(pmt.car(message)), pmt.to_uint64(pmt.cdr(message))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # A block that asks for input is ended with it, unwarned, and an open round would be lost.
        return [0 if self._closed or (self._rounds.open and self._clock) else 1]

    def general_work(self, inputs: Items, outputs: Items) -> int:
        if not self._closed:
            # Taking nothing while rounds wait to leave is what bounds the memory.
            self._take(inputs[0])
        produced = self._give(outputs)
        if not produced and not len(inputs[0]):
            time.sleep(_POLL_S)
        return produced

    def _take(self, frames: np.ndarray) -> None:
        first = self.gateway.nitems_read(0)
        found = self.gateway.get_tags_in_range(0, first, first + len(frames))
        marks = sorted(((t.offset - first, t.key, t.value) for t in found), key=lambda t: t[0])
        openings = {index: value for index, key, value in marks if pmt.eq(key, tags.BURST)}
        edges = sorted({0, *openings, len(frames)})
        unread = collections.deque(marks)
        for start, end in itertools.pairwise(edges):
            if start in openings:
                self._open(tags.Burst.from_pmt(openings[start]))
            own = []
            while unread and unread[0][0] < end:
                index, key, value = unread.popleft()
                own.append((index - start, key, value))
            self._fill(frames[start:end], own)
        self.gateway.consume(0, len(frames))
        self._taken += len(frames)
        # The last pair comes after the last frame, whatever its count.
        if self._clock and (self._clock[1] <= self._taken or self._clock[0] == math.inf):
            self._closed += self._rounds.advance(self._clock[0])

    def _open(self, burst: tags.Burst) -> None:
        network, self._arriving = self._network, None
        whole = network.whole_packets(burst.frames, burst.code)
        if whole and 0 < burst.frames <= network.burst_format.max_frames and burst.slot >= 0:
            frames = np.empty((burst.frames, network.fmt.frame_len), np.complex64)
            self._arriving = _Copy(burst, frames, [])
        elif not self._told:
            self._told = True
            self._notify(f"a burst of {burst.frames} frames is ignored: it is not whole packets")

    def _fill(self, frames: np.ndarray, marks: list[tuple[int, Any, Any]]) -> None:
        if (copy := self._arriving) is None:
            return
        count = min(len(frames), len(copy.frames) - copy.filled)
        copy.frames[copy.filled : copy.filled + count] = frames[:count]
        copy.tags += [(copy.filled + at, key, value) for at, key, value in marks if at < count]
        copy.filled += count
        if copy.filled == len(copy.frames):
            burst, self._arriving = copy.burst, None
            time_s = burst.time_s or 0.0
            self._closed += self._rounds.add(burst.round, burst.slot, burst.frames, time_s, copy)

    def _give(self, outputs: Items) -> int:
        room, produced = len(outputs[0]), 0
        while self._closed and produced < room:
            round_, sent = self._closed[0], self._sent
            count = min(round_.frames - sent, room - produced)
            for port, copy in enumerate(round_.copies):
                out = outputs[port][produced : produced + count]
                if copy is None:
                    out[:] = 0
                    continue
                out[:] = copy.frames[sent : sent + count]
                origin = self.gateway.nitems_written(port) + produced - sent
                for index, key, value in copy.tags:
                    if sent <= index < sent + count:
                        self.gateway.add_item_tag(port, origin + index, key, value)
            produced += count
            self._sent = (sent + count) % round_.frames
            if not self._sent:
                self._closed.popleft()
        return produced

# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the state machines of a network with feedback from event to event."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

from gdmrelay.link.feedback.machine import Arrival, Machine, Transmission
from gdmrelay.link.feedback.timing import Timing

Name = TypeVar("Name", bound=Hashable)
# A receiver knows that no burst began at some time once a preamble and a header have passed.
_SEARCH_SYMBOLS = 526
_INSTANT_S = 1e-9


class Burst(NamedTuple, Generic[Name]):
    start_s: float
    end_s: float
    sender: Name
    transmission: Transmission


class Timeline(Generic[Name]):
    """`carry` says what each node hears of a burst. Bursts do not disturb each other.

    `nodes` may change between the calls to `step`.
    """

    def __init__(
        self,
        timing: Timing,
        nodes: dict[Name, Machine],
        carry: Callable[[Burst[Name]], Mapping[Name, Arrival]],
    ) -> None:
        self.nodes, self.now_s = nodes, 0.0
        self._timing, self._carry = timing, carry
        self._search_s = _SEARCH_SYMBOLS * timing.symbol_s
        self._on_air: list[Burst[Name]] = []

    def step(self, until_s: float = math.inf) -> bool:
        """Let the nodes act, then go to the next event. Returns whether there was one."""
        settled_s = min([self.now_s - self._search_s, *(b.start_s for b in self._on_air)])
        for name, node in self.nodes.items():
            while sent := node.poll(settled_s, self.now_s):
                frames = self._timing.frames_of(sent.code, len(sent.packets))
                end_s = sent.start_s + self._timing.burst_s(sent.message.blocks, frames)
                self._on_air.append(Burst(sent.start_s, end_s, name, sent))
        wakes_s = (node.wake_s + self._search_s + _INSTANT_S for node in self.nodes.values())
        times_s = [*(b.end_s for b in self._on_air), *(t for t in wakes_s if t > self.now_s)]
        if math.isinf(next_s := min([until_s, *times_s])):
            return False
        self.now_s = next_s
        for burst in [burst for burst in self._on_air if burst.end_s <= next_s]:
            self._on_air.remove(burst)
            for name, arrival in self._carry(burst).items():
                self.nodes[name].hear(arrival)
        return True

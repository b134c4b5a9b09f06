# SPDX-License-Identifier: GPL-3.0-or-later
"""Bases for blocks that work once for each burst and then wait."""

import collections
from collections.abc import Callable

import numpy as np

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import BasicBlock, Items, Port
from gdmrelay.blocks.timed_receiver import Heard, TimedReceiver
from gdmrelay.link.burst_receiver import Reception

OnBurst = Callable[[tags.Burst], None]
# A burst's work comes all at its end. Room for whole bursts keeps the neighbours from waiting.
_BUFFER_S = 0.05
_MOST_BUFFER_BYTES = 1 << 23


class BurstBlock(BasicBlock):
    """One input, one output, and output that may be left over from an earlier call."""

    def __init__(self, name: str, in_port: Port, out_port: Port) -> None:
        super().__init__(name, [in_port], [out_port])
        self.wait_cheaply()

    def has_leftovers(self) -> bool:
        """Whether there is output to give without more input."""
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self.has_leftovers() else 1]


class ListeningBlock(BurstBlock):
    """Feeds its samples to `listener`. A subclass's `write` empties `waiting` into the output.

    Attributes:
        heard_until_s: every burst that starts before this time has left; None at first.
    """

    def __init__(
        self,
        name: str,
        listener: TimedReceiver,
        out_port: Port,
        on_burst: Callable[[tags.Burst, Reception], None] | None,
    ) -> None:
        self.buffer_bytes = min(round(8 * _BUFFER_S * listener.sample_rate), _MOST_BUFFER_BYTES)
        super().__init__(name, np.complex64, out_port)
        self.listener, self._on_burst = listener, on_burst
        self.waiting: collections.deque[Heard] = collections.deque()
        self.heard_until_s: float | None = None

    @property
    def counts(self) -> dict[str, int]:
        """What became of the bursts so far; see BurstReceiver."""
        return self.listener.receiver.counts

    @property
    def listening_since_s(self) -> float | None:
        """The time of the first sample; None before it."""
        return self.listener.listening_since_s

    def on_start(self) -> None:
        self.listener.reset()
        self.waiting.clear()
        self.heard_until_s = None

    def has_leftovers(self) -> bool:
        return bool(self.waiting)

    def write(self, out: np.ndarray) -> int:
        """Fill `out` from the bursts in `waiting`. Returns the number of items."""
        raise NotImplementedError

    def general_work(self, input_items: Items, output_items: Items) -> int:
        if not self.waiting:
            samples = input_items[0]
            self._queue(self.listener.feed(samples, tags.read_times(self, 0, len(samples))))
            self.gateway.consume(0, len(samples))
        produced = self.write(output_items[0])
        if not self.waiting:
            self.heard_until_s = self.listener.settled_s
        return produced

    def _queue(self, bursts: list[Heard]) -> None:
        for heard in bursts:
            if self._on_burst:
                self._on_burst(*heard)
            self.waiting.append(heard)

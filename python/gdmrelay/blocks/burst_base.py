# SPDX-License-Identifier: GPL-3.0-or-later
"""Bases for blocks that work once for each burst and then wait."""

import collections
import time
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
_POLL_S = (2e-4, 1e-2)  # just after input, and after a long wait


class BurstBlock(BasicBlock):
    """One input and one output, with output left over from a call, and a tail at the end."""

    def __init__(self, name: str, in_port: Port, out_port: Port) -> None:
        super().__init__(name, [in_port], [out_port])
        self.wait_cheaply()
        self.watch_input()
        self._input_s = self._tail_s = time.monotonic()

    def has_leftovers(self) -> bool:
        """Whether there is output to give without more input."""
        raise NotImplementedError

    def has_tail(self) -> bool:
        """Whether there would be more output if the input ended here."""
        raise NotImplementedError

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        polls = self.has_tail() and self.input_ended() is not None
        return [0 if polls or self.has_leftovers() else 1]

    def tail_is_due(self, available: int, max_wait_s: float | None = None) -> bool:
        """Whether the input has ended, or is empty `max_wait_s` after `begin_tail`.

        Call it whenever there are no leftovers, with the number of input items. It waits a little
        if there is nothing to do.
        """
        now_s = time.monotonic()
        if available:
            self._input_s = now_s
        if available or not self.has_tail():
            return False
        idle_s = now_s - self._input_s
        if self.input_ended() or (max_wait_s is not None and now_s - self._tail_s > max_wait_s):
            return True
        time.sleep(min(max(_POLL_S[0], idle_s / 8), _POLL_S[1]))
        return False

    def begin_tail(self) -> None:
        """Call when the first item of a new tail is taken."""
        self._tail_s = time.monotonic()

    def on_resume(self) -> None:
        self.begin_tail()


class ListeningBlock(BurstBlock):
    """Feeds its samples to `listener`. A subclass's `write` empties `waiting` into the output.

    Attributes:
        heard_until_s: every burst that starts before this time has left; None at first.
        live: set it where the input ends only with the program. A burst that it cuts off is then
            dropped, and the block need not poll for the end.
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
        self.live = self._unflushed = False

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
        self.heard_until_s, self._unflushed = None, False

    def has_leftovers(self) -> bool:
        return bool(self.waiting)

    def has_tail(self) -> bool:
        return self._unflushed and not self.live

    def last_bursts(self) -> list[Heard]:
        """What there is of a burst inside which the input has ended."""
        return self.listener.flush()

    def write(self, out: np.ndarray) -> int:
        """Fill `out` from the bursts in `waiting`. Returns the number of items."""
        raise NotImplementedError

    def general_work(self, input_items: Items, output_items: Items) -> int:
        if not self.waiting:
            samples = input_items[0]
            if self.tail_is_due(len(samples)):
                self._unflushed = False
                self._queue(self.last_bursts())
            elif len(samples):
                self._unflushed = True
                self._queue(self.listener.feed(samples, tags.read_times(self, 0, len(samples))))
                self.gateway.consume(0, len(samples))
            else:
                return 0
        produced = self.write(output_items[0])
        if not self.waiting and self._unflushed:
            self.heard_until_s = self.listener.settled_s
        return produced

    def _queue(self, bursts: list[Heard]) -> None:
        for heard in bursts:
            if self._on_burst:
                self._on_burst(*heard)
            self.waiting.append(heard)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns the scheduler's calls into a block's own: `lock` and `unlock` are a pause, not an end."""

import time
import weakref
from typing import Any

import numpy as np

from gdmrelay.blocks import carry, graph, internals

Items = list[np.ndarray]
#: What `work` returns to end its stream.
DONE = -1
_HELD_POLL_S = 0.005


class Lifecycle:
    """One block's state between the scheduler's `start` and `stop`, and across a lock.

    Attributes:
        gateway: the block's C++ half. The block's own `gateway` may be a stand-in.
        held: set from `lock` to `unlock`: the block gives nothing, and notes what waits for it.
        working: whether the block is inside a call.
    """

    def __init__(self, block: Any, inputs: list[np.dtype]) -> None:
        self._block: Any = weakref.proxy(block)
        self._inputs, self._key = inputs, id(block)
        self.gateway = block.gateway
        self.held = self.working = False
        self.begun = False  # between `on_start` and `on_stop`
        self._has_ended = False
        self._seen: Items = []
        self._saved: list[carry.Saved] = []
        self._carried: carry.CarriedInput | None = None

    @property
    def multiple(self) -> int:
        return int(self._block.multiple)

    def start(self, unlocking: bool) -> None:
        block, saved, self._saved, self.held = self._block, self._saved, [], False
        if self.begun:
            block.guarded(block.on_resume)
        elif not (unlocking and self._has_ended and self._inputs):  # else only with more input
            self._begin()
        if any(len(part.items) for part in saved):
            block.gateway = self._carried = carry.CarriedInput(self.gateway, saved)
            block.guarded(self._catch_up)

    def stop(self) -> None:
        if self.held:
            self._block.guarded(self._save_inputs)
        else:
            self._end()
        if self._carried is not None:
            self._block.gateway, self._carried = self._carried.restore(), None

    def after_unlock(self) -> None:
        """End a held block that has not started again, because it was disconnected."""
        if self.held:
            self.held, self._saved = False, []
            if self._key not in graph.running:
                self._end()

    def needs(self, noutput_items: int, ninputs: int) -> list[int]:
        """The items that each input has to hold before `work`."""
        block = self._block
        if block.failure or self.held:
            return [0] * ninputs
        if not self.begun:
            return [self.multiple] * ninputs
        needed = block.guarded(block.forecast, noutput_items, ninputs)
        if needed is None:
            return [0] * ninputs
        if self._carried is None:
            return list(needed)
        return [max(0, count - self.carried(port)) for port, count in enumerate(needed)]

    def work(self, room: int, inputs: Items, outputs: Items) -> int:
        self.working = True  # before the look at `held`, so that a lock sees one or the other
        try:
            if not self.held:
                if not self.begun:
                    self._begin()
                return int(self._block.run_work(room, self._with_carried(inputs), outputs))
        finally:
            self.working = False
        self._seen = inputs
        internals.outlive_sender(self.gateway)
        time.sleep(_HELD_POLL_S)
        return 0

    def seen(self, port: int) -> int:
        """How many items a held block has found waiting at an input."""
        seen = self._seen
        return len(seen[port]) if seen else 0

    def carried(self, port: int) -> int:
        """How many items from before the last lock still wait at an input."""
        return 0 if self._carried is None else len(self._carried.left(port))

    def _begin(self) -> None:
        self._block.failure, self.begun = None, True
        self._block.guarded(self._block.on_start)

    def _end(self) -> None:
        if self.begun:
            self.begun, self._has_ended = False, True
            self._block.guarded(self._block.on_stop)

    def _with_carried(self, inputs: Items) -> Items:
        inputs = inputs or [np.empty(0, item) for item in self._inputs]
        return inputs if self._carried is None else self._carried.before(inputs)

    def _save_inputs(self) -> None:
        waiting, self._seen = self._with_carried(self._seen), []
        self._saved = [carry.save(self._block.gateway, *each) for each in enumerate(waiting)]

    def _catch_up(self) -> None:
        """Give a sink its saved items, since the scheduler calls one only for new input."""
        before = None
        while not self.gateway.detail().noutputs():
            count = min(map(self.carried, range(len(self._inputs))))
            if count < self.multiple or count == before or self.work(count, [], []) == DONE:
                return
            before = count

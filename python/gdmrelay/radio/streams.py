# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks between a flowgraph and a radio's own code."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import pmt

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import DONE, BasicBlock, Items, SyncBlock
from gdmrelay.phy.resample import Samples

MAX_BURST_SAMPLES = 2**28
_READ_TIMEOUT_S = 0.1  # how soon a stopped flowgraph notices


class Feed(Protocol):
    """Where a receiver's samples come from."""

    def listen(self, listening: bool) -> None:
        """Start or stop the samples."""

    def read(self, timeout_s: float) -> tuple[float, Samples] | None:
        """The next block with its time, or None after a time-out. Raises EOFError at the end."""


class sample_source(SyncBlock):
    """Streams a feed, with an `rx_time` tag at the start and wherever its time jumps."""

    def __init__(
        self, feed: Feed, sample_rate: float, on_gap: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__("radio source", out_sig=[np.complex64])
        self._feed = feed
        self._sample_rate = sample_rate
        self._on_gap = on_gap

    def on_start(self) -> None:
        self._block: Samples = np.empty(0, np.complex64)
        self._next_s: float | None = None
        self._feed.listen(True)

    def on_stop(self) -> None:
        self._feed.listen(False)

    def work(self, _: Items, outputs: Items) -> int:
        if not len(self._block):
            try:
                block = self._feed.read(_READ_TIMEOUT_S)
            except EOFError:
                return DONE
            if block is None:
                self.call_again_soon()
                return 0
            time_s, self._block = block
            if self._next_s is None or abs(time_s - self._next_s) * self._sample_rate > 0.75:
                tags.write(self, 0, 0, tags.RX_TIME, tags.time_to_pmt(max(0.0, time_s)))
                if self._next_s is not None:
                    self._on_gap()
            self._next_s = time_s + len(self._block) / self._sample_rate
        count = min(len(outputs[0]), len(self._block))
        outputs[0][:count], self._block = self._block[:count], self._block[count:]
        return count


def _burst_ahead(block: Any) -> tuple[int, float | None, float | None]:
    """The length, `tx_time` and `heard_time` of the burst at a block's next input sample."""
    keys = (tags.PACKET_LEN, tags.TX_TIME, tags.HEARD_TIME)
    lengths, *times = (tags.read(block, 0, 1, key) for key in keys)
    if not lengths:
        raise ValueError(
            "a radio takes bursts only: each needs a packet_len tag on its first sample"
        )
    length = int(tags.to_number(lengths[0][1], "packet_len"))
    if not 0 < length <= MAX_BURST_SAMPLES:
        raise ValueError(f"packet_len must be from 1 to {MAX_BURST_SAMPLES}, not {length}")
    time_s, heard_s = (tags.time_from_pmt(found[0][1]) if found else None for found in times)
    return length, time_s, heard_s


class burst_sink(SyncBlock):
    """Hands each whole burst to `send(samples, time_s)`, which may block.

    Meanwhile `heard_s` is the burst's `heard_time`, if it answers another.
    """

    def __init__(self, send: Callable[[Samples, float | None], None]) -> None:
        super().__init__("radio sink", in_sig=[np.complex64])
        self._send = send

    def on_start(self) -> None:
        self._filled = 0

    def work(self, inputs: Items, _: Items) -> int:
        if not self._filled:
            length, self._time_s, self.heard_s = _burst_ahead(self)
            self._burst = np.empty(length, np.complex64)
        count = min(len(inputs[0]), len(self._burst) - self._filled)
        self._burst[self._filled : self._filled + count] = inputs[0][:count]
        self._filled = (self._filled + count) % len(self._burst)
        if not self._filled:
            if not np.isfinite(self._burst).all():
                raise ValueError("a burst holds NaN or infinite samples, and was not transmitted")
            self._send(self._burst, self._time_s)
        return count


class burst_gate(BasicBlock):
    """Passes each burst on at the time that `admit(length, time_s)` gives; None drops it.

    Meanwhile `heard_s` is the burst's `heard_time`, which moves with it.
    """

    def __init__(self, admit: Callable[[int, float | None], float | None]) -> None:
        super().__init__("radio gate", [np.complex64], [np.complex64])
        self._admit = admit

    def on_start(self) -> None:
        self._left = 0

    def general_work(self, inputs: Items, outputs: Items) -> int:
        if not self._left:
            self._left, asked_s, self.heard_s = _burst_ahead(self)
            time_s = self._admit(self._left, asked_s)
            self._passing = time_s is not None
            if time_s is not None:
                tags.write(self, 0, 0, tags.PACKET_LEN, pmt.from_long(self._left))
                tags.write(self, 0, 0, tags.TX_TIME, tags.time_to_pmt(max(0.0, time_s)))
                if self.heard_s is not None and asked_s is not None:
                    heard_s = max(0.0, self.heard_s + time_s - asked_s)
                    tags.write(self, 0, 0, tags.HEARD_TIME, tags.time_to_pmt(heard_s))
        count = min(self._left, len(inputs[0]), len(outputs[0]))
        self._left -= count
        if self._passing:
            outputs[0][:count] = inputs[0][:count]
        self.gateway.consume(0, count)  # last: from here on, the block upstream may overwrite them
        return count if self._passing else 0

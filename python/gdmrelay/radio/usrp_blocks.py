# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-uhd's blocks, with the taps that count what they report."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import HierBlock, Items, SyncBlock
from gdmrelay.radio.base import Events
from gdmrelay.radio.streams import burst_gate

_EVENT_CODE, _TIME_SPEC = pmt.intern("event_code"), pmt.intern("time_spec")


class _monitor(SyncBlock):
    """Counts clipping and overflows beside the stream, where it adds no delay."""

    def __init__(self, events: Events) -> None:
        super().__init__("usrp monitor", in_sig=[np.complex64], multiple=4096)
        self._events, self.running = events, False

    def on_start(self) -> None:
        self.running = True

    def on_stop(self) -> None:
        self.running = False

    def work(self, inputs: Items, _: Items) -> int:
        # gr-uhd's own overflow message comes at most every 750 ms, and withholds a lone early one.
        for index, _time in tags.read(self, 0, len(inputs[0]), tags.RX_TIME):
            if self.gateway.nitems_read(0) + index:
                self._events.overflow()
        self._events.check_level(inputs[0])
        return len(inputs[0])


class receiver(HierBlock):
    """A USRP's source, which can tell whether the samples have stopped coming."""

    def __init__(self, usrp: Any, events: Events) -> None:
        super().__init__("usrp receiver", out_sig=[np.complex64])
        # What the copy has not taken shows when the flowgraph, and not the USRP, holds things up.
        self._usrp, self._copy = usrp, blocks.copy(gr.sizeof_gr_complex)
        self._monitor = _monitor(events)
        self._seen, self._seen_at = -1, 0.0
        self.connect(usrp, self._copy, self)
        self.connect(usrp, self._monitor)

    def silence_s(self) -> float:
        """For how long the flowgraph has waited in vain, going by the earlier calls."""
        count = -1
        with contextlib.suppress(RuntimeError):  # the flowgraph is being rewired
            if self._monitor.running and self._copy.nitems_read(0) == self._usrp.nitems_written(0):
                count = self._copy.nitems_read(0)
        if count < 0 or count != self._seen:
            self._seen, self._seen_at = count, time.monotonic()
            return 0.0
        return time.monotonic() - self._seen_at


def transmitter(
    usrp: Any,
    admit: Callable[[int, float | None], float | None],
    on_report: Callable[[str, float | None], None],
) -> HierBlock:
    def take(message: Any) -> None:
        codes = pmt.dict_ref(pmt.cdr(message), _EVENT_CODE, pmt.PMT_NIL)
        when = pmt.dict_ref(pmt.cdr(message), _TIME_SPEC, pmt.PMT_F)
        at_s = None
        if pmt.is_pair(when):
            at_s = pmt.to_long(pmt.car(when)) + pmt.to_double(pmt.cdr(when))
        for index in range(pmt.length(codes)):
            on_report(pmt.symbol_to_string(pmt.nth(index, codes)), at_s)

    block = HierBlock("usrp transmitter", in_sig=[np.complex64])
    gate = burst_gate(admit)
    gate.add_message_input("reports", take)
    block.connect(block, gate, usrp)
    block.msg_connect(usrp, "async_msgs", gate, "reports")
    return block

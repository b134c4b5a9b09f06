# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-uhd's blocks, with the taps that count what they report."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import HierBlock, Items, SyncBlock
from gdmrelay.radio.base import Events
from gdmrelay.radio.streams import burst_gate

_EVENT_CODE, _TIME_SPEC = pmt.intern("event_code"), pmt.intern("time_spec")


class _monitor(SyncBlock):
    """Counts clipping and overflows beside the stream, where it adds no delay."""

    def __init__(self, events: Events) -> None:
        super().__init__("usrp monitor", in_sig=[np.complex64], multiple=4096)
        self._events = events

    def work(self, inputs: Items, _: Items) -> int:
        # gr-uhd's own overflow message comes at most every 750 ms, and withholds a lone early one.
        for index, _time in tags.read(self, 0, len(inputs[0]), tags.RX_TIME):
            if self.gateway.nitems_read(0) + index:
                self._events.overflow()
        self._events.check_level(inputs[0])
        return len(inputs[0])


def receiver(usrp: Any, events: Events) -> HierBlock:
    block = HierBlock("usrp receiver", out_sig=[np.complex64])
    block.connect(usrp, block)
    block.connect(usrp, _monitor(events))
    return block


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

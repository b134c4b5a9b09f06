# SPDX-License-Identifier: GPL-3.0-or-later
"""Two units that act as one radio: one receives, the other transmits."""

from __future__ import annotations

import dataclasses

import numpy as np

from gdmrelay.blocks.base import HierBlock
from gdmrelay.radio.base import Radio, Traits
from gdmrelay.radio.settings import RadioSettings
from gdmrelay.radio.streams import burst_gate


class RadioPair(Radio):
    """Keeps the receiver's clock, and moves each burst onto the transmitter's by reading both."""

    def __init__(self, receiver: Radio, transmitter: Radio) -> None:
        super().__init__(transmitter.address, transmitter.settings, receive=True, transmit=True)
        self._receiver, self._transmitter = receiver, transmitter
        guard_s = max(receiver.traits.guard_s, transmitter.traits.guard_s)
        self.traits = dataclasses.replace(
            transmitter.traits, full_duplex=True, guard_s=guard_s, deaf_s=0.0
        )
        self.events = receiver.events
        transmitter.events.forward_to(self.events)
        self.source, self.sink = receiver.source, transmitter.sink
        if receiver.traits.live and transmitter.traits.live:
            self.sink = HierBlock("second unit", in_sig=[np.complex64])
            self._gate = burst_gate(self._retime)
            self.sink.connect(self.sink, self._gate, transmitter.sink)

    @classmethod
    def traits_for(cls, address: str, settings: RadioSettings) -> Traits:
        return Traits()

    def now_s(self) -> float:
        return self._receiver.now_s()

    def slipped_s(self) -> float:
        return self._receiver.slipped_s()

    def set_tx_gain(self, gain_db: float) -> None:
        self._transmitter.set_tx_gain(gain_db)

    def drain(self) -> None:
        self._transmitter.drain()

    def _retime(self, length: int, time_s: float | None) -> float | None:
        time_s = self._book(length, time_s)
        if self._drop_if_slipped(self._gate.heard_s):
            return None
        before_s, theirs_s, after_s = self.now_s(), self._transmitter.now_s(), self.now_s()
        if self._drop_if_slipped(self._gate.heard_s):  # while the clocks were read
            return None
        return time_s + theirs_s - (before_s + after_s) / 2

    def _release(self) -> None:
        try:
            self._transmitter.close()
        finally:
            self._receiver.close()

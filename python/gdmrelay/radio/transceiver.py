# SPDX-License-Identifier: GPL-3.0-or-later
"""Any radio as one block, for Companion."""

from __future__ import annotations

import atexit

import numpy as np

from gdmrelay.blocks.base import HierBlock
from gdmrelay.radio import RadioSettings, open_radio


class transceiver(HierBlock):
    """The input takes bursts to transmit, and the output gives what is received.

    `radio` is the open `Radio`, with its clock, traits and events. At exit the bursts already
    handed in leave, and the radio is closed.
    """

    def __init__(
        self,
        spec: str,
        settings: RadioSettings,
        *,
        receive: bool = True,
        transmit: bool = False,
        tx_radio: str | None = None,
    ) -> None:
        super().__init__("transceiver", [np.complex64] * transmit, [np.complex64] * receive)
        self.radio = open_radio(
            spec, settings, receive=receive, transmit=transmit, tx_radio=tx_radio
        )
        atexit.register(self.radio.drain)  # runs before the closing that open_radio registered
        if receive:
            self.connect(self.radio.source, self)
        if transmit:
            self.connect(self, self.radio.sink)

    def set_tx_gain(self, gain_db: float | None) -> None:
        if gain_db is not None and self.radio.sink is not None:
            self.radio.set_tx_gain(gain_db)

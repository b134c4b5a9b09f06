# SPDX-License-Identifier: GPL-3.0-or-later
"""`air:ENDPOINT`: a radio on the channel emulator."""

from __future__ import annotations

import os

import numpy as np

from gdmrelay.phy import checks
from gdmrelay.phy.resample import Samples
from gdmrelay.radio.air.client import AirClient
from gdmrelay.radio.air.settings import DEFAULT_ENDPOINT
from gdmrelay.radio.air.wire import FINE_STEP, MAX_STEP_S, Hello
from gdmrelay.radio.base import Radio, Traits
from gdmrelay.radio.settings import MAX_GAIN_DB, RadioSettings


class AirRadio(Radio):
    """Timed like a USRP. A transmit gain, if given, scales the samples."""

    _gain_is_analogue = False

    def __init__(
        self, address: str, settings: RadioSettings, *, receive: bool, transmit: bool
    ) -> None:
        from gdmrelay.radio.streams import burst_sink, sample_source

        super().__init__(address, settings, receive=receive, transmit=transmit)
        self.set_tx_gain(settings.tx_gain_db or 0.0)
        hello = Hello(
            settings.name,
            settings.sample_rate,
            settings.frequency_hz,
            transmits=transmit,
            receives=receive,
        )
        endpoint = address or os.environ.get("GDMRELAY_AIR") or DEFAULT_ENDPOINT
        self._client = AirClient(endpoint, hello, self.events, settings.timeout_s)
        if receive:
            self.source = sample_source(
                self._client, settings.sample_rate, on_gap=self.events.overflow
            )
        if transmit:
            self.sink = burst_sink(self._send)

    @classmethod
    def traits_for(cls, address: str, settings: RadioSettings) -> Traits:
        return Traits(
            lead_s=3 * MAX_STEP_S, guard_s=min(4 * FINE_STEP / settings.sample_rate, 2 * MAX_STEP_S)
        )

    def now_s(self) -> float:
        return self._client.now_s

    def set_tx_gain(self, gain_db: float) -> None:
        checks.real("tx_gain_db", gain_db, -MAX_GAIN_DB, MAX_GAIN_DB)
        self._tx_amplitude = np.float32(10 ** (gain_db / 20))

    def _send(self, samples: Samples, time_s: float | None) -> None:
        time_s = self._book(len(samples), time_s)
        self._client.write(samples * self._tx_amplitude, time_s)

    def _release(self) -> None:
        self._client.close()

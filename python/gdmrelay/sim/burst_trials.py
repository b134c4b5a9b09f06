# SPDX-License-Identifier: GPL-3.0-or-later
"""Trials on waveforms: real bursts through the channel model and the burst receiver."""

from typing import NamedTuple

import numpy as np

from gdmrelay.link.burst import Header
from gdmrelay.link.burst_receiver import BurstReceiver, Reception
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.link.strategy import Link
from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.channel import BurstChannel
from gdmrelay.phy.modem import Forwarded
from gdmrelay.phy.reports import NO_REPORT
from gdmrelay.sim.importance import Sampler
from gdmrelay.sim.scenario import Scenario
from gdmrelay.sim.trials import Trials, new_seed

_IDLE_SYMBOLS = 32  # heard on each side of a burst


class _Hop(NamedTuple):
    snr_db: float
    gains: Samples | None  # as in `Draw`; None leaves them to the channel model
    seed: int


class BurstTrials(Trials[_Hop]):
    """Each burst has its own delay, phase, carrier offset and clocks, and is searched for anew."""

    def __init__(self, scenario: Scenario, snr_db: float, sampler: Sampler | None = None) -> None:
        super().__init__(scenario, snr_db, sampler)
        self._waveform = waveform = scenario.bursts
        network = scenario.network
        burst_format, sps = network.burst_format, network.samples_per_symbol
        self._header = Header(0, 0, self._span, code=scenario.code)
        self._transmitter = BurstTransmitter(burst_format)
        self._receiver = BurstReceiver(
            burst_format,
            network.max_offset,
            equalizer=waveform.equalizer,
            cancel_tones=waveform.cancel_tones,
        )
        self._medium = BurstChannel(network.sample_rate, sps, burst_format.power_db)
        self._channel = waveform.channel(scenario.fading)
        # A tone canceller learns in the guard time, as it does on the air.
        guard = round(network.slot_guard_s() * network.sample_rate)
        self._pad = guard if waveform.tones else _IDLE_SYMBOLS * sps

    def _hop(
        self, rng: np.random.Generator, trials: int, snr_db: float, biased: Samples | None
    ) -> _Hop:
        return _Hop(snr_db, biased, new_seed(rng))

    def _carry(
        self, hop: _Hop, path: int, rows: slice, sent: Forwarded, on_air: np.ndarray
    ) -> tuple[Link, np.ndarray]:
        count, heard = len(sent.frames), np.zeros_like(on_air)
        link = Link(np.zeros_like(sent.frames), np.ones(count), np.full(count, NO_REPORT, np.uint8))
        for trial in np.flatnonzero(on_air).tolist():
            own = slice(trial * self._span, (trial + 1) * self._span)
            reports = None if sent.reports is None else sent.reports[own]
            burst = self._transmitter.send(self._header, sent.frames[own], reports)
            if found := self._receive(burst, hop, rows.start + trial):
                heard[trial] = True
                link.frames[own], link.reports[own] = found.frames, found.reports
                link.noise_var[own] = found.noise_var
        return link, heard

    def _receive(self, burst: Samples, hop: _Hop, trial: int) -> Reception | None:
        rng = np.random.default_rng([hop.seed, trial])
        channel = self._waveform.drawn(self._channel, self._scenario.fading, rng)
        gains = None if hop.gains is None else hop.gains[trial]
        arrival = self._medium.send(
            burst, channel, hop.snr_db, new_seed(rng), gains=gains, pad=self._pad
        )
        found = self._receiver.feed(arrival.samples) + self._receiver.flush()
        # A late echo can be found as a second burst, which cuts the first one short.
        return max(found, key=lambda each: np.count_nonzero(each.frames), default=None)

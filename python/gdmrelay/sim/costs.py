# SPDX-License-Identifier: GPL-3.0-or-later
"""What a scenario spends in air time and energy, on the nodes' own schedule of full bursts."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from gdmrelay import _burst
from gdmrelay.link.schedule import Network
from gdmrelay.link.transfer.pattern import PatternSender
from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.modem import modulate
from gdmrelay.sim.scenario import Scenario


@dataclass(frozen=True)
class Costs:
    """Of one round. Times are in symbols, and energies in the source's mean symbol energy."""

    user_bits: float
    slots: int
    slot_symbols: float  # with the guard time
    fixed_energy: float  # of a burst's preamble, header, pilots and reports
    frame_symbols: int  # in a burst
    frame_power: float  # of a modulated frame

    @staticmethod
    @functools.lru_cache(maxsize=16)
    def _of(network: Network, slots: int) -> "Costs":
        fmt, frames = network.fmt, network.slot_frames
        sent = network.burst_format.symbol_count(frames) - 2 * _burst.PADDING
        frame = modulate(fmt, np.zeros(fmt.data_len, np.uint8))
        return Costs(
            user_bits=8
            * PatternSender(network.packet_format).chunk_len
            * (frames // network.frames_per_packet),
            slots=slots,
            slot_symbols=network.slot_s() * network.sample_rate / network.samples_per_symbol,
            fixed_energy=sent - frames * fmt.frame_len,
            frame_symbols=frames * fmt.frame_len,
            frame_power=float(np.square(np.abs(frame)).mean()),
        )

    @classmethod
    def of(cls, scenario: Scenario) -> "Costs":
        relays = sum(len(branch) - 1 for branch in scenario.branch_snrs_db(0))
        return cls._of(scenario.network, 1 + relays)

    @property
    def burst_energy(self) -> float:
        return self.fixed_energy + self.frame_symbols * self.frame_power

    def burst_share(self, frames: Samples, trials: int) -> np.ndarray:
        """For each trial, the energy of a burst of such frames over that of the source's."""
        parts = frames.view(np.float32).reshape(trials, -1)
        power = 2 * np.einsum("tk,tk->t", parts, parts).astype(float) / parts.shape[1]
        return (self.fixed_energy + self.frame_symbols * power) / self.burst_energy

    def throughput(self, per: float) -> float:
        """The user's bits that arrive in each symbol time."""
        return (1 - per) * self.user_bits / (self.slots * self.slot_symbols)

    def eb_n0_db(self, snr_db: float, per: float, saved: float) -> float | None:
        """All transmitters' energy for each delivered bit, over N0, through the direct link's gain.

        `saved` is the mean energy that the relays did not spend, in full bursts.
        """
        if per >= 1:
            return None
        energy = max(1.0, self.slots - saved) * self.burst_energy
        return snr_db + 10 * math.log10(energy / ((1 - per) * self.user_bits))

# SPDX-License-Identifier: GPL-3.0-or-later
"""What a node hears of another's burst, at the symbol level or on waveforms."""

import abc
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gdmrelay.link.burst import CONTROL_LEN
from gdmrelay.link.burst_receiver import BurstReceiver
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.link.feedback.messages import BLOCK_LEN
from gdmrelay.link.feedback.modem import Framed, decode_blocks, encode_blocks
from gdmrelay.link.schedule import Network
from gdmrelay.phy.channel import BurstChannel
from gdmrelay.phy.fading import draw_gains, propagate
from gdmrelay.sim.scenario import Scenario
from gdmrelay.sim.trials import new_seed

_HEADER = bytes(BLOCK_LEN)
_HEADER_SYMBOLS = encode_blocks(_HEADER).astype(np.complex64).ravel()
_DOPPLER_STEP = 512  # symbols
_IDLE_SYMBOLS = 32


class Path(NamedTuple):
    """One direction of a link. `seed` fixes its Doppler fading, which runs on between bursts."""

    snr_db: float
    seed: int


class Heard(NamedTuple):
    burst: Framed
    noise_var: float | None
    snr_db: float


class Channels(abc.ABC):
    def __init__(self, scenario: Scenario, network: Network, rng: np.random.Generator) -> None:
        self._scenario, self._network, self._rng = scenario, network, rng

    @abc.abstractmethod
    def carry(self, burst: Framed, start_s: float, paths: list[Path]) -> Iterator[Heard | None]:
        """The burst at the end of each path, or None where it is not found."""


class SymbolChannels(Channels):
    """Timing and phase are known. A burst is found if a block in its header's code decodes."""

    def carry(self, burst: Framed, start_s: float, paths: list[Path]) -> Iterator[Heard | None]:
        sent = np.concatenate([_HEADER_SYMBOLS, burst.frames.ravel()])
        for path in paths:
            sizes = np.abs(self._gains(path, start_s, len(sent))) * 10 ** (path.snr_db / 20)
            heard = propagate(sent[None], sizes[None], new_seed(self._rng))[0]
            if decode_blocks(heard[None, :CONTROL_LEN].real) != _HEADER:
                yield None
                continue
            frames = heard[CONTROL_LEN:].reshape(burst.frames.shape)
            noise_var = 1.0 if self._scenario.noise == "known" else None
            snr_db = 10 * math.log10(np.square(sizes).mean())
            yield Heard(burst._replace(frames=frames), noise_var, snr_db)

    def _gains(self, path: Path, start_s: float, symbols: int) -> np.ndarray:
        fading, network = self._scenario.fading, self._network
        if fading.kind != "doppler":
            return draw_gains(fading, new_seed(self._rng), 0, 1, 1).ravel()
        first = round(start_s * network.sample_rate / network.samples_per_symbol / _DOPPLER_STEP)
        steps = math.ceil(symbols / _DOPPLER_STEP)
        return draw_gains(fading, path.seed, first, steps, _DOPPLER_STEP).ravel()[:symbols]


class BurstChannels(Channels):
    """Each burst has its own delay, phase, carrier offset and clocks, and is searched for anew."""

    def __init__(self, scenario: Scenario, network: Network, rng: np.random.Generator) -> None:
        super().__init__(scenario, network, rng)
        bursts, ours, sps = scenario.bursts, network.burst_format, network.samples_per_symbol
        self._transmitter = BurstTransmitter(ours)
        self._receiver = BurstReceiver(
            ours,
            network.max_offset,
            equalizer=bursts.equalizer,
            cancel_tones=bursts.cancel_tones,
            feedback=True,
        )
        self._medium = BurstChannel(network.sample_rate, sps, ours.power_db)
        self._channel = bursts.channel(scenario.fading)
        guard = round(network.slot_guard_s(0) * network.sample_rate)
        self._pad = guard if bursts.tones else _IDLE_SYMBOLS * sps

    def carry(self, burst: Framed, start_s: float, paths: list[Path]) -> Iterator[Heard | None]:
        samples, scenario, rng = self._transmitter.send(*burst), self._scenario, self._rng
        for path in paths:
            channel = scenario.bursts.drawn(self._channel, scenario.fading, rng)
            arrival = self._medium.send(samples, channel, path.snr_db, new_seed(rng), pad=self._pad)
            found = self._receiver.feed(arrival.samples) + self._receiver.flush()
            best = max(found, key=lambda each: np.count_nonzero(each.frames), default=None)
            if best is None:
                yield None
                continue
            yield Heard(Framed(best.header, best.frames, best.reports), best.noise_var, best.snr_db)

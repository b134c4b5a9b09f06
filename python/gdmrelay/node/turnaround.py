# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures how long this host's relay takes to answer a burst."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from gnuradio import gr

from gdmrelay.blocks import graph, tags
from gdmrelay.blocks.base import Items, SyncBlock
from gdmrelay.blocks.nodes import relay_node
from gdmrelay.link.burst import Header
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.link.schedule import Network
from gdmrelay.link.transfer.pattern import PatternCollector
from gdmrelay.node.program import short_pauses
from gdmrelay.phy import checks
from gdmrelay.phy.fading import propagate
from gdmrelay.phy.modem import modulate
from gdmrelay.phy.resample import Samples
from gdmrelay.radio.streams import sample_source

_PIECE_S = 1e-3  # a radio hands its samples over in pieces of about this length,
_LEAST_PIECE = 2048  # or in packets of about this size
_WARM_UP_ROUNDS = 2


@dataclass(frozen=True)
class Turnaround:
    """From a burst's last sample being due at the input to the answer's first at the output."""

    median_s: float
    p99_s: float
    worst_s: float


def noisy(network: Network, samples: Samples, snr_db: float, seed: int = 1) -> Samples:
    """`samples` with the noise that gives their bursts this Es/N0."""
    noise_var = network.samples_per_symbol * 10 ** ((network.burst_format.power_db - snr_db) / 10)
    return propagate(samples[None], np.ones(1, np.complex64), seed, noise_var=noise_var).ravel()


class _PacedFeed:
    """Plays the source's rounds in real time, as a radio would, and notes when each burst ends."""

    def __init__(self, network: Network, rounds: int, silence_s: float, snr_db: float) -> None:
        fmt, frames = network.fmt, network.slot_frames
        symbols = PatternCollector(network.packet_format).expected(0, frames)
        transmitter = BurstTransmitter(network.burst_format)
        burst = transmitter.send(Header(0, 0, frames, code=network.code), modulate(fmt, symbols))
        self._rate = network.sample_rate
        self._piece = max(_LEAST_PIECE, round(_PIECE_S * self._rate))
        lead = np.zeros(-len(burst) % self._piece, np.complex64)  # so that it ends with a piece
        self._burst = noisy(network, np.concatenate([lead, burst]), snr_db)
        self._noise = noisy(network, np.zeros(16 * self._piece, np.complex64), snr_db, seed=2)
        gap_s = network.round_s() - network.burst_s()
        self._pieces = self._play([gap_s] * _WARM_UP_ROUNDS + [max(gap_s, silence_s)] * rounds)
        self._position = 0
        self.ends_s: list[float] = []

    def _play(self, gaps_s: list[float]) -> Iterator[Samples]:
        noise = self._noise.reshape(-1, self._piece)
        for gap_s in gaps_s:
            for index in range(math.ceil(gap_s * self._rate / self._piece)):
                yield noise[index % len(noise)]
            self.ends_s.append(self._start_s + (self._position + len(self._burst)) / self._rate)
            yield from self._burst.reshape(-1, self._piece)
        yield from noise

    def listen(self, listening: bool) -> None:
        self._start_s = time.perf_counter()

    def read(self, timeout_s: float) -> tuple[float, Samples]:
        if (piece := next(self._pieces, None)) is None:
            raise EOFError
        first, self._position = self._position, self._position + len(piece)
        time.sleep(max(0.0, self._start_s + self._position / self._rate - time.perf_counter()))
        return first / self._rate, piece


class _stopwatch(SyncBlock):
    def __init__(self) -> None:
        super().__init__("stopwatch", [np.complex64])
        self.starts_s: list[float] = []

    def work(self, inputs: Items, _: Items) -> int:
        now_s = time.perf_counter()
        self.starts_s += [now_s] * len(tags.read(self, 0, len(inputs[0]), tags.PACKET_LEN))
        return len(inputs[0])


def measure_turnaround(
    network: Network, rounds: int = 200, silence_s: float = 0.0, snr_db: float = 25.0
) -> Turnaround:
    """Time a whole relay on full bursts that come in real time, each after `silence_s` of noise.

    No radio takes part: its own delays are in its `Traits.guard_s`. A relay that cannot keep up
    with the sample rate shows as a turnaround that grows.
    """
    checks.integer("rounds", rounds, 1, 10**6)
    feed, stopwatch = (
        _PacedFeed(network, rounds, checks.real("silence_s", silence_s, 0, 3600), snr_db),
        _stopwatch(),
    )
    top = gr.top_block("turnaround")
    relay = relay_node(network)
    relay.receiver.live = True
    top.connect(sample_source(feed, network.sample_rate), relay, stopwatch)
    with short_pauses():
        graph.run_graph(top)
    if len(stopwatch.starts_s) != len(feed.ends_s):
        raise OSError(f"the relay answered {len(stopwatch.starts_s)} of {len(feed.ends_s)} bursts")
    waits_s = np.subtract(stopwatch.starts_s, feed.ends_s)[_WARM_UP_ROUNDS:]
    median_s, p99_s = np.quantile(waits_s, [0.5, 0.99], method="higher")
    return Turnaround(float(median_s), float(p99_s), float(waits_s.max()))

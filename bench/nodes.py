# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole nodes: the sample rate that they sustain, and a relay's turnaround."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import gr

from bench.harness import Row
from gdmrelay.blocks.graph import run_graph
from gdmrelay.blocks.nodes import destination_node, relay_node
from gdmrelay.link.burst import Header
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.link.schedule import Network
from gdmrelay.link.transfer.pattern import PatternCollector
from gdmrelay.node.turnaround import measure_turnaround, noisy
from gdmrelay.phy.modem import modulate
from gdmrelay.phy.reports import encode_report
from gdmrelay.phy.resample import Samples
from gdmrelay.radio.streams import burst_sink, sample_source

_PIECE = 131_072  # as a HackRF delivers
_ROUNDS_IN_LOOP = 4
_SLEEP_S = 2e-3


def _air(network: Network, snr_db: float) -> Samples:
    """Rounds of the test pattern in which every slot is taken."""
    frames, slot_len = network.slot_frames, round(network.slot_s() * network.sample_rate)
    transmitter, pattern = (
        BurstTransmitter(network.burst_format),
        PatternCollector(network.packet_format),
    )
    air = np.zeros((_ROUNDS_IN_LOOP, network.relays + 1, slot_len), np.complex64)
    for number, slot in np.ndindex(air.shape[:2]):
        sent = modulate(network.fmt, pattern.expected(number, frames))
        reports = encode_report(np.full(frames, 1e-6)) if slot else None
        burst = transmitter.send(Header(number, slot, frames, code=network.code), sent, reports)
        air[number, slot, 100 : 100 + len(burst)] = burst
    return noisy(network, air.ravel(), snr_db)


class _Loop:
    """Plays samples several times over, as fast as they are taken."""

    def __init__(self, network: Network, samples: Samples, loops: int) -> None:
        firsts = range(0, len(samples), _PIECE)
        self._pieces = (
            ((loop * len(samples) + first) / network.sample_rate, samples[first : first + _PIECE])
            for loop in range(loops)
            for first in firsts
        )

    def listen(self, listening: bool) -> None:
        pass

    def read(self, timeout_s: float) -> tuple[float, Samples]:
        if (piece := next(self._pieces, None)) is None:
            raise EOFError
        return piece


def _relay(network: Network) -> tuple[list[Any], Callable[[], int]]:
    sent: list[float | None] = []
    sink = burst_sink(lambda _, time_s: sent.append(time_s))
    return [relay_node(network), sink], lambda: len(sent) * network.slot_frames


def _destination(network: Network) -> tuple[list[Any], Callable[[], int]]:
    node = destination_node(network)
    return [node], lambda: node.tally.combined.packets_ok


def _rate(name: str, build: Any, relays: int, quick: bool, code: str, snr_db: float) -> Row:
    # The least guard time keeps the air full, which is the hardest case.
    network = Network(relays=relays, sample_rate=20e6, guard_s=1e-4, frames_per_slot=256, code=code)
    air, loops = _air(network, snr_db), 2 if quick else 10
    walls_s, cpus_s = [], []
    for _ in range(1 if quick else 3):
        chain, frames_done = build(network)
        top = gr.top_block()
        top.connect(sample_source(_Loop(network, air, loops), network.sample_rate), *chain)
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        run_graph(top)
        walls_s.append(time.perf_counter() - wall_s)
        cpus_s.append(time.process_time() - cpu_s)
        if frames_done() != loops * _ROUNDS_IN_LOOP * network.slot_frames:
            raise OSError(f"the {name} lost frames, so its rate would mean nothing")
    wall, cpu = (loops * len(air) / statistics.median(s) / 1e6 for s in (walls_s, cpus_s))
    title = f"whole {name}, N = {relays}, air full: sample rate"
    title += f", code {code}, {snr_db:g} dB" * (code != "none")
    return Row(title, wall, "MS/s", at_least=20, detail=f"{cpu:.1f} MS for each CPU-second")


def relay_rate(quick: bool, code: str = "none", snr_db: float = 20.0) -> Row:
    return _rate("relay", _relay, 1, quick, code, snr_db)


def destination_rate(relays: int, quick: bool, code: str = "none", snr_db: float = 20.0) -> Row:
    return _rate("destination", _destination, relays, quick, code, snr_db)


def _turnaround(
    title: str, network: Network, rounds: int, silence_s: float = 0.0, at_most: float | None = 2.0
) -> Row:
    result = measure_turnaround(network, rounds, silence_s)
    allowed_s = network.slot_guard_s() - network.radio_guard_s
    detail = (
        f"median {1e3 * result.median_s:.2f}, worst {1e3 * result.worst_s:.2f} of {rounds} bursts "
        f"of {network.slot_frames} frames; the default guard allows {1e3 * allowed_s:.2f}"
    )
    limit = 1e3 * allowed_s if at_most is None else at_most
    name = f"relay turnaround, 99th percentile, {title}"
    return Row(name, 1e3 * result.p99_s, "ms", at_most=round(limit, 2), detail=detail)


def _wake_up(sleeps: int) -> Row:
    """The host's own share: a turnaround takes three threads' wake-ups, whatever the code does."""
    lateness_s = []
    for _ in range(sleeps):
        due_s = time.perf_counter() + _SLEEP_S
        time.sleep(_SLEEP_S)
        lateness_s.append(time.perf_counter() - due_s)
    median, p99, worst = 1e3 * np.quantile(lateness_s, [0.5, 0.99, 1])
    detail = f"median {median:.2f}, worst {worst:.2f} of {sleeps} sleeps"
    return Row("an idle thread wakes late by, 99th percentile", p99, "ms", detail=detail)


def rows(quick: bool) -> Iterator[Row]:
    yield relay_rate(quick)
    yield destination_rate(1, quick)
    yield destination_rate(2, quick)
    yield _wake_up(200 if quick else 2000)
    yield _turnaround("1 MS/s", Network(), 20 if quick else 300)
    yield _turnaround("after 1 s of silence", Network(), 2 if quick else 12, silence_s=1.0)
    yield _turnaround("20 MS/s", Network(sample_rate=20e6), 10 if quick else 100, at_most=None)

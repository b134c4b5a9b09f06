# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole nodes: the sample rate that they sustain, and a relay's turnaround."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from bench.harness import Row
from gdmrelay.blocks.graph import run_graph
from gdmrelay.blocks.nodes import destination_node, relay_node
from gdmrelay.link.burst import Header
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.schedule import Network
from gdmrelay.link.transfer.pattern import PatternCollector
from gdmrelay.node.turnaround import Turnaround, measure_turnaround, noisy
from gdmrelay.phy.modem import modulate
from gdmrelay.phy.propagation import Propagation, fade
from gdmrelay.phy.reports import encode_report
from gdmrelay.phy.resample import Samples
from gdmrelay.radio.streams import burst_sink, sample_source

_PIECE = 131_072  # as a HackRF delivers
_ROUNDS_IN_LOOP = 4
_OFFSET_HZ = 10e3  # 11 ppm at 915 MHz
_SLEEP_S = 2e-3


class Load(NamedTuple):
    """What a node hears, with every slot taken, and whether it may equalise."""

    relays: int = 1
    code: str = "none"
    snr_db: float = 20.0
    delay_profile: str | None = None
    equalizer: bool = True

    def __str__(self) -> str:
        coded = f", code {self.code}, {self.snr_db:g} dB" * (self.code != "none")
        return f"N = {self.relays}{coded}" + (
            f", {self.delay_profile}" if self.delay_profile else ""
        )


_ECHOES = Load(code="1/2", snr_db=15.0, delay_profile="EVA")
_WEAK = Load(code="1/2", snr_db=4.0)  # near its threshold, the decoder works hardest


def _air(network: Network, load: Load) -> Samples:
    """Rounds of the test pattern. Each burst has echoes of its own, scaled to the same power."""
    frames, slot_len = network.slot_frames, round(network.slot_s() * network.sample_rate)
    transmitter, pattern = (
        BurstTransmitter(network.burst_format),
        PatternCollector(network.packet_format),
    )
    link = Propagation(delay_profile=load.delay_profile)  # type: ignore[arg-type]
    air = np.zeros((_ROUNDS_IN_LOOP, network.relays + 1, slot_len), np.complex64)
    for seed, (number, slot) in enumerate(np.ndindex(air.shape[:2])):
        sent = modulate(network.fmt, pattern.expected(number, frames))
        reports = encode_report(np.full(frames, 1e-6)) if slot else None
        burst = transmitter.send(Header(number, slot, frames, code=network.code), sent, reports)
        if load.delay_profile:
            faded = fade(burst, link, network.sample_rate, seed).samples
            burst = faded * (np.linalg.norm(burst) / np.linalg.norm(faded))
        carrier = np.exp(2j * np.pi * _OFFSET_HZ / network.sample_rate * np.arange(len(burst)))
        air[number, slot, 100 : 100 + len(burst)] = burst * carrier
    return noisy(network, air.ravel(), load.snr_db)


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


def _relay(network: Network, on: bool) -> tuple[list[Any], Callable[[], int]]:
    sent: list[float | None] = []
    sink = burst_sink(lambda _, time_s: sent.append(time_s))
    node = relay_node(network, equalizer=on, cancel_tones=on)
    return [node, sink], lambda: len(sent) * network.slot_frames


def _destination(network: Network, on: bool) -> tuple[list[Any], Callable[[], int]]:
    node = destination_node(network, receiver=ReceiverSettings(equalizer=on, cancel_tones=on))
    return [node], lambda: node.tally.combined.packets_ok


def _rates(node: str, loads: list[Load], quick: bool) -> np.ndarray:
    """MS/s, and MS for each CPU-second, as (load, turn, 2). The loads take turns."""
    # The least guard time keeps the air full, which is the hardest case.
    full: dict[str, Any] = {"sample_rate": 20e6, "guard_s": 1e-4, "frames_per_slot": 256}
    networks = [Network(relays=load.relays, code=load.code, **full) for load in loads]
    airs, loops = list(map(_air, networks, loads)), 2 if quick else 10
    rates: list[list[np.ndarray]] = [[] for _ in loads]
    for _ in range(1 if quick else 11):
        for load, network, air, taken in zip(loads, networks, airs, rates, strict=True):
            chain, frames_done = {"relay": _relay, "destination": _destination}[node](
                network, load.equalizer
            )
            top = gr.top_block()
            top.connect(sample_source(_Loop(network, air, loops), network.sample_rate), *chain)
            start_s = np.array([time.perf_counter(), time.process_time()])
            run_graph(top)
            taken.append(
                loops * len(air) / 1e6 / ([time.perf_counter(), time.process_time()] - start_s)
            )
            if frames_done() != loops * _ROUNDS_IN_LOOP * network.slot_frames:
                raise OSError(f"the {node} lost frames, so its rate would mean nothing")
    return np.array(rates)


def _rate_row(node: str, load: Load, rates: np.ndarray) -> Row:
    wall, cpu = np.median(rates, axis=0)
    detail = f"{cpu:.1f} MS for each CPU-second"
    return Row(f"whole {node}, {load}: sample rate", wall, "MS/s", at_least=20, detail=detail)


def _cpu_ratio(rates: np.ndarray, others: np.ndarray) -> float:
    """Turn by turn, since a shared host changes its speed within a run."""
    return float(np.median(rates[:, 1] / others[:, 1]))


def _node_rows(node: str, quick: bool) -> Iterator[Row]:
    others = [_WEAK] + [Load(relays=2)] * (node == "destination")
    bare, flat, echoes, *rest = _rates(
        node, [Load(equalizer=False), Load(), _ECHOES, *others], quick
    )
    yield _rate_row(node, Load(), flat)
    name = "  for a CPU-second, over that with no equaliser or canceller"
    yield Row(name, _cpu_ratio(flat, bare), "×", at_least=0.9)
    yield _rate_row(node, _ECHOES, echoes)
    name = "  CPU time for a sample, over the flat, uncoded one's"
    yield Row(name, _cpu_ratio(flat, echoes), "×", at_most=2 if node == "destination" else None)
    for load, rates in zip(others, rest, strict=True):
        yield _rate_row(node, load, rates)


def _turnaround(title: str, network: Network, result: Turnaround) -> Row:
    allowed_ms = 1e3 * (network.slot_guard_s() - network.radio_guard_s)
    detail = (
        f"median {1e3 * result.median_s:.2f}, worst {1e3 * result.worst_s:.2f}, bursts of "
        f"{network.slot_frames} frames; the limit is what the default guard allows"
    )
    name = f"relay turnaround, 99th percentile, {title}"
    return Row(name, 1e3 * result.p99_s, "ms", at_most=round(allowed_ms, 2), detail=detail)


def _turnaround_rows(quick: bool) -> Iterator[Row]:
    for sample_rate in (1e6, 20e6):
        medians_s = []
        for code, snr_db in (("none", 25), ("1/2", 25), ("1/2", _WEAK.snr_db)):
            network = Network(sample_rate=sample_rate, code=code)
            result = measure_turnaround(network, 30 if quick else 300, snr_db=snr_db)
            yield _turnaround(
                f"{sample_rate / 1e6:g} MS/s, code {code}, {snr_db:g} dB", network, result
            )
            medians_s.append(result.median_s)
        yield Row(
            "  the slower coded median, over the uncoded",
            max(medians_s[1:]) / medians_s[0],
            "×",
            at_most=1.5,
        )
    result = measure_turnaround(Network(), 2 if quick else 12, silence_s=1.0)
    yield _turnaround("after 1 s of silence", Network(), result)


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
    yield from _node_rows("relay", quick)
    yield from _node_rows("destination", quick)
    yield _wake_up(200 if quick else 2000)
    yield from _turnaround_rows(quick)

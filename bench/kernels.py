# SPDX-License-Identifier: GPL-3.0-or-later
"""The array functions on one thread, beside a plain copy and beside liquid-dsp."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench.harness import Row, interleaved
from gdmrelay.phy import gray
from gdmrelay.phy.combining import combine
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import Fading, draw_gains, propagate
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import demodulate, modulate, relay
from gdmrelay.phy.theory import relay_ser

FRAMES = 256
SNR_DB = 20


class Network:
    """What a destination receives over Rayleigh links."""

    def __init__(self, fmt: FrameFormat, relays: int, frames: int = FRAMES) -> None:
        self.fmt, self.count = fmt, frames * fmt.data_len
        self.symbols = random_symbols(fmt.order, 1, 0, frames, fmt.data_len)
        sent = modulate(fmt, self.symbols)
        forwarded = [
            relay(fmt, self._hop(sent, 2 * n + 1), reference="refined", noise_var=1.0, report=True)
            for n in range(relays)
        ]
        self.links = [self._hop(sent, 0)]
        self.links += [self._hop(sends.frames, 2 * n + 2) for n, sends in enumerate(forwarded)]
        self.reports = [sends.reports for sends in forwarded]

    def _hop(self, frames: np.ndarray, seed: int) -> np.ndarray:
        gains = draw_gains(Fading(), seed, 0, len(frames), self.fmt.frame_len)
        return propagate(frames, gains * 10 ** (SNR_DB / 20), seed)

    def combiner(self, **options: Any) -> Callable[[], object]:
        rates = [float(relay_ser(self.fmt, SNR_DB))] * len(self.reports)
        return partial(combine, self.fmt, self.links[0], self.links[1:], rates, **options)

    def copier(self) -> Callable[[], object]:
        pairs = [(np.empty_like(link), link) for link in self.links]

        def copy() -> None:
            for target, link in pairs:
                np.copyto(target, link)

        return copy

    def rate(self, seconds: float) -> str:
        return f"{self.count / seconds / 1e6:.4g} Msym/s"


def _against_copy(name: str, order: int, relays: int, limit: float, repeats: int) -> Row:
    network = Network(FrameFormat(order), relays)
    ours, copy = interleaved(network.combiner(), network.copier(), repeats=repeats)
    detail = f"{network.rate(ours)}; {ours * 1e6:.0f} µs against {copy * 1e6:.0f} µs"
    return Row(f"combine, {name}: time over a copy", ours / copy, "×", at_most=limit, detail=detail)


def _against_liquid(repeats: int) -> Row:
    network = Network(FrameFormat(order=4, block_len=1), 0)
    frames, labels = network.links[0], np.empty(network.links[0].shape, np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "liquid_dpsk.so")
        source = Path(__file__).with_name("liquid_dpsk.c")
        command = [os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", str(source), "-lliquid"]
        if subprocess.run([*command, "-o", str(library)], check=False).returncode:
            raise OSError("could not build against liquid-dsp; install libliquid-dev")
        function = ctypes.CDLL(str(library)).demodulate
    liquid = partial(function, frames.ctypes, ctypes.c_size_t(frames.size), labels.ctypes)
    own = partial(demodulate, network.fmt, frames)
    ours, theirs = interleaved(own, liquid, repeats=repeats)
    if np.mean(labels[:, 1:] != gray.to_labels(own())) > 1e-3:
        raise ValueError("liquid-dsp decided otherwise, so it is not doing the same job")
    detail = f"{network.rate(ours)} against {network.rate(theirs)}"
    name = "demodulate, DQPSK: rate over liquid-dsp's"
    return Row(name, theirs / ours, "×", at_least=50, detail=detail)


def _better_receivers(repeats: int) -> Iterator[Row]:
    network = Network(FrameFormat(), 2)
    plain, reported, blind = interleaved(
        network.combiner(),
        network.combiner(reference="refined", reliability="reported", reports=network.reports),
        network.combiner(reference="refined", reliability="blind"),
        repeats=repeats,
    )
    for name, seconds, limit in (("reported", reported, 10), ("blind", blind, None)):
        detail = f"{network.rate(seconds)} against {network.rate(plain)}"
        title = f"refined + {name}, QPSK, N = 2: time over the NMLD"
        yield Row(title, seconds / plain, "×", at_most=limit, detail=detail)


def _transmit_side(repeats: int) -> Iterator[Row]:
    network = Network(FrameFormat(), 0)
    fmt, frames = network.fmt, network.links[0]
    jobs: dict[str, Callable[[], object]] = {
        "modulate": partial(modulate, fmt, network.symbols),
        "relay": partial(relay, fmt, frames),
        "relay, refined, with reports": partial(
            relay, fmt, frames, reference="refined", report=True
        ),
    }
    for name, seconds in zip(jobs, interleaved(*jobs.values(), repeats=repeats), strict=True):
        yield Row(f"{name}, QPSK", network.count / seconds / 1e6, "Msym/s")


def _growth(repeats: int) -> Iterator[Row]:
    """Each detector's cost along M and along N, and how steeply the NMLD's grows on each."""
    detectors = ("nmld", "pld", "amld")
    sweeps = {
        "M": [(order, 4) for order in (2, 4, 8, 16, 32, 64)],
        "N": [(8, relays) for relays in (1, 2, 4, 8, 16, 32)],
    }
    for axis, sizes in sweeps.items():
        networks = [Network(FrameFormat(order), relays, frames=64) for order, relays in sizes]
        jobs = [[network.combiner(detector=d) for d in detectors] for network in networks]
        # The sizes take turns too, but each stays long enough to warm the cache.
        turns_s = [[interleaved(*each, repeats=1) for each in jobs] for _ in range(repeats)]
        costs = 1e9 * np.median(turns_s, axis=0) / networks[0].count
        for (order, relays), (nmld, pld, amld) in zip(sizes, costs, strict=True):
            detail = f"PLD {pld:.3g}, AMLD {amld:.3g}"
            yield Row(f"NMLD, M = {order}, N = {relays}", nmld, "ns/sym", detail=detail)
        steps = [order * relays for order, relays in sizes]
        slope = np.polyfit(np.log(steps), np.log(costs[:, 0]), 1)[0]
        yield Row(f"NMLD: the power of {axis} that its cost follows", slope, "", at_most=1)


def rows(quick: bool) -> Iterator[Row]:
    repeats = 5 if quick else 101
    yield _against_copy("QPSK, N = 1", 4, 1, 3, repeats)
    yield _against_copy("8-PSK, N = 12", 8, 12, 5, repeats)
    yield _against_liquid(repeats)
    yield from _better_receivers(repeats)
    yield from _transmit_side(repeats)
    yield from _growth(repeats // 4)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The physics of the air: what each receiver hears of the bursts that are on it."""

from __future__ import annotations

import bisect
import cmath
import collections
import functools
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gdmrelay.phy.fading import Fading, draw_gains, propagate
from gdmrelay.radio.air.settings import ANY_NODE, DEFAULT_SNR_DB, AirLink, AirNode, AirSettings
from gdmrelay.radio.air.wire import Hello
from gdmrelay.radio.resample import HALF_WIDTH, Samples, add_resampled

_UNITY = np.ones((1, 1), np.complex64)
_DOPPLER_PER_POINT = 0.01  # Doppler fading is drawn at 100 points a cycle, and interpolated


@dataclass(eq=False)
class Station:
    """A radio on the air. Its clock has its own origin and runs at its own rate."""

    hello: Hello
    flaws: AirNode
    carrier_hz: float
    joined_s: float  # on the air's clock
    origin_s: float  # the same moment on its own
    queued: int = 0  # samples of its bursts that are not yet over

    @property
    def pace(self) -> float:
        return 1 + 1e-6 * self.flaws.ppm

    @property
    def true_rate(self) -> float:
        return self.hello.sample_rate * self.pace

    @property
    def true_carrier_hz(self) -> float:
        return self.carrier_hz * self.pace + self.flaws.offset_hz

    def own_time(self, air_s: float) -> float:
        return self.origin_s + (air_s - self.joined_s) * self.pace

    def air_time(self, own_s: float) -> float:
        return self.joined_s + (own_s - self.origin_s) / self.pace


@dataclass(eq=False)
class Piece:
    """A burst, or a part of a long one."""

    sender: Station
    samples: Samples
    start_s: float
    rate: float
    carrier_hz: float
    burst_index: int  # among its sender's bursts: it picks the fade
    opens_burst: bool
    over: bool = False
    faded: dict[str, tuple[Samples, complex]] = field(default_factory=dict)  # by receiver

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.samples) / self.rate


class Medium:
    """The bursts on the air, in order of their start."""

    def __init__(self, settings: AirSettings) -> None:
        self.settings = settings
        self.pieces: list[Piece] = []
        self.bursts_sent: collections.Counter[str] = collections.Counter()
        self.bursts_over: collections.Counter[str] = collections.Counter()  # "*" counts all
        self._last_ends_s: dict[str, float] = {}  # by sender
        self._link_between = functools.lru_cache(maxsize=4096)(settings.link_between)
        self._seeds = np.random.default_rng(settings.seed)
        self._longest_delay_s = max((link.delay_s for link in settings.link), default=0.0)

    @property
    def last_end_s(self) -> float:
        return max(self._last_ends_s.values(), default=-math.inf)

    def station(self, hello: Hello, now_s: float, own_s: float) -> Station:
        carrier_hz = hello.frequency_hz or self.settings.frequency_hz
        return Station(hello, self.settings.node_named(hello.name), carrier_hz, now_s, own_s)

    def transmit(
        self, sender: Station, samples: Samples, start_s: float, *, opens_burst: bool = True
    ) -> Piece:
        self.bursts_sent[sender.hello.name] += opens_burst
        index = max(0, self.bursts_sent[sender.hello.name] - 1)
        piece = Piece(
            sender, samples, start_s, sender.true_rate, sender.true_carrier_hz, index, opens_burst
        )
        bisect.insort(self.pieces, piece, key=lambda other: other.start_s)
        sender.queued += len(samples)
        return piece

    def cancel(self, sender: Station, now_s: float) -> None:
        """Cut off whatever `sender` has not yet sent."""
        for piece in self.pieces:
            if piece.sender is sender and not piece.over:
                piece.samples = piece.samples[
                    : max(0, math.ceil((now_s - piece.start_s) * piece.rate))
                ]
                piece.faded.clear()
        self.pieces = [piece for piece in self.pieces if len(piece.samples)]
        sender.queued = sum(
            len(piece.samples) for piece in self.pieces if piece.sender is sender and not piece.over
        )

    def starting_before(self, time_s: float) -> Iterator[Piece]:
        for piece in self.pieces:
            if piece.start_s >= time_s:
                return
            yield piece

    def ends_heard_by(self, receiver: str, before_s: float) -> Iterator[float]:
        """When the others' latest bursts, and those that start before `before_s`, end there."""
        coming = (
            (piece.sender.hello.name, piece.end_s)
            for piece in self.starting_before(before_s)
            if not piece.over
        )
        for sender, end_s in (*self._last_ends_s.items(), *coming):
            if sender != receiver and (link := self._link_between(sender, receiver)):
                yield end_s + link.delay_s

    def advance(self, now_s: float, heard_s: float) -> None:
        """Note which bursts are over, and forget those that ended before `heard_s`."""
        begun = list(self.starting_before(now_s))
        for piece in begun:
            if not piece.over and piece.end_s <= now_s:
                piece.over = True
                piece.sender.queued -= len(piece.samples)
                self.bursts_over.update([ANY_NODE, piece.sender.hello.name] * piece.opens_burst)
                self._last_ends_s[piece.sender.hello.name] = piece.end_s
        horizon_s = heard_s - self._longest_delay_s - 4 * HALF_WIDTH / self.settings.sample_rate
        self.pieces[: len(begun)] = [
            piece for piece in begun if not piece.over or piece.end_s > horizon_s
        ]

    def hear(self, station: Station, first: int, count: int) -> Samples:
        """What `station` receives from sample `first` on. Sample n is at n/rate on its clock."""
        rate = station.true_rate
        start_s = station.air_time(first / station.hello.sample_rate)
        out = np.zeros(count, np.complex64)
        own = []
        for piece in self.starting_before(start_s + (count + 4 * HALF_WIDTH) / rate):
            if piece.sender is station and station.flaws.half_duplex:
                own.append(piece)
            elif link := self._link_between(piece.sender.hello.name, station.hello.name):
                self._add_piece(out, start_s, piece, link, station)
        for piece in own:
            out[_span(piece.start_s - start_s, piece.end_s - start_s, rate)] = 0
        return _digitise(self._add_noise(out, station.flaws.noise_db, station), station.flaws)

    def _add_piece(
        self, out: Samples, start_s: float, piece: Piece, link: AirLink, station: Station
    ) -> None:
        rate = station.true_rate
        offset_hz = piece.carrier_hz - station.true_carrier_hz
        arrival_s = piece.start_s + link.delay_s - start_s
        if abs(offset_hz) > max(rate, piece.rate) / 2:
            return
        if piece.end_s + link.delay_s + HALF_WIDTH / min(rate, piece.rate) < start_s:
            return
        if station.hello.name not in piece.faded:
            piece.faded[station.hello.name] = self._fade(piece, link, station.hello.name)
        samples, fade = piece.faded[station.hello.name]
        gain = (
            fade
            * self._amplitude(link, station.flaws)
            * cmath.exp(2j * math.pi * (offset_hz * start_s % 1))
        )
        add_resampled(
            out, samples, -arrival_s * piece.rate, piece.rate / rate, gain, offset_hz / rate
        )
        if link.noise_db is not None:
            span = _span(arrival_s, arrival_s + len(samples) / piece.rate, rate)
            out[span] = self._add_noise(out[span], link.noise_db, station)

    def _amplitude(self, link: AirLink, flaws: AirNode) -> float:
        gain_db = link.gain_db
        if gain_db is None:
            symbol_db = self.settings.burst_power_db + 10 * math.log10(
                self.settings.samples_per_symbol
            )
            gain_db = (
                (DEFAULT_SNR_DB if link.snr_db is None else link.snr_db)
                + flaws.noise_db
                - symbol_db
            )
        return math.pow(10, gain_db / 20)

    def _fade(self, piece: Piece, link: AirLink, receiver: str) -> tuple[Samples, complex]:
        """The piece with any fading that varies along it, and the gain that does not."""
        seed = self.settings.seed ^ (
            zlib.crc32(f"{piece.sender.hello.name}>{receiver}".encode()) << 32
        )
        if link.fading != "doppler":
            fading = Fading(link.fading, k_factor=link.k_factor)
            return piece.samples, complex(draw_gains(fading, seed, piece.burst_index, 1, 2)[0, 0])
        times_s = max(0.0, piece.start_s) + np.arange(len(piece.samples)) / piece.rate
        points = times_s * link.doppler_hz / _DOPPLER_PER_POINT
        first_pair = int(points[0] // 2)
        pairs = int(points[-1] // 2) - first_pair + 2
        gains = draw_gains(
            Fading("doppler", doppler=_DOPPLER_PER_POINT), seed, first_pair, pairs, 2
        ).ravel()
        along = np.interp(points - 2 * first_pair, np.arange(len(gains)), gains)
        return (piece.samples * along).astype(np.complex64), 1.0

    def _add_noise(self, samples: Samples, noise_db: float, station: Station) -> Samples:
        if not len(samples):
            return samples
        noise_var = 10 ** (noise_db / 10)
        if station.hello.device:
            noise_var *= station.hello.sample_rate / self.settings.sample_rate
        seed = int(self._seeds.integers(2**63))
        return propagate(samples[None], _UNITY, seed, noise_var=noise_var).ravel()


def _span(start_s: float, end_s: float, rate: float) -> slice:
    return slice(max(0, math.ceil(start_s * rate)), max(0, math.ceil(end_s * rate)))


def _digitise(samples: Samples, flaws: AirNode) -> Samples:
    parts = samples.view(np.float32)
    if flaws.dc:
        parts += flaws.dc
    if flaws.bits:
        top = 2 ** (flaws.bits - 1) - 1
        np.clip(parts, -1, 1, out=parts)
        parts *= top
        np.rint(parts, out=parts)
        parts /= top
    return samples

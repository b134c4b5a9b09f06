# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel emulator's signal path: what each receiver hears of the bursts that are sent."""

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

from gdmrelay.phy.channel import path_gain_db
from gdmrelay.phy.impairments import AnalogueRadio, add_noise, add_tone
from gdmrelay.phy.propagation import Faded, fade
from gdmrelay.phy.resample import HALF_WIDTH, Samples, add_resampled
from gdmrelay.radio.air.settings import (
    ANY_NODE,
    DEFAULT_SNR_DB,
    AirLink,
    AirNode,
    AirSettings,
    AirTone,
)
from gdmrelay.radio.air.wire import Hello

_THERMAL_DBM_HZ = -174.0


@dataclass(eq=False)
class Station:
    """A radio that has joined. Its clock has its own origin and runs at its own rate."""

    hello: Hello
    flaws: AirNode
    analogue: AnalogueRadio
    carrier_hz: float
    joined_s: float  # on the emulator's clock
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
    faded: dict[str, Faded] = field(default_factory=dict)  # by receiver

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
        self.overloads: dict[str, str] = {}  # by receiver: the first input that could damage it
        self._last_ends_s: dict[str, float] = {}  # by sender
        self._link_between = functools.lru_cache(maxsize=4096)(settings.link_between)
        self._has_path_loss_to = functools.lru_cache(maxsize=4096)(settings.has_path_loss_to)
        self._seeds = np.random.default_rng(settings.seed)
        self._longest_delay_s = max((link.last_delay_s for link in settings.link), default=0.0)

    @property
    def last_end_s(self) -> float:
        return max(self._last_ends_s.values(), default=-math.inf)

    def station(self, hello: Hello, now_s: float, own_s: float) -> Station:
        carrier_hz = hello.frequency_hz or self.settings.frequency_hz
        flaws = self.settings.node_named(hello.name)
        analogue = AnalogueRadio(flaws, self._seed_of(hello.name))
        return Station(hello, flaws, analogue, carrier_hz, now_s, own_s)

    def transmit(
        self, sender: Station, samples: Samples, start_s: float, *, opens_burst: bool = True
    ) -> Piece:
        self.bursts_sent[sender.hello.name] += opens_burst
        index = max(0, self.bursts_sent[sender.hello.name] - 1)
        samples = sender.analogue.send(samples, start_s, sender.true_rate)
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
                yield end_s + link.last_delay_s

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
        self._add_tones(out, start_s, station)
        for piece in own:
            out[_span(piece.start_s - start_s, piece.end_s - start_s, rate)] = 0
        out = self._add_noise(out, self._noise_db(station), station)
        return station.analogue.receive(out, start_s, rate)

    def _add_piece(
        self, out: Samples, start_s: float, piece: Piece, link: AirLink, station: Station
    ) -> None:
        rate = station.true_rate
        offset_hz = piece.carrier_hz - station.true_carrier_hz
        arrival_s = piece.start_s + link.delay_s - start_s
        if abs(offset_hz) > max(rate, piece.rate) / 2:
            return
        if piece.end_s + link.last_delay_s + 2 * HALF_WIDTH / min(rate, piece.rate) < start_s:
            return
        receiver = station.hello.name
        if receiver not in piece.faded:
            piece.faded[receiver] = fade(
                piece.samples,
                link,
                piece.rate,
                self._seed_of(f"{piece.sender.hello.name}>{receiver}"),
                burst_index=piece.burst_index,
                start_s=piece.start_s,
            )
            self._check_input(piece, link, station)
        faded = piece.faded[receiver]
        gain = (
            faded.gain * self._amplitude(link, piece.sender, station) * _phasor(offset_hz, start_s)
        )
        first = faded.lead - arrival_s * piece.rate
        add_resampled(out, faded.samples, first, piece.rate / rate, gain, offset_hz / rate)
        if link.noise_db is not None:
            span = _span(arrival_s, arrival_s + len(piece.samples) / piece.rate, rate)
            out[span] = self._add_noise(out[span], link.noise_db, station)

    def tones_for(self, station: Station) -> Iterator[tuple[AirTone, bool]]:
        """The tones that are meant for `station`, each with whether it lies in its band."""
        for tone in self.settings.tone:
            if tone.rx in (ANY_NODE, station.hello.name):
                yield tone, abs(tone.frequency_hz - station.true_carrier_hz) < station.true_rate / 2

    def _add_tones(self, out: Samples, start_s: float, station: Station) -> None:
        for tone, in_band in self.tones_for(station):
            if in_band:
                offset_hz = tone.frequency_hz - station.true_carrier_hz
                level_db = self.settings.burst_power_db + self._gain_db(tone.snr_db, station)
                phasor = 10 ** (level_db / 20) * _phasor(offset_hz, start_s)
                add_tone(out, phasor, offset_hz / station.true_rate)

    def _amplitude(self, link: AirLink, sender: Station, station: Station) -> float:
        if link.path_loss_db is not None:
            gain_db = sender.hello.output_dbm - link.path_loss_db - station.hello.input_dbm
        elif link.gain_db is not None:
            gain_db = link.gain_db
        else:
            gain_db = self._gain_db(DEFAULT_SNR_DB if link.snr_db is None else link.snr_db, station)
        return math.pow(10, gain_db / 20)

    def _gain_db(self, snr_db: float, station: Station) -> float:
        settings = self.settings
        return path_gain_db(
            snr_db, self._noise_db(station), settings.burst_power_db, settings.samples_per_symbol
        )

    def _noise_db(self, station: Station) -> float:
        """A receiver's noise against full scale, in a bandwidth of the emulator's sample rate."""
        hello = station.hello
        if not self._has_path_loss_to(hello.name):
            return station.flaws.noise_db
        thermal_dbm = _THERMAL_DBM_HZ + 10 * math.log10(self.settings.sample_rate)
        return thermal_dbm + hello.noise_figure_db - hello.input_dbm

    def _check_input(self, piece: Piece, link: AirLink, station: Station) -> None:
        sender, hello = piece.sender.hello, station.hello
        if link.path_loss_db is None or hello.name in self.overloads:
            return
        peak_db = 20 * math.log10(max(float(np.abs(piece.samples).max()), 1e-30))
        if (input_dbm := sender.output_dbm + peak_db - link.path_loss_db) > hello.max_input_dbm:
            self.overloads[hello.name] = (
                f"{hello.name} gets {input_dbm:+.0f} dBm from {sender.name}, and more than "
                f"{hello.max_input_dbm:+g} dBm can damage a real one: add attenuation"
            )

    def _seed_of(self, name: str) -> int:
        return self.settings.seed ^ (zlib.crc32(name.encode()) << 32)

    def _add_noise(self, samples: Samples, noise_db: float, station: Station) -> Samples:
        if not len(samples):
            return samples
        noise_var = 10 ** (noise_db / 10)
        if station.hello.device:
            noise_var *= station.hello.sample_rate / self.settings.sample_rate
        return add_noise(samples, noise_var, int(self._seeds.integers(2**63)))


def _phasor(frequency_hz: float, time_s: float) -> complex:
    return cmath.exp(2j * math.pi * (frequency_hz * time_s % 1))


def _span(start_s: float, end_s: float, rate: float) -> slice:
    return slice(max(0, math.ceil(start_s * rate)), max(0, math.ceil(end_s * rate)))

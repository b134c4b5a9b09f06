# SPDX-License-Identifier: GPL-3.0-or-later
"""What a node has to go by, and what an examination of its samples adds."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from gdmrelay.link.burst import Fields
from gdmrelay.link.diagnosis import levels, spectrum
from gdmrelay.link.diagnosis.levels import Reading
from gdmrelay.link.diagnosis.probe import CLEAR_GAIN_DB, Sighting, Tuning, search
from gdmrelay.link.schedule import Network
from gdmrelay.phy.arrays import Samples

_AMPLE_SNR_DB = 12.0  # other stretches would show nothing clearer


@dataclass(frozen=True)
class Stored:
    """How a recording is being read. The samples under examination are then the file's own.

    Args:
        offset_hz: where the node takes the signal to lie, from the recording's centre.
        to_bytes: turns samples back into the bytes that they were read from, if it can.
        rate_is_stated: by the file itself, so that the node's rate is likelier to be wrong.
    """

    datatype: str
    sample_rate: float
    offset_hz: float
    to_bytes: Callable[[Samples], bytes] | None
    rate_is_stated: bool = False


@dataclass(frozen=True)
class Setting:
    """A listening node. With `flags`, advice names a program's flags, and else arguments."""

    network: Network
    stored: Stored | None = None
    frequency_hz: float | None = None
    flags: bool = False

    @property
    def sample_rate(self) -> float:
        """Of the samples under examination."""
        return (self.stored or self.network).sample_rate

    @property
    def symbol_rate(self) -> float:
        return self.network.sample_rate / self.network.samples_per_symbol

    @property
    def tuning(self) -> Tuning:
        offset_hz = self.stored.offset_hz if self.stored else 0.0
        return Tuning(self.sample_rate / self.symbol_rate, offset_hz / self.sample_rate)


@dataclass(frozen=True)
class Tried:
    """What the node's own receiver has made of the stream: see BurstReceiver."""

    counts: Mapping[str, int]
    refused: Mapping[str, tuple[Fields, str]] = field(default_factory=dict)
    best_snr_db: float | None = None
    code: str = "none"
    equalizer: bool = True


class Stretch:
    """Samples without a gap, and their measurements, each made when it is first needed."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples

    @functools.cached_property
    def _clean(self) -> Samples:
        return spectrum.cleaned(self.samples)

    @functools.cached_property
    def powers(self) -> spectrum.Spectrum:
        return spectrum.spectrogram(self._clean)

    @functools.cached_property
    def bands(self) -> list[spectrum.Band]:
        return spectrum.find_bands(self.powers)

    def search(self, setting: Setting, everywhere: bool) -> Sighting | None:
        bands = self.bands if everywhere else []
        return search(self._clean, bands, setting.tuning, setting.network.fmt)

    def readings(self, stored: Stored | None) -> Iterator[Reading]:
        """The same bytes as other sample types, where those are likelier."""
        if stored is None:
            for assumed, raw in levels.possible_bytes(self.samples):
                yield from levels.better_readings(assumed, raw)
        elif stored.to_bytes:
            yield from levels.better_readings(stored.datatype, stored.to_bytes(self.samples))


@dataclass(frozen=True)
class Find:
    """The best burst in the samples, and the reading that it took, if not the node's own."""

    sighting: Sighting
    stretch: Stretch
    reading: Reading | None = None

    def merit(self, setting: Setting) -> tuple[bool, float]:
        """The fewer changes a find needs, the better: misread bytes leave images of a burst."""
        found, expected = self.sighting.tuning, setting.tuning
        other_rate = abs(found.samples_per_symbol / expected.samples_per_symbol - 1) > 0.01
        cost_db = CLEAR_GAIN_DB * (bool(self.reading) + 2 * other_rate)
        return self.sighting.has_packet, self.sighting.snr_db - cost_db


def best_find(stretches: list[Stretch], setting: Setting) -> tuple[Find | None, Reading | None]:
    """Also gives the likeliest other reading, whether or not it holds a burst."""
    finds: list[Find] = []
    likeliest: Reading | None = None
    for stretch in stretches:
        readings = sorted(stretch.readings(setting.stored), key=lambda each: -each.gain_bits)[:2]
        if readings and (not likeliest or readings[0].gain_bits > likeliest.gain_bits):
            likeliest = readings[0]
        for reading in (*readings, None):
            read = Stretch(reading.samples) if reading else stretch
            # Once bursts are found, only a reading with the expected tuning can do better.
            if sighting := read.search(setting, everywhere=not any(map(_is_clear, finds))):
                finds.append(Find(sighting, read, reading))
        if any(map(_is_clear, finds)):
            break
    return max(finds, key=lambda find: find.merit(setting), default=None), likeliest


def _is_clear(find: Find) -> bool:
    return find.sighting.has_packet or find.sighting.snr_db > _AMPLE_SNR_DB


def join(pieces: list[list[Samples]]) -> list[Stretch]:
    """The stretches of an Excerpt."""
    return [Stretch(np.concatenate(each)) for each in pieces]

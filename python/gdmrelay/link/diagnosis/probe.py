# SPDX-License-Identifier: GPL-3.0-or-later
"""Looks for bursts of any network, at any rate and frequency. A header's CRC proves a find."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gdmrelay.link.burst import BurstFormat, Fields, Header, read_header
from gdmrelay.link.burst_receiver import MAX_OFFSET, BurstReceiver, Reception
from gdmrelay.link.diagnosis.spectrum import Band, symbol_rates
from gdmrelay.link.packet_check import codec_for, holds_packet
from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.resample import add_resampled

_SPS = 4
_MOST_SYMBOLS = 1 << 18
#: Bursts that gain so much from another tuning are better off with it.
CLEAR_GAIN_DB = 2.0


class Tuning(NamedTuple):
    """Where to look: `centre` is in cycles a sample."""

    samples_per_symbol: float
    centre: float


class Sighting(NamedTuple):
    """A burst that was found. `samples` start with it, tuned and at 4 samples a symbol."""

    tuning: Tuning
    fields: Fields
    snr_db: float
    has_packet: bool
    swapped: bool
    samples: Samples

    def beats(self, other: "Sighting | None", margin_db: float = 0.0) -> bool:
        if other is None or self.has_packet != other.has_packet:
            return other is None or self.has_packet
        return not other.has_packet and self.snr_db > other.snr_db + margin_db


class _OpenReceiver(BurstReceiver):
    """Follows every burst, as far as `length` samples can hold it."""

    def __init__(self, fmt: FrameFormat, length: int) -> None:
        super().__init__(BurstFormat(fmt, _SPS), MAX_OFFSET, on_problem=lambda message: None)
        self._most_frames = length // (_SPS * fmt.frame_len) + 2
        #: The fields of each burst that was followed, and whether it has our frame format.
        self.followed: list[tuple[Fields, bool]] = []

    def _wanted(self, fields: Fields) -> Header:
        header = read_header(self.burst_format, fields._replace(network_id=0))
        self.followed.append((fields, isinstance(header, Header)))
        if not isinstance(header, Header):
            return Header(0, 0, 1)
        if header.frames <= self._most_frames:
            return header
        # Whole words go, so that the rest lie right whether counted from the start or the end.
        span = codec_for(self.burst_format.fmt, header.code).frames_per_word
        excess = (header.frames - self._most_frames) // span * span
        return dataclasses.replace(header, frames=header.frames - excess)


def probe(samples: Samples, tuning: Tuning, fmt: FrameFormat) -> Sighting | None:
    """The best burst within a quarter of the symbol rate of this tuning."""
    step = tuning.samples_per_symbol / _SPS
    tuned = np.zeros(min(int(len(samples) / step), _SPS * _MOST_SYMBOLS), np.complex64)
    add_resampled(tuned, samples, 0.0, step, 1.0, -tuning.centre * step)
    receiver, best = _OpenReceiver(fmt, len(tuned)), None
    receptions = receiver.feed(tuned) + receiver.flush()
    for (fields, ours), heard in zip(receiver.followed, receptions, strict=False):
        centre = tuning.centre + heard.offset / tuning.samples_per_symbol
        sighting = Sighting(
            tuning._replace(centre=(centre + 0.5) % 1 - 0.5),
            fields,
            heard.snr_db,
            ours and _has_packet(fmt, heard),
            receiver.swapped.get(heard.header.slot, False),
            tuned[max(0, int(heard.start)) :],
        )
        best = sighting if sighting.beats(best) else best
        if sighting.has_packet:
            break
    return best


def _has_packet(fmt: FrameFormat, heard: Reception) -> bool:
    return holds_packet(fmt, heard.header, heard.frames, heard.noise_var)


def search(
    samples: Samples, bands: list[Band], expected: Tuning, fmt: FrameFormat
) -> Sighting | None:
    """The best burst anywhere. The expected tuning wins unless another is clearly better."""
    best = None
    for sighting in _sightings(samples, bands, expected, fmt):
        best = sighting if sighting.beats(best, CLEAR_GAIN_DB) else best
        if sighting.has_packet:
            break
    return best


def _sightings(
    samples: Samples, bands: list[Band], expected: Tuning, fmt: FrameFormat
) -> Iterator[Sighting]:
    def first_of(*tunings: Tuning) -> Iterator[Sighting]:
        with contextlib.suppress(StopIteration):
            yield next(filter(None, (probe(samples, tuning, fmt) for tuning in tunings)))

    yield from first_of(expected)
    for band in bands:
        if 0.6 < band.width * expected.samples_per_symbol < 1.7:
            yield from first_of(expected._replace(centre=band.centre))
        for rates in symbol_rates(samples, band):
            yield from first_of(*(Tuning(1 / rate, band.centre) for rate in rates))

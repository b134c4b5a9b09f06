# SPDX-License-Identifier: GPL-3.0-or-later
"""The burst on the air: its size, its level and its header's fields. See docs/burst.md."""

from __future__ import annotations

import binascii
import bisect
import math
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gdmrelay import _burst
from gdmrelay.phy import checks
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat, check_format

VERSION = 1
#: Round numbers wrap here.
ROUNDS = 1 << 32
MAX_NETWORK_ID = 0xFFFF
#: What the header can count.
MAX_FRAMES = 1 << 14
#: A receiver holds a whole burst, so this bounds its memory.
MAX_SAMPLES = 1 << 24

_FIELDS = struct.Struct(">IIHH")


@dataclass(frozen=True)
class BurstFormat:
    """What a burst's sender and its receivers have to agree on.

    Args:
        fmt: the format of the frames inside.
        samples_per_symbol: 2 to 32. It does not show on the air: only the symbol rate has to agree.
        network_id: 0 to 65535. A receiver ignores the bursts of other networks.
        peak: no sample's magnitude goes past this, whatever the data; 0.001 to 1.

    >>> BurstFormat(FrameFormat(frame_len=512)).sample_count(8)
    19476
    """

    fmt: FrameFormat
    samples_per_symbol: int = 4
    network_id: int = 0
    peak: float = 0.9

    def __post_init__(self) -> None:
        check_format(self.fmt)
        most = _burst.MAX_SAMPLES_PER_SYMBOL
        vars(self).update(
            samples_per_symbol=checks.integer(
                "samples_per_symbol", self.samples_per_symbol, 2, most
            ),
            network_id=checks.integer("network_id", self.network_id, 0, MAX_NETWORK_ID),
            peak=checks.real("peak", self.peak, 1e-3, 1),
        )

    def symbol_count(self, frames: int) -> int:
        """The length of a burst of `frames` frames in symbols, with its padding."""
        frames = checks.integer("the number of frames in a burst", frames, 1, self.max_frames)
        return int(_burst.symbol_count(self.fmt.frame_len, frames))

    def sample_count(self, frames: int) -> int:
        """The same in samples."""
        return self.symbol_count(frames) * self.samples_per_symbol

    def frames_within(self, samples: float) -> int:
        """The most frames that a burst of no more than `samples` samples holds; 0 if none."""
        return bisect.bisect_right(
            range(1, MAX_FRAMES + 1),
            min(samples, MAX_SAMPLES) / self.samples_per_symbol,
            key=lambda frames: _burst.symbol_count(self.fmt.frame_len, frames),
        )

    @cached_property
    def max_frames(self) -> int:
        return self.frames_within(MAX_SAMPLES)

    @cached_property
    def amplitude(self) -> float:
        """The RMS of the samples: as high as `peak` allows when all pulses add up."""
        lags = np.arange(-_burst.HALF_SPAN, _burst.HALF_SPAN + 1)
        # Between the samples too, because that is what a radio's interpolator has to carry.
        places = np.union1d(
            np.arange(64) / 64, np.arange(self.samples_per_symbol) / self.samples_per_symbol
        )
        weights = np.abs(_burst.pulse(lags + places[:, None]))
        normal = math.sqrt(max(1, self.fmt.rho_normal))
        extra = max(0.0, math.sqrt(self.fmt.rho_reference) - normal)
        spacing = min(self.fmt.block_len, len(lags))
        references = np.max([weights[:, k::spacing].sum(axis=1) for k in range(spacing)], axis=0)
        worst = float((normal * weights.sum(axis=1) + extra * references).max())
        return self.peak / worst * (1 - 1e-6)  # room for rounding

    @property
    def power_db(self) -> float:
        """The mean power of the samples, in dB relative to full scale."""
        return 20 * math.log10(self.amplitude)

    @cached_property
    def format_check(self) -> int:
        """The 16 bits by which a header tells frame formats apart."""
        fmt = self.fmt
        numbers = (fmt.order, fmt.block_len, fmt.frame_len, round(1000 * fmt.rho_normal))
        return binascii.crc_hqx(struct.pack(">4I", *numbers), 0xFFFF)


def check_burst_format(burst_format: object) -> BurstFormat:
    """`burst_format`, which has to be a BurstFormat."""
    if not isinstance(burst_format, BurstFormat):
        raise TypeError(
            f"burst_format must be a gdmrelay.BurstFormat, not {type(burst_format).__name__}: "
            "BurstFormat(fmt) makes one from a FrameFormat"
        )
    return burst_format


def check_slot(slot: object) -> int:
    """`slot` as the source's (0) or a relay's."""
    return checks.integer("slot", slot, 0, MAX_RELAYS)


@dataclass(frozen=True)
class Header:
    """What changes from one burst to the next. `last` marks the source's final round."""

    round: int
    slot: int
    frames: int
    last: bool = False

    def __post_init__(self) -> None:
        vars(self).update(
            round=checks.integer("round", self.round, 0, ROUNDS - 1),
            slot=check_slot(self.slot),
            frames=checks.integer("frames", self.frames, 1, MAX_FRAMES),
            last=bool(self.last),
        )


class Fields(NamedTuple):
    """A header as it is on the air, where any value may turn up."""

    version: int
    last: bool
    slot: int
    report: int
    frames: int
    round: int
    network_id: int
    format_check: int

    def pack(self) -> bytes:
        first = self.version << 28 | self.last << 27 | self.slot << 20 | self.report << 14
        return _FIELDS.pack(first | self.frames - 1, self.round, self.network_id, self.format_check)

    @classmethod
    def unpack(cls, packed: bytes) -> Fields:
        first, *rest = _FIELDS.unpack(packed)
        last, slot, report = bool(first >> 27 & 1), first >> 20 & 63, first >> 14 & 63
        return cls(first >> 28, last, slot, report, first % MAX_FRAMES + 1, *rest)

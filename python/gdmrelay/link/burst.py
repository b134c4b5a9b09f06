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

#: Of uncoded bursts without feedback. All others have the newest.
VERSION = 1
NEWEST_VERSION = 2
#: The codes and the kinds of burst, in the order of their numbers in a header.
CODES = ("none", "1/3", "1/2", "2/3", "5/6")
KINDS = ("plain", "feedback", "control")
#: The symbols in a frame of a control burst, whatever the frame format.
CONTROL_LEN = 402
#: Round numbers wrap here.
ROUNDS = 1 << 32
MAX_NETWORK_ID = 0xFFFF
#: What the header can count.
MAX_FRAMES = 1 << 14
#: A receiver holds a whole burst, so this bounds its memory.
MAX_SAMPLES = 1 << 24

_FIELDS = struct.Struct(">IIHH")
_CHECK_V2 = 0x7FF  # the bits of the format check that version 2 keeps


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
        return format_check(fmt.order, fmt.block_len, fmt.frame_len, fmt.rho_normal)


def format_check(order: int, block_len: int, frame_len: int, rho_normal: float) -> int:
    """The check value of a frame format with these numbers."""
    numbers = (order, block_len, frame_len, round(1000 * rho_normal))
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


@dataclass(frozen=True, repr=False)
class Header:
    """What changes from one burst to the next.

    Args:
        last: marks the source's final round.
        code: the error-correcting code of the frames, one of CODES.
        kind: one of KINDS. Only a network with feedback sends others than "plain".
    """

    round: int
    slot: int
    frames: int
    last: bool = False
    code: str = "none"
    kind: str = "plain"

    def __post_init__(self) -> None:
        checks.choice("code", self.code, CODES)
        checks.choice("kind", self.kind, KINDS)
        vars(self).update(
            round=checks.integer("round", self.round, 0, ROUNDS - 1),
            slot=check_slot(self.slot),
            frames=checks.integer("frames", self.frames, 1, MAX_FRAMES),
            last=bool(self.last),
        )

    @property
    def version(self) -> int:
        """The oldest version of the format that can carry this header."""
        return 1 if (self.code, self.kind) == ("none", "plain") else 2

    def __repr__(self) -> str:
        names = ["round", "slot", "frames", "last"] + ["code", "kind"] * (self.version > 1)
        return f"Header({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"


class Fields(NamedTuple):
    """A header as it is on the air, where any value may turn up."""

    version: int
    last: bool
    slot: int
    report: int
    frames: int
    round: int
    network_id: int
    format_check: int  # from version 2, with the kind and the code in its highest bits

    def pack(self) -> bytes:
        first = self.version << 28 | self.last << 27 | self.slot << 20 | self.report << 14
        return _FIELDS.pack(first | self.frames - 1, self.round, self.network_id, self.format_check)

    @classmethod
    def unpack(cls, packed: bytes) -> Fields:
        first, *rest = _FIELDS.unpack(packed)
        last, slot, report = bool(first >> 27 & 1), first >> 20 & 63, first >> 14 & 63
        return cls(first >> 28, last, slot, report, first % MAX_FRAMES + 1, *rest)


class Refusal(NamedTuple):
    """Why a header is not for us: a receiver's counter, and what to tell the user, if anything."""

    cause: str
    why: str = ""


def write_header(burst_format: BurstFormat, header: Header, report: int) -> Fields:
    """`header` as it is sent. `report` is that of the first frame."""
    check = burst_format.format_check
    if header.version > 1:
        check = KINDS.index(header.kind) << 14 | CODES.index(header.code) << 11 | check & _CHECK_V2
    changing = (header.last, header.slot, report, header.frames, header.round)
    return Fields(header.version, *changing, burst_format.network_id, check)


def checked_bits(fields: Fields) -> int:
    """The bits of the format's check value that this header carries, as a mask."""
    return _CHECK_V2 if fields.version > 1 else 0xFFFF


def read_header(burst_format: BurstFormat, fields: Fields) -> Header | Refusal:
    """What `fields` mean to a receiver of `burst_format`."""
    if fields.network_id != burst_format.network_id:
        return Refusal("other_network")
    same_release = "run the same release of gr-gdmrelay on every node"
    if not 1 <= fields.version <= NEWEST_VERSION:
        return Refusal(
            "other_version",
            f"they have burst format version {fields.version} and this release reads versions "
            f"1 to {NEWEST_VERSION}; {same_release}",
        )
    kind = code = 0
    if fields.version > 1:
        kind, code = fields.format_check >> 14, fields.format_check >> 11 & 7
    if (fields.format_check ^ burst_format.format_check) & checked_bits(fields):
        fmt = burst_format.fmt
        return Refusal(
            "other_format",
            f"slot {fields.slot} sends another frame format than ours (order {fmt.order}, "
            f"block_len {fmt.block_len}, frame_len {fmt.frame_len}, rho_normal "
            f"{fmt.rho_normal:.3f}); give every node the same frame options",
        )
    if fields.slot > MAX_RELAYS:
        return Refusal("invalid", f"they name slot {fields.slot}, and the last is {MAX_RELAYS}")
    if kind >= len(KINDS) or code >= len(CODES):
        return Refusal("invalid", f"they name an unknown code or kind of burst; {same_release}")
    return Header(fields.round, fields.slot, fields.frames, fields.last, CODES[code], KINDS[kind])


def body_shape(burst_format: BurstFormat, header: Header) -> tuple[int, int]:
    """How many frames follow `header`, and the symbols in each."""
    return header.frames, CONTROL_LEN if header.kind == "control" else burst_format.fmt.frame_len


def burst_samples(burst_format: BurstFormat, header: Header) -> int:
    """The length of the burst that `header` starts."""
    if header.kind != "control":
        return burst_format.sample_count(header.frames)
    return int(_burst.symbol_count(CONTROL_LEN, header.frames)) * burst_format.samples_per_symbol

# SPDX-License-Identifier: GPL-3.0-or-later
"""SDRangel's .sdriq: a header of 32 bytes, then samples of 16 or 24 bits."""

from __future__ import annotations

import struct
import zlib

from gdmrelay.radio.recording.layout import Extent, Facts, Layout, stated_hz
from gdmrelay.radio.recording.samples import PADDED_24, SampleFormat

#: Rate, centre, time, bits in I or Q, a filler, and the CRC-32 of all those.
_HEADER = struct.Struct("<IQQIII")
_FORMATS = {16: SampleFormat.named("ci16"), 24: PADDED_24}


def is_sdriq(start: bytes) -> bool:
    return len(start) >= _HEADER.size and _HEADER.unpack_from(start)[-1] == zlib.crc32(start[:28])


def read_sdriq(start: bytes, size: int | None, given: Facts) -> Layout:
    extent = Extent(_HEADER.size, None if size is None else max(size - _HEADER.size, 0))
    if is_sdriq(start):
        rate, centre_hz, _, bits, *_ = _HEADER.unpack_from(start)
        if bits not in _FORMATS and not given.sample_format:
            raise ValueError(f"its header gives samples of {bits} bits, not SDRangel's 16 or 24")
        facts = Facts("header", _FORMATS.get(bits), stated_hz(rate), stated_hz(centre_hz))
        return Layout("SDRangel", facts, [extent])
    if not given.sample_format:
        raise ValueError(
            "its SDRangel header fails its CRC, so it is damaged or from an early version: add"
            " ,rate=HZ and ,format=ci16 (ci32 for 24 bits) to read it without the header"
        )
    return Layout("SDRangel", Facts("header"), [extent], ["its header fails its CRC: it is unused"])

# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio's File Meta Sink: segments of samples, each with a header before it or in NAME.hdr.

A header is a serialised PMT dictionary, and a second one of extra tags. Its fields are picked out
by key, because `pmt.deserialize_str` allocates whatever size a damaged header states.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from gdmrelay.radio.recording.layout import Extent, Facts, Layout, cut_short, stated_hz
from gdmrelay.radio.recording.samples import SampleFormat

HEADER_BYTES = 149
MAX_SEGMENTS = 1 << 20
_MAX_HEADER_BYTES, _MAX_EXTRA_READ = 1 << 30, 1 << 16
#: A longer jump is no loss of samples: the clock was set, as from 0 to the date.
_MAX_GAP_S = 1e6
#: By `gr_file_types`: byte, short, int, long, long long, float, double.
_PARTS = ("i8", "i16", "i32", "i32", None, "f32", "f64")
#: PMT's type tags, and how their values are stored: int, double, uint64, int64, a time's tuple.
_VALUES = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q", b"\x0c": ">5xQxd"}


class _Header(NamedTuple):
    length: int
    data_bytes: int
    item_bytes: int
    item_type: int
    is_complex: bool
    rate: float | None
    time: tuple[int, float]
    frequency_hz: float | None


def is_file_meta(start: bytes) -> bool:
    return bool(re.match(rb"[\x07\x09]\x07\x02\x00", start)) and b"\x02\x00\x04strt" in start


def _field(raw: bytes, key: str) -> bytes:
    """What follows `key`: its value's type tag and the value."""
    return raw.partition(b"\x07\x02" + len(key).to_bytes(2, "big") + key.encode())[2][:32]


def _value(raw: bytes, key: str, kind: type | tuple[type, ...], default: Any = None) -> Any:
    field = _field(raw, key)
    form = _VALUES.get(field[:1])
    if form is None or len(field) <= struct.calcsize(form):
        return default
    values = struct.unpack_from(form, field, 1)
    value = values if len(values) > 1 else values[0]
    return value if isinstance(value, kind) and all(map(math.isfinite, values)) else default


def _read_header(file: IO[bytes], byte: int) -> _Header | None:
    """The header at `byte`, or None if the file ends before it does."""
    file.seek(byte)
    if len(raw := file.read(HEADER_BYTES)) < HEADER_BYTES:
        return None
    length, data_bytes, item_bytes, item_type = (
        _value(raw, key, int, -1) for key in ("strt", "bytes", "size", "type")
    )
    if not HEADER_BYTES <= length <= _MAX_HEADER_BYTES or data_bytes < 0 or item_bytes < 1:
        raise ValueError(f"it is damaged: byte {byte} should start a File Meta Sink header")
    extra = file.read(min(length - HEADER_BYTES, _MAX_EXTRA_READ))
    seconds, fraction = _value(raw, "rx_time", tuple, (0, 0.0))
    return _Header(
        length,
        data_bytes,
        item_bytes,
        item_type,
        _field(raw, "cplx")[:1] == b"\0",
        stated_hz(_value(raw, "rx_rate", (int, float))),
        (seconds, fraction if abs(fraction) < 2**64 else 0.0),
        stated_hz(_value(extra, "rx_freq", (int, float))),
    )


def _sample_format(header: _Header, given: Facts) -> SampleFormat | None:
    if given.sample_format:
        return None
    part = _PARTS[header.item_type] if 0 <= header.item_type < len(_PARTS) else None
    if part is None:
        raise ValueError(f"its items are of type {header.item_type}: record complex samples")
    form = SampleFormat.named(f"c{part}")
    # Companion marks only floats as complex; I and Q of another type are a vector of two.
    if header.item_bytes % form.size or not (header.is_complex or header.item_bytes == form.size):
        raise ValueError(
            f"its header says that the items are real-valued ({part}), and a node needs complex"
            f" ones: if I and Q alternate in it, add ,format=c{part}"
        )
    return form


def _segments(
    data: IO[bytes], size: int, detached: IO[bytes] | None, flaws: list[str]
) -> Iterator[tuple[_Header, int, int]]:
    """Each header, with the place and the size of its samples."""
    byte = header_byte = 0
    for _ in range(MAX_SEGMENTS):
        header = _read_header(detached, header_byte) if detached else _read_header(data, byte)
        if header is None:
            if byte < size:
                flaws.append(f"it is truncated: its last {size - byte} bytes have no whole header")
            return
        header_byte += header.length
        byte = min(byte + (0 if detached else header.length), size)
        held = min(header.data_bytes, size - byte)
        if not header.data_bytes:  # the size is filled in when the segment ends, if it ever does
            (detached or data).seek(header_byte if detached else byte)
            if not is_file_meta((detached or data).read(HEADER_BYTES)):
                held = size - byte
        yield header, byte, held
        if held < header.data_bytes:
            flaws.append(cut_short(header.data_bytes, held, "bytes in its last segment"))
        byte += held
        if byte == size:
            return
    raise ValueError(f"it has over {MAX_SEGMENTS} segments: record it with fewer tags")


def _seconds(start: _Header, end: _Header) -> float:
    return (end.time[0] - start.time[0]) + (end.time[1] - start.time[1])


def _is_timed(header: _Header, before: _Header, given: Facts) -> bool:
    """Whether an `rx_time` tag set this header's time.

    Otherwise the sink leaves the time as it was, or adds the items of a full segment.
    """
    step_s, items = _seconds(before, header), before.data_bytes / before.item_bytes
    rates = filter(None, (before.rate, given.sample_rate))
    return step_s != 0 and all(abs(step_s * rate - items) >= 0.5 for rate in rates)


def read_file_meta(data: IO[bytes], size: int, detached: IO[bytes] | None, given: Facts) -> Layout:
    flaws: list[str] = []
    segments = [entry for entry in _segments(data, size, detached, flaws) if entry[2]]
    if not segments:
        raise ValueError("it is empty: it holds no samples")
    first = before = origin = segments[0][0]
    stated = _sample_format(first, given)
    form = stated or given.sample_format
    assert form
    extents, elapsed_s = [], 0.0
    for header, byte, held in segments:
        if _sample_format(header, given) != stated:
            raise ValueError(f"it is damaged: its item type changes at byte {byte}")
        rate, lost = given.sample_rate or header.rate or first.rate, 0
        if rate:
            if _is_timed(header, before, given):
                gap_s = _seconds(origin, header) - elapsed_s
                if abs(gap_s) < _MAX_GAP_S:
                    lost = max(0, round(gap_s * rate))
                else:
                    origin, elapsed_s = header, 0.0
            elapsed_s += (lost + held / form.size) / rate
        extents.append(Extent(byte, held, header.frequency_hz, rate, lost=lost))
        before = header
    facts = Facts("header", stated, first.rate, first.frequency_hz)
    return Layout("File Meta Sink", facts, extents, flaws)

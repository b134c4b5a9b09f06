# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV, RF64 and BW64 files with I and Q as their two channels.

Audio libraries trust the size of the data chunk. SDR programs let it wrap at 4 GiB, and leave it 0
when they are killed; libsndfile then drops most or all of the samples in silence.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import IO

from gdmrelay.radio.recording.layout import Extent, Facts, Layout, cut_short, stated_hz
from gdmrelay.radio.recording.pipe import Pipe
from gdmrelay.radio.recording.samples import PACKED_24, SampleFormat

_WRAP = 1 << 32
_MAX_CHUNKS = 1000
_MAX_CHUNK_READ = 1 << 16
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_FORMATS = {
    (_PCM, 1): SampleFormat.named("cu8"),
    (_PCM, 2): SampleFormat.named("ci16"),
    (_PCM, 3): PACKED_24,
    (_PCM, 4): SampleFormat.named("ci32"),
    (_FLOAT, 4): SampleFormat.named("cf32"),
    (_FLOAT, 8): SampleFormat.named("cf64"),
}
#: In a pipe only its name can show that a chunk follows the samples.
_TRAILERS = (b"LIST", b"id3 ", b"ID3 ", b"auxi", b"cue ", b"bext", b"JUNK", b"PEAK", b"iXML")
_CUT_HEADER = "it is truncated or damaged: its WAV header ends before the samples begin"

Chunks = dict[bytes, bytes]


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_wav(file: IO[bytes], size: int | None, given: Facts, near_hz: float | None) -> Layout:
    """`near_hz` is where the centre is expected: the header holds it only modulo 2³² Hz."""
    chunks, stated = _leading_chunks(file)
    start = file.tell()
    sample_format, rate = _format(chunks.get(b"fmt ", b""), given)
    if len(ds64 := chunks.get(b"ds64", b"")) >= 16:
        stated = int.from_bytes(ds64[8:16], "little")
    length = None
    flaws: list[str] = []
    if isinstance(file, Pipe):
        file.end_at(start + stated, _TRAILERS)
    elif size is not None:
        length, trailing, flaws = _measure(file, start, stated, size)
        chunks = trailing | chunks
    centre_hz = _centre_hz(chunks.get(b"auxi", b""))
    if centre_hz and near_hz and rate:
        unwrapped_hz = centre_hz + _WRAP * round((near_hz - centre_hz) / _WRAP)
        centre_hz = unwrapped_hz if abs(unwrapped_hz - near_hz) < rate else centre_hz
    facts = Facts("header", sample_format, rate, centre_hz)
    return Layout("WAV", facts, [Extent(start, length)], flaws)


def _chunk_heads(file: IO[bytes]) -> Iterator[tuple[bytes, int]]:
    """Each chunk's name and size, with `file` at its body."""
    for _ in range(_MAX_CHUNKS):
        head = file.read(8)
        if head[:1] == b"\0":  # pads a chunk of odd size, which not every program does
            head = head[1:] + file.read(1)
        if len(head) < 8 or not re.fullmatch(rb"[ -~]{4}", head[:4]):
            return
        size = int.from_bytes(head[4:], "little")
        end = file.tell() + size
        yield head[:4], size
        file.seek(end)


def _leading_chunks(file: IO[bytes]) -> tuple[Chunks, int]:
    """The chunks before the samples, and the size stated for those. Leaves `file` at them."""
    file.seek(12)
    chunks: Chunks = {}
    for name, size in _chunk_heads(file):
        if name == b"data":
            return chunks, size
        chunks[name] = file.read(min(size, _MAX_CHUNK_READ))
    raise ValueError(_CUT_HEADER)


def _trailing_chunks(file: IO[bytes], byte: int, file_size: int) -> Chunks | None:
    """The chunks from `byte` on, or None unless it is chunks that fill the rest of the file."""
    file.seek(byte)
    chunks = {}
    for name, size in _chunk_heads(file):
        byte = file.tell() + size
        chunks[name] = file.read(min(size, _MAX_CHUNK_READ))
    return chunks if 0 <= file_size - byte <= 1 else None


def _measure(file: IO[bytes], start: int, stated: int, size: int) -> tuple[int, Chunks, list[str]]:
    """The true size of the samples, the chunks after them, and what is amiss."""
    held = size - start
    if stated <= held and stated % 2 == 0:
        unwrapped = held - (held - stated) % _WRAP
        if (trailing := _trailing_chunks(file, start + unwrapped, size)) is not None:
            return unwrapped, trailing, []
    # A program that cannot go back to the header writes about the largest size that fits.
    is_placeholder = any(0 <= limit - stated <= 1 << 16 for limit in (1 << 31, _WRAP, 1 << 64))
    is_cut = stated > held and not is_placeholder
    return held, {}, [cut_short(stated, held)] * is_cut


def _format(fmt: bytes, given: Facts) -> tuple[SampleFormat | None, float | None]:
    if len(fmt) < 16:
        raise ValueError("it is damaged: its WAV header has no whole fmt chunk before the samples")
    coding, channels, rate, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", fmt)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(fmt[24:26], "little")
    if channels == 1:
        raise ValueError(
            "it is mono, so it holds audio or other real-valued samples: a node needs I and Q as"
            " two channels, which SDR programs record as baseband or IQ"
        )
    if channels != 2:
        raise ValueError(
            f"it has {channels} channels, and a node takes two, I and Q: save that pair on its own"
        )
    # Fewer bits than the container has are its upper ones.
    width = 4 if (bits, frame_bytes) == (24, 8) else -(-bits // 8)
    if (coding, width) not in _FORMATS and not given.sample_format:
        raise ValueError(
            f"its samples are compressed or unusual (WAV format {coding:#x}, {bits} bits):"
            " save it as PCM of 8 to 32 bits, or as floats"
        )
    return _FORMATS.get((coding, width)), stated_hz(rate)


def _centre_hz(auxi: bytes) -> float | None:
    """HDSDR and most others put it after two 16-byte times. SDR Console writes XML."""
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:8] or b"<SDR" in text[:8]:
        match = re.search(rb'RadioCenterFreq="(\d{1,12})', text)
        return stated_hz(int(match[1])) if match else None
    return stated_hz(int.from_bytes(auxi[32:36], "little")) if len(auxi) >= 36 else None

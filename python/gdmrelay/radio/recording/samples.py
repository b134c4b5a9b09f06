# SPDX-License-Identifier: GPL-3.0-or-later
"""How a complex sample is stored. Integers are scaled as by the `sigmf` package: to ±1."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from gdmrelay.phy.resample import Samples

_OTHER_NAMES = {
    "fc32": "cf32",
    "cfile": "cf32",
    "fc64": "cf64",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
    "cs32": "ci32",
    # The PortaPack's count the bits of I, and URH's those of I and Q.
    "c16": "ci16",
    "c8": "ci8",
    "complex": "cf32",
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
}
_NAME = re.compile(r"([cr]?)(f32|f64|i32|i16|i8|u32|u16|u8)(?:_(le|be))?")


def _match(name: str) -> re.Match[str] | None:
    name = name.strip().lower()
    return _NAME.fullmatch(_OTHER_NAMES.get(name, name))


def is_format_name(name: str) -> bool:
    return _match(name) is not None


@dataclass(frozen=True)
class SampleFormat:
    #: SigMF's name for it.
    datatype: str
    #: The type of I, and of Q.
    part: np.dtype
    #: The bits of `part` that an integer's full scale leaves unused.
    spare_bits: int = 0
    #: Whether the unused bits are left out of the file.
    packed: bool = False

    @classmethod
    def named(cls, name: str) -> SampleFormat:
        """From a SigMF datatype or a usual file ending. Little-endian unless it says otherwise."""
        match = _match(name)
        if not match:
            raise ValueError(f"unknown sample format {name!r}: use cf32, ci16, ci8 or cu8")
        kind, part, order = match.groups("le")
        if kind != "c":
            raise ValueError(
                f"its samples are real-valued ({name}), and a node needs complex ones:"
                " record I and Q, or convert it to complex baseband"
            )
        size = int(part[1:]) // 8
        dtype = np.dtype(f"{'<' if order == 'le' else '>'}{part[0]}{size}")
        return cls(f"c{part}_{order}" if size > 1 else f"c{part}", dtype)

    @property
    def name(self) -> str:
        return self.datatype.removesuffix("_le")

    @property
    def size(self) -> int:
        """Bytes in a sample."""
        return 2 * (self.part.itemsize - self.packed * self.spare_bits // 8)

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (8 * self.part.itemsize - self.spare_bits - 1)

    def decode(self, raw: bytes) -> Samples:
        if self.packed:  # each word is read with the byte before it, which the shift drops
            stored: np.ndarray = np.ndarray(len(raw) // 3, self.part, b"\0" + raw, strides=(3,))
            stored = stored >> self.spare_bits
        else:
            stored = np.frombuffer(raw, self.part)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = stored.astype(np.float32)
        if self.part.kind != "f":
            parts /= np.float32(self._full_scale)
        if self.part.kind == "u":
            parts -= 1
        return parts.view(np.complex64)

    def encode(self, samples: Samples) -> bytes:
        """Integers clip at full scale."""
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if self.part.kind == "f":
            return parts.astype(self.part, copy=False).tobytes()
        shifted = np.nan_to_num(parts).astype(np.float64) + (self.part.kind == "u")
        limits = np.iinfo(self.part)
        levels = np.clip(np.rint(shifted * self._full_scale), limits.min, limits.max)
        return levels.astype(self.part).tobytes()


#: 24 bits in three bytes, as in WAV, and in the lower three of four, as SDRangel stores them.
PACKED_24 = SampleFormat("ci24", np.dtype("<i4"), spare_bits=8, packed=True)
PADDED_24 = SampleFormat("ci24", np.dtype("<i4"), spare_bits=8)


def guess_format(start: bytes) -> SampleFormat | None:
    """Which of cf32, cu8, ci8 and ci16 a raw file's `start` plainly is, if any.

    Received samples gather around zero. Read in another format they spread over its whole range,
    or gather at its ends.
    """
    words = np.frombuffer(start, "<u4", len(start) // 4)
    words = words[words != 0]
    if len(words) < 256:
        return None
    exponents = (words >> 23 & 0xFF).astype(int) - 127
    if np.mean((exponents > -40) & (exponents < 24)) > 0.99 and np.ptp(words >> 31):
        return SampleFormat.named("cf32")
    even, odd = words.view(np.int8).astype(int).reshape(-1, 2).T
    even_level, odd_level = np.abs(even).mean(), np.abs(odd).mean()
    balanced = max(even_level, odd_level) < 1.3 * min(even_level, odd_level)
    if balanced and odd_level > 80 and abs(words.view(np.uint8).mean() - 127.5) < 12:
        # Clipped signed bytes gather at 127 and 128 too, but the others are spread evenly.
        others = np.abs(odd[np.abs(odd) < 127])
        return SampleFormat.named("cu8") if not len(others) or others.mean() > 76 else None
    if odd_level > 40 or abs(odd.mean()) > 12:
        return None
    # Where 16 bits do not fit in the low byte, that byte is random, with a mean magnitude of 64.
    low_bytes = even[odd != even >> 7]
    random = np.abs(low_bytes).mean() > 54 if len(low_bytes) else even_level > 2
    if not balanced and (random or not even_level):
        return SampleFormat.named("ci16")
    # Clipped unsigned bytes are 0 and 255, which look like 0 and -1.
    clipped = np.sum(odd == -1) > 4 * np.sum(odd == 1)
    spreads = sorted((even.std(), odd.std()))  # a DC offset can unbalance the levels
    return SampleFormat.named("ci8") if spreads[1] < 1.3 * spreads[0] and not clipped else None

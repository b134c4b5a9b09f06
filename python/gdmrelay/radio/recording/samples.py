# SPDX-License-Identifier: GPL-3.0-or-later
"""How a complex sample is stored. Integers are scaled as by the `sigmf` package: to ±1."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from gdmrelay.radio.resample import Samples

_OTHER_NAMES = {
    "fc32": "cf32",
    "cfile": "cf32",
    "fc64": "cf64",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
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
    def size(self) -> int:
        """Bytes in a sample."""
        return 2 * self.part.itemsize

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (8 * self.part.itemsize - 1)

    def decode(self, raw: bytes) -> Samples:
        parts = np.frombuffer(raw, self.part).astype(np.float32)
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

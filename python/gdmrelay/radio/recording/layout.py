# SPDX-License-Identifier: GPL-3.0-or-later
"""What every kind of recording comes down to: facts about its samples, and where they lie."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from gdmrelay.radio.recording.samples import SampleFormat

MAX_HZ = 1e12


class Facts(NamedTuple):
    """What one witness, such as the header or the name, states. None is not stated."""

    origin: str
    sample_format: SampleFormat | None = None
    sample_rate: float | None = None
    frequency_hz: float | None = None


class Extent(NamedTuple):
    """`size` bytes of samples from `byte` on. In a pipe, whose end is unknown, `size` is None."""

    byte: int
    size: int | None
    #: These two differ from the recording's facts only after a retuning.
    frequency_hz: float | None = None
    sample_rate: float | None = None
    #: Its time, if stated; otherwise it follows the extent before it, after `lost` samples.
    time_s: float | None = None
    lost: int = 0


@dataclass(frozen=True)
class Layout:
    kind: str
    facts: Facts
    extents: list[Extent]
    #: What is wrong with the file, but does not keep it from playing.
    flaws: list[str] = field(default_factory=list)


def stated_hz(value: float | None) -> float | None:
    """A rate or a centre from a header. Programs write 0 for one that they do not know."""
    return float(value) if value is not None and 1 <= value <= MAX_HZ else None


def cut_short(described: int, held: int, unit: str = "bytes of samples") -> str:
    return (
        f"it seems truncated: it describes {described} {unit} and holds {held},"
        " so it plays only that far"
    )


def with_prefix(value: float, unit: str) -> str:
    """2.4e6 and "S/s" give "2.4 MS/s"."""
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= scale:
            return f"{value / scale:.10g} {prefix}{unit}"
    return f"{value:.10g} {unit}"

# SPDX-License-Identifier: GPL-3.0-or-later
"""A statement beside its measurement, and the rules that give the verdict."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import gdmrelay
from gdmrelay.sim.analysis import predict
from gdmrelay.sim.curves import Crossing, Slope
from gdmrelay.sim.results import FORMAT, Result

AGREES, DIFFERS = "agrees", "differs"  # with the paper
MEASURED = "measured"  # a figure on which the paper says nothing

SLOPE_TOLERANCE = 0.3
# How far a value that the paper gives as "about" may be off.
ABOUT_DB = 0.3


class Claim(NamedTuple):
    subject: str
    stated: str
    measured: str
    verdict: str

    def __str__(self) -> str:
        stated = "" if self.verdict == MEASURED else f"stated: {self.stated}; measured: "
        return f"{self.verdict.upper():<8} {self.subject}\n{'':<8} {stated}{self.measured}"


class Decibels(NamedTuple):
    """A value in dB, and half the width of its 95% interval."""

    value: float
    margin: float

    @classmethod
    def at(cls, crossing: Crossing) -> "Decibels":
        return cls(crossing.snr_db, (crossing.high_db - crossing.low_db) / 2)

    def above(self, other: "Decibels") -> "Decibels":
        return Decibels(self.value - other.value, math.hypot(self.margin, other.margin))

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.margin:.2f} dB"


def of_paper(subject: str, stated: str, measured: object, holds: bool) -> Claim:
    return Claim(subject, stated, str(measured), AGREES if holds else DIFFERS)


def finding(subject: str, measured: object) -> Claim:
    return Claim(subject, "-", str(measured), MEASURED)


def about(subject: str, stated_db: float, measured: Decibels) -> Claim:
    holds = abs(measured.value - stated_db) <= ABOUT_DB
    return of_paper(subject, f"about {stated_db:g} dB", measured, holds)


def diversity(subject: str, order: int, slope: Slope) -> Claim:
    return of_paper(subject, str(order), slope, abs(slope.value - order) <= SLOPE_TOLERANCE)


def same_rates(subject: str, pairs: Iterable[tuple[Result, Result]]) -> Claim:
    """Curves are the same if their SERs are within 10% of each other on geometric average."""
    logs, variance = [], 0.0
    for ours, theirs in pairs:
        for point, other in zip(ours.points, theirs.points, strict=True):
            if point.ser and other.ser and point.precision and other.precision:
                logs.append(math.log(point.ser / other.ser))
                variance += point.precision**2 + other.precision**2
    ratio = math.exp(sum(logs) / len(logs))
    measured = f"SER ratio {ratio:.2f} ± {math.sqrt(variance) / len(logs):.2f}, {len(logs)} points"
    return of_paper(subject, "nearly the same", measured, abs(ratio - 1) <= 0.1)


def accuracy(subject: str, result: Result) -> Claim:
    """An expression is accurate if it is within a factor of 1.5 of every simulated point."""
    ratios = [
        prediction.ser / point.ser
        for point in result.points
        if point.ser and (prediction := predict(result.scenario, point.snr_db))
    ]
    span = f"{result.points[0].snr_db:g} to {result.points[-1].snr_db:g} dB"
    measured = f"{min(ratios):.2f} to {max(ratios):.2f} times the simulated SER, {span}"
    return of_paper(subject, "accurate", measured, min(ratios) >= 1 / 1.5 and max(ratios) <= 1.5)


def to_markdown(claims: Sequence[Claim]) -> str:
    rows = [("claim", "stated", "measured", "verdict"), ("---",) * 4, *claims]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def to_json(claims: Sequence[Claim], seed: int, quick: bool) -> str:
    head = {"format": FORMAT, "version": gdmrelay.__version__, "seed": seed, "quick": quick}
    rows = [claim._asdict() for claim in claims]
    return json.dumps({**head, "claims": rows}, indent=1, ensure_ascii=False) + "\n"

# SPDX-License-Identifier: GPL-3.0-or-later
"""What is read off a curve: the SNR for an error rate, and the slope."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gdmrelay.phy import checks
from gdmrelay.sim.points import Point
from gdmrelay.sim.scenario import LINK_SNR_DB, Scenario
from gdmrelay.sim.sweep import simulate_point

_ROUGH_PRECISION = 0.15
_STEP_DB = 3.0


class Crossing(NamedTuple):
    """The SNR at which a curve reaches an error rate, its 95% interval, and the slope there."""

    snr_db: float
    low_db: float
    high_db: float
    slope: float


class Slope(NamedTuple):
    """Decades of SER for each 10 dB, and half the width of the 95% interval."""

    value: float
    margin: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.margin:.2f}"


def fit_slope(points: Sequence[Point], high: float = 1.0, low: float = 0.0) -> Slope:
    """Fit a line to the points whose SER is from `low` to `high`: the measured diversity order."""
    used = [
        (point.snr_db / 10, -math.log10(point.ser), (point.precision or 0) / math.log(10))
        for point in points
        if point.ser and low <= point.ser <= high
    ]
    if len(used) < 2:
        raise ValueError(f"a slope needs two points with an SER from {low:g} to {high:g}")
    decades, fall, margins = np.array(used).T
    # Equal weights, or a curve that still bends would be judged by its most precise end.
    leverage = (decades - decades.mean()) / (len(used) * decades.var())
    return Slope(float(leverage @ fall), float(np.linalg.norm(leverage * margins)))


def find_crossing(
    points: Sequence[Point], ser: float, measure: Callable[[float], Point]
) -> Crossing:
    """Where a curve falls through `ser`: read off `points`, then corrected by one finer point."""
    ordered = sorted((point for point in points if point.ser), key=lambda point: point.snr_db)
    for above, below in pairwise(ordered):
        if above.ser and below.ser and above.ser >= ser > below.ser:
            break
    else:
        raise ValueError(f"no two points with errors lie on either side of SER {ser:g}")
    slope = fit_slope([above, below])

    def shift_db(rate: float) -> float:
        return 10 * math.log10(rate / ser) / slope.value

    fine = measure(round(above.snr_db + shift_db(above.ser), 2))
    if not fine.ser:
        raise ValueError(f"no errors at {fine.snr_db:g} dB: raise max_frames")
    shift = shift_db(fine.ser)
    margin_db = abs(shift) * slope.margin / slope.value
    return Crossing(
        fine.snr_db + shift,
        fine.snr_db + shift_db(fine.ser_low) - margin_db,
        fine.snr_db + shift_db(fine.ser_high) + margin_db,
        slope.value,
    )


def snr_for_ser(
    scenario: Scenario, ser: float, *, precision: float = 0.03, **sampling: Any
) -> Crossing:
    """The direct link's SNR at which the symbol error rate is `ser`, measured in this process.

    `precision` and the other keywords are those of `simulate`. It is a ValueError if the curve
    levels out above `ser`, or if the budget is too small to see so few errors.

    >>> round(snr_for_ser(Scenario(relays=1), 1e-3).snr_db)
    20
    """
    return _snr_for(scenario, "ser", checks.real("ser", ser, 1e-100, 0.4), precision, sampling)


def snr_for_per(
    scenario: Scenario, per: float, *, precision: float = 0.03, **sampling: Any
) -> Crossing:
    """As `snr_for_ser`, for the packet error rate. Without a code, `precision` is the SER's."""
    return _snr_for(scenario, "per", checks.real("per", per, 1e-100, 0.4), precision, sampling)


def as_ser(point: Point, rate: str) -> Point:
    """`point` with another rate in the SER's place, which is the one that this module reads."""
    ser, low, high = point.estimate(rate)
    return dataclasses.replace(point, ser=ser, ser_low=low, ser_high=high)


def _snr_for(
    scenario: Scenario, name: str, ser: float, precision: float, sampling: dict[str, Any]
) -> Crossing:
    def measure(snr_db: float, precision: float = precision) -> Point:
        return as_ser(simulate_point(scenario, snr_db, precision=precision, **sampling), name)

    gains_db = [0.0, *(gain for branch in scenario.branch_snrs_db(0) for gain in branch)]
    lowest_db, highest_db = LINK_SNR_DB[0] - min(gains_db), LINK_SNR_DB[1] - max(gains_db)
    rough = max(precision, _ROUGH_PRECISION)
    points: list[Point] = []

    def rate_at(snr_db: float) -> float:
        if not lowest_db <= snr_db <= highest_db:
            last = f": it is {points[-1].ser:.1e} at {points[-1].snr_db:g} dB" if points else ""
            raise ValueError(f"the {name.upper()} never crosses {ser:g}{last}")
        point = measure(snr_db, rough)
        if not point.ser:
            raise ValueError(f"no errors at {snr_db:g} dB on the way to {ser:g}: raise max_frames")
        points.append(point)
        return point.ser

    snr_db = min(max(-max(gains_db), lowest_db), highest_db)
    rate = rate_at(snr_db)
    direction = 1 if rate >= ser else -1
    # Fading caps the slope at the number of paths, which makes a long step safe.
    steepest = scenario.relays + 1 if scenario.k_factor == 0 else math.inf
    least_db = _STEP_DB if scenario.k_factor == 0 else 1.0
    while (rate >= ser) == (direction > 0):
        snr_db += direction * max(
            least_db, round(10 * math.log10(rate / ser) / steepest) - least_db
        )
        rate = rate_at(snr_db)
    return find_crossing(points, ser, measure)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Independent measures of the simulator, for its benchmark and, in small, for its tests."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.theory import relay_ser
from gdmrelay.sim import Point, Scenario

_REFERENCE = Path(__file__).resolve().parent.parent / "tests" / "data" / "reference_ser.csv"


class ReferenceRow(NamedTuple):
    scenario: Scenario
    snr_db: float
    ser: float
    standard_error: float


def reference_rows() -> list[ReferenceRow]:
    """Error rates from a simulation that shares no code with this one."""
    with _REFERENCE.open(encoding="utf-8") as file:
        return [_reference_row(row) for row in csv.DictReader(file)]


def _reference_row(row: dict[str, str]) -> ReferenceRow:
    fmt = FrameFormat(int(row["order"]), int(row["block_len"]), int(row["frame_len"]))
    snr_db = float(row["snr_sd_db"])
    gain_db = float(row["snr_relay_db"]) - snr_db
    scenario = Scenario(fmt, int(row["relays"]), row["detector"], relay_gain_db=gain_db)
    return ReferenceRow(scenario, snr_db, float(row["ser"]), float(row["standard_error"]))


def deviation(
    point: Point, expected: float, standard_error: float = 0.0, rate: str = "ser"
) -> float:
    """How many standard errors, of both values together, a point lies above `expected`."""
    own_error = (getattr(point, f"{rate}_high") - getattr(point, f"{rate}_low")) / (2 * 1.96)
    return (getattr(point, rate) - expected) / math.hypot(own_error, standard_error)


def coverage(points: Sequence[Point], truth: float, rate: str = "ser") -> float:
    """The share of the points' intervals that hold `truth`."""
    ends = [(getattr(point, f"{rate}_low"), getattr(point, f"{rate}_high")) for point in points]
    return sum(low <= truth <= high for low, high in ends) / len(points)


def numpy_errors(fmt: FrameFormat, snr_db: float, frames: int, rng: np.random.Generator) -> Any:
    """Symbol errors in each frame with one relay and the NMLD, in vectorised NumPy alone."""
    alphabet = np.exp(2j * np.pi * np.arange(fmt.order) / fmt.order)
    index = np.arange(1, fmt.frame_len)
    reference = (index - 1) // fmt.block_len * fmt.block_len
    is_reference = index % fmt.block_len == 0
    a = np.where(is_reference, 1, math.sqrt(fmt.rho_normal / fmt.rho_reference))

    def modulate(symbols: Any) -> Any:
        phases = np.zeros((frames, fmt.frame_len), int)
        phases[:, index[is_reference]] = symbols[:, is_reference].cumsum(axis=1)
        phases[:, 1:] = phases[:, reference] + symbols
        return math.sqrt(fmt.rho_reference) * np.append(1, a) * alphabet[phases % fmt.order]

    def gaussians(length: int) -> Any:
        return rng.normal(0, math.sqrt(0.5), (frames, 2 * length)).view(complex)

    def metrics(sent: Any) -> Any:
        y = 10 ** (snr_db / 20) * gaussians(1) * sent + gaussians(fmt.frame_len)
        turn = 2 * a / (1 + a**2) * y[:, 1:].conj() * y[:, reference]
        return (alphabet[:, None, None] * turn).real

    symbols = rng.integers(fmt.order, size=(frames, fmt.data_len))
    source = modulate(symbols)
    relayed = metrics(modulate(metrics(source).argmax(axis=0)))
    wrong = relay_ser(fmt, snr_db)
    floor = relayed.max(axis=0) - math.log((1 - wrong) * (fmt.order - 1) / wrong)
    decided = (metrics(source) + np.maximum(relayed, floor)).argmax(axis=0)
    return (decided != symbols).sum(axis=1)

# SPDX-License-Identifier: GPL-3.0-or-later
"""A relay's report: its own estimate of a frame's symbol error rate, in 6 bits.

Code c, from 0 to 62, stands for exp(−0.1·c − 0.0056·c²). The steps are finest where errors are
common, and reach 1e-12. These codes go on the air, so the table must not change.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdmrelay.phy import arrays
from gdmrelay.phy.arrays import Floats, Symbols

NO_REPORT = 63
#: The code of a frame that the relay did not send: it is wrong for certain.
SILENT = 0
_DEPTHS = 0.1 * np.arange(NO_REPORT) + 0.0056 * np.arange(NO_REPORT) ** 2
_RATES = np.append(np.exp(-_DEPTHS), np.nan)
_RATES_OR_ZERO = np.nan_to_num(_RATES)
_NEGATED_BOUNDS = -np.exp(-(_DEPTHS[1:] + _DEPTHS[:-1]) / 2)


def encode_report(ser: ArrayLike) -> Symbols:
    """The nearest code, on a log scale, to each error rate. NaN gives NO_REPORT.

    >>> encode_report([1.0, 0.01, 0.0]).tolist()
    [0, 21, 62]
    """
    rates = arrays.numbers("ser", ser, "fiu", "error rates").astype(float)
    if ((rates < 0) | (rates > 1)).any():
        raise ValueError("ser must be from 0 to 1")
    return np.where(np.isnan(rates), np.uint8(NO_REPORT), _nearest(rates))


def _nearest(rates: np.ndarray) -> Symbols:
    return np.asarray(_NEGATED_BOUNDS.searchsorted(-rates), np.uint8)


def decode_report(codes: ArrayLike) -> NDArray[np.float64]:
    """The error rate that each code stands for, and NaN for NO_REPORT."""
    return _RATES[_checked("codes", codes)]


def _checked(name: str, codes: ArrayLike, shape: tuple[int, ...] | None = None) -> Symbols:
    array = arrays.numbers(name, codes, "ui", "integer codes (see encode_report)")
    if shape is not None and array.ndim and array.shape != shape:
        raise ValueError(
            f"{name} must have one code for each frame, shape {shape}, not {array.shape}"
        )
    return arrays.below(name, array, NO_REPORT + 1)


def chain(order: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The error rate after two hops, if wrong symbols are equally likely."""
    return first + second - first * second * order / (order - 1)


def for_branch(order: int, error_rate: Floats, upstream: ArrayLike | None) -> Symbols:
    """The reports on a branch so far, from a relay's estimate of its own symbol error rate."""
    if upstream is None:
        return _nearest(error_rate)
    before = _RATES_OR_ZERO[_checked("upstream", upstream, error_rate.shape)]
    return _nearest(chain(order, error_rate, np.minimum(before, 1 - 1 / order)))


def report_table(
    reports: Sequence[ArrayLike | None] | None, relays: int, shape: tuple[int, ...]
) -> Floats:
    """The reported error rates, a row for each relay, with NaN where there is none."""
    if reports is None:
        return np.full((relays, 1), np.nan, np.float32)
    if not arrays.is_sequence(reports) or len(reports) != relays:
        raise ValueError(f"reports must be a list with one entry for each relay ({relays})")
    table = np.full((relays, math.prod(shape)), np.nan, np.float32)
    for index, codes in enumerate(reports):
        if codes is not None:
            table[index] = _RATES[_checked(f"reports[{index}]", codes, shape).reshape(-1)]
    return table

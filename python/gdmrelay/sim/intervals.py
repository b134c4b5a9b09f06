# SPDX-License-Identifier: GPL-3.0-or-later
"""Running sums over frames, and the 95% intervals that follow from them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# With fewer frames in error, their spread says too little about the frames not yet seen.
ENOUGH_FRAME_ERRORS = 50
_TAIL = 0.025


class Sums(NamedTuple):
    """Of one weighted error fraction over trials. `erred` counts those that are not 0."""

    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0
    erred: int = 0

    @classmethod
    def of(cls, values: NDArray[np.float64]) -> "Sums":
        total, squares = float(values.sum()), float(np.square(values).sum())
        return cls(total, squares, float(values.max()), int(np.count_nonzero(values)))

    def plus(self, other: "Sums") -> "Sums":
        largest = max(self.largest, other.largest)
        return Sums(
            self.total + other.total,
            self.squares + other.squares,
            largest,
            self.erred + other.erred,
        )


class Totals(NamedTuple):
    """All that is kept of some trials. The counts are of what was seen, unweighted."""

    trials: int = 0
    symbol_errors: int = 0
    frame_errors: int = 0
    energy_saved: float = 0.0
    ser: Sums = Sums()
    ber: Sums = Sums()
    fer: Sums = Sums()
    per: Sums = Sums()

    def plus(self, other: "Totals") -> "Totals":
        pairs: Any = zip(self, other, strict=True)
        return Totals._make(a.plus(b) if isinstance(a, Sums) else a + b for a, b in pairs)


class Estimate(NamedTuple):
    """A rate and its interval. Without a single error there is only the upper bound."""

    rate: float | None
    low: float
    high: float

    @property
    def precision(self) -> float | None:
        """Half the interval's width, as a share of the rate."""
        return (self.high - self.low) / (2 * self.rate) if self.rate else None


def weighted_interval(sums: Sums, frames: int, frame_errors: int, max_weight: float) -> Estimate:
    """Fay and Feuer's gamma interval for the mean of independent frames' weighted errors.

    It fits a gamma law to the sum, so it is skewed as sums of rare, uneven terms are. The upper
    end allows for one more frame: the worst one seen or, while errors are few, the worst possible.
    """
    from scipy.special import gammaincinv  # slow to import, and workers never get here

    if not frames:
        return Estimate(None, 0.0, 1.0)
    variance, extra = sums.squares, max_weight
    if frame_errors >= ENOUGH_FRAME_ERRORS:
        variance, extra = max(variance - sums.total**2 / frames, sums.largest**2), sums.largest

    def quantile(total: float, variance: float, level: float) -> float:
        return min(float(gammaincinv(total**2 / variance, level)) * variance / total / frames, 1.0)

    if not sums.squares:
        return Estimate(None, 0.0, quantile(max_weight, max_weight**2, 1 - _TAIL))
    return Estimate(
        min(sums.total / frames, 1.0),
        quantile(sums.total, variance, _TAIL),
        quantile(sums.total + extra, variance + extra**2, 1 - _TAIL),
    )


def binomial_interval(errors: int, frames: int) -> Estimate:
    """Clopper and Pearson's exact interval for a count of unweighted frames."""
    from scipy.special import betaincinv

    right = frames - errors
    return Estimate(
        errors / frames if errors else None,
        float(betaincinv(errors, right + 1, _TAIL)) if errors else 0.0,
        float(betaincinv(errors + 1, right, 1 - _TAIL)) if right else 1.0,
    )

# SPDX-License-Identifier: GPL-3.0-or-later
"""One point of a curve: when it stops, how far it has come and what it measured."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from gdmrelay.phy import checks
from gdmrelay.sim import importance, jobs
from gdmrelay.sim.intervals import (
    ENOUGH_FRAME_ERRORS,
    Estimate,
    Sums,
    Tally,
    binomial_interval,
    weighted_interval,
)
from gdmrelay.sim.scenario import Scenario

PILOT = -1  # stands for the pilot run among the batch numbers


@dataclass(frozen=True)
class Sampling:
    """How each point is measured.

    Args:
        precision: stop when the SER's 95% interval is within this share of it on either side.
        max_frames: or after this many frames.
        seed: 0 to 2**64 − 1.
        importance: draw deep fades more often and weight them back.
    """

    precision: float = 0.1
    max_frames: int = 2_000_000
    seed: int = 1
    importance: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.importance, bool):
            raise TypeError(f"importance must be True or False, not {self.importance!r}")
        vars(self).update(
            precision=checks.real("precision", self.precision, 1e-6, 1),
            max_frames=checks.integer("max_frames", self.max_frames, 1, 10**15),
            seed=checks.integer("seed", self.seed, 0, 2**64 - 1),
        )


@dataclass(frozen=True)
class Point:
    """Symbol, bit and frame error rates at one SNR, each with its 95% interval.

    Without a single error the rates are None, and the `_high` values are upper bounds.
    `stopped` is "precision", "budget" or, while the point is unfinished, None. The two error
    counts are of what was seen: with `importance` they are no measure of the rates.
    """

    snr_db: float
    ser: float | None
    ser_low: float
    ser_high: float
    ber: float | None
    ber_low: float
    ber_high: float
    fer: float | None
    fer_low: float
    fer_high: float
    frames: int
    symbol_errors: int
    frame_errors: int
    importance: bool
    stopped: str | None

    @property
    def precision(self) -> float | None:
        """Half the width of the SER's interval, as a share of the SER."""
        return (self.ser_high - self.ser_low) / (2 * self.ser) if self.ser else None


class PointRun:
    """A point's progress. Batches count in their own order, however they finish.

    So the batch at which a point stops, and with it the result, does not depend on the workers.
    """

    def __init__(self, scenario: Scenario, snr_db: float, sampling: Sampling) -> None:
        self._job, self._sampling = jobs.Job(scenario, snr_db, sampling.seed), sampling
        self._needs_pilot = sampling.importance and importance.applies_to(scenario, snr_db)
        self._least_frames = importance.least_frames(scenario, snr_db) if self._needs_pilot else 0
        self._table: importance.Table | None = None
        self._batches, self._tally = 0, Tally()
        # Batches that wait for an earlier one, and a last one that the budget cut short.
        self._waiting: dict[int, Tally] = {}
        self.running: set[int] = set()
        self.point = self._measure(self._tally)

    def next_job(self, lookahead: int) -> tuple[int, Callable[[], Any]] | None:
        """A batch number and its work, if one of the next `lookahead` batches is still to start."""
        if self.point.stopped:
            return None
        if self._needs_pilot:
            return None if self.running else (PILOT, partial(jobs.fit_table, self._job))
        for index, frames in self._upcoming(lookahead).items():
            if index not in self.running and index not in self._waiting:
                return index, partial(jobs.run_batch, self._job, self._table, index, frames)
        return None

    def accept(self, index: int, outcome: Any) -> None:
        """Take the outcome of a job from `next_job`."""
        if index == PILOT:
            self._needs_pilot, self._table = False, outcome
        elif not self.point.stopped:
            self._waiting[index] = outcome
            self._advance()

    def state(self) -> dict[str, Any]:
        """What `restore` needs, as JSON can hold it."""
        return {
            "needs_pilot": self._needs_pilot,
            "table": self._table,
            "batches": self._batches,
            "tally": self._tally,
            "waiting": sorted(self._waiting.items()),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a run with at most this one's budget and at least its `precision`."""
        self._needs_pilot, self._table = bool(state["needs_pilot"]), state["table"]
        if self._table is not None:
            importance.Sampler(self._job.scenario, self._job.snr_db, self._table)
        self._batches = checks.integer("batches", state["batches"], 0, self._sampling.max_frames)
        self._tally = _read_tally(state["tally"])
        waiting = {int(index): _read_tally(tally) for index, tally in state["waiting"]}
        sizes = self._upcoming(max(waiting, default=-1) + 1 - self._batches)
        self._waiting = {n: tally for n, tally in waiting.items() if tally.frames == sizes.get(n)}
        self.point = self._measure(self._tally)
        self._advance()

    def _upcoming(self, count: int) -> dict[int, int]:
        """Frames in each of the next `count` batches, as far as the budget goes."""
        left, sizes = self._sampling.max_frames - self._tally.frames, {}
        for index in range(self._batches, self._batches + count):
            if left <= 0:
                break
            sizes[index] = min(jobs.batch_frames(self._job.scenario, index), left)
            left -= sizes[index]
        return sizes

    def _advance(self) -> None:
        while not self.point.stopped and self._batches in self._waiting:
            batch = self._waiting[self._batches]
            tally = self._tally.plus(batch)
            self.point = self._measure(tally)
            if batch.frames < jobs.batch_frames(self._job.scenario, self._batches):
                return
            del self._waiting[self._batches]
            self._batches, self._tally = self._batches + 1, tally
        if self.point.stopped:
            self._waiting.clear()

    def _measure(self, tally: Tally) -> Point:
        weighted = self._table is not None
        max_weight = importance.MAX_WEIGHT if weighted else 1.0

        def interval(sums: Sums) -> Estimate:
            return weighted_interval(sums, tally.frames, tally.frame_errors, max_weight)

        ser, ber = interval(tally.ser), interval(tally.ber)
        fer = (
            interval(tally.fer) if weighted else binomial_interval(tally.frame_errors, tally.frames)
        )
        stopped = "budget" if tally.frames >= self._sampling.max_frames else None
        if self._is_precise(tally, ser):
            stopped = "precision"
        counts = (tally.frames, tally.symbol_errors, tally.frame_errors)
        return Point(self._job.snr_db, *ser, *ber, *fer, *counts, weighted, stopped)

    def _is_precise(self, tally: Tally, ser: Estimate) -> bool:
        precision = self._sampling.precision
        return (
            tally.frame_errors >= ENOUGH_FRAME_ERRORS
            and (self._table is None or tally.frames >= self._least_frames)
            # A single frame that weighs much is the sign of a tail that is still to be explored.
            and tally.ser.largest <= precision / 10 * tally.ser.total
            and ser.high - ser.low <= 2 * precision * (ser.rate or 0)
        )


def _read_tally(stored: Any) -> Tally:
    frames, symbol_errors, frame_errors = (
        checks.integer("count", n, 0, 10**30) for n in stored[:3]
    )
    ser, ber, fer = (Sums(*(checks.real("sum", x, 0) for x in sums)) for sums in stored[3:])
    return Tally(frames, symbol_errors, frame_errors, ser, ber, fer)

# SPDX-License-Identifier: GPL-3.0-or-later
"""One point of a curve: when it stops, how far it has come and what it measured."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from gdmrelay.phy import checks
from gdmrelay.sim import importance, jobs
from gdmrelay.sim.costs import Costs
from gdmrelay.sim.intervals import (
    ENOUGH_FRAME_ERRORS,
    Estimate,
    Sums,
    Totals,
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
            With a code it is the packet error rate's.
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
    """Symbol, bit, frame and packet error rates at one SNR, each with its 95% interval.

    Without a single error the rates are None, and the `_high` values are upper bounds.
    `stopped` is "precision", "budget" or, while the point is unfinished, None. The two error
    counts are of what was seen: with `importance` they are no measure of the rates.

    `throughput` is the user's bits delivered in each symbol time. `eb_n0_db` is the energy of all
    transmitters for each of them. Both include every overhead, and are None in older files.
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
    per: float | None = None
    per_low: float = 0.0
    per_high: float = 1.0
    throughput: float | None = None
    eb_n0_db: float | None = None

    @property
    def precision(self) -> float | None:
        """Half the width of the SER's interval, as a share of the SER."""
        return self.estimate("ser").precision

    def estimate(self, rate: str) -> Estimate:
        """The rate "ser", "ber", "fer" or "per", with its interval."""
        return Estimate(*(getattr(self, rate + end) for end in ("", "_low", "_high")))


class PointRun:
    """A point's progress. Batches count in their own order, however they finish.

    So the batch at which a point stops, and with it the result, does not depend on the workers.
    """

    def __init__(self, scenario: Scenario, snr_db: float, sampling: Sampling) -> None:
        self._job, self._sampling = jobs.Job(scenario, snr_db, sampling.seed), sampling
        self._max_trials = -(-sampling.max_frames // scenario.frames_counted)
        self._needs_pilot = sampling.importance and importance.applies_to(scenario, snr_db)
        self._least_frames = importance.least_frames(scenario, snr_db) if self._needs_pilot else 0
        self._table: importance.Table | None = None
        self._batches, self._totals = 0, Totals()
        # Batches that wait for an earlier one, and a last one that the budget cut short.
        self._waiting: dict[int, Totals] = {}
        self.running: set[int] = set()
        self.point = self._measure(self._totals)

    def next_job(self, lookahead: int) -> tuple[int, Callable[[], Any]] | None:
        """A batch number and its work, if one of the next `lookahead` batches is still to start."""
        if self.point.stopped:
            return None
        if self._needs_pilot:
            return None if self.running else (PILOT, partial(jobs.fit_table, self._job))
        for index, trials in self._upcoming(lookahead).items():
            if index not in self.running and index not in self._waiting:
                return index, partial(jobs.run_batch, self._job, self._table, index, trials)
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
            "tally": self._totals,
            "waiting": sorted(self._waiting.items()),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a run with at most this one's budget and at least its `precision`."""
        self._needs_pilot, self._table = bool(state["needs_pilot"]), state["table"]
        if self._table is not None:
            importance.Sampler(self._job.scenario, self._job.snr_db, self._table)
        self._batches = checks.integer("batches", state["batches"], 0, self._sampling.max_frames)
        self._totals = _read_totals(state["tally"])
        waiting = {int(index): _read_totals(totals) for index, totals in state["waiting"]}
        sizes = self._upcoming(max(waiting, default=-1) + 1 - self._batches)
        self._waiting = {
            n: totals for n, totals in waiting.items() if totals.trials == sizes.get(n)
        }
        self.point = self._measure(self._totals)
        self._advance()

    def _upcoming(self, count: int) -> dict[int, int]:
        """Trials in each of the next `count` batches, as far as the budget goes."""
        left, sizes = self._max_trials - self._totals.trials, {}
        for index in range(self._batches, self._batches + count):
            if left <= 0:
                break
            sizes[index] = min(jobs.batch_trials(self._job.scenario, index), left)
            left -= sizes[index]
        return sizes

    def _advance(self) -> None:
        while not self.point.stopped and self._batches in self._waiting:
            batch = self._waiting[self._batches]
            totals = self._totals.plus(batch)
            self.point = self._measure(totals)
            if batch.trials < jobs.batch_trials(self._job.scenario, self._batches):
                return
            del self._waiting[self._batches]
            self._batches, self._totals = self._batches + 1, totals
        if self.point.stopped:
            self._waiting.clear()

    def _measure(self, totals: Totals) -> Point:
        scenario, snr_db, trials = self._job.scenario, self._job.snr_db, totals.trials
        weighted = self._table is not None

        def interval(sums: Sums, all_or_nothing: bool = False) -> Estimate:
            if all_or_nothing and not weighted:
                return binomial_interval(sums.erred, trials)
            max_weight = importance.MAX_WEIGHT if weighted else 1.0
            return weighted_interval(sums, trials, sums.erred, max_weight)

        ser, ber = interval(totals.ser), interval(totals.ber)
        per = interval(totals.per, scenario.packets_per_trial == 1)
        fer = interval(totals.fer, scenario.frames_counted == 1) if scenario.code == "none" else per
        stopped = "budget" if trials >= self._max_trials else None
        main = (totals.ser, ser) if scenario.main_rate == "ser" else (totals.per, per)
        if self._is_precise(trials, *main):
            stopped = "precision"
        counts = (trials * scenario.frames_counted, totals.symbol_errors, totals.frame_errors)
        costs, lost = Costs.of(scenario), per.rate or 0.0
        return Point(
            snr_db, *ser, *ber, *fer, *counts, weighted, stopped, *per,
            throughput=costs.throughput(lost) if trials else None,
            eb_n0_db=costs.eb_n0_db(snr_db, lost, totals.energy_saved / trials) if trials else None,
        )  # fmt: skip

    def _is_precise(self, trials: int, sums: Sums, estimate: Estimate) -> bool:
        precision = self._sampling.precision
        return (
            sums.erred >= ENOUGH_FRAME_ERRORS
            and (self._table is None or trials >= self._least_frames)
            # A single trial that weighs much is the sign of a tail that is still to be explored.
            and sums.largest <= precision / 10 * sums.total
            and estimate.high - estimate.low <= 2 * precision * (estimate.rate or 0)
        )


def _read_totals(stored: Any) -> Totals:
    def count(value: object) -> int:
        return checks.integer("count", value, 0, 10**30)

    sums = [
        Sums._make([*(checks.real("sum", x, 0) for x in each[:3]), count(each[3])])
        for each in stored[4:]
    ]
    return Totals._make([*map(count, stored[:3]), checks.real("energy", stored[3]), *sums])

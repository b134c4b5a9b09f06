# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the points of a curve on some workers, and saves after every batch."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import gdmrelay
from gdmrelay.link.strategy_guard import StrategyError
from gdmrelay.sim import storage
from gdmrelay.sim.fingerprint import fingerprint
from gdmrelay.sim.points import Point, PointRun, Sampling
from gdmrelay.sim.results import MAX_POINTS, AnyPath, Result
from gdmrelay.sim.scenario import Scenario, StoredStrategy
from gdmrelay.sim.workers import Work, Workers, open_workers, packer


def simulate(
    scenario: Scenario,
    snr_db: float | Iterable[float],
    *,
    workers: int | Workers | None = None,
    scheduler: str | None = None,
    path: AnyPath | None = None,
    overwrite: bool = False,
    on_progress: Callable[[Result], object] | None = None,
    **sampling: Any,
) -> Result:
    """Measure a scenario's error rates at each of the direct link's mean SNRs.

    Args:
        workers: how many processes to use (by default one for each core; 1 is this process),
            or the ones from `open_workers`. The result does not depend on it.
        scheduler: the address of a Dask scheduler, in place of `workers`.
        path: a JSON file that always holds the progress so far. The same call resumes from it,
            and so does one with more SNRs, a finer precision or a larger budget.
        overwrite: start afresh, whatever `path` holds. Otherwise other settings are an error.
        on_progress: called with the result so far, at the start and as batches finish.
        sampling: `precision` (0.1), `max_frames` (2,000,000), `seed` (1) and `importance` (True).

    >>> result = simulate(Scenario(relays=1), [15, 30], workers=1)
    >>> [f"{point.ser:.0e}" for point in result.points]
    ['7e-03', '1e-05']
    """
    planned = plan(scenario, snr_db, **sampling)
    runs = [PointRun(scenario, point.snr_db, planned.sampling) for point in planned.points]
    with ExitStack() as stack:
        file = None
        if path is not None:
            target = storage.check_writable(path)
            stack.enter_context(storage.exclusive(target))
            file = storage.ResultFile(target, runs)
            if not overwrite:
                file.resume(planned)
        if not isinstance(workers, Workers):
            workers = stack.enter_context(open_workers(workers, scheduler))
        pack = packer(scenario.strategy, workers)
        for changed in itertools.chain([runs], _work(runs, workers, pack)):
            result = replace(planned, points=tuple(run.point for run in runs))
            if file:
                file.save(result, changed)
            if on_progress:
                on_progress(result)
    return result


def simulate_point(scenario: Scenario, snr_db: float, **sampling: Any) -> Point:
    """One point of `simulate`, measured in this process."""
    return simulate(scenario, [snr_db], workers=1, **sampling).points[0]


def plan(scenario: Scenario, snr_db: float | Iterable[float], **sampling: Any) -> Result:
    """Check a run's settings, and give its result before any work."""
    if not isinstance(scenario, Scenario):
        raise TypeError(f"scenario must be a gdmrelay.sim.Scenario, not {type(scenario).__name__}")
    if isinstance(scenario.strategy, StoredStrategy):
        raise ValueError(
            f"a result file only names the strategy {scenario.strategy.name}: give it again, as in "
            "dataclasses.replace(scenario, strategy=…)"
        )
    settings = Sampling(**sampling)
    listed = snr_db if isinstance(snr_db, Iterable) and not isinstance(snr_db, str) else [snr_db]
    snrs_db = [scenario.check_snr(snr) for snr in itertools.islice(listed, MAX_POINTS + 1)]
    if not 1 <= len(snrs_db) <= MAX_POINTS:
        raise ValueError(f"snr_db must have from 1 to {MAX_POINTS} values")
    points = (PointRun(scenario, snr, settings).point for snr in dict.fromkeys(snrs_db))
    return Result(scenario, settings, tuple(points), gdmrelay.__version__, fingerprint(scenario))


def _work(
    runs: Sequence[PointRun], workers: Workers, pack: Callable[[Work], Work]
) -> Iterator[list[PointRun]]:
    """Keep the workers busy until every point has stopped. Yields the points that moved on."""
    under_way: dict[Future[Any], tuple[PointRun, int, Work]] = {}
    while unfinished := [run for run in runs if not run.point.stopped]:
        while unfinished and len(under_way) < workers.slots:
            # A point's second job at a time may prove needless, so idle points come first.
            run = min(unfinished, key=lambda run: len(run.running))
            if job := run.next_job(lookahead=4 * workers.slots):
                index, work = job
                under_way[workers.submit(pack(work))] = run, index, work
                run.running.add(index)
            else:
                unfinished.remove(run)
        changed = []
        for future in workers.finished(under_way):
            run, index, work = under_way.pop(future)
            run.running.remove(index)
            try:
                run.accept(index, workers.outcome(future))
            except StrategyError:
                work()  # fails again here, where the user's file and its lines are known
                raise
            changed.append(run)
        yield changed

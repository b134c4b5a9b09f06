# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs transfers at each SNR until the goodput is known well enough."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from pathlib import Path

from gdmrelay.phy import checks
from gdmrelay.sim import storage
from gdmrelay.sim.feedback.results import GoodputPoint, GoodputResult, load_goodput
from gdmrelay.sim.feedback.study import Study
from gdmrelay.sim.feedback.transfer import Transfer, run_transfer
from gdmrelay.sim.fingerprint import fingerprint
from gdmrelay.sim.results import MAX_POINTS, AnyPath
from gdmrelay.sim.workers import Workers, open_workers

# A point is judged after each batch only, so that a lucky run of equal transfers seldom ends it.
_BATCH = 8
_ADVICE = "choose another file, or replace this one with --overwrite"


def plan(study: Study, snrs_db: Iterable[float]) -> GoodputResult:
    """The result before any transfer."""
    levels = list(dict.fromkeys(map(study.scenario.check_snr, snrs_db)))
    checks.integer("the number of points", len(levels), 1, MAX_POINTS)
    made_by = fingerprint(study.scenario)
    return GoodputResult(study, tuple(map(GoodputPoint, levels)), fingerprint=made_by)


def _transfers(study: Study, snr_db: float, first: int, workers: Workers) -> list[Transfer]:
    jobs = (functools.partial(run_transfer, study, snr_db, first + n) for n in range(_BATCH))
    futures: list[Future[Transfer]] = list(map(workers.submit, jobs))
    under_way = set(futures)
    while under_way:
        under_way -= workers.finished(under_way)
    return list(map(workers.outcome, futures))


def _stopped(study: Study, point: GoodputPoint) -> str:
    width = point.goodput_high_bps - point.goodput_low_bps
    if point.transfers and width <= 2 * study.precision * point.goodput_bps:
        return "precision"
    if point.transfers and point.failed == point.transfers and not point.goodput_bps:
        return "no link"
    return "budget" if point.frames >= study.max_frames else ""


def _measure(study: Study, snr_db: float, workers: Workers) -> Iterator[GoodputPoint]:
    network = study.network
    most_bps = network.fmt.bits_per_symbol * network.sample_rate / network.samples_per_symbol
    point, transfers = GoodputPoint(snr_db), list[Transfer]()
    while not point.stopped:
        transfers += _transfers(study, snr_db, len(transfers), workers)
        point = GoodputPoint.of(snr_db, transfers, most_bps)
        point = dataclasses.replace(point, stopped=_stopped(study, point))
        yield point


def _saved_points(path: Path, planned: GoodputResult) -> dict[float, GoodputPoint]:
    """Those of an earlier run of the same study that need no more transfers."""
    if not path.exists() or not path.stat().st_size:
        return {}
    try:
        saved = load_goodput(path)
    except ValueError as error:
        raise ValueError(f"{error}; {_ADVICE}") from error
    old, new = saved.csv_settings(), planned.csv_settings()
    conflicts = [
        f"{name} {old.get(name)}, not {new[name]}" for name in new if old.get(name) != new[name]
    ]
    if {point.snr_db for point in saved.points} - {point.snr_db for point in planned.points}:
        conflicts.append("other SNRs")
    if conflicts:
        raise ValueError(
            f"{path} holds a run with other settings ({'; '.join(conflicts)}); {_ADVICE}"
        )
    return {point.snr_db: point for point in saved.points if _stopped(planned.study, point)}


def simulate_goodput(
    study: Study,
    snrs_db: Iterable[float],
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    path: AnyPath | None = None,
    overwrite: bool = False,
    on_progress: Callable[[GoodputResult], None] = lambda result: None,
) -> GoodputResult:
    """Measure the goodput at each SNR of the direct link. The workers do not change the result.

    `path` is a JSON file that is saved as the run goes. A second run keeps its finished points.

    >>> from gdmrelay import Scenario
    >>> study = Study(Scenario(relays=1), "auto", transfer_bytes=5000, precision=0.5)
    >>> simulate_goodput(study, [20]).points[0].failed
    0
    """
    result = plan(study, snrs_db)
    points = {point.snr_db: point for point in result.points}
    with contextlib.ExitStack() as cleanup:
        target = None if path is None else storage.check_writable(path)
        if target:
            cleanup.enter_context(storage.exclusive(target))
            points |= {} if overwrite else _saved_points(target, result)
        result = dataclasses.replace(result, points=tuple(points.values()))
        pool = cleanup.enter_context(open_workers(None if scheduler else workers, scheduler))
        for snr_db in [point.snr_db for point in result.points if not point.transfers]:
            for point in _measure(study, snr_db, pool):
                points[snr_db] = point
                result = dataclasses.replace(result, points=tuple(points.values()))
                if target:
                    storage.write_whole(target, result.to_json())
                on_progress(result)
    return result

# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator's speed and memory, its agreement with the reference, and its intervals."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench import simulation_checks as checks
from bench.harness import Row, interleaved, peak_mb
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.sim import Scenario, open_workers, simulate, simulate_point, snr_for_ser
from gdmrelay.sim.workers import Workers

_FORMAT = FrameFormat(4, 16, 512)
_SNR_DB = 20
_ENDLESS = 1e-6  # a precision that no run here reaches, so that the budget ends it
_BEST = Scenario(_FORMAT, reference="refined", reliability="reported")
# Relays, and the SNR at which the NMLD's error rate is just under 1e-9.
_RARE_DB = {1: 51, 2: 46.5, 3: 35, 4: 32}


def rows(quick: bool) -> Iterator[Row]:
    yield from _against_numpy(quick)
    yield from _memory(quick)
    with open_workers(2) as workers:
        yield _two_cores(workers, quick)
        yield from _reference(workers, quick)
        yield from _coverage(workers, quick)
        yield from _extended_coverage(workers, quick)
        yield from _waveform_loss(workers, quick)
    yield from _rare_points()


def _plain_run(frames: int, workers: int | Workers, path: Path | None = None) -> None:
    settings: dict[str, Any] = {"precision": _ENDLESS, "max_frames": frames, "importance": False}
    simulate(Scenario(_FORMAT), _SNR_DB, workers=workers, path=path, overwrite=True, **settings)


def _against_numpy(quick: bool) -> Iterator[Row]:
    rng, ours, theirs = np.random.default_rng(1), 40_000, 1024

    def in_numpy(chunk: int) -> None:
        for _ in range(theirs // chunk):
            checks.numpy_errors(_FORMAT, _SNR_DB, chunk, rng)

    jobs = partial(_plain_run, ours, 1), partial(in_numpy, 32), partial(in_numpy, theirs)
    times_s = interleaved(*jobs, repeats=3 if quick else 15, clock=time.process_time)
    fast, tuned, usual = np.array([ours, theirs, theirs]) * _FORMAT.data_len / times_s / 1e6
    name = "simulate, N = 1, plain, one core: rate over NumPy's"
    detail = f"{fast:.0f} and {tuned:.1f} Msym/s, NumPy on 32 frames at a time, to fit the cache"
    yield Row(name, fast / tuned, "×", detail=detail)
    name = f"the same, NumPy on {theirs} frames at a time"
    yield Row(name, fast / usual, "×", detail=f"{usual:.1f} Msym/s")


def _two_cores(workers: Workers, quick: bool) -> Row:
    frames = 200_000 if quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        jobs = [
            partial(_plain_run, frames, each, Path(folder, "run.json")) for each in (1, workers)
        ]
        one_s, two_s = interleaved(*jobs, repeats=1 if quick else 3)
    detail = f"{one_s:.2f} s and {two_s:.2f} s for {frames} frames, saving as it goes"
    return Row("simulate on two cores: rate over one's", one_s / two_s, "×", 1.8, detail=detail)


def _memory(quick: bool) -> Iterator[Row]:
    frames = 10_000 if quick else 100_000
    line = f"simulate --snr 30 --precision {_ENDLESS} --workers 1 --json run.json --overwrite"
    with tempfile.TemporaryDirectory() as folder:
        short_mb, long_mb = (peak_mb(folder, f"{line} --max-frames {n * frames}") for n in (1, 10))
    name = "peak memory at ten times the frames, over the first"
    yield Row(name, long_mb / short_mb, "×", at_most=1.05, detail=f"{short_mb:.0f} MB at first")


def _rare_points() -> Iterator[Row]:
    cases = [(relays, snr_db, "plain", "average") for relays, snr_db in _RARE_DB.items()]
    cases += [(4, 24.5, "refined", "reported"), (4, 24.5, "refined", "blind")]
    for relays, snr_db, reference, reliability in cases:
        scenario = Scenario(_FORMAT, relays, reference=reference, reliability=reliability)
        started_s = time.perf_counter()
        (point,) = simulate(scenario, snr_db, workers=2).points
        taken_s = time.perf_counter() - started_s
        name = f"a point near SER 1e-9 to ±10%, N = {relays}, {reference} + {reliability}"
        detail = f"SER {point.ser:.2e} from {point.frames} frames, two cores, their start included"
        if point.stopped != "precision":
            detail, taken_s = f"{detail}; on its budget after {taken_s:.0f} s", np.inf
        yield Row(name, taken_s, "s", at_most=60, detail=detail)


def _reference(workers: Workers, quick: bool) -> Iterator[Row]:
    deviations = []
    for seed, (scenario, snr_db, ser, error) in enumerate(checks.reference_rows()):
        precision = 0.1 if quick else max(0.01, 2 * error / ser)
        result = simulate(scenario, snr_db, workers=workers, precision=precision, seed=seed)
        deviations.append(checks.deviation(result.points[0], ser, error))
    # Chance exceeds either limit about once in a hundred times.
    name = f"{len(deviations)} reference rows, in standard errors"
    yield Row(f"{name}: worst", np.abs(deviations).max(), "σ", at_most=3.7)
    yield Row(f"{name}: RMS", np.sqrt(np.square(deviations).mean()), "σ", at_most=1.25)


def _coverage(workers: Workers, quick: bool) -> Iterator[Row]:
    seeds = 40 if quick else 200
    fmt = FrameFormat(4, 16, 320)
    for relays, snr_db, importance in ((1, 15, False), (1, 15, True), (1, 51, True), (4, 32, True)):
        scenario = Scenario(fmt, relays)
        # A far more precise run, on a seed of its own, stands for the true value.
        (truth,) = simulate(
            scenario,
            snr_db,
            workers=workers,
            precision=0.02 if quick or relays > 1 else 0.004,
            max_frames=10**8,
            seed=0,
        ).points
        assert truth.ser and truth.fer
        jobs = [
            workers.submit(partial(simulate_point, scenario, snr_db, seed=n, importance=importance))
            for n in range(1, seeds + 1)
        ]
        points = [workers.outcome(job) for job in jobs]
        kind = "weighted" if importance else "plain"
        name = f"intervals that hold the SER, N = {relays}, {truth.ser:.0e}, {kind}"
        bias = np.mean([point.ser or 0 for point in points]) / truth.ser - 1
        of_frames = checks.coverage(points, truth.fer, "fer")
        detail = f"{seeds} seeds; mean SER off by {bias:+.1%}; {of_frames:.1%} hold the FER"
        yield Row(name, 100 * checks.coverage(points, truth.ser), "%", at_least=90, detail=detail)


def _extended_coverage(workers: Workers, quick: bool) -> Iterator[Row]:
    seeds, coded = 20 if quick else 100, replace(_BEST, code="1/2")
    for name, scenario, snr_db, precision in (
        ("af", replace(_BEST, strategy="af"), 30, 0.1),
        ("rate 1/2", coded, 20, 0.1),
        ("rate 1/2 on bursts", replace(coded, waveform=True), 15, 0.3),
    ):
        rate, run = (
            scenario.main_rate,
            partial(simulate_point, scenario, snr_db, precision=precision),
        )
        jobs = [workers.submit(partial(run, seed=seed)) for seed in range(seeds)]
        points = [workers.outcome(job) for job in jobs]
        # Pooled, the runs are far more precise than any one of them.
        truth = np.average([getattr(p, rate) for p in points], weights=[p.frames for p in points])
        share = 100 * checks.coverage(points, truth, rate)
        name = f"intervals that hold the {rate.upper()}, {name}, {truth:.0e}"
        yield Row(name, share, "%", at_least=90, detail=f"{seeds} seeds")


def _waveform_loss(workers: Workers, quick: bool) -> Iterator[Row]:
    find = partial(snr_for_ser, ser=1e-3, precision=0.1 if quick else 0.04)
    for name, scenario in (
        ("paper's receiver", Scenario(_FORMAT)),
        ("refined + reported", _BEST),
        ("the same, L = 256", replace(_BEST, fmt=FrameFormat(block_len=256))),
    ):
        jobs = [
            workers.submit(partial(find, replace(scenario, waveform=on))) for on in (False, True)
        ]
        ideal_db, real_db = (workers.outcome(job).snr_db for job in jobs)
        detail = f"{real_db:.2f} dB on bursts, {ideal_db:.2f} dB at the symbol level"
        name = f"loss of real bursts at SER 1e-3: {name}"
        yield Row(name, real_db - ideal_db, "dB", at_most=0.5, detail=detail)

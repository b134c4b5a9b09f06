# SPDX-License-Identifier: GPL-3.0-or-later
"""The two jobs that a worker runs. Each result depends on the job's arguments alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import gdmrelay
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.sim.importance import Sampler, Table
from gdmrelay.sim.intervals import Sums, Tally
from gdmrelay.sim.network import Network
from gdmrelay.sim.scenario import Scenario

_PILOT_FRAMES = (512, 512, 1024, 1024, 2048, 2048, 4096)
_PILOT_FRAME_LEN = 512
_ENOUGH_EFFECTIVE_FRAMES = 50
# Where this share of frames has errors, unbiased fades find them as fast.
_COMMON_FRAME_ERROR_RATE = 0.75


class Job(NamedTuple):
    """What every job of one point starts from."""

    scenario: Scenario
    snr_db: float
    seed: int
    version: str = gdmrelay.__version__

    def random(self, *stream: int) -> np.random.Generator:
        """A generator that no other point, batch or seed shares."""
        snr_words = np.array([self.snr_db], "<f8").view("<u4").tolist()
        key = (*snr_words, *stream)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def check_version(self) -> None:
        if self.version != gdmrelay.__version__:
            raise ValueError(
                f"a worker runs gr-gdmrelay {gdmrelay.__version__}, and this command "
                f"{self.version}: install the same version everywhere"
            )


def batch_frames(scenario: Scenario, index: int) -> int:
    """Frames in a point's batch. The first are small, so that an easy point ends early."""
    samples = scenario.fmt.frame_len * sum(map(len, scenario.paths_db(0)))
    return min(max(1, (1 << 22) // samples), 4096) << min(index // 8, 3)


def fit_table(job: Job) -> Table | None:
    """Find by a pilot run which fades cause the errors. None if errors are common anyway.

    The pilot's frames do not count towards the result.
    """
    job.check_version()
    fmt = job.scenario.fmt
    frame_len = min(fmt.frame_len, _PILOT_FRAME_LEN)
    short = FrameFormat(fmt.order, fmt.block_len, frame_len, fmt.rho_normal)
    scenario = replace(job.scenario, fmt=short)
    rng = job.random(0)
    table: Table = [list(map(float, row)) for row in Sampler(scenario, job.snr_db).table]
    for step, frames in enumerate(_PILOT_FRAMES):
        sampler = Sampler(scenario, job.snr_db, table)
        errors, _, weights, ratios = Network(scenario, job.snr_db, sampler).send(rng, frames)
        of_symbols, of_frames = weights * errors, weights * (errors > 0)
        if of_frames.mean() > _COMMON_FRAME_ERROR_RATE:
            return None
        if not of_frames.any():
            continue
        # Frame errors come from shallower fades than most symbol errors, and get a say too.
        credit = 0.75 * of_symbols / of_symbols.sum() + 0.25 * of_frames / of_frames.sum()
        table = sampler.refitted(ratios, credit)
        if step and np.square(credit).sum() < 1 / _ENOUGH_EFFECTIVE_FRAMES:
            break
    return table


def run_batch(job: Job, table: Table | None, index: int, frames: int) -> Tally:
    """Simulate one batch, with biased fades if there is a table."""
    job.check_version()
    scenario, rng = job.scenario, job.random(1, index)
    sampler = None if table is None else Sampler(scenario, job.snr_db, table)
    network = Network(scenario, job.snr_db, sampler)
    piece, tally = batch_frames(scenario, 0), Tally()
    for first in range(0, frames, piece):
        symbols, bits, weights, _ = network.send(rng, min(piece, frames - first))
        per_symbol = weights / scenario.data_len
        tally = tally.plus(
            Tally(
                frames=len(weights),
                symbol_errors=int(symbols.sum()),
                frame_errors=int(np.count_nonzero(symbols)),
                ser=Sums.of(per_symbol * symbols),
                ber=Sums.of(per_symbol * bits / scenario.fmt.bits_per_symbol),
                fer=Sums.of(weights * (symbols > 0)),
            )
        )
    return tally

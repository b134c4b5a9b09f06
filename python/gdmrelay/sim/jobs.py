# SPDX-License-Identifier: GPL-3.0-or-later
"""The two jobs that a worker runs. Each result depends on the job's arguments alone."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import gdmrelay
from gdmrelay.link.strategy import Strategy
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.sim.burst_trials import BurstTrials
from gdmrelay.sim.fingerprint import code_fingerprint
from gdmrelay.sim.importance import Sampler, Table
from gdmrelay.sim.intervals import Sums, Totals
from gdmrelay.sim.scenario import Scenario
from gdmrelay.sim.symbol_trials import CoherentTrials, SymbolTrials
from gdmrelay.sim.trials import Trials

_PILOT_FRAMES = (512, 512, 1024, 1024, 2048, 2048, 4096)
_PILOT_FRAME_LEN = 512
_ENOUGH_EFFECTIVE_FRAMES = 50
_BURST_BATCH_SAMPLES = 1 << 18  # a burst takes far longer than its frames alone
# Where this share of frames has errors, unbiased fades find them as fast.
_COMMON_FRAME_ERROR_RATE = 0.75


class Job(NamedTuple):
    """What every job of one point starts from."""

    scenario: Scenario
    snr_db: float
    seed: int
    version: str = gdmrelay.__version__
    fingerprint: str = code_fingerprint()

    def random(self, *stream: int) -> np.random.Generator:
        """A generator that no other point, batch or seed shares."""
        snr_words = np.array([self.snr_db], "<f8").view("<u4").tolist()
        key = (*snr_words, *stream)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def check_version(self) -> None:
        if (self.version, self.fingerprint) != (gdmrelay.__version__, code_fingerprint()):
            raise ValueError(
                f"a worker runs gr-gdmrelay {gdmrelay.__version__} (code {code_fingerprint()}), "
                f"and this command {self.version} (code {self.fingerprint}): install the same "
                "version everywhere, and start the workers again"
            )


def trials_for(scenario: Scenario, snr_db: float, sampler: Sampler | None = None) -> Trials[Any]:
    if scenario.waveform:
        return BurstTrials(scenario, snr_db, sampler)
    return (CoherentTrials if scenario.coherent else SymbolTrials)(scenario, snr_db, sampler)


def batch_trials(scenario: Scenario, index: int) -> int:
    """Trials in a point's batch. The first are small, so that an easy point ends early."""
    links = sum(map(len, scenario.paths_db(0)))
    samples = scenario.frames_counted * scenario.fmt.frame_len * links
    budget, most = (_BURST_BATCH_SAMPLES, 256) if scenario.waveform else (1 << 22, 4096)
    return min(max(1, budget // samples), most) << min(index // 8, 3)


def fit_table(job: Job) -> Table | None:
    """Find by a pilot run which fades cause the errors. None if errors are common anyway.

    The pilot's frames do not count towards the result.
    """
    job.check_version()
    fmt = job.scenario.fmt
    frame_len = min(fmt.frame_len, _PILOT_FRAME_LEN)
    short = FrameFormat(fmt.order, fmt.block_len, frame_len, fmt.rho_normal)
    one_packet = job.scenario.waveform and replace(job.scenario.bursts, frames_per_slot=None)
    # A user's strategy may rely on the frame's length.
    own = isinstance(job.scenario.strategy, Strategy)
    scenario = replace(job.scenario, fmt=fmt if own else short, waveform=one_packet)
    rng, share = job.random(0), 4 if scenario.waveform else 1
    table: Table = [list(map(float, row)) for row in Sampler(scenario, job.snr_db).table]
    for step, frames in enumerate(_PILOT_FRAMES):
        sampler = Sampler(scenario, job.snr_db, table)
        outcome = trials_for(scenario, job.snr_db, sampler).send(rng, frames // share)
        errors = outcome.symbol_errors if scenario.main_rate == "ser" else outcome.packet_errors
        weights = outcome.weights
        of_symbols, of_frames = weights * errors, weights * (errors > 0)
        if of_frames.mean() > _COMMON_FRAME_ERROR_RATE:
            return None
        if not of_frames.any():
            continue
        # Frame errors come from shallower fades than most symbol errors, and get a say too.
        credit = 0.75 * of_symbols / of_symbols.sum() + 0.25 * of_frames / of_frames.sum()
        table = sampler.refitted(outcome.ratios, credit)
        if step and np.square(credit).sum() < 1 / _ENOUGH_EFFECTIVE_FRAMES:
            break
    return table


def run_batch(job: Job, table: Table | None, index: int, trials: int) -> Totals:
    """Simulate one batch, with biased fades if there is a table."""
    job.check_version()
    scenario, rng = job.scenario, job.random(1, index)
    sampler = None if table is None else Sampler(scenario, job.snr_db, table)
    network = trials_for(scenario, job.snr_db, sampler)
    symbols = scenario.frames_counted * scenario.data_len
    piece, totals = batch_trials(scenario, 0), Totals()
    for first in range(0, trials, piece):
        seen = network.send(rng, min(piece, trials - first))
        weights, per_symbol = seen.weights, seen.weights / symbols
        totals = totals.plus(
            Totals(
                trials=len(weights),
                symbol_errors=int(seen.symbol_errors.sum()),
                frame_errors=int(seen.frame_errors.sum()),
                energy_saved=float((weights * seen.energy_saved).sum()),
                ser=Sums.of(per_symbol * seen.symbol_errors),
                ber=Sums.of(per_symbol * seen.bit_errors / (scenario.bits_counted / symbols)),
                fer=Sums.of(weights * seen.frame_errors / scenario.frames_counted),
                per=Sums.of(weights * seen.packet_errors / scenario.packets_per_trial),
            )
        )
    return totals

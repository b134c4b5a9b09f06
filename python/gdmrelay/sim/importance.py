# SPDX-License-Identifier: GPL-3.0-or-later
"""Importance sampling: deep fades are drawn too often, and each frame is weighted back.

A path is the direct link or a branch. In each frame every path is in one state: untouched, or
with one of its links faded to one of a few depths. Fading a link tilts its law by exp(−t·SNR),
which is how error rates fall, and leaves a Rayleigh or Rician gain Gaussian. Gains that move
within a frame are faded together at one of some evenly spaced instants, chosen at random.

One kind of error needs no more fades: noise on the direct link overrules a relay that is right.
It makes a twentieth of the errors with one relay and is as rare as that relay's own errors, so
the direct path has a further state, a spike, with stronger noise on one random symbol.

The states come from a mixture of a table fitted to the point and of fixed ones. One of those
touches nothing, which bounds the weights. Any fitted table gives an unbiased estimate.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.fading import doppler_shifts, sum_paths
from gdmrelay.sim.scenario import Scenario

Floats = NDArray[np.float64]
# For each path, the probability of each of its states.
Table = Sequence[Sequence[float]]

# Tilts, in units of the rate at which a link's errors fall with its SNR, and their first shares.
_DEPTHS = np.array([10, 1.5, 0.6, 1 / 5, 1 / 25])
_DEPTH_SHARES = np.array([0.08, 0.3, 0.32, 0.2, 0.1])
_UNTOUCHED_SHARE = 0.1
_FRAMES_FOR_SPIKES = 32_000
MAX_WEIGHT = 1 / _UNTOUCHED_SHARE


class Draw(NamedTuple):
    """The random choices for some frames."""

    # By path and link: each frame's gain, or with Doppler its weights for `sum_paths`.
    gains: list[list[Samples]]
    # By path, (frames, instants, states): each state's density over the nominal one.
    ratios: list[Floats]
    spiked: NDArray[np.bool_]


class _States(NamedTuple):
    """For each state of one path: the link that it fades, by how much, and E[exp(−tilt·|h|²)]."""

    links: NDArray[np.intp]
    tilts: Floats
    log_means: Floats


def applies_to(scenario: Scenario, snr_db: float) -> bool:
    """Whether there are fades, and they last long enough to be caught at a few instants."""
    if scenario.waveform and (scenario.bursts.delay_profile or scenario.fading.kind == "doppler"):
        return False  # the channel model draws those gains itself
    links = sum(map(len, scenario.paths_db(snr_db)))
    instants = _instants(scenario, snr_db)
    return scenario.fading.kind != "awgn" and (instants == 1 or instants <= min(64, 512 / links))


def least_frames(scenario: Scenario, snr_db: float) -> int:
    """Frames that it takes to see noise overrule a relay several times.

    Fewer frames could show none, and an interval that is narrow around too low a rate.
    """
    threshold = _spike_threshold(scenario, snr_db)
    if threshold is None or scenario.reliability == "reported":
        return 0
    return min(round(400 * math.exp(threshold) / scenario.data_len), _FRAMES_FOR_SPIKES)


class Sampler:
    """Draws the gains of one point, and gives the weights that undo its bias."""

    def __init__(self, scenario: Scenario, snr_db: float, table: Table | None = None) -> None:
        fmt = scenario.fmt
        self._scenario, self._instants = scenario, _instants(scenario, snr_db)
        self._paths_db = scenario.paths_db(snr_db)
        self._scattered = 1 / (1 + scenario.k_factor)
        threshold = _spike_threshold(scenario, snr_db)
        self.spike_var = None if threshold is None else max(2.0, threshold / 2)
        samples = np.arange(1, fmt.frame_len)
        self._references = (samples - 1) // fmt.block_len * fmt.block_len
        self._states = [self._path_states(path) for path in self._paths_db]
        if threshold is not None:
            self._states[0] = self._path_states(self._paths_db[0], spike_depth=3 / threshold)

        self._first_guess = self._fixed_table(1 / 2)
        self.table = self._first_guess if table is None else [np.array(row) for row in table]
        if not all(np.all(row > 0) and math.isclose(row.sum(), 1) for row in self.table):
            raise ValueError("each row of the table must be a set of probabilities")
        parts = [
            (_UNTOUCHED_SHARE, [np.eye(len(states.links))[0] for states in self._states]),
            (0.12, self._first_guess),
            (0.08, self._fixed_table(0.95)),
        ]
        if threshold is not None:
            only_spike = np.eye(len(self._states[0].links))[-1]
            parts.append((0.15, [only_spike, *self._fixed_table(1 / 4)[1:]]))
        parts.append((1 - sum(share for share, _ in parts), self.table))
        self._shares = np.array([share for share, _ in parts])
        self._tables = [np.array(rows) for rows in zip(*(rows for _, rows in parts), strict=True)]

    def _path_states(self, path_db: Sequence[float], spike_depth: float | None = None) -> _States:
        depths = _DEPTHS if spike_depth is None else np.append(_DEPTHS, spike_depth)
        decays = [_decay(self._scenario, snr_db) for snr_db in path_db]
        tilts = np.append(0.0, np.outer(decays, depths))
        shrink = 1 / (1 + tilts * self._scattered)
        return _States(
            np.append(0, np.repeat(np.arange(len(decays)), len(depths))),
            tilts,
            np.log(shrink) - tilts * (1 - self._scattered) * shrink,
        )

    def _fixed_table(self, branch_faded: float) -> list[Floats]:
        table = []
        for index, path in enumerate(self._paths_db):
            faded = branch_faded if index else 0.9
            # A weaker hop is the likelier one to fail.
            weakness = 10 ** (-np.array(path) / 20)
            row = np.append(1 - faded, np.outer(faded * weakness / weakness.sum(), _DEPTH_SHARES))
            if len(row) < len(self._states[index].links):
                row = np.append(0.95 * row, 0.05)
            table.append(row)
        return table

    def draw(self, rng: np.random.Generator, frames: int) -> Draw:
        part = rng.choice(len(self._shares), frames, p=self._shares)
        instant = rng.integers(self._instants, size=frames)
        gains: list[list[Samples]] = []
        ratios = []
        spiked = np.zeros(frames, bool)
        for states, tables in zip(self._states, self._tables, strict=True):
            edges = np.cumsum(tables, axis=1)[:, :-1]
            state = (rng.random((frames, 1)) >= edges[part]).sum(axis=1)
            if not gains and self.spike_var:
                spiked = state == len(states.links) - 1
            links = np.arange(states.links[-1] + 1)[:, None]
            tilt = np.where(states.links[state] == links, states.tilts[state], 0)
            shrink = 1 / (1 + tilt * self._scattered)
            if self._scenario.fading.kind == "doppler":
                gain, sampled = self._moving_gains(rng, shrink, instant)
            else:
                gain = sampled = self._block_gains(rng, shrink)
            power = np.moveaxis(sampled.real**2 + sampled.imag**2, 0, -1)
            log_ratio = -states.tilts * power[..., states.links] - states.log_means
            gains.append(list(gain))
            ratios.append(np.exp(np.clip(log_ratio, -500, 500)))
        return Draw(gains, ratios, spiked)

    def _block_gains(self, rng: np.random.Generator, shrink: Floats) -> Samples:
        """(links, frames, 1)."""
        gains = _gaussians(rng, shrink.shape) * np.sqrt(shrink * self._scattered)
        if self._scattered < 1:
            gains += math.sqrt(1 - self._scattered) * shrink
        return gains[..., None].astype(np.complex64)

    def _moving_gains(
        self, rng: np.random.Generator, shrink: Floats, instant: NDArray[np.int64]
    ) -> tuple[Samples, Samples]:
        """Weights (links, frames, shifts), and the gains (links, frames, instants) they give."""
        frame_len = self._scenario.fmt.frame_len
        shifts = doppler_shifts(self._scenario.fading, frame_len)
        times = (np.arange(self._instants) + 0.5) * (frame_len - 1) / self._instants
        waves = np.exp(2j * np.pi * np.outer(times, shifts))
        weights = _gaussians(rng, (*shrink.shape, len(shifts))) / math.sqrt(len(shifts))
        # Scale the gain at the chosen instant, and leave all that is independent of it.
        then = (weights * waves[instant]).sum(axis=-1)
        weights += ((np.sqrt(shrink) - 1) * then / len(shifts))[..., None] * waves[instant].conj()
        rotated = (weights * waves[0]).reshape(-1, len(shifts))
        sampled = sum_paths(rotated, shifts * 2 * times[0], self._instants)
        return weights.astype(np.complex64), sampled.reshape(*shrink.shape, -1)

    def add_spikes(
        self, rng: np.random.Generator, received: Samples, clean: Samples, spiked: NDArray[np.bool_]
    ) -> Floats:
        """Strengthen the noise on one symbol and its reference in each `spiked` frame.

        Returns, for every frame, the density of its noise with a spike over that without.
        """
        assert self.spike_var
        noise = received - clean
        rows = np.flatnonzero(spiked)[:, None]
        symbol = rng.integers(len(self._references), size=len(rows))
        pair = np.stack([symbol + 1, self._references[symbol]], axis=1)
        noise[rows, pair] *= math.sqrt(self.spike_var)
        received[rows, pair] = clean[rows, pair] + noise[rows, pair]
        energy = np.square(noise.real) + np.square(noise.imag)
        exponent = energy[:, 1:] + energy.take(self._references, axis=1)
        exponent *= 1 - 1 / self.spike_var
        # Single precision ends near e^88; a frame that gets to e^70 weighs nothing either way.
        np.exp(np.minimum(exponent, 70, out=exponent), out=exponent)
        return exponent.mean(axis=1) / self.spike_var**2

    def weights(self, ratios: Sequence[Floats]) -> Floats:
        """Nominal density over the mixture's, for each frame."""
        return 1 / self._densities(ratios).mean(axis=1)

    def _densities(self, ratios: Sequence[Floats]) -> Floats:
        """The mixture's density over the nominal one, (frames, instants)."""
        log_parts = np.log(self._shares)
        for ratio, tables in zip(ratios, self._tables, strict=True):
            # einsum, unlike @, starts no BLAS threads beside our own workers.
            log_parts = log_parts + np.log(np.einsum("fis,ps->fip", ratio, tables))
        return np.exp(np.minimum(log_parts, 690)).sum(axis=-1)

    def refitted(self, ratios: Sequence[Floats], credit: Floats) -> Table:
        """A table nearer to the law of the errors, of which each frame made the share `credit`.

        This is a step of the cross-entropy method. Alike branches share one row.
        """
        erred = np.flatnonzero(credit)
        credit, effective_frames = credit[erred], 1 / np.square(credit).sum()
        deepest = self._densities([ratio[erred] for ratio in ratios]).argmax(axis=1)
        fits = []
        for ratio, guess in zip(ratios, self._first_guess, strict=True):
            fit, ratio = guess, ratio[erred, deepest]
            for _ in range(8):
                joint = ratio * fit
                fit = np.einsum("f,fs->s", credit / joint.sum(axis=1), joint)
            fits.append(fit)
        trust = effective_frames / (effective_frames + 2)
        floor = min(0.15, 0.75 / len(fits))
        table = []
        for index, path in enumerate(self._paths_db):
            alike = [fits[n] for n in range(1, len(fits)) if self._paths_db[n] == path]
            fit = np.mean(alike, axis=0) if index else fits[0]
            row = trust * ((1 - floor) * fit + floor * self._first_guess[index])
            row += (1 - trust) * self.table[index]
            table.append((row / row.sum()).tolist())
        return table


def _decay(scenario: Scenario, snr_db: float) -> float:
    """t, for a link's error rate falls as exp(−t·|h|²) with its gain h of mean power 1."""
    fmt = scenario.fmt
    disturbance = 10 ** (-snr_db / 10)
    if not scenario.coherent:
        disturbance *= 1 / fmt.rho_normal + 1 / fmt.rho_reference
        if scenario.fading.kind == "doppler":  # the drift since the reference acts as noise
            lag = max(1, min(fmt.block_len, fmt.frame_len) / 2)
            disturbance += 2 * (math.pi * scenario.fading.doppler * lag) ** 2
    return math.sin(math.pi / fmt.order) ** 2 / disturbance


def _instants(scenario: Scenario, snr_db: float) -> int:
    """How many instants of a frame it takes for no harmful fade to fit between two."""
    if scenario.fading.kind != "doppler":
        return 1
    decay = _decay(scenario, max(map(max, scenario.paths_db(snr_db))))
    return 1 + int(4 * scenario.fading.doppler * scenario.fmt.frame_len * math.sqrt(max(decay, 1)))


def _gaussians(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex128]:
    return rng.normal(0, math.sqrt(0.5), (*shape, 2)).view(np.complex128)[..., 0]


def _spike_threshold(scenario: Scenario, snr_db: float) -> float | None:
    """The evidence that overrules the best relay, if noise seldom gives that much."""
    trusting = scenario.detector in ("mrc", "coherent-mmse") or scenario.strategy in (
        "af",
        "selective",
    )
    if trusting or not scenario.relays or scenario.waveform or scenario.code != "none":
        return None
    odds = max(min(scenario.relay_sers(snr_db)), 1e-15) / (scenario.fmt.order - 1)
    return -math.log(odds) if odds < 2e-3 else None

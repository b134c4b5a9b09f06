# SPDX-License-Identifier: GPL-3.0-or-later
"""Flat fading and noise. A frame's share depends only on the seed and the frame's index."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdmrelay import _kernels
from gdmrelay.phy import arrays, checks, streams
from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.frame import MAX_FRAME_LEN

KINDS = ("rayleigh", "rician", "awgn", "doppler")
_PATHS = 64


@dataclass(frozen=True)
class Fading:
    """How a link's gain behaves. Its mean power is 1.

    Args:
        kind: `rayleigh` and `rician` draw a new gain for each frame and hold it. `awgn` has a gain
            of 1. `doppler` is Rayleigh fading that moves from symbol to symbol (Clarke's model).
        k_factor: for `rician`, the power of the line of sight over that of the scatter.
        doppler: for `doppler`, the largest shift as a fraction of the symbol rate, up to 0.1.
        carrier_offset: a leftover carrier offset, as a fraction of the symbol rate.
    """

    kind: str = "rayleigh"
    k_factor: float = 3.0
    doppler: float = 1e-4
    carrier_offset: float = 0.0

    def __post_init__(self) -> None:
        checks.choice("the fading's kind", self.kind, KINDS)
        vars(self).update(
            k_factor=checks.real("k_factor", self.k_factor, 0, 1e9),
            doppler=checks.real("doppler", self.doppler, 0, 0.1),
            carrier_offset=checks.real("carrier_offset", self.carrier_offset, -0.5, 0.5),
        )


def draw_gains(
    fading: Fading,
    seed: int,
    first_frame: int,
    count: int,
    frame_len: int,
    *,
    independent: bool = False,
    span: int = 1,
) -> Samples:
    """The gains of `count` frames: complex64 (count, 1), or (count, frame_len) if they move.

    Doppler fading runs on from frame to frame, as the sum of 64 paths. With `independent`, each
    frame is a new draw of the Gaussian process instead, so that it counts as a trial of its own.
    Gains that move are carried on for `span` frame lengths.
    """
    if not isinstance(fading, Fading):
        raise TypeError(f"fading must be a gdmrelay.Fading, not {type(fading).__name__}")
    stream = streams.stream(seed, streams.GAINS, first_frame)
    count = checks.integer("count", count, 0, 2**31)
    frame_len = checks.integer("frame_len", frame_len, 1, MAX_FRAME_LEN)
    shifts: NDArray[np.float64]
    if fading.kind != "doppler":
        weights, shifts = _held_gains(fading, stream, count), np.zeros(1)
        if fading.carrier_offset == 0:
            return weights
    elif independent:
        shifts = doppler_shifts(fading, frame_len)
        weights = _gaussians(stream, count, len(shifts), 1 / len(shifts))
    else:
        draws = _gaussians((seed, streams.GAINS, 0), 2, _PATHS, 1.0)
        turns = np.angle(draws.astype(complex)) / (2 * np.pi) + 0.5
        # One path from each sector of arrival keeps a single draw close to Clarke's spectrum.
        shifts = fading.doppler * np.cos(np.pi * (np.arange(_PATHS) + turns[0]) / _PATHS)
        weights = np.exp(2j * np.pi * turns[1]) / math.sqrt(_PATHS)
    shifts = shifts + fading.carrier_offset
    frames = first_frame + np.arange(count, dtype=float)[:, None]
    weights = weights * np.exp(2j * np.pi * (frames * (frame_len * shifts) % 1))
    return sum_paths(weights, shifts, span * frame_len)


def doppler_shifts(fading: Fading, frame_len: int) -> NDArray[np.float64]:
    """Path shifts whose Gaussian mix has Clarke's correlation over a frame (Gauss–Chebyshev).

    That is exact for frames of up to 18 Doppler periods; in longer ones, for lags that long.
    """
    paths = min(_PATHS, math.ceil(math.pi * fading.doppler * frame_len) + 6)
    return fading.doppler * np.cos(np.pi * (np.arange(paths) + 0.5) / paths)


def sum_paths(weights: ArrayLike, shifts: NDArray[np.float64], frame_len: int) -> Samples:
    """Σ_i weights[f, i]·exp(2πj·shifts[i]·k), as complex64 (frames, frame_len)."""
    terms = arrays.samples("weights", weights, len(shifts))
    gains = np.empty((len(terms), frame_len), np.complex64)
    _kernels.mix(terms, _waves(tuple(shifts.ravel().tolist()), frame_len), gains)
    return gains


@lru_cache(maxsize=80)  # the links of the largest network
def _waves(shifts: tuple[float, ...], frame_len: int) -> Samples:
    return np.exp(2j * np.pi * np.outer(shifts, np.arange(frame_len))).astype(np.complex64)


def _gaussians(stream: tuple[int, int, int], count: int, length: int, variance: float) -> Samples:
    out = np.empty((count, length), np.complex64)
    _kernels.propagate(None, None, variance, *stream, out)
    return out


def _held_gains(fading: Fading, stream: tuple[int, int, int], count: int) -> Samples:
    scatter = {"rayleigh": 1.0, "rician": 1 / (1 + fading.k_factor), "awgn": 0.0}[fading.kind]
    gains = _gaussians(stream, count, 1, scatter)
    gains.real += math.sqrt(1 - scatter)
    return gains


def checked_gains(gains: ArrayLike, shape: tuple[int, ...]) -> Samples:
    """`gains` for frames of `shape`, as complex64 of that shape or of (..., 1)."""
    array = arrays.numbers("gains", gains, "cfiu", "complex gains")
    if array.shape in ((), shape[:-1]):
        array = np.broadcast_to(array[..., None], (*shape[:-1], 1))
    if array.shape not in (shape, (*shape[:-1], 1)):
        raise ValueError(
            f"gains must have one value for each frame, shape {shape[:-1]}, or for each sample, "
            f"shape {shape}, not {array.shape}"
        )
    return arrays.contiguous(array, np.complex64)


def propagate(
    frames: ArrayLike,
    gains: ArrayLike,
    seed: int,
    first_frame: int = 0,
    noise_var: float = 1.0,
    out: Samples | None = None,
) -> Samples:
    """gains·frames plus complex Gaussian noise, for frames (..., n) from `first_frame` on."""
    samples = arrays.samples("frames", frames, None)
    out = arrays.output(out, samples.shape, np.complex64)
    _kernels.propagate(
        samples,
        checked_gains(gains, samples.shape),
        checks.real("noise_var", noise_var, 0, 1e30),
        *streams.stream(seed, streams.NOISE, first_frame),
        out,
    )
    return out

# SPDX-License-Identifier: GPL-3.0-or-later
"""Add a signal into a buffer at another rate, time and frequency."""

from __future__ import annotations

import cmath
import functools
import math

import numpy as np
from numpy.typing import NDArray

from gdmrelay._resample import add_resampled as _add_weighed

Samples = NDArray[np.complex64]

HALF_WIDTH = 8  # of the interpolating filter, in samples of the slower side
_PHASES = 1024  # the rounding of a sample's time then costs less than -60 dB
_KAISER_BETA = 7.0  # flat to 0.36 of the slower rate


@functools.lru_cache(maxsize=16)
def _taps(stretch: float) -> NDArray[np.float32]:
    """Row p of P+1 is for a point p/P past a sample. Each weight stands twice, for I and Q."""
    half = 4 * math.ceil(HALF_WIDTH * stretch / 4)
    fractions = np.linspace(0, 1, max(4, round(_PHASES / stretch)) + 1)
    distance = np.arange(1 - half, half + 1) - fractions[:, None]
    taps = np.sinc(distance / stretch) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half) ** 2))
    return np.repeat(taps / taps.sum(axis=1, keepdims=True), 2, axis=1).astype(np.float32)


def add_resampled(
    out: Samples,
    samples: Samples,
    start: float,
    step: float,
    gain: complex = 1.0,
    turn: float = 0.0,
) -> None:
    """out[n] += gain * exp(2j*pi*turn*n) * samples(start + n*step), with zeros outside `samples`.

    What the shift puts outside the band of `out` is filtered away when step > 1.
    """
    if step < 1.01:
        _add_weighed(out, samples, _taps(1.0), start, step, complex(gain), turn)
        return
    # The wanted band has to be moved to the centre before the low-pass filter meets it.
    taps = _taps(round(step, 2))
    first = max(0, math.floor(start) - taps.shape[1])
    last = min(len(samples), math.ceil(start + len(out) * step) + taps.shape[1])
    if first < last:
        shifted = np.zeros(last - first, np.complex64)
        phase = cmath.exp(2j * math.pi * turn * (first - start) / step)
        add_resampled(shifted, samples, first, 1.0, gain * phase, turn / step)
        _add_weighed(out, shifted, taps, start - first, step, 1 + 0j, 0.0)

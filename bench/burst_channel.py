# SPDX-License-Identifier: GPL-3.0-or-later
"""What lies between a burst's transmitter and its receiver, for the benchmark and the tests."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from gdmrelay.link.burst import BurstFormat
from gdmrelay.phy.fading import propagate
from gdmrelay.phy.resample import add_resampled

#: The RMS of the noise in a receiver's samples: three steps of an 8-bit converter in I and in Q.
NOISE_RMS = 3 * math.sqrt(2) / 127


@dataclass(frozen=True)
class Path:
    """One burst's way through the air. `delay` is in samples, `offset` in cycles a symbol."""

    snr_db: float
    delay: float = 0.0
    offset: float = 0.0
    ppm: float = 0.0
    phase: float = 0.0

    @classmethod
    def draw(cls, rng: np.random.Generator, snr_db: float, max_offset: float = 0.1) -> "Path":
        """Any delay, phase and offset, between two clocks that are each within ±40 ppm."""
        delay, offset = rng.uniform(0, 256), rng.uniform(-max_offset, max_offset)
        return cls(snr_db, delay, offset, rng.uniform(-40, 40, 2).sum(), rng.uniform(0, math.tau))

    def gain(self, burst_format: BurstFormat) -> float:
        sps = burst_format.samples_per_symbol
        return NOISE_RMS * math.sqrt(10 ** ((self.snr_db - burst_format.power_db) / 10) / sps)


def arrive(burst_format: BurstFormat, burst: np.ndarray, path: Path) -> np.ndarray:
    """The burst at the antenna, from the start of the delay to its last sample."""
    pace = 1 + 1e-6 * path.ppm
    out = np.zeros(math.ceil(path.delay + len(burst) / pace), np.complex64)
    gain = cmath.rect(path.gain(burst_format), path.phase)
    turn = path.offset / burst_format.samples_per_symbol
    add_resampled(out, burst, -path.delay * pace, pace, gain, turn)
    return out


def add_noise(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With noise of NOISE_RMS."""
    size = 4096
    rows = np.pad(samples, (0, -len(samples) % size)).reshape(-1, size)
    gains, seed = np.ones((len(rows), 1), np.complex64), int(rng.integers(2**63))
    return propagate(rows, gains, seed, noise_var=NOISE_RMS**2).ravel()[: len(samples)]


def digitise(samples: np.ndarray, dc: complex = 0.05 - 0.03j) -> np.ndarray:
    """As an 8-bit receiver with DC gives them. Full scale is ±1, and more than that clips."""
    parts = (samples + np.complex64(dc)).view(np.float32)
    return (np.rint(127 * np.clip(parts, -1, 1)) / np.float32(127)).view(np.complex64)

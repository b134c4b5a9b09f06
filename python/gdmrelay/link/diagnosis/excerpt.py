# SPDX-License-Identifier: GPL-3.0-or-later
"""A few stretches of an endless stream, chosen so that bursts start in them. At most 13 MB."""

import collections
import heapq

import numpy as np

from gdmrelay.phy.arrays import Samples

_BLOCK = 1 << 11  # samples over which the power is taken
_CHUNK = 1 << 17  # holds a header and a frame at up to 120 samples a symbol
_LEAD = 1 << 13  # kept ahead of a chunk, for a burst that starts just before it
_FIRST_CHUNKS = 3
_CLEAR_STEP = 0.2  # in the logarithm of the power; six standard deviations of noise
_RISES, _FALLS = 2, 1  # in samples of the wrong type, a burst may lower the power

_Pick = tuple[float, int, list[Samples]]  # its step in power, its place, and its pieces


class Excerpt:
    """Keeps the stream's start, its latest samples, and its sharpest steps in power.

    Attributes:
        has_step: whether the power has clearly changed since `take` was last called.
    """

    def __init__(self) -> None:
        self.count, self.has_step = 0, False
        self._first: list[Samples] = []
        self._recent: collections.deque[tuple[Samples, float, float]] = collections.deque(maxlen=2)
        self._rises: list[_Pick] = []
        self._falls: list[_Pick] = []
        self._lead = self._open = np.empty(0, np.complex64)
        self._powers = np.empty(0)

    def add(self, samples: Samples) -> None:
        """Take the stream's next samples."""
        while len(samples):
            if not (filled := self.count % _CHUNK):
                self._open = np.empty(_CHUNK, np.complex64)
            taken, samples = samples[: _CHUNK - filled], samples[_CHUNK - filled :]
            self._open[filled : filled + len(taken)] = taken
            self.count += len(taken)
            if not self.count % _CHUNK:
                self._close(self._open)

    def take(self) -> list[list[Samples]]:
        """Each stretch as its pieces, which never change again. Later steps start afresh."""
        self.has_step = False
        unfinished = self._open[: self.count % _CHUNK]
        if self.count < (_FIRST_CHUNKS + 1) * _CHUNK:
            return [[*self._first, unfinished]] if self.count else []
        picks = sorted(self._rises, reverse=True) + self._falls
        self._rises, self._falls = [], []
        latest = [self._lead, *(chunk for chunk, _, _ in self._recent), unfinished]
        return [*(pieces for _, _, pieces in picks), latest, self._first]

    def _close(self, chunk: Samples) -> None:
        if len(self._first) < _FIRST_CHUNKS:
            self._first.append(chunk)
        if len(self._recent) == 2:
            self._lead = self._recent[0][0][-_LEAD:].copy()
        self._recent.append((chunk, *self._steps(chunk)))
        self.has_step |= any(max(steps) > _CLEAR_STEP for _, *steps in self._recent)
        if self.count > _FIRST_CHUNKS * _CHUNK:
            before, rise, fall = self._recent[0]
            for picks, step, most in ((self._rises, rise, _RISES), (self._falls, fall, _FALLS)):
                keep = heapq.heappush if len(picks) < most else heapq.heappushpop
                keep(picks, (step, self.count, [self._lead, before, chunk]))

    def _steps(self, chunk: Samples) -> tuple[float, float]:
        """The largest rise and the largest fall of the power's logarithm."""
        parts = chunk.view(np.float32).reshape(-1, 2 * _BLOCK)
        with np.errstate(all="ignore"):
            powers = np.nan_to_num(np.einsum("ij,ij->i", parts, parts)).astype(float)
        self._powers = np.concatenate([self._powers[-2:], np.log(powers + 1e-30)])
        steps = self._powers[2:] - self._powers[:-2]
        return float(steps.max()), float(-steps.min())

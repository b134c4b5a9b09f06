# SPDX-License-Identifier: GPL-3.0-or-later
"""Plays a recording at the node's sample rate and frequency."""

from __future__ import annotations

import cmath
import math
import threading
from collections.abc import Iterator

import numpy as np

from gdmrelay.radio.recording.reader import Recording, Segment
from gdmrelay.radio.resample import HALF_WIDTH, Samples, add_resampled
from gdmrelay.radio.settings import RadioSettings

MAX_DECIMATION = 10_000
_PIECE_SAMPLES = 1 << 16
#: The share of the node's sample rate that a burst fills at four samples a symbol.
_USUAL_OCCUPANCY = 1.25 / 4


class Replay:
    """The `Feed` of a recording. `now_s` is the time up to which it has been read."""

    def __init__(self, recording: Recording, settings: RadioSettings) -> None:
        self._recording, self._settings = recording, settings
        self._step = recording.sample_rate / settings.sample_rate
        with recording.location.named_in_errors():
            self._check_band()
        self.now_s = recording.segments[0].time_s
        self._lock = threading.Lock()
        self._blocks = self._play()

    def listen(self, listening: bool) -> None:
        """A recording waits while nobody listens."""

    def read(self, timeout_s: float) -> tuple[float, Samples]:
        with self._lock:
            block = next(self._blocks, None)
        if block is None:
            raise EOFError
        self.now_s = block[0] + len(block[1]) / self._settings.sample_rate
        return block

    def close(self) -> None:
        with self._lock:
            self._blocks = iter(())
            self._recording.close()

    def _offset_hz(self, segment: Segment) -> float:
        if (given := self._recording.location.offset_hz) is not None:
            return given
        if self._settings.frequency_hz and segment.frequency_hz:
            return self._settings.frequency_hz - segment.frequency_hz
        return 0.0

    def _check_band(self) -> None:
        rate, node_rate = self._recording.sample_rate, self._settings.sample_rate
        width_hz = self._settings.signal_bandwidth_hz or _USUAL_OCCUPANCY * node_rate
        if self._step > MAX_DECIMATION:
            raise ValueError(
                f"its sample rate, {rate:g}, is over {MAX_DECIMATION} times the node's,"
                f" {node_rate:g}: check both"
            )
        if rate < width_hz:
            raise ValueError(
                f"its sample rate, {rate:g}, cannot hold a signal {width_hz:g} Hz wide: record"
                " faster, or give this node the sender's sample rate"
            )
        for offset_hz in {self._offset_hz(segment) for segment in self._recording.segments}:
            if 2 * abs(offset_hz) + width_hz > rate:
                raise ValueError(
                    f"the signal would lie {offset_hz:+g} Hz from its centre, outside the"
                    f" ±{rate / 2:g} Hz recorded: correct the node's frequency, or add ,offset=0"
                )

    def _play(self) -> Iterator[tuple[float, Samples]]:
        for segment in self._recording.segments:
            pieces = self._recording.pieces(segment, _PIECE_SAMPLES)
            turn = -self._offset_hz(segment) / self._settings.sample_rate
            if self._step != 1 or turn:
                pieces = _resampled(pieces, segment.length, self._step, turn)
            done = 0
            for piece in pieces:
                yield segment.time_s + done / self._settings.sample_rate, piece
                done += len(piece)


def _resampled(
    pieces: Iterator[Samples], length: int, step: float, turn: float
) -> Iterator[Samples]:
    """Output n is the input at n·step, turned by n·turn cycles, however the input is cut."""
    reach = 2 * math.ceil(HALF_WIDTH * max(step, 1)) + 16  # past the filter's ends
    held: np.ndarray = np.empty(0, np.complex64)
    held_from = done = 0
    for piece in pieces:
        held = np.concatenate([held, piece])
        end = held_from + len(held)
        ready = math.ceil(length / step) if end == length else math.floor((end - reach) / step)
        if ready > done:
            out = np.zeros(ready - done, np.complex64)
            phase = cmath.exp(2j * math.pi * (turn * done % 1))
            add_resampled(out, held, done * step - held_from, step, phase, turn)
            yield out
            done = ready
            keep_from = max(held_from, math.floor(done * step) - reach)
            held, held_from = held[keep_from - held_from :], keep_from

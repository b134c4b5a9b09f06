# SPDX-License-Identifier: GPL-3.0-or-later
"""Plays a recording at the node's sample rate and frequency."""

from __future__ import annotations

import cmath
import contextlib
import itertools
import math
import queue
import threading
from collections.abc import Callable, Iterator

import numpy as np

from gdmrelay.link.diagnosis.evidence import Stored
from gdmrelay.phy.resample import HALF_WIDTH, Samples, add_resampled
from gdmrelay.radio.base import Events
from gdmrelay.radio.recording.layout import with_prefix
from gdmrelay.radio.recording.location import Location
from gdmrelay.radio.recording.reader import Recording, Segment
from gdmrelay.radio.settings import RadioSettings

MAX_DECIMATION = 10_000
_PIECE_SAMPLES = 1 << 16
#: What a pipe is read ahead by, so that a pause of the node does not stall the radio's program.
_QUEUED_PIECES = 64
_POLL_S = 0.1
#: The share of the node's sample rate that a burst fills at four samples a symbol.
_USUAL_OCCUPANCY = 1.25 / 4


Block = tuple[float, Samples]


class Replay:
    """The `Feed` of a recording. `now_s` is the time up to which it has been read."""

    def __init__(
        self,
        location: Location,
        settings: RadioSettings,
        events: Events,
        ending: threading.Event | None = None,
    ) -> None:
        self._recording = recording = Recording(location, settings, ending)
        self._settings, self._events = settings, events
        try:
            with location.named_in_errors():
                self._segments = self._playable()
        except ValueError:
            recording.close()
            raise
        self.now_s = self._segments[0].time_s
        self._lock = threading.Lock()
        self._blocks = self._play()

    def listen(self, listening: bool) -> None:
        """A recording waits while nobody listens."""

    def read(self, timeout_s: float) -> Block:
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

    def _offset_hz(self, segment: Segment) -> float | None:
        if (given := self._recording.location.offset_hz) is not None:
            return given
        if self._settings.frequency_hz and segment.frequency_hz:
            return self._settings.frequency_hz - segment.frequency_hz
        return None

    def _unfit(self, segment: Segment) -> str | None:
        """Why this segment cannot hold the node's signal."""
        rate, node_rate = segment.sample_rate, self._settings.sample_rate
        width_hz = self._settings.signal_bandwidth_hz or _USUAL_OCCUPANCY * node_rate
        if rate > MAX_DECIMATION * node_rate:
            return (
                f"its sample rate, {rate:g}, is over {MAX_DECIMATION} times the node's,"
                f" {node_rate:g}: check both"
            )
        if rate < width_hz:
            return (
                f"its sample rate, {rate:g}, cannot hold a signal {width_hz:g} Hz wide: record"
                " I and Q faster, or give this node the sender's sample rate"
            )
        if 2 * abs(offset_hz := self._offset_hz(segment) or 0.0) + width_hz > rate:
            return (
                f"the signal would lie {offset_hz:+g} Hz from its centre, outside the"
                f" ±{rate / 2:g} Hz recorded: correct the node's frequency, or add ,offset=0"
            )
        return None

    def _playable(self) -> list[Segment]:
        """Where a recording was tuned away from the signal, it has a gap."""
        segments = self._recording.segments
        reasons = [self._unfit(segment) for segment in segments]
        if all(reasons):
            raise ValueError(reasons[0])
        if unfit := list(filter(None, reasons)):
            self._recording.flaws.append(
                f"it was retuned, and {len(unfit)} of its {len(segments)} parts are skipped:"
                f" in the first, {unfit[0].partition(':')[0]}"
            )
        return [segment for segment, reason in zip(segments, reasons, strict=True) if not reason]

    def _announce(self) -> None:
        recording, offset_hz = self._recording, self._offset_hz(self._segments[0])
        centres = {segment.frequency_hz for segment in recording.segments}
        if offset_hz is None:
            place = "signal assumed at the centre"
        else:
            place = f"signal {with_prefix(offset_hz, 'Hz')} from the centre"
        if len(centres) > 1:
            place += f", one of {len(centres)}"
            place += " (give the node's frequency to follow the retuning)" * (offset_hz is None)
        self._events.inform(f"reading {recording.location}: {recording.description}, {place}")
        for flaw in recording.flaws:
            self._events.listener("recording", f"{recording.location}: {flaw}")

    def _stored(self, segment: Segment) -> Stored:
        recording, form = self._recording, self._recording.sample_format
        return Stored(
            form.datatype,
            segment.sample_rate,
            self._offset_hz(segment) or 0.0,
            None if form.spare_bits else form.encode,
            recording.rate_is_stated,
        )

    def _play(self) -> Iterator[Block]:
        self._announce()
        node_rate = self._settings.sample_rate
        for segment in self._segments:
            step, turn = (
                segment.sample_rate / node_rate,
                -(self._offset_hz(segment) or 0) / node_rate,
            )
            pieces = self._recording.pieces(segment, math.ceil(_PIECE_SAMPLES * min(step, 1)))
            if self._events.on_stored and self._stored(segment) == self._stored(self._segments[0]):
                pieces = _shown(pieces, self._stored(segment), self._events.on_stored)
            if step != 1 or turn:
                pieces = _resampled(pieces, step, turn)
            done = 0
            for piece in pieces:
                yield segment.time_s + done / node_rate, piece
                done += len(piece)


class PipeReplay:
    """The `Feed` of a pipe. A thread waits for its header and samples, so the node can stop."""

    def __init__(self, location: Location, settings: RadioSettings, events: Events) -> None:
        self.now_s = 0.0
        self._sample_rate = settings.sample_rate
        self._ending = threading.Event()
        self._blocks: queue.Queue[Block | Exception] = queue.Queue(_QUEUED_PIECES)
        self._reader = threading.Thread(
            target=self._read_all, args=(location, settings, events), name="pipe", daemon=True
        )
        self._end: Exception | None = None

    def listen(self, listening: bool) -> None:
        if listening and self._reader.ident is None:
            self._reader.start()

    def read(self, timeout_s: float) -> Block | None:
        if self._end or self._ending.is_set():
            raise self._end or EOFError
        try:
            block = self._blocks.get(timeout=timeout_s)
        except queue.Empty:
            return None
        if isinstance(block, Exception):
            self._end = block
            raise block
        self.now_s = block[0] + len(block[1]) / self._sample_rate
        return block

    def close(self) -> None:
        self._ending.set()
        if self._reader.is_alive():
            self._reader.join()

    def _read_all(self, location: Location, settings: RadioSettings, events: Events) -> None:
        try:
            with contextlib.closing(Replay(location, settings, events, self._ending)) as replay:
                while not self._ending.is_set():
                    self._hand_over(replay.read(_POLL_S))
        except Exception as error:  # the flowgraph's thread raises it; EOFError is the plain end
            self._hand_over(error)

    def _hand_over(self, block: Block | Exception) -> None:
        while not self._ending.is_set():
            with contextlib.suppress(queue.Full):
                self._blocks.put(block, timeout=_POLL_S)
                return


def _shown(
    pieces: Iterator[Samples], stored: Stored, show: Callable[[Stored, Samples], None]
) -> Iterator[Samples]:
    for piece in pieces:
        show(stored, piece)
        yield piece


def _resampled(pieces: Iterator[Samples], step: float, turn: float) -> Iterator[Samples]:
    """Output n is the input at n·step, rotated by n·turn cycles, however the input is cut."""
    reach = 2 * math.ceil(HALF_WIDTH * max(step, 1)) + 16  # past the filter's ends
    held: np.ndarray = np.empty(0, np.complex64)
    held_from = done = 0
    for piece in itertools.chain(pieces, [None]):
        if piece is not None:
            held = np.concatenate([held, piece])
        end = held_from + len(held)
        ready = math.ceil(end / step) if piece is None else math.floor((end - reach) / step)
        if ready > done:
            out = np.zeros(ready - done, np.complex64)
            phase = cmath.exp(2j * math.pi * (turn * done % 1))
            add_resampled(out, held, done * step - held_from, step, phase, turn)
            yield out
            done = ready
            keep_from = max(held_from, math.floor(done * step) - reach)
            held, held_from = held[keep_from - held_from :], keep_from

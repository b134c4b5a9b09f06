# SPDX-License-Identifier: GPL-3.0-or-later
"""A stream of samples in, the frames of each burst out."""

import math
import sys
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdmrelay import _burst
from gdmrelay.link.burst import (
    BurstFormat,
    Fields,
    Header,
    Refusal,
    body_shape,
    check_burst_format,
    check_slot,
    read_header,
)
from gdmrelay.link.iq_swap import SwapCorrector
from gdmrelay.phy import arrays, checks
from gdmrelay.phy.frame import MAX_RELAYS

#: The widest search for the carrier, as a fraction of the symbol rate.
MAX_OFFSET = 0.25
COUNTERS = (
    "bursts",  # delivered
    "cut_short",  # of those, with erased frames
    "other_slot",
    "other_network",
    "other_format",
    "other_version",
    "invalid",  # a good CRC on a slot or a length that cannot be
    "bad_header",  # a clear preamble, and a header that failed its CRC
)
_PIECE = 1 << 15  # samples taken at a time, few enough to stay in the cache


@dataclass(frozen=True, eq=False)
class Reception:
    """One burst as it arrived.

    Attributes:
        frames: complex64 (header.frames, frame_len), scaled by the channel's gain. A frame that
            was cut off or drowned is all zeros.
        reports: uint8 (header.frames,), the sender's report codes.
        noise_var: of a sample of `frames`.
        snr_db: Es/N0.
        start: the place in the stream of the burst's first sample, padding included.
        offset: of the carrier, as a fraction of the symbol rate.
        clock_ppm: how much faster than ours the sender's sample clock runs.
        delay_spread: the channel's RMS delay spread in symbols; 0 if no echo was measured.
    """

    header: Header
    frames: NDArray[np.complex64]
    reports: NDArray[np.uint8]
    noise_var: float
    snr_db: float
    start: float
    offset: float
    clock_ppm: float
    delay_spread: float = 0.0


def _print_problem(message: str) -> None:
    print(f"burst receiver: {message}", file=sys.stderr, flush=True)


class BurstReceiver:
    """Finds, synchronises and delivers the bursts of one network.

    It finds swapped I and Q from the report words or from a packet's CRC, and corrects them.

    Args:
        max_offset: the largest carrier offset, as a fraction of the symbol rate, up to 0.25.
            Past 0.1 the search costs three times as much.
        max_frames: longer bursts are refused. By default, the format's own limit.
        slots: deliver only the bursts of these slots.
        on_problem: hears, once for each cause, why bursts are refused or had to be
            corrected. By default stderr does.
        equalizer: undo echoes of up to 16 symbols. It steps aside on a flat channel.
        cancel_tones: take narrow interferers out of the stream before the search.
        feedback: deliver the bursts of a network with feedback, in place of plain ones.

    Attributes:
        counts: what became of the bursts so far, by the names in COUNTERS.
        refused: for each of those causes, the latest header and the reason in words.
        position: how many samples were fed.
        settled: every burst that starts before this sample has been returned.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        max_offset: float = 0.1,
        max_frames: int | None = None,
        slots: Iterable[int] | None = None,
        on_problem: Callable[[str], None] | None = None,
        equalizer: bool = True,
        cancel_tones: bool = True,
        feedback: bool = False,
    ) -> None:
        self.burst_format = check_burst_format(burst_format)
        self.max_offset = checks.real("max_offset", max_offset, 0, MAX_OFFSET)
        most = burst_format.max_frames
        self.max_frames = (
            most if max_frames is None else checks.integer("max_frames", max_frames, 1, most)
        )
        if slots is not None and not isinstance(slots, Iterable):
            raise TypeError(f"slots must be a list of slot numbers or None, not {slots!r}")
        self.slots = frozenset(map(check_slot, range(MAX_RELAYS + 1) if slots is None else slots))
        for name, switch in (("equalizer", equalizer), ("cancel_tones", cancel_tones)):
            if not isinstance(switch, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {switch!r}")
        self.equalizer, self.cancel_tones = bool(equalizer), bool(cancel_tones)
        self.feedback = bool(feedback)
        self.counts = dict.fromkeys(COUNTERS, 0)
        self.position = self.settled = self._origin = 0
        self._on_problem = on_problem or _print_problem
        self.refused: dict[str, tuple[Fields, str]] = {}
        self._swaps = SwapCorrector(burst_format.fmt, self._on_problem)
        self._lock = threading.Lock()  # the core runs without the GIL
        self._followed: tuple[Header, int] | None = None  # with its first report
        self._restart()

    @property
    def swapped(self) -> dict[int, bool]:
        """For each slot of which it is known, whether its I and Q are swapped."""
        return self._swaps.swapped

    def feed(self, samples: ArrayLike) -> list[Reception]:
        """Take the stream's next samples, and return the bursts that end in them.

        How the stream is cut into calls does not change the result.
        """
        stream = arrays.numbers("samples", samples, "c", "complex samples")
        if stream.ndim != 1:
            raise ValueError(f"samples must have one dimension, not the shape {stream.shape}")
        done: list[Reception] = []
        with self._lock:
            for first in range(0, len(stream), _PIECE):
                self._take(arrays.samples("samples", stream[first : first + _PIECE], None), done)
            self.position += len(stream)
            self.settled = max(self.settled, self._origin + self._core.settled)
        return done

    def flush(self) -> list[Reception]:
        """Mark a gap in the stream, or its end. Returns what there is of an unfinished burst."""
        done: list[Reception] = []
        with self._lock:
            # A burst that lacks only its padding is still whole.
            padding = (_burst.PADDING + 2) * self.burst_format.samples_per_symbol
            self._take(np.zeros(padding, np.complex64), done)
            while self._followed and self._core.wake():
                self._take(np.zeros(0, np.complex64), done)
            if self._followed:
                done.append(self._finish(*self._followed))
            self._restart()
        return done

    def _restart(self) -> None:
        self._core = _burst.Receiver(
            self.burst_format.samples_per_symbol,
            1 / self.burst_format.amplitude,
            self.max_offset,
            self.equalizer,
            self.cancel_tones,
        )
        self._origin = self.settled = self.position
        self._taken = 0

    def _take(self, piece: NDArray[np.complex64], done: list[Reception]) -> None:
        core = self._core
        core.push(piece)
        self._taken += len(piece)
        while found := core.next_header():
            fields = Fields.unpack(found.fields)
            wanted = self._wanted(fields)
            # A burst that is still under way when another starts has broken off.
            if self._followed and (core.track(found.known_at) or wanted):
                done.append(self._finish(*self._followed))
            if wanted:
                frames, frame_len = body_shape(self.burst_format, wanted)
                core.follow(found, frame_len, frames)
                self._followed = wanted, fields.report
        if self._followed and core.track(self._taken):
            done.append(self._finish(*self._followed))
        self.counts["bad_header"] += core.take_bad_headers()

    def _wanted(self, fields: Fields) -> Header | None:
        header = read_header(self.burst_format, fields)
        if isinstance(header, Refusal):
            self._refuse(fields, *header)
        elif (header.kind != "plain") != self.feedback:
            self._refuse(
                fields,
                "other_format",
                f"they come from a node {'without' if self.feedback else 'with'} feedback; "
                "give --feedback to every node or to none",
            )
        elif header.slot not in self.slots:
            self._refuse(fields, "other_slot")
        elif header.frames > self.max_frames:
            self._refuse(
                fields,
                "invalid",
                f"slot {header.slot} sends {header.frames} frames in a burst and the limit here is "
                f"{self.max_frames}; give every node the same number of frames in a slot",
            )
        else:
            return header
        return None

    def _refuse(self, fields: Fields, cause: str, why: str = "") -> None:
        self.refused[cause] = fields, why
        self.counts[cause] += 1
        if why and self.counts[cause] == 1:
            self._on_problem(f"ignoring bursts: {why}")

    def _finish(self, header: Header, first_report: int) -> Reception:
        frames, reports, noise_var, signal, start, offset, drift, erased, spread = (
            self._core.finish()
        )
        self._followed = None
        if not erased or frames[0].any():
            reports[0] = first_report
        self.counts["bursts"] += 1
        self.counts["cut_short"] += bool(erased)
        snr_db = 10 * math.log10(signal / noise_var) if noise_var > 0 else 0.0
        self._swaps.correct(header, frames, reports, noise_var, snr_db)
        start += self._origin
        return Reception(
            header, frames, reports, noise_var, snr_db, start, offset, 1e6 * drift, spread
        )

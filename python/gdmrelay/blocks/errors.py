# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks that measure error rates: a source of random symbols, and the counter."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

import numpy as np
from gnuradio import gr

from gdmrelay.blocks import graph
from gdmrelay.blocks.base import DONE, Items, SyncBlock, symbol_port
from gdmrelay.blocks.channel import MAX_SEED
from gdmrelay.blocks.diagnosis import Diagnosis
from gdmrelay.phy import checks
from gdmrelay.phy.errors import count_errors, random_symbols
from gdmrelay.phy.frame import FrameFormat

MAX_WINDOW_FRAMES = 1_000_000
_EXAMINED_FRAMES = 256
_SUSPECT_SER = 0.05


class symbol_source(SyncBlock):
    """Seeded random symbols, uint8 (data_len). It ends after `frames` frames, or never."""

    def __init__(self, fmt: FrameFormat, seed: int = 1, frames: int | None = None) -> None:
        super().__init__("gdm_symbol_source", [], [symbol_port(fmt)])
        self.fmt = fmt
        self._seed = checks.integer("seed", seed, 0, MAX_SEED)
        self._end = 2**63 if frames is None else checks.integer("frames", frames, 0, 2**63)
        self._next_frame = 0

    def work(self, _: Items, outputs: Items) -> int:
        fmt, first = self.fmt, self._next_frame
        count = min(len(outputs[0]), self._end - first)
        if not count:
            return DONE
        outputs[0][:count] = random_symbols(fmt.order, self._seed, first, count, fmt.data_len)
        self._next_frame += count
        return count


@dataclass(frozen=True)
class ErrorCounts:
    """Totals so far. A rate is NaN before the first frame."""

    frames: int = 0
    symbols: int = 0
    bits: int = 0
    frame_errors: int = 0
    symbol_errors: int = 0
    bit_errors: int = 0
    #: The sum of the squares of each frame's symbol errors.
    squared_errors: int = 0

    def plus(self, fmt: FrameFormat, wrong: np.ndarray, wrong_bits: np.ndarray) -> ErrorCounts:
        """These totals and some more frames, given as the symbol and bit errors in each."""
        wrong = wrong.astype(np.int64)
        symbols = len(wrong) * fmt.data_len
        return ErrorCounts(
            self.frames + len(wrong),
            self.symbols + symbols,
            self.bits + symbols * fmt.bits_per_symbol,
            self.frame_errors + int(np.count_nonzero(wrong)),
            self.symbol_errors + int(wrong.sum()),
            self.bit_errors + int(wrong_bits.sum(dtype=np.int64)),
            self.squared_errors + int(wrong @ wrong),
        )

    @property
    def ser(self) -> float:
        return self.symbol_errors / self.symbols if self.frames else math.nan

    @property
    def ber(self) -> float:
        return self.bit_errors / self.bits if self.frames else math.nan

    @property
    def fer(self) -> float:
        return self.frame_errors / self.frames if self.frames else math.nan

    @property
    def ser_standard_error(self) -> float:
        """With the frame as the independent trial, because errors come in whole fades."""
        if self.frames < 2:
            return math.nan
        spread = self.frames * self.squared_errors - self.symbol_errors**2
        return math.sqrt(spread / (self.frames - 1)) / self.symbols

    def __str__(self) -> str:
        if not self.symbol_errors:
            return f"no errors in {self.frames} frames ({self.symbols} symbols)"
        return (
            f"SER {self.ser:.3e} (standard error {self.ser_standard_error:.1e}),"
            f" BER {self.ber:.3e}, errors in {self.frame_errors} of {self.frames} frames"
        )


class error_counter(SyncBlock):
    """Compares the symbols sent (input 0) with those decided (input 1); `counts` has the totals.

    The optional output, float32, is the symbol error rate after each frame.

    Args:
        window_frames: how many recent frames the output covers; 0 means all.
        label: if given, the totals are printed under this name when the flowgraph ends.
    """

    def __init__(self, fmt: FrameFormat, window_frames: int = 0, label: str = "") -> None:
        super().__init__(
            "gdm_error_counter", [symbol_port(fmt)] * 2, [np.float32], optional_outputs=1
        )
        self.fmt = fmt
        self.counts = ErrorCounts()
        self._label = label
        self._window = checks.integer("window_frames", window_frames, 0, MAX_WINDOW_FRAMES)
        self._recent: np.ndarray = np.zeros(0, np.int64)
        self._reset_wanted = self._examined = False
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)

    def reset(self, *_: object) -> None:
        """Count afresh from the next frame. Arguments let a Companion variable trigger it."""
        self._reset_wanted = True

    def work(self, inputs: Items, outputs: Items) -> int:
        if self._reset_wanted:
            self._reset_wanted = False
            self.counts, self._recent = ErrorCounts(), self._recent[:0]
        for port, symbols in enumerate(inputs):
            if symbols.max() >= self.fmt.order:
                raise ValueError(
                    f"input {port} has the symbol {symbols.max()},"
                    f" and order {self.fmt.order} allows 0 to {self.fmt.order - 1}"
                )
        wrong, wrong_bits = count_errors(inputs[0], inputs[1])
        if outputs:
            outputs[0][:] = self._running_ser(wrong.astype(np.int64))
        self.counts = self.counts.plus(self.fmt, wrong, wrong_bits)
        if self.counts.frames >= _EXAMINED_FRAMES:
            self._examine()
        return len(wrong)

    def on_start(self) -> None:
        self._topology = graph.Topology(self)

    on_resume = on_start

    def _examine(self) -> None:
        """Once, look for a fault of the flowgraph behind a very high error rate."""
        if self._examined or not self.counts.ser > _SUSPECT_SER:
            return
        self._examined, diagnosis = True, Diagnosis(self._topology, self, 1)
        faults = diagnosis.faults()
        if faults and diagnosis.frames_late:
            faults.append(f"then delay this block's input 0 by {diagnosis.frames_late} frames")
        if faults:
            self.warn(f"the symbol error rate is {self.counts.ser:.2g}", *faults)

    def _running_ser(self, wrong: np.ndarray) -> np.ndarray:
        seen = np.arange(1, len(wrong) + 1)
        if not self._window:
            errors = self.counts.symbol_errors + np.cumsum(wrong)
            return errors / ((self.counts.frames + seen) * self.fmt.data_len)
        ends = len(self._recent) + seen
        starts = np.maximum(ends - self._window, 0)
        history = np.concatenate([self._recent, wrong])
        self._recent = history[-self._window :]
        totals = np.concatenate([[0], np.cumsum(history)])
        return (totals[ends] - totals[starts]) / ((ends - starts) * self.fmt.data_len)

    def on_stop(self) -> None:
        self._examine()
        if self._label:
            sys.stdout.write(f"{self._label}: {self.counts}\n")  # one write: threads end together
            sys.stdout.flush()

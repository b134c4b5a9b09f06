# SPDX-License-Identifier: GPL-3.0-or-later
"""Between the node's rate and a device that runs faster and is tuned beside the signal."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gdmrelay.phy.resample import Samples, add_resampled
from gdmrelay.radio.settings import RadioSettings

if TYPE_CHECKING:
    from gdmrelay.radio.streams import Feed


@dataclass(frozen=True)
class Frontend:
    """The device runs at `factor` times `sample_rate`, tuned `offset_hz` below the signal."""

    sample_rate: float
    factor: int
    offset_hz: float

    @classmethod
    def plan(cls, settings: RadioSettings, least_rate: float, *, dc_spike: bool) -> Frontend:
        rate = settings.sample_rate
        factor = (
            round(settings.device_rate / rate)
            if settings.device_rate
            else math.ceil(least_rate / rate - 1e-9)
        )
        offset_hz = settings.tune_offset_hz
        if offset_hz is None:
            # The spike goes into the decimator's stop band if there is room, else past the signal.
            offset_hz = min(0.75, 0.2 * factor) * rate if dc_spike or factor > 3 else 0.0
        if abs(offset_hz) > (limit_hz := (factor - 0.5) * rate / 2):
            raise ValueError(
                f"tune_offset_hz must be within ±{limit_hz:g} at this device_rate, not "
                f"{offset_hz:g}"
            )
        return cls(rate, factor, offset_hz)

    @property
    def device_rate(self) -> float:
        return self.factor * self.sample_rate

    def source(self, feed: Feed, on_gap: Callable[[], None]) -> Any:
        """A block that gives the device's feed at the node's rate, with the signal centred."""
        import gnuradio.filter as gr_filter

        from gdmrelay.blocks.base import HierBlock
        from gdmrelay.radio.streams import sample_source

        if self.factor == 1 and not self.offset_hz:
            return sample_source(feed, self.device_rate, on_gap)
        taps = (
            gr_filter.firdes.low_pass_2(1, self.factor, 0.5, 0.2, 60) if self.factor > 1 else [1.0]
        )
        delayed = _Earlier(feed, (len(taps) - 1) / 2 / self.device_rate)
        block = HierBlock("down-converter", out_sig=[np.complex64])
        block.connect(
            sample_source(delayed, self.device_rate, on_gap),
            gr_filter.freq_xlating_fir_filter_ccf(
                self.factor, taps, self.offset_hz, self.device_rate
            ),
            block,
        )
        return block

    def upconvert(self, burst: Samples, first: float, count: int) -> Samples:
        """`count` of the device's samples of a burst, from sample `first` on, within ±1."""
        out = np.zeros(count, np.complex64)
        turn = self.offset_hz / self.device_rate
        add_resampled(
            out,
            burst,
            first / self.factor,
            1 / self.factor,
            cmath.exp(2j * math.pi * turn * first),
            turn,
        )
        np.clip(out.view(np.float32), -1, 1, out=out.view(np.float32))  # some drivers wrap instead
        return out


@dataclass(frozen=True)
class _Earlier:
    """Dates a feed back by the delay of the filter that follows it."""

    feed: Feed
    delay_s: float

    def listen(self, listening: bool) -> None:
        self.feed.listen(listening)

    def read(self, timeout_s: float) -> tuple[float, Samples] | None:
        block = self.feed.read(timeout_s)
        return block and (block[0] - self.delay_s, block[1])

# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames in, the samples of one burst out."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdmrelay import _burst
from gdmrelay.link.burst import (
    BurstFormat,
    Header,
    body_shape,
    burst_samples,
    check_burst_format,
    write_header,
)
from gdmrelay.phy import arrays
from gdmrelay.phy.modem import modulate
from gdmrelay.phy.reports import NO_REPORT

_CLIPPING_STEP = np.float32(0.9)
_POWER_TOLERANCE = 1.1


class BurstTransmitter:
    """Makes bursts of one format. It keeps no state between them."""

    def __init__(self, burst_format: BurstFormat) -> None:
        self.burst_format = check_burst_format(burst_format)
        self._core = _burst.Transmitter(burst_format.samples_per_symbol, burst_format.amplitude)

    def send(
        self,
        header: Header,
        frames: ArrayLike,
        reports: ArrayLike | None = None,
        out: NDArray[np.complex64] | None = None,
    ) -> NDArray[np.complex64]:
        """The burst's samples, complex64 (sample_count(header.frames),), all within ±1.

        Args:
            frames: complex (header.frames, frame_len), with a mean power of 1 at most.
            reports: a relay's report code for each frame.
            out: a contiguous array to fill and return.
        """
        burst_format = self.burst_format
        length = burst_samples(burst_format, header)
        symbols = arrays.samples("frames", frames, body_shape(burst_format, header)[1])
        if symbols.shape[:-1] != (header.frames,):
            raise ValueError(
                f"frames must have a row for each of the header's {header.frames} frames, "
                f"not the shape {symbols.shape}"
            )
        codes = _checked_reports(reports, header.frames)
        out = arrays.output(out, (length,), np.complex64)
        fields = write_header(burst_format, header, int(codes[0]))
        while not self._core.send(fields.pack(), symbols, codes, out):
            symbols = self._with_lower_peaks(symbols)
        return out

    def _with_lower_peaks(self, symbols: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Amplified noise has no largest value, so its rare peaks are clipped until it fits."""
        fmt = self.burst_format.fmt
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.abs(symbols)
            power, limit = np.square(sizes).mean(), _CLIPPING_STEP * sizes.max()
        nominal = np.square(np.abs(modulate(fmt, np.zeros(fmt.data_len, np.uint8)))).mean()
        if not power <= _POWER_TOLERANCE * max(1, nominal):
            raise ValueError(
                "these frames would take the samples past ±1, or are not finite: send frames "
                "with a mean power of 1 at most, or lower `peak`"
            )
        return symbols * (limit / np.maximum(sizes, limit))


def _checked_reports(reports: ArrayLike | None, count: int) -> NDArray[np.uint8]:
    if reports is None:
        return np.full(count, NO_REPORT, np.uint8)
    codes = arrays.numbers("reports", reports, "ui", "report codes")
    if codes.shape != (count,):
        raise ValueError(
            f"reports must have one code for each of {count} frames, not {codes.shape}"
        )
    return arrays.below("reports", codes, NO_REPORT + 1)

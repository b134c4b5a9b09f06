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
from gdmrelay.phy.reports import NO_REPORT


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
            frames: complex (header.frames, frame_len), as `modulate` or `relay` gives them.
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
        if not self._core.send(fields.pack(), symbols, codes, out):
            raise ValueError(
                "these frames would take the samples past ±1, or are not finite: send what a "
                "modulator or a relay of the same frame format gives, or lower `peak`"
            )
        return out


def _checked_reports(reports: ArrayLike | None, count: int) -> NDArray[np.uint8]:
    if reports is None:
        return np.full(count, NO_REPORT, np.uint8)
    codes = arrays.numbers("reports", reports, "ui", "report codes")
    if codes.shape != (count,):
        raise ValueError(
            f"reports must have one code for each of {count} frames, not {codes.shape}"
        )
    return arrays.below("reports", codes, NO_REPORT + 1)

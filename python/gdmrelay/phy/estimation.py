# SPDX-License-Identifier: GPL-3.0-or-later
"""A link's noise and SNR, from received frames alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gdmrelay import _kernels
from gdmrelay.phy import arrays
from gdmrelay.phy.arrays import Floats
from gdmrelay.phy.frame import FrameFormat, check_format


class LinkEstimate(NamedTuple):
    """For each frame: N0, and Es/N0 as a ratio. An erased frame has NaN and 0."""

    noise_var: Floats
    snr: Floats


def estimate_link(fmt: FrameFormat, frames: ArrayLike) -> LinkEstimate:
    """Estimate noise and SNR from the spread of |y|² in each of `frames` (..., frame_len).

    It needs no decisions, and a slow drift of gain or phase does not disturb it. The range is
    about 0 to 70 dB; docs/receivers.md gives its accuracy.
    """
    samples = arrays.samples("frames", frames, check_format(fmt).frame_len)
    estimate = LinkEstimate(*(np.empty(samples.shape[:-1], np.float32) for _ in range(2)))
    _kernels.estimate(arrays.kernel_format(fmt), samples, *estimate)
    return estimate

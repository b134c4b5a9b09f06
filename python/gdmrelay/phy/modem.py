# SPDX-License-Identifier: GPL-3.0-or-later
"""GDM on one link: the modulator, the demodulator, and the relay that joins the two."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gdmrelay import _kernels
from gdmrelay.phy import arrays, detection, reports
from gdmrelay.phy.arrays import Floats, Samples, Symbols
from gdmrelay.phy.combining import is_refined
from gdmrelay.phy.detection import Detection
from gdmrelay.phy.frame import FrameFormat, check_format

NO_RELAYS = np.empty((0, 1), np.float32)
_ANY_NOISE = np.ones((1, 1), np.float32)  # one link's plain decisions do not depend on it


class Forwarded(NamedTuple):
    """What a relay sends, what it decided, and a report for each frame.

    A strategy may leave out the last two.
    """

    frames: Samples
    symbols: Any = None
    reports: Any = None


def modulate(fmt: FrameFormat, symbols: ArrayLike, *, out: Samples | None = None) -> Samples:
    """Symbols (..., frame_len − 1), each in 0 … M−1, to complex64 frames (..., frame_len).

    u[0] = √ρ_R, and u[k] = √(ρ_k/ρ_R)·u[r(k)]·exp(2πj·symbol[k−1]/M), where r(k) is the last
    multiple of the block length below k.

    >>> modulate(FrameFormat(order=2, block_len=1, frame_len=4), [1, 0, 1]).real.tolist()
    [1.0, -1.0, -1.0, 1.0]
    """
    data = arrays.symbols("symbols", symbols, check_format(fmt).order, fmt.data_len)
    out = arrays.output(out, (*data.shape[:-1], fmt.frame_len), np.complex64)
    _kernels.modulate(arrays.kernel_format(fmt), data, out)
    return out


def demodulate(
    fmt: FrameFormat,
    frames: ArrayLike,
    *,
    reference: str = "plain",
    noise_var: ArrayLike | None = None,
    out: Symbols | None = None,
) -> Symbols:
    """Frames (..., frame_len) of one link to uint8 symbols (..., frame_len − 1).

    `reference` is as in `combine`. `refined` uses `noise_var`: a number, one for each frame, or
    None to estimate it. An erased frame gives zeros.
    """
    return _prepare(fmt, frames, reference, noise_var, soft=False).symbols(out)


def demodulate_llr(
    fmt: FrameFormat,
    frames: ArrayLike,
    *,
    reference: str = "plain",
    noise_var: ArrayLike | None = None,
    out: Floats | None = None,
) -> Floats:
    """As `demodulate`, but gives Gray bit LLRs as `combine_llr` does."""
    return _prepare(fmt, frames, reference, noise_var, soft=True).llrs(fmt.bits_per_symbol, out)


def likelihoods(
    fmt: FrameFormat,
    frames: ArrayLike,
    noise_var: ArrayLike | None = None,
    reference: str = "plain",
) -> Floats:
    """The log-likelihood ℓ(x) of each symbol value on one link: float32 (..., frame_len − 1, M).

    The best value of each symbol has 0, and so has every value in an erased frame. Links whose
    noise is independent add up. The arguments are those of `demodulate`.

    >>> fmt = FrameFormat(order=2, block_len=1, frame_len=3)
    >>> likelihoods(fmt, modulate(fmt, [1, 0]), noise_var=0.5).tolist()
    [[-4.0, 0.0], [0.0, -4.0]]
    """
    return _prepare(fmt, frames, reference, noise_var, soft=True).likelihoods(fmt.order)


def relay(
    fmt: FrameFormat,
    frames: ArrayLike,
    *,
    reference: str = "plain",
    noise_var: ArrayLike | None = None,
    report: bool = False,
    upstream: ArrayLike | None = None,
    out: Samples | None = None,
) -> Forwarded:
    """Decode and forward: demodulate, and modulate the decisions again, right or wrong.

    An erased frame is forwarded as silence.

    Args:
        fmt, frames, reference, noise_var: as in `demodulate`.
        report: whether to report each frame's mean of 1 − max P(x). If not, the reports are
            NO_REPORT.
        upstream: the reports (...) that came with the frames, if another relay sent them. The new
            ones then cover both hops.
        out: where to put the frames to send.
    """
    job = _prepare(fmt, frames, reference, noise_var, soft=report)
    return forward(job, fmt.order, lambda data: modulate(fmt, data, out=out), report, upstream)


def forward(
    job: Detection,
    order: int,
    send: Callable[[Symbols], Samples],
    report: bool,
    upstream: ArrayLike | None,
) -> Forwarded:
    """The relay's work, for any modulation."""
    if report:
        error_rate = np.empty(job.shape, np.float32)
        symbols = job.symbols(error_rate=error_rate)
        codes = reports.for_branch(order, error_rate, upstream)
    else:
        symbols = job.symbols()
        codes = np.full(job.shape, reports.NO_REPORT, np.uint8)
    erased = np.empty(job.shape, np.uint8)
    _kernels.find_erased(job.links[0], erased)
    frames = send(symbols)
    if erased.any():
        frames[erased.view(bool)] = 0
    return Forwarded(frames, symbols, codes)


def _prepare(
    fmt: FrameFormat, frames: ArrayLike, reference: str, noise_var: ArrayLike | None, soft: bool
) -> Detection:
    links = [arrays.samples("frames", frames, check_format(fmt).frame_len)]
    refined = is_refined(reference)
    immaterial = noise_var is None and not (soft or refined)
    noise = _ANY_NOISE if immaterial else detection.noise_table([noise_var], links)
    return Detection(
        arrays.kernel_format(fmt), fmt.data_len, links, noise, NO_RELAYS, refined=refined
    )

# SPDX-License-Identifier: GPL-3.0-or-later
"""The baselines: plain PSK, with receivers that are told every gain that they receive through.

Frames here have no reference symbol. `gains` are (...) or (..., 1) for one in each frame, or have
the frames' own shape.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gdmrelay import _kernels
from gdmrelay.phy import arrays, checks, detection
from gdmrelay.phy.arrays import Floats, Samples, Symbols
from gdmrelay.phy.detection import Detection
from gdmrelay.phy.fading import checked_gains
from gdmrelay.phy.frame import MAX_FRAME_LEN, check_order
from gdmrelay.phy.modem import NO_RELAYS, Forwarded, forward
from gdmrelay.phy.reports import report_table

_WHOLE_FRAME = 2 * MAX_FRAME_LEN


def _format(order: int, length: int, gain_per_sample: bool = False) -> Any:
    checks.integer("the frame length", length, 1, MAX_FRAME_LEN)
    block_len = 1 if gain_per_sample else _WHOLE_FRAME
    return _kernels.Format(check_order(order), block_len, length, 1.0, 1.0, False)


def modulate_coherent(order: int, symbols: ArrayLike) -> Samples:
    """exp(2πj·symbols/order), as complex64."""
    data = arrays.symbols("symbols", symbols, check_order(order), None)
    frames = np.empty(data.shape, np.complex64)
    _kernels.modulate(_format(order, data.shape[-1]), data, frames)
    return frames


def relay_coherent(
    order: int,
    frames: ArrayLike,
    gains: ArrayLike,
    *,
    noise_var: ArrayLike = 1.0,
    report: bool = False,
    upstream: ArrayLike | None = None,
) -> Forwarded:
    """As `relay`, with the gains known."""
    links = [arrays.samples("frames", frames, None)]
    job = _prepare(order, links, [gains], [noise_var], NO_RELAYS, "nmld")
    return forward(job, order, lambda data: modulate_coherent(order, data), report, upstream)


def combine_coherent(
    order: int,
    links: Sequence[ArrayLike],
    gains: Sequence[ArrayLike],
    relay_ser: Any = None,
    noise_var: Any = 1.0,
    *,
    detector: str = "amld",
    reports: Sequence[ArrayLike | None] | None = None,
) -> Symbols:
    """As `combine`, on ℓ(x) = −|y − h·x|²/N0. `links` and `gains` start with the direct link.

    `amld` is the paper's coherent detector, and `mrc` ignores relay errors. `reports` are
    believed as they are, and `relay_ser` stands in for a missing one.
    """
    if not (arrays.is_sequence(links) and arrays.is_sequence(gains) and len(links) == len(gains)):
        raise ValueError("links and gains must be lists of the same length")
    if len(links) == 0:
        raise ValueError("links must hold the direct link at least")
    frames = [arrays.samples("links[0]", links[0], None)]
    frames += detection.branches("links[1:]", links[1:], frames[0])
    if checks.choice("detector", detector, ("amld", "nmld", "mrc")) == "mrc":
        rates = detection.error_rate_table(0.0, frames, None)
    elif reports is None:
        rates = detection.error_rate_table(relay_ser, frames, None)
    else:
        rates = report_table(reports, len(frames) - 1, frames[0].shape[:-1])
        if np.isnan(rates).any():
            average = detection.error_rate_table(relay_ser, frames, None)
            rates = np.where(np.isnan(rates), average, rates)
    return _prepare(order, frames, gains, noise_var, rates, detector).symbols()


def _prepare(
    order: int,
    links: list[Samples],
    gains: Sequence[ArrayLike],
    noise_var: Any,
    rates: Floats,
    detector: str,
) -> Detection:
    noise = detection.noise_table(noise_var, links)
    if np.isnan(noise).any():
        raise ValueError("noise_var must be given: a coherent baseline estimates nothing")
    shape = links[0].shape
    known = [checked_gains(gain, shape) for gain in gains]
    if not all(np.isfinite(gain.view(np.float32)).all() for gain in known):
        raise ValueError("gains must be finite")
    per_sample = any(gain.shape[-1] > 1 for gain in known)
    if per_sample:
        known = [np.ascontiguousarray(np.broadcast_to(gain, shape)) for gain in known]
    layout = _format(order, shape[-1], per_sample)
    return Detection(layout, shape[-1], links, noise, rates, detector=detector, gains=known)

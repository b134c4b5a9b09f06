# SPDX-License-Identifier: GPL-3.0-or-later
"""The destination: all copies of each frame in, symbols or bit LLRs out.

It sees received samples and what the arguments name, never a true symbol, gain or relay error.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gdmrelay.phy import arrays, checks, detection
from gdmrelay.phy.arrays import Floats, Symbols
from gdmrelay.phy.detection import Detection
from gdmrelay.phy.frame import FrameFormat, check_format
from gdmrelay.phy.reports import report_table

DETECTORS = ("nmld", "amld", "pld", "mrc")
REFERENCES = ("plain", "refined")
RELIABILITIES = ("average", "blind", "reported")
#: The prior mean of a relay's error rate, where `blind` is given none.
DEFAULT_RELAY_SER = 0.01


def combine(
    fmt: FrameFormat,
    direct: ArrayLike,
    relayed: Sequence[ArrayLike] = (),
    relay_ser: Any = None,
    noise_var: Any = 1.0,
    detector: str = "nmld",
    *,
    reference: str = "plain",
    reliability: str = "average",
    reports: Sequence[ArrayLike | None] | None = None,
    out: Symbols | None = None,
) -> Symbols:
    """Decide each symbol from the direct link and the relays' links together.

    The NMLD maximises ℓ_0(x) + Σ_n max(ℓ_n(x), max ℓ_n − T_n), with T_n = ln((1−ε_n)(M−1)/ε_n).
    The defaults are the paper's receiver. A frame that is all zero, or holds a NaN or an
    infinity, erases that link for that frame.

    Args:
        fmt: the frame format.
        direct: complex (..., frame_len), from the source.
        relayed: one such array for each relay, 0 to 32 of them.
        relay_ser: each relay's mean symbol error rate ε_n, or one for all. `average` needs it;
            for the other reliabilities it is the prior's mean, by default 0.01.
        noise_var: N0, as one number or one for each link, the direct one first. None estimates
            it from each frame. A link's entry may also be an array (...), one for each frame.
        detector: `nmld`, `amld`, `pld`, or `mrc`, which trusts every relay.
        reference: `plain` compares with the reference symbol as received. `refined` first
            estimates the link's gain from the whole frame.
        reliability: `average` takes ε_n from `relay_ser`, `reported` from `reports`, and `blind`
            estimates it for each frame from how far the links agree.
        reports: for each relay, its codes (...) from `relay`, or None. A frame with NO_REPORT
            falls back to `blind`.
        out: where to put the result.

    Returns:
        uint8 (..., frame_len − 1).

    >>> from gdmrelay import modulate
    >>> fmt = FrameFormat(order=4, block_len=2, frame_len=5)
    >>> sent = modulate(fmt, [3, 0, 1, 2])
    >>> combine(fmt, 0 * sent, [2j * sent], relay_ser=[0.01]).tolist()
    [3, 0, 1, 2]
    """
    return prepare_combining(
        fmt, direct, relayed, relay_ser, noise_var, detector, reference, reliability, reports
    ).symbols(out)


def combine_llr(
    fmt: FrameFormat,
    direct: ArrayLike,
    relayed: Sequence[ArrayLike] = (),
    relay_ser: Any = None,
    noise_var: Any = 1.0,
    detector: str = "nmld",
    *,
    reference: str = "plain",
    reliability: str = "average",
    reports: Sequence[ArrayLike | None] | None = None,
    out: Floats | None = None,
) -> Floats:
    """As `combine`, but gives ln P(1)/P(0) for each bit of the symbols' Gray labels.

    Positive means 1, as gr-fec's decoders expect. `pld` has no soft output of its own, and gives
    the NMLD's.

    Returns:
        float32 (..., (frame_len − 1)·bits_per_symbol), each symbol's highest bit first.
    """
    return prepare_combining(
        fmt, direct, relayed, relay_ser, noise_var, detector, reference, reliability, reports
    ).llrs(fmt.bits_per_symbol, out)


def is_refined(reference: str) -> bool:
    return checks.choice("reference", reference, REFERENCES) == "refined"


def prepare_combining(
    fmt: FrameFormat,
    direct: ArrayLike,
    relayed: Sequence[ArrayLike],
    relay_ser: Any,
    noise_var: Any,
    detector: str,
    reference: str,
    reliability: str,
    reports: Sequence[ArrayLike | None] | None,
) -> Detection:
    """The kernel's job for the arguments of `combine`."""
    check_format(fmt)
    trusting = checks.choice("detector", detector, DETECTORS) == "mrc"
    average = checks.choice("reliability", reliability, RELIABILITIES) == "average"
    if reports is not None and reliability != "reported":
        raise ValueError(f"reports are used only with reliability='reported', not {reliability!r}")
    links = [arrays.samples("direct", direct, fmt.frame_len)]
    links += detection.branches("relayed", relayed, links[0])
    default = None if average and not trusting else DEFAULT_RELAY_SER
    rates = detection.error_rate_table(relay_ser, links, default)
    reported = None if average else report_table(reports, len(links) - 1, links[0].shape[:-1])
    return Detection(
        arrays.kernel_format(fmt),
        fmt.data_len,
        links,
        detection.noise_table(noise_var, links),
        np.zeros_like(rates) if trusting else rates,
        None if trusting else reported,
        detector,
        is_refined(reference),
    )

# SPDX-License-Identifier: GPL-3.0-or-later
"""Relaying strategies: what a relay sends for what it heard, and how the copies are weighed."""

from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gdmrelay.link.codec import Codec
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.phy import arrays
from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.combining import prepare_combining
from gdmrelay.phy.detection import Detection
from gdmrelay.phy.estimation import estimate_link
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import Forwarded, demodulate_llr, modulate, relay
from gdmrelay.phy.reports import NO_REPORT, encode_report

_CLEAN = int(encode_report(0.0))
# A relay has only the guard time, and a word that it gives up on still helps the destination.
_RELAY_ITERATIONS = 12


class Link(NamedTuple):
    """What a receiver has of one link. A strategy of the user's always gets all three as arrays.

    Attributes:
        frames: complex64 (frames, frame_len). A frame that was not heard or not sent is all zeros.
        noise_var: (frames,), of one sample. None asks for an estimate.
        reports: uint8 (frames,), the sender's report codes, with NO_REPORT where there is none.
    """

    frames: Samples
    noise_var: Any = None
    reports: Any = None

    def part(self, frames: np.ndarray) -> "Link":
        """The link in some of its frames, chosen by index or by flag."""
        return Link(*(field[frames] if np.ndim(field) else field for field in self))


@dataclass(frozen=True)
class Setup:
    """What the built-in strategies are told of the network. `report`: relays send reports."""

    codec: Codec
    receiver: ReceiverSettings
    report: bool = True


#: Set while a chain calls a user's method, so that `super()` there follows the network's settings.
active_setup: ContextVar[Setup] = ContextVar("active_setup")


def _setup_for(fmt: FrameFormat) -> Setup:
    setup = active_setup.get(None)
    return setup if setup and setup.codec.fmt == fmt else Setup(Codec(fmt), ReceiverSettings())


class Strategy:
    """Decode-and-forward with the NMLD. Subclass it, and override either method or both.

    Frames come in batches of any size, so treat each frame, or each packet, on its own.

    >>> import gdmrelay
    >>> class Threshold(gdmrelay.Strategy):
    ...     def forward(self, fmt, link):
    ...         snr = np.mean(np.abs(link.frames) ** 2, axis=-1) / link.noise_var - 1
    ...         return super().forward(fmt, link).frames * (snr > 10)[:, None]
    >>> scenario = gdmrelay.Scenario(strategy=Threshold())
    """

    #: Set it if you check CRCs and a packet takes several frames: blocks then never split one.
    whole_packets = False

    def forward(self, fmt: FrameFormat, link: Link) -> ArrayLike | Forwarded:
        """At a relay: the frames to send, complex (..., frame_len), or a `Forwarded`.

        A mean power of 1 is the source's. A frame of zeros is silence.
        """
        return self.built_in_forward(_setup_for(fmt), link)

    def combine(self, fmt: FrameFormat, links: Sequence[Link]) -> ArrayLike:
        """At the destination: each symbol value's log-likelihood, (..., frame_len − 1, order).

        The direct link is first in `links`, and relay n's is at n.
        """
        return self.built_in_detection(_setup_for(fmt), links).likelihoods(fmt.order)

    def built_in_forward(self, setup: Setup, link: Link, out: Samples | None = None) -> Forwarded:
        """`forward` unless it is overridden, with the frames made in `out`."""
        if setup.codec.ldpc:
            return _decode_and_forward(setup, link, out)[0]
        return _demodulate_and_forward(setup, link, out)

    def built_in_detection(self, setup: Setup, links: Sequence[Link]) -> Detection:
        """`combine` unless it is overridden, as a job from which the kernel decides directly."""
        receiver = setup.receiver
        reported = receiver.reliability == "reported"
        return prepare_combining(
            setup.codec.fmt,
            links[0].frames,
            [link.frames for link in links[1:]],
            receiver.relay_ser if len(links) > 1 else None,
            [link.noise_var for link in links],
            receiver.detector,
            receiver.reference,
            receiver.reliability,
            [link.reports for link in links[1:]] if reported else None,
        )


def _demodulate_and_forward(setup: Setup, link: Link, out: Samples | None) -> Forwarded:
    return relay(
        setup.codec.fmt,
        link.frames,
        reference=setup.receiver.reference,
        noise_var=link.noise_var,
        report=setup.report,
        upstream=link.reports,
        out=out,
    )


def _decode_and_forward(
    setup: Setup, link: Link, out: Samples | None
) -> tuple[Forwarded, np.ndarray]:
    """A clean copy of each word that decodes, else the decisions; and which frames are clean."""
    codec, reference = setup.codec, setup.receiver.reference
    llrs = demodulate_llr(codec.fmt, link.frames, reference=reference, noise_var=link.noise_var)
    rows, ok = codec.decode(llrs, _RELAY_ITERATIONS)
    clean = codec.frames_of(ok)
    if not ok.any():
        return _demodulate_and_forward(setup, link, out), clean
    symbols = codec.encode(rows)
    frames, reports = modulate(codec.fmt, symbols, out=out), np.full(len(clean), _CLEAN, np.uint8)
    if not ok.all():
        rest = _demodulate_and_forward(setup, link.part(~clean), None)
        frames[~clean], symbols[~clean], reports[~clean] = rest
    return Forwarded(frames, symbols, reports), clean


def _maximal_ratio(setup: Setup, links: Sequence[Link], noise_var: list[Any]) -> Detection:
    direct, *relayed = (link.frames for link in links)
    fmt, reference = setup.codec.fmt, setup.receiver.reference
    return prepare_combining(
        fmt, direct, relayed, None, noise_var, "mrc", reference, "average", None
    )


class AmplifyAndForward(Strategy):
    """A relay scales each frame to a mean power of 1. The destination adds the links' ℓ(x).

    A branch brings the relay's noise along, so its noise variance is estimated from each frame.
    """

    def built_in_forward(self, setup: Setup, link: Link, out: Samples | None = None) -> Forwarded:
        frames = arrays.samples("frames", link.frames, setup.codec.fmt.frame_len)
        parts = frames.view(np.float32)
        with np.errstate(all="ignore"):
            power = np.einsum("...k,...k->...", parts, parts) / frames.shape[-1]
            gain = (power**-0.5).astype(np.float32)
            out = np.multiply(frames, gain[..., None], out=out)
        out[~(np.isfinite(gain) & (gain > 0))] = 0
        return Forwarded(out, None, np.full(gain.shape, NO_REPORT, np.uint8))

    def built_in_detection(self, setup: Setup, links: Sequence[Link]) -> Detection:
        noise_var = [links[0].noise_var]
        for link in links[1:]:
            own = link.noise_var
            estimate = estimate_link(setup.codec.fmt, link.frames).noise_var
            noise_var.append(None if own is None else np.fmax(estimate, own))
        return _maximal_ratio(setup, links, noise_var)


class Selective(Strategy):
    """A relay sends only the packets that pass their CRC, so the destination trusts them all."""

    whole_packets = True

    def built_in_forward(self, setup: Setup, link: Link, out: Samples | None = None) -> Forwarded:
        if setup.codec.ldpc:
            forwarded, intact = _decode_and_forward(setup, link, out)
        else:
            forwarded = _demodulate_and_forward(setup, link, out)
            intact = setup.codec.intact(forwarded.symbols)
        forwarded.frames[~intact] = 0
        # The CRC settles what a report can only estimate.
        return forwarded._replace(reports=encode_report(np.where(intact, 0.0, 1.0)))

    def built_in_detection(self, setup: Setup, links: Sequence[Link]) -> Detection:
        return _maximal_ratio(setup, links, [link.noise_var for link in links])


BUILT_IN: dict[str, type[Strategy]] = {
    "df": Strategy,
    "af": AmplifyAndForward,
    "selective": Selective,
}


def overrides(strategy: Strategy, method: str) -> bool:
    """Whether the user has put a method of their own in place of `forward` or `combine`."""
    return getattr(getattr(strategy, method), "__func__", None) is not getattr(Strategy, method)


def built_in_name(strategy: Strategy) -> str | None:
    """The name of the built-in strategy that this one is, or None if the user's code runs."""
    if overrides(strategy, "forward") or overrides(strategy, "combine"):
        return None
    return next(name for name in reversed(BUILT_IN) if isinstance(strategy, BUILT_IN[name]))

# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the better receivers help, and which powers to choose: the tables of docs/receivers.md."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from bench.harness import Row
from gdmrelay.phy.fading import Fading
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.sim import Scenario, simulate_point, snr_for_ser

FRAME_LENS = (16, 64, 320, 4096)
ORDERS = (2, 4, 8, 16)
# Each with the SER to compare at. A drifting gain leaves a floor, which this has to stay above.
CHANNELS = {
    "held gain": (Fading(), 1e-4),
    "Doppler 1e-4": (Fading("doppler", doppler=1e-4), 1e-3),
    "Doppler 1e-3": (Fading("doppler", doppler=1e-3), 3e-2),
    "offset 1e-4": (Fading(carrier_offset=1e-4), 1e-4),
    "offset 1e-3": (Fading(carrier_offset=1e-3), 1e-4),
}
BASE = Scenario(FrameFormat(4, 16, 320), relays=1)


@cache
def _snr_db(scenario: Scenario, ser: float, precision: float) -> float:
    return snr_for_ser(scenario, ser, precision=precision).snr_db


def _best(scenario: Scenario) -> Scenario:
    return replace(scenario, reference="refined", reliability="reported")


def _map(quick: bool, precision: float) -> Iterator[Row]:
    for channel, (fading, ser) in CHANNELS.items():
        for order in (4,) if quick else ORDERS:
            for frame_len in (320,) if quick else FRAME_LENS:
                paper = replace(BASE, fmt=FrameFormat(order, 16, frame_len), fading=fading)
                plain, refined, best = (
                    _snr_db(scenario, ser, precision)
                    for scenario in (paper, replace(paper, reference="refined"), _best(paper))
                )
                name = f"refined gains, {channel}, M = {order}, frame {frame_len}"
                detail = f"at SER {ser:g}; with reports {plain - best:.2f} dB"
                yield Row(name, plain - refined, "dB", at_least=-0.2, detail=detail)


def _floors(quick: bool) -> Iterator[Row]:
    """An error floor has no gain in dB, so compare the errors on equal samples."""
    for order in (4,) if quick else ORDERS:
        for frame_len in (320,) if quick else FRAME_LENS:
            paper = replace(
                BASE, fmt=FrameFormat(order, 16, frame_len), fading=CHANNELS["Doppler 1e-3"][0]
            )
            sampling = {"precision": 1e-3, "max_frames": 2**25 // frame_len, "importance": False}
            plain, refined, best = (
                simulate_point(scenario, 30, **sampling).ser or math.nan
                for scenario in (paper, replace(paper, reference="refined"), _best(paper))
            )
            name = f"refined's errors, Doppler 1e-3, M = {order}, frame {frame_len}"
            detail = f"of plain's {plain:.1e} at 30 dB; with reports {best / plain:.2f}"
            yield Row(name, refined / plain, "×", detail=detail)


def _powers(precision: float) -> Iterator[Row]:
    formats = {
        "the paper's powers": BASE.fmt,
        "a peak of 2 dB": FrameFormat(4, 16, 320, max_peak_db=2),
        "equal powers": FrameFormat(4, 16, 320, rho_normal=1),
    }
    for powers, fmt in formats.items():
        paper = replace(BASE, fmt=fmt)
        receivers = {
            "plain": paper,
            "refined": replace(paper, reference="refined"),
            "refined + reported": _best(paper),
        }
        for receiver, scenario in receivers.items():
            mean_db = _snr_db(scenario, 1e-5, precision)
            detail = f"peak {mean_db + fmt.peak_db:.2f} dB"
            yield Row(f"mean SNR for 1e-5, {powers}, {receiver}", mean_db, "dB", detail=detail)


def _estimates(precision: float) -> Iterator[Row]:
    for frame_len in FRAME_LENS:
        known = _best(replace(BASE, fmt=FrameFormat(4, 16, frame_len), relays=2))
        cost_db = _snr_db(replace(known, noise="estimated"), 1e-5, precision)
        cost_db -= _snr_db(known, 1e-5, precision)
        yield Row(f"estimating the noise costs, N = 2, frame {frame_len}", cost_db, "dB")
    for kind, ser in (("rayleigh", 1e-5), ("rician", 1e-4), ("awgn", 1e-3)):
        for reference in ("plain", "refined"):
            average = replace(BASE, fading=Fading(kind), reference=reference)
            gain_db = _snr_db(average, ser, precision)
            gain_db -= _snr_db(replace(average, reliability="blind"), ser, precision)
            name = f"blind gains over average, {kind}, {reference}"
            yield Row(name, gain_db, "dB", detail=f"at SER {ser:g}")


def rows(quick: bool) -> Iterator[Row]:
    yield from _map(quick, 0.1 if quick else 0.04)
    yield from _floors(quick)
    yield from _powers(0.1 if quick else 0.02)
    yield from _estimates(0.1 if quick else 0.02)

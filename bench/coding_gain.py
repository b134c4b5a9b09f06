# SPDX-License-Identifier: GPL-3.0-or-later
"""The mean Es/N0 at which one packet in a hundred is lost, with the rate-1/2 code."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from bench.harness import Row
from gdmrelay.link.strategy import Link, Strategy
from gdmrelay.phy.fading import Fading
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.sim import Scenario, simulate

_PER = 0.01
_CAPACITY_DB = 0.19  # the Es/N0 at which coherent QPSK can carry one bit a symbol
_CODED = Scenario(reference="refined", reliability="reported", code="1/2")
_EQUAL = FrameFormat(rho_normal=1)
_ONE_LINK = replace(_CODED, relays=0, fading=Fading("awgn"))
# Each network, SNRs near its crossings with the code and without, and its target.
_NETWORKS = {
    "one relay": (_CODED, 12.0, 21, 12.5),
    "two relays": (replace(_CODED, relays=2), 8.7, 18, 9.3),
    "two relays, equal powers": (replace(_CODED, relays=2, fmt=_EQUAL), 9.9, 17, 10.6),
    "one link, no fading": (_ONE_LINK, 2.2, 13.3, None),
    "one link, no fading, equal powers": (replace(_ONE_LINK, fmt=_EQUAL), 4.35, 12.7, None),
}


class OnePass(Strategy):
    """The default likelihoods. A destination does not iterate with a `combine` of the user's."""

    def combine(self, fmt: FrameFormat, links: Sequence[Link]) -> ArrayLike:
        return super().combine(fmt, links)


def _crossing(scenario: Scenario, near_db: float, precision: float) -> tuple[float, str]:
    """From a line through two points, which move until they enclose the crossing."""
    step_db = 0.15 if scenario.fading.kind == "awgn" else 1.0
    for _ in range(8):
        snrs_db = [near_db - step_db, near_db + step_db]
        points = simulate(scenario, snrs_db, workers=1, precision=precision).points
        weak, strong = (math.log(point.per or 1e-6) for point in points)
        found_db = near_db + step_db * (weak + strong - 2 * math.log(_PER)) / (weak - strong)
        if abs(found_db - near_db) <= step_db:
            precision = max(point.estimate("per").precision or 1 for point in points)
            return found_db, f"± {precision * 2 * step_db / (weak - strong):.2f}"
        near_db += float(np.clip(found_db - near_db, -2 * step_db, 2 * step_db))
    raise OSError("the packet error rate does not cross 0.01 where it should")


def _outage_db(relays: int) -> float:
    """For selective relaying in Rayleigh fading, with an ideal code and known gains."""

    def outage(snr_db: float) -> float:
        needed, helping = 10 ** ((_CAPACITY_DB - snr_db) / 10), np.arange(relays + 1)
        chances = stats.binom.pmf(helping, relays, math.exp(-needed))
        return float(chances @ stats.gamma.cdf(needed, helping + 1))

    return float(optimize.brentq(lambda snr_db: outage(snr_db) - _PER, 0, 40))


def rows(quick: bool) -> Iterator[Row]:
    for name, (scenario, near_db, uncoded_db, target_db) in _NETWORKS.items():
        steep = scenario.fading.kind == "awgn"
        precision = (0.3 if quick else 0.15) if steep else (0.1 if quick else 0.05)
        snr_db, margin = _crossing(scenario, near_db, precision)
        one_pass_db, _ = _crossing(replace(scenario, strategy=OnePass()), near_db + 0.4, precision)
        detail = f"{margin}; {one_pass_db:.2f} without iterating"
        yield Row(name, snr_db, "dB", at_most=target_db, detail=detail)
        uncoded_db, margin = _crossing(replace(scenario, code="none"), uncoded_db, precision)
        yield Row("  without the code", uncoded_db, "dB", detail=margin)
        if not steep:
            yield Row("  outage of selective relaying", _outage_db(scenario.relays), "dB")
        if target_db or scenario is _ONE_LINK:
            bursts = replace(scenario, waveform=True)
            real_db, margin = _crossing(bursts, near_db + (0 if steep else 0.3), 2 * precision)
            if steep:
                yield Row("  real bursts, ±40 ppm", real_db, "dB", at_most=3.5, detail=margin)
            else:
                yield Row(
                    "  real bursts need more", real_db - snr_db, "dB", at_most=0.5, detail=margin
                )

# SPDX-License-Identifier: GPL-3.0-or-later
"""One relay against a lone link that spends the same air time and energy on a stronger code."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gdmrelay.phy.fading import Fading
from gdmrelay.sim import plots
from gdmrelay.sim.paper import claims
from gdmrelay.sim.paper.claims import Claim
from gdmrelay.sim.paper.lab import Lab, draw, panels
from gdmrelay.sim.points import Point
from gdmrelay.sim.results import Result
from gdmrelay.sim.scenario import Scenario

_LEVELS = (1e-1, 1e-2, 1e-3)
_MOST_FRAMES = 20_000
# Title, settings, and the step between SNRs in dB.
_CHANNELS: tuple[tuple[str, dict[str, Any], float], ...] = (
    ("Rayleigh, equal links", {}, 4.0),
    ("Rayleigh, relay's links 9 dB stronger", {"relay_gain_db": 9}, 4.0),
    ("no fading, equal links", {"fading": Fading("awgn")}, 0.25),
)
# Settings, and the SNR at which about a third of the packets is lost without fading.
_SCHEMES: dict[str, tuple[dict[str, Any], float]] = {
    "lone link, rate 1/2": ({"relays": 0, "code": "1/2"}, 1.5),
    "one relay, uncoded": ({}, 9.25),
    "lone link, rate 1/3": ({"relays": 0, "code": "1/3"}, -0.75),
    "one relay, rate 2/3": ({"code": "2/3"}, 2.25),
}


def against_lone_link(lab: Lab) -> Iterator[Claim]:
    """Packet error rate against the energy for a delivered bit, in pairs of equal throughput."""
    figure, row = panels(*(title for title, _, _ in _CHANNELS), height_in=5.4)
    for axes, (title, channel, step_db) in zip(row, _CHANNELS, strict=True):
        handles, labels = [], []
        for number, (name, (scheme, first_db)) in enumerate(_SCHEMES.items()):
            settings = {**channel, **scheme}
            if not settings.get("relays", 1):
                settings.pop("relay_gain_db", None)
            scenario = Scenario(reference="refined", reliability="reported", **settings)
            result = _until_clean(lab, scenario, first_db, step_db * (2 if lab.quick else 1))
            handles.append(
                draw(axes, result, None, number // 2, 1 - scenario.relays, rate="per", x="energy")
            )
            labels.append(
                f"{name}: {result.points[-1].throughput:.2f} user's bits in a symbol time"
            )
            needs = ", ".join(f"{_energy_at(result, level):.1f}" for level in _LEVELS)
            yield claims.finding(f"Eb/N0 for PER 0.1, 0.01, 0.001; {title}; {name}", f"{needs} dB")
        plots.rate_axes(axes, "per").set(xlabel="Eb/N0 of all transmitters (dB)", ylim=(3e-4, 0.7))
        axes.set_xlim((1, 15) if "fading" in channel else (4, 36))
        if axes is not row[0]:
            axes.set(ylabel="", yticklabels=[])
    figure.suptitle(
        "Simulated QPSK, refined + reported, with every overhead charged", fontsize="medium"
    )
    plots.legend_below(figure, handles, labels)
    lab.save(figure, "fair")


def _until_clean(lab: Lab, scenario: Scenario, first_db: float, step_db: float) -> Result:
    """The curve from `first_db` up, until it leaves the plot."""
    points: list[Point] = []
    while not points or (points[-1].per or 0) > _LEVELS[-1] / 2:
        snr_db = first_db + len(points) * step_db
        result = lab.curve(scenario, [snr_db], 0.1, f"fair-{snr_db:g}dB", _MOST_FRAMES)
        points += result.points
    return dataclasses.replace(result, points=tuple(points))


def _energy_at(result: Result, per: float) -> float:
    """Read off the curve, with a point that had no errors at its upper bound."""
    falls = [-math.log(point.per or point.per_high) for point in result.points]
    energies = [point.eb_n0_db or 0.0 for point in result.points]
    return float(np.interp(-math.log(per), falls, energies, left=math.nan, right=math.nan))

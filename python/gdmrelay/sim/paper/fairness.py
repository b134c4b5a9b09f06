# SPDX-License-Identifier: GPL-3.0-or-later
"""One relay against a lone link that spends the same air time and energy on a stronger code."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gdmrelay.phy.fading import Fading
from gdmrelay.sim import plots
from gdmrelay.sim.paper import claims
from gdmrelay.sim.paper.claims import Claim
from gdmrelay.sim.paper.lab import Lab, draw, panels
from gdmrelay.sim.results import Result
from gdmrelay.sim.scenario import Scenario

_LEVELS = (1e-1, 1e-2, 1e-3)
_MOST_FRAMES = 20_000
# Title, settings, and the SNRs of a coded link; an uncoded one needs more without fading.
_CHANNELS: tuple[tuple[str, dict[str, Any], np.ndarray], ...] = (
    ("Rayleigh, equal links", {}, np.arange(2, 35, 4)),
    ("Rayleigh, relay's links 9 dB stronger", {"relay_gain_db": 9}, np.arange(-6, 35, 4)),
    ("no fading, equal links", {"fading": Fading("awgn")}, np.arange(0, 13, 0.5)),
)
_SCHEMES: dict[str, dict[str, Any]] = {
    "lone link, rate 1/2": {"relays": 0, "code": "1/2"},
    "one relay, uncoded": {},
    "lone link, rate 1/3": {"relays": 0, "code": "1/3"},
    "one relay, rate 2/3": {"code": "2/3"},
}


def against_lone_link(lab: Lab) -> Iterator[Claim]:
    """Packet error rate against the energy for a delivered bit, in pairs of equal throughput."""
    figure, row = panels(*(title for title, _, _ in _CHANNELS), height_in=5.4)
    for axes, (title, channel, snrs_db) in zip(row, _CHANNELS, strict=True):
        handles, labels = [], []
        for number, (name, scheme) in enumerate(_SCHEMES.items()):
            settings = {**channel, **scheme}
            if not settings.get("relays", 1):
                settings.pop("relay_gain_db", None)
            scenario = Scenario(reference="refined", reliability="reported", **settings)
            result = _until_clean(lab, scenario, snrs_db)
            handles.append(
                draw(axes, result, None, number // 2, 1 - scenario.relays, rate="per", x="energy")
            )
            labels.append(
                f"{name}: {result.points[-1].throughput:.2f} user's bits in a symbol time"
            )
            needs = ", ".join(f"{_energy_at(result, level):.1f}" for level in _LEVELS)
            yield claims.finding(f"Eb/N0 for PER 0.1, 0.01, 0.001; {title}; {name}", f"{needs} dB")
        plots.rate_axes(axes, "per").set(xlabel="Eb/N0 of all transmitters (dB)", ylim=(3e-4, 0.7))
        axes.set_xlim((4, 16) if "fading" in channel else (5, 36))
        if axes is not row[0]:
            axes.set(ylabel="", yticklabels=[])
    figure.suptitle(
        "Simulated QPSK, refined + reported, with every overhead charged", fontsize="medium"
    )
    plots.legend_below(figure, handles, labels)
    lab.save(figure, "fair")


def _until_clean(lab: Lab, scenario: Scenario, snrs_db: np.ndarray) -> Result:
    """The curve, without the points that lose most packets or lie far below the plot."""
    points = []
    for snr_db in snrs_db.tolist():
        result = lab.curve(scenario, [snr_db], 0.1, f"fair-{snr_db:g}dB", _MOST_FRAMES)
        (point,) = result.points
        points += [point] if (point.per or 0) < 0.7 else []
        if (point.per or 0) < _LEVELS[-1] / 2:
            break
    return Result(scenario, result.sampling, tuple(points))


def _energy_at(result: Result, per: float) -> float:
    """Read off the curve, with a point that had no errors at its upper bound."""
    falls = [-math.log(point.per or point.per_high) for point in result.points]
    energies = [point.eb_n0_db or 0.0 for point in result.points]
    return float(np.interp(-math.log(per), falls, energies, left=math.nan, right=math.nan))

# SPDX-License-Identifier: GPL-3.0-or-later
"""The receivers that go past the paper, beside its own and beside the coherent bounds."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from gdmrelay.phy.frame import FrameFormat
from gdmrelay.sim import plots
from gdmrelay.sim.curves import fit_slope
from gdmrelay.sim.paper import claims
from gdmrelay.sim.paper.claims import Claim
from gdmrelay.sim.paper.lab import Lab, draw, panels
from gdmrelay.sim.scenario import Scenario

_FORMAT = FrameFormat(4, 16, 320)
_SNRS_DB = {1: range(4, 41, 4), 2: range(3, 37, 3), 4: range(2, 23, 2)}


class _Receiver(NamedTuple):
    name: str
    knowledge: str
    settings: dict[str, Any]
    colour: int


_REPORTED: dict[str, Any] = {"reference": "refined", "reliability": "reported"}
_RECEIVERS = (
    _Receiver("paper's NMLD", "no channel estimate; is told each relay's mean error rate", {}, 4),
    _Receiver(
        "amplify-and-forward",
        "no channel estimate, plain reference; the relays decide nothing",
        {"strategy": "af"},
        3,
    ),
    _Receiver(
        "refined + blind",
        "is told what the paper's is, and learns the rest from the received frame",
        {"reference": "refined", "reliability": "blind"},
        2,
    ),
    _Receiver(
        "refined + reported",
        "each relay adds a 6-bit estimate of its error rate to each frame",
        _REPORTED,
        0,
    ),
    _Receiver(
        "amplify-and-forward, refined",
        "with the same refined reference",
        {"strategy": "af", "reference": "refined"},
        5,
    ),
    _Receiver(
        "paper's coherent baseline",
        "every receiver is given its exact channel gains, at no cost",
        {"detector": "coherent"},
        1,
    ),
    _Receiver(
        "coherent + reported",
        "exact channel gains and the 6-bit estimates",
        {"detector": "coherent", "reliability": "reported"},
        -1,
    ),
)


def headline(lab: Lab) -> Iterator[Claim]:
    """Seven schemes with 1, 2 and 4 relays, and the SNR at which each reaches SER 1e-5."""
    figure, row = panels(*(f"{n} relay{'s' * (n > 1)}" for n in _SNRS_DB), height_in=6.2)
    table = [["relays", "---", *(receiver.name for receiver in _RECEIVERS)]]
    for axes, (relays, snrs_db) in zip(row, _SNRS_DB.items(), strict=True):
        handles, needs = [], []
        for receiver in _RECEIVERS:
            scenario = Scenario(_FORMAT, relays, **receiver.settings)
            result = lab.curve(scenario, snrs_db, 0.08, "headline")
            handles.append(draw(axes, result, None, receiver.colour, int(scenario.coherent)))
            needs.append(need := lab.snr_at(result, 1e-5, 0.02))
            yield claims.finding(f"SNR for SER 1e-5, {receiver.name}, N = {relays}", need)
        table.append([str(relays), "---", *map(str, needs)])
        labels = [f"{need.value:.1f} dB" for need in needs]
        axes.legend(handles, labels, title="SNR for 1e-5", loc="lower left", fontsize="small")
        axes.axhline(1e-5, color="grey", linewidth=0.8)
        axes.set(ylim=(1e-8, 0.3), xlabel="mean SNR of every link, Es/N0 (dB)")
        if axes is not row[0]:
            axes.set(ylabel="", yticklabels=[])
    figure.suptitle(
        "Simulated QPSK in Rayleigh fading: L = 16, frames of 320 symbols, known noise variance, "
        "95% intervals",
        fontsize="medium",
    )
    labels = [f"{receiver.name}: {receiver.knowledge}" for receiver in _RECEIVERS]
    plots.legend_below(figure, handles, labels)
    lab.save(figure, "headline")
    lab.write(
        "headline.md", "".join(f"| {' | '.join(cells)} |\n" for cells in zip(*table, strict=True))
    )


def full_diversity(lab: Lab) -> Iterator[Claim]:
    """The slope with reports, between SER 1e-6 and 1e-9."""
    figure, (axes,) = panels("Refined + reported, QPSK, L = 16, frames of 320 symbols")
    grids_db = {1: range(30, 53, 2), 2: range(22, 39, 2), 3: range(17, 32)}
    for colour, (relays, snrs_db) in enumerate(grids_db.items()):
        result = lab.curve(Scenario(_FORMAT, relays, **_REPORTED), snrs_db, 0.08, "deep")
        slope = fit_slope(result.points, high=1e-6, low=1e-9)
        draw(axes, result, f"N = {relays}: slope {slope}", colour)
        yield claims.finding(
            f"Slope from SER 1e-6 to 1e-9, refined + reported, N = {relays}", slope
        )
    axes.axhspan(1e-9, 1e-6, color="grey", alpha=0.12, label="fitted range")
    axes.legend()
    lab.save(figure, "full-diversity")

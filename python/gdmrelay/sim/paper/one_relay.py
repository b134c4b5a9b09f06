# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's experiments with a single relay."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gdmrelay.phy.frame import FrameFormat
from gdmrelay.sim import plots
from gdmrelay.sim.paper import claims
from gdmrelay.sim.paper.claims import Claim
from gdmrelay.sim.paper.lab import Lab, draw, draw_theory, panels
from gdmrelay.sim.points import Point
from gdmrelay.sim.scenario import Scenario

_SNRS_DB = range(0, 36, 5)
_DPSK = Scenario(FrameFormat(4, 1, 512))
_COHERENT = replace(_DPSK, detector="coherent")


def schemes(lab: Lab) -> Iterator[Claim]:
    """GDM with the NMLD against DPSK with the earlier detectors, for three orders."""
    figure, (axes,) = panels("One relay, frames of 320 symbols")
    for colour, order in enumerate((2, 4, 8)):
        gdm = lab.curve(Scenario(FrameFormat(order, 16, 320)), _SNRS_DB)
        yield claims.accuracy(f"Single-relay expression, M = {order}, L = 16", gdm)
        draw(axes, gdm, f"M = {order}: NMLD, L = 16", colour)
        draw_theory(axes, gdm, f"M = {order}: theory, L = 16", colour)
        dpsk = {}
        for kind, detector in enumerate(("amld", "pld"), 1):
            scenario = Scenario(FrameFormat(order, 1, 320), detector=detector)
            dpsk[detector] = lab.curve(scenario, _SNRS_DB)
            draw(axes, dpsk[detector], f"M = {order}: {detector.upper()}, DPSK", colour, kind)
    axes.legend(fontsize="small")
    lab.save(figure, "schemes")
    gain = lab.snr_at(dpsk["amld"], 1e-3).above(lab.snr_at(gdm, 1e-3))
    yield claims.about("Gain of L = 16 over DPSK, 8-PSK, SER 1e-3", 2, gain)


def block_length(lab: Lab) -> Iterator[Claim]:
    """How longer blocks close the gap to coherent detection."""
    figure, (axes,) = panels("One relay, QPSK, NMLD, frames of 512 symbols")
    curves = {}
    for colour, block_len in enumerate((1, 4, 16, 64, 256)):
        curves[block_len] = lab.curve(Scenario(FrameFormat(4, block_len, 512)), _SNRS_DB)
        draw(axes, curves[block_len], f"L = {block_len}" if block_len > 1 else "DPSK", colour)
    coherent = lab.curve(_COHERENT, _SNRS_DB)
    draw(axes, coherent, "coherent", -1, 1)
    axes.legend()
    lab.save(figure, "block-length")
    bound = lab.snr_at(coherent, 1e-5, precision=0.008)
    subject = "Gap to coherent detection at SER 1e-5, one relay, QPSK"
    yield claims.about(f"{subject}, DPSK", 3, lab.snr_at(curves[1], 1e-5).above(bound))
    gap = lab.snr_at(curves[256], 1e-5, precision=0.008).above(bound)
    yield claims.of_paper(f"{subject}, L = 256", "within 0.5 dB", gap, round(gap.value, 1) <= 0.5)


def powers(lab: Lab) -> Iterator[Claim]:
    """The error rate against the normal symbols' power."""
    snrs_db = (10, 20)
    figure, row = panels(*(f"One relay, QPSK, NMLD, {snr_db} dB" for snr_db in snrs_db))
    for colour, block_len in enumerate((8, 256)):
        best = FrameFormat(4, block_len).rho_normal
        # Theory's error rate is symmetric in the logarithm of ρ_R/ρ_N, so sample that evenly.
        octaves = (-1.5, -1, -0.5, 0, 0.5, 1, 1.5)
        near = [_rho_normal(block_len, octave) if octave else best for octave in octaves]
        points = {
            rho: lab.curve(
                Scenario(FrameFormat(4, block_len, 512, rho)),
                snrs_db,
                precision=0.01 if rho in near else 0.03,
                tag=f"rho-{rho:.4f}",
            ).points
            for rho in sorted({*near, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0})
        }
        for index, axes in enumerate(row):
            rate, low, high = _rates([pair[index] for pair in points.values()])
            style: dict[str, Any] = {"color": plots.COLOURS[colour], "marker": "o", "markersize": 3}
            label = f"L = {block_len}"
            axes.errorbar(list(points), rate, (rate - low, high - rate), label=label, **style)
            style.update(marker="*", markersize=13, linestyle="")
            axes.plot(
                best,
                points[best][index].ser or math.nan,
                label=f"{label}, best by formula",
                **style,
            )
            rate = _rates([points[rho][index] for rho in near])[0]
            bend, tilt, _ = np.polyfit(octaves, np.log(rate), 2)
            lowest = float(np.clip(-tilt / (2 * bend), -3, 3)) if bend > 0 else -np.sign(tilt) * 3
            excess = math.expm1(-bend * lowest**2 - tilt * lowest)
            yield claims.of_paper(
                f"Lowest SER against ρ_N, L = {block_len}, {snrs_db[index]} dB",
                f"at {best:.3f}",
                f"at {_rho_normal(block_len, lowest):.3f}; the formula's is {excess:.1%} higher",
                excess <= 0.02,
            )
    for scenario, label, line in ((_DPSK, "DPSK", "--"), (_COHERENT, "coherent", "-.")):
        for axes, point in zip(
            row, lab.curve(scenario, snrs_db, 0.02, "level").points, strict=True
        ):
            axes.axhline(point.ser or point.ser_high, color="black", linestyle=line, label=label)
    for axes in row:
        plots.label_densely(axes)
        axes.set_xlabel("power of a normal symbol, ρ_N")
        axes.legend(fontsize="small")
    lab.save(figure, "powers")


def _rho_normal(block_len: int, octaves: float) -> float:
    """ρ_N when ρ_R/ρ_N lies so many octaves above its best value."""
    return block_len / (block_len - 1 + math.sqrt(block_len - 1) * 2**octaves)


def _rates(points: list[Point]) -> np.ndarray:
    return np.array([(point.ser, point.ser_low, point.ser_high) for point in points], float).T

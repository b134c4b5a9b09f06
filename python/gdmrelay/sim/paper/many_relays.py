# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's experiments with several relays, all with ordinary DPSK."""

from collections.abc import Iterator

from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.theory import diversity_order
from gdmrelay.sim.curves import Slope, fit_slope
from gdmrelay.sim.paper import claims
from gdmrelay.sim.paper.claims import Claim
from gdmrelay.sim.paper.lab import Lab, draw, draw_theory, panels
from gdmrelay.sim.results import Result
from gdmrelay.sim.scenario import Scenario

_PRECISION = 0.1


def _dqpsk(lab: Lab, relays: int, detector: str, error_free: int = 0) -> Result:
    scenario = Scenario(FrameFormat(4, 1, 320), relays, detector, error_free=error_free)
    return lab.curve(scenario, range(0, 36, 5), _PRECISION)


def _final_slope(result: Result) -> Slope:
    return fit_slope(result.points[-3:])


def relay_counts(lab: Lab) -> Iterator[Claim]:
    """The three detectors and the closed form, with 2, 3, 4 and 6 relays."""
    figure, (axes,) = panels("8-DPSK, the relays' links 10 dB above the direct one", height_in=6)
    curves: dict[str, dict[int, Result]] = {"nmld": {}, "amld": {}, "pld": {}}
    for colour, relays in enumerate((2, 3, 4, 6)):
        for kind, detector in enumerate(curves):
            scenario = Scenario(FrameFormat(8, 1, 320), relays, detector, relay_gain_db=10)
            curves[detector][relays] = result = lab.curve(scenario, range(0, 31, 5), _PRECISION)
            draw(axes, result, f"N = {relays}: {detector.upper()}", colour, kind)
        draw_theory(axes, result, f"N = {relays}: closed form", colour)
    axes.legend(fontsize="small")
    lab.save(figure, "relays")
    nmld = curves["nmld"]
    pairs = zip(nmld.values(), curves["amld"].values(), strict=True)
    yield claims.same_rates("NMLD against AMLD, 8-DPSK, N = 2, 3, 4 and 6", pairs)
    for relays, result in nmld.items():
        subject = f"Diversity of the NMLD, 8-DPSK, N = {relays}"
        yield claims.diversity(subject, diversity_order(relays), _final_slope(result))
    for relays, result in nmld.items():
        yield claims.accuracy(f"Closed form, 8-DPSK, N = {relays}", result)


def error_free(lab: Lab) -> Iterator[Claim]:
    """What relays that never err do to the slope."""
    figure, (left, right) = panels("DQPSK, equal links", "DQPSK, AMLD, 3 relays")
    pairs = []
    for colour, relays in enumerate((2, 3)):
        nmld, amld = _dqpsk(lab, relays, "nmld"), _dqpsk(lab, relays, "amld")
        perfect = _dqpsk(lab, relays, "nmld", error_free=relays)
        pairs.append((nmld, amld))
        draw(left, nmld, f"N = {relays}: NMLD", colour)
        draw(left, amld, f"N = {relays}: AMLD", colour, 1)
        draw(left, perfect, f"N = {relays}: NMLD, all relays error-free", colour, 2)
        draw_theory(left, nmld, f"N = {relays}: closed form", colour)
        yield claims.accuracy(f"Closed form, DQPSK, N = {relays}", nmld)
        subject = f"Diversity of the NMLD, DQPSK, N = {relays}"
        yield claims.diversity(subject, diversity_order(relays), _final_slope(nmld))
        yield claims.diversity(f"{subject}, all error-free", relays + 1, _final_slope(perfect))
    yield claims.same_rates("NMLD against AMLD, DQPSK, N = 2 and 3", pairs)
    for count in range(4):
        result = _dqpsk(lab, 3, "amld", error_free=count)
        draw(right, result, f"{count} error-free", count)
        subject = f"Diversity of the AMLD, DQPSK, N = 3, {count} error-free"
        yield claims.diversity(subject, diversity_order(3, count), _final_slope(result))
    left.legend(fontsize="small")
    right.legend()
    lab.save(figure, "error-free")


def coherent(lab: Lab) -> Iterator[Claim]:
    """The NMLD against the two receivers that know the gains."""
    figure, (axes,) = panels("QPSK, equal links")
    labels = {"nmld": "NMLD, DPSK", "coherent": "coherent AMLD", "coherent-mmse": "coherent MMSE"}
    for colour, relays in enumerate((2, 3)):
        curves = {detector: _dqpsk(lab, relays, detector) for detector in labels}
        for kind, (detector, label) in enumerate(labels.items()):
            draw(axes, curves[detector], f"N = {relays}: {label}", colour, kind)
        nmld, bound, mmse = curves.values()
        loss = lab.snr_at(nmld, 1e-5, 0.03).above(lab.snr_at(bound, 1e-5, 0.03))
        yield claims.about(f"Loss of DQPSK to the coherent AMLD, N = {relays}, SER 1e-5", 3, loss)
        subject = f"Diversity of the coherent AMLD, N = {relays}"
        yield claims.diversity(subject, diversity_order(relays), _final_slope(bound))
        lead = lab.snr_at(mmse, 1e-3, 0.03).above(lab.snr_at(nmld, 1e-3, 0.03))
        subject = f"Lead of the NMLD over the coherent MMSE, N = {relays}, SER 1e-3"
        yield claims.of_paper(subject, "large", lead, lead.value > 3)
    axes.legend(fontsize="small")
    lab.save(figure, "coherent")

# SPDX-License-Identifier: GPL-3.0-or-later
"""Which of the paper's expressions, if any, describes a scenario."""

from typing import NamedTuple

from gdmrelay.phy import theory
from gdmrelay.sim.scenario import Scenario


class Prediction(NamedTuple):
    """An error rate by theory, and the name of the expression behind it."""

    ser: float
    expression: str


def predict(scenario: Scenario, snr_db: float) -> Prediction | None:
    """The SER by theory. None for a receiver or a network that the analysis does not cover."""
    fading = scenario.fading
    if scenario.reference != "plain" or fading.kind == "doppler" or fading.carrier_offset:
        return None
    if scenario.extensions:
        return None
    if not scenario.relays:
        return Prediction(scenario.link_ser(snr_db), "single link")
    branches = set(scenario.branch_snrs_db(snr_db))
    papers_receiver = scenario.detector in ("nmld", "amld", "pld")
    papers_receiver &= scenario.reliability == "average"
    if not papers_receiver or scenario.k_factor or scenario.error_free or len(branches) > 1:
        return None
    first_db, *_, last_db = branch = branches.pop()
    if len(branch) > 2:
        return None
    if scenario.relays == 1:
        ser = theory.single_relay_ser(scenario.fmt, snr_db, first_db, last_db)
        return Prediction(float(ser), "single relay")
    if first_db != last_db:
        return None
    ser = theory.multi_relay_ser(scenario.fmt, scenario.relays, snr_db, first_db)
    return Prediction(float(ser), "closed form")

# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo error rates of a relay network, with confidence intervals. Needs no GNU Radio."""

from gdmrelay.sim.curves import Crossing, Slope, fit_slope, snr_for_per, snr_for_ser
from gdmrelay.sim.feedback import Study, load_goodput, plot_goodput, simulate_goodput
from gdmrelay.sim.plots import plot_results
from gdmrelay.sim.points import Point
from gdmrelay.sim.results import Result, load_result
from gdmrelay.sim.scenario import Scenario
from gdmrelay.sim.sweep import simulate, simulate_point
from gdmrelay.sim.waveform import Waveform
from gdmrelay.sim.workers import open_workers

__all__ = [
    "Crossing",
    "Point",
    "Result",
    "Scenario",
    "Slope",
    "Study",
    "Waveform",
    "fit_slope",
    "load_goodput",
    "load_result",
    "open_workers",
    "plot_goodput",
    "plot_results",
    "simulate",
    "simulate_goodput",
    "simulate_point",
    "snr_for_per",
    "snr_for_ser",
]

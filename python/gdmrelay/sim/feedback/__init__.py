# SPDX-License-Identifier: GPL-3.0-or-later
"""The goodput of a network with feedback, from the state machines that the nodes run."""

from gdmrelay.sim.feedback.plots import plot_goodput
from gdmrelay.sim.feedback.results import GoodputPoint, GoodputResult, load_goodput
from gdmrelay.sim.feedback.study import Study
from gdmrelay.sim.feedback.sweep import simulate_goodput

__all__ = [
    "GoodputPoint",
    "GoodputResult",
    "Study",
    "load_goodput",
    "plot_goodput",
    "simulate_goodput",
]

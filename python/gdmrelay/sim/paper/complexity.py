# SPDX-License-Identifier: GPL-3.0-or-later
"""The detectors' cost against the order and the number of relays: counted, and timed."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from gdmrelay.phy.combining import combine
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import Fading, draw_gains, propagate
from gdmrelay.phy.frame import ORDERS, FrameFormat
from gdmrelay.phy.modem import modulate
from gdmrelay.phy.theory import COUNTED_DETECTORS, operation_counts, relay_ser
from gdmrelay.sim import plots
from gdmrelay.sim.paper import claims
from gdmrelay.sim.paper.claims import Claim
from gdmrelay.sim.paper.lab import Lab

_RELAYS = (1, 2, 4, 6, 8, 10, 12)
_FRAMES = 128
_SNR_DB = 20
_FRAME_LEN = 320

Case = tuple[int, int]  # the order and the number of relays


def complexity(lab: Lab) -> Iterator[Claim]:
    sweeps = {
        "order M, with one relay": {order: (order, 1) for order in ORDERS},
        "relays N, with 8-DPSK": {relays: (8, relays) for relays in _RELAYS},
    }
    figure = plots.new_figure(11, 7.5)
    every_case = {case for cases in sweeps.values() for case in cases.values()}
    times_ns = _times_ns(every_case, turns=2 if lab.quick else 15)
    for (label, cases), (timed, counted) in zip(sweeps.items(), figure.subplots(2, 2), strict=True):
        for index, detector in enumerate(COUNTED_DETECTORS):
            style = {"label": detector.upper(), "marker": plots.MARKERS[index]}
            style["color"] = plots.COLOURS[index]
            timed.plot(list(cases), [times_ns[case][detector] for case in cases.values()], **style)
            counts = [operation_counts(detector, *case).total for case in cases.values()]
            counted.plot(list(cases), counts, **style)
        timed.set_ylabel("CPU time for a symbol on this machine (ns)")
        counted.set_ylabel("operations for a symbol, by the paper's count")
        for axes in (timed, counted):
            if max(cases) == ORDERS[-1]:
                axes.set(xscale="log", yscale="log")
                axes.minorticks_off()
                plots.label_densely(axes)
            axes.set_xlabel(label)
            axes.set_xticks(list(cases), [str(value) for value in cases])
            axes.grid(alpha=0.35)
            axes.legend()
    lab.save(figure, "complexity")

    nmld, amld = (operation_counts(detector, 8, 12).total for detector in ("nmld", "amld"))
    saving = f"{1 - nmld / amld:.2%}"
    time_saving = 1 - times_ns[8, 12]["nmld"] / times_ns[8, 12]["amld"]
    yield claims.of_paper(
        "Operations that the NMLD saves on the AMLD, M = 8, N = 12",
        "84.39%",
        f"{saving} by count; {time_saving:.0%} of the run time",
        saving == "84.39%",
    )
    for detector, stated, power in (("nmld", "linear", 1), ("amld", "quadratic", 2)):
        large = ORDERS[2:]
        cost = [times_ns[order, 1][detector] for order in large]
        growth = np.polyfit(np.log(large), np.log(cost), 1)[0]
        subject = f"Run time of the {detector.upper()} against M, from 8 to 64"
        measured = f"grows as M^{growth:.1f}"
        if detector == "amld":
            measured += "; this one sums over the alphabet once, not once for each symbol"
        yield claims.of_paper(subject, stated, measured, round(growth) == power)


def _times_ns(cases: Iterable[Case], turns: int) -> dict[Case, dict[str, float]]:
    """Each detector's least CPU time for a symbol. Cases take turns, to meet the same load."""
    calls = {case: _detection(*case) for case in cases}
    least = {case: dict.fromkeys(COUNTED_DETECTORS, math.inf) for case in calls}
    for _ in range(turns):
        for case, detect in calls.items():
            detect("nmld")  # brings the samples into the cache
            for detector in COUNTED_DETECTORS:
                started_ns = time.thread_time_ns()
                detect(detector)
                taken_ns = (time.thread_time_ns() - started_ns) / (_FRAMES * (_FRAME_LEN - 1))
                least[case][detector] = min(least[case][detector], taken_ns)
    return least


def _detection(order: int, relays: int) -> Callable[[str], object]:
    fmt = FrameFormat(order, 1, _FRAME_LEN)
    frames = modulate(fmt, random_symbols(order, 1, 0, _FRAMES, fmt.data_len))
    amplitude = 10 ** (_SNR_DB / 20)
    direct, *relayed = (
        propagate(frames, amplitude * draw_gains(Fading(), link, 0, _FRAMES, fmt.frame_len), link)
        for link in range(relays + 1)
    )
    return partial(combine, fmt, direct, relayed, [relay_ser(fmt, _SNR_DB)] * relays, 1.0)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Goodput against SNR, of runs with feedback and without."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gdmrelay.phy import checks
from gdmrelay.sim import plots
from gdmrelay.sim.costs import Costs
from gdmrelay.sim.feedback.results import GoodputResult
from gdmrelay.sim.results import AnyPath, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def goodput_rows(result: GoodputResult | Result) -> np.ndarray:
    """A row for each measured point: the SNR, then the goodput and its interval in bit/s."""
    if isinstance(result, GoodputResult):
        rows = [
            (p.snr_db, p.goodput_bps, p.goodput_low_bps, p.goodput_high_bps)
            for p in result.points
            if p.transfers
        ]
    else:
        scenario = result.scenario
        best = Costs.of(scenario).throughput(0.0) * scenario.bursts.symbol_rate
        rows = [
            (p.snr_db, best * (1 - (p.per or 0)), best * (1 - p.per_high), best * (1 - p.per_low))
            for p in result.points
            if p.frames
        ]
    return np.array(sorted(rows)).reshape(-1, 4)


def goodput_axes(axes: Axes) -> Axes:
    axes.set(xlabel="mean SNR of the direct link, Es/N0 (dB)", ylabel="goodput (kbit/s)")
    axes.grid(alpha=0.35)
    return axes


def describe(results: Sequence[GoodputResult | Result]) -> tuple[str, list[str]]:
    """The settings that the runs share, and each one's others."""
    scenarios, extras = [], []
    for result in results:
        if isinstance(result, GoodputResult):
            study, network = result.study, result.study.network
            scenarios.append(study.scenario)
            sizes = {"frames_per_slot": network.slot_frames, "guard_s": study.guard_s}
            extras.append({"feedback": "on", "code": study.code, **sizes})
        else:
            scenarios.append(result.scenario)
            extras.append({"feedback": "off", "code": result.scenario.code})
    return plots.describe(scenarios, extras)


def plot_goodput(
    results: GoodputResult | Sequence[GoodputResult | Result],
    path: AnyPath | None = None,
    *,
    labels: Sequence[str] | None = None,
) -> Figure:
    """Plot runs with their intervals, and save the figure if `path` is given.

    A run without feedback counts the packets that arrive, although its file would have holes.
    """
    results = [results] if isinstance(results, GoodputResult) else list(results)
    checks.integer("the number of results", len(results), 1, plots.MAX_CURVES)
    if labels is not None and len(labels) != len(results):
        raise ValueError(f"give one label for each of the {len(results)} runs, not {len(labels)}")
    if path is not None:
        plots.check_plot_path(path)
    title, own_labels = describe(results)
    figure = plots.new_figure()
    axes = goodput_axes(figure.subplots())
    axes.set_title(textwrap.fill(title, 85), fontsize="medium", parse_math=False)
    handles = []
    for index, result in enumerate(results):
        snr_db, *values = goodput_rows(result).T
        goodput, low, high = np.array(values) / 1e3
        style = plots.COLOURS[index % len(plots.COLOURS)], plots.MARKERS[index % len(plots.MARKERS)]
        errors = np.maximum([goodput - low, high - goodput], 0)
        handles.append(
            axes.errorbar(snr_db, goodput, errors, color=style[0], marker=style[1], ms=4, capsize=2)
        )
    axes.set_ylim(bottom=0)
    plots.plain_legend(axes, handles, labels or own_labels)
    if path is not None:
        figure.savefig(path)
    return figure

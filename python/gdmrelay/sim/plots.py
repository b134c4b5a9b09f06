# SPDX-License-Identifier: GPL-3.0-or-later
"""Error-rate plots. They use no global state of Matplotlib's, and no window."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gdmrelay.phy import checks
from gdmrelay.phy.frame import best_powers
from gdmrelay.sim.analysis import predict
from gdmrelay.sim.points import Point
from gdmrelay.sim.results import AnyPath, Result, as_text
from gdmrelay.sim.scenario import Scenario
from gdmrelay.sim.storage import check_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RATES = {
    "ser": "symbol error rate",
    "ber": "bit error rate",
    "fer": "frame error rate",
    "per": "packet error rate",
}
#: What either axis can show besides.
COSTS = {
    "throughput": "user's bits delivered in a symbol time",
    "energy": "energy of all transmitters for a delivered bit, Eb/N0 (dB)",
}
X_AXES = {"snr": "mean SNR of the direct link, Es/N0 (dB)", **COSTS}
Y_AXES = {**RATES, **COSTS}
_FIELDS = {"snr": "snr_db", "energy": "eb_n0_db", "throughput": "throughput"}
SUFFIXES = (".png", ".pdf", ".svg")
# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^Pv*X"
MAX_CURVES = 56
_ALWAYS_NAMED = ("order", "block_len", "frame_len", "relays")


def check_plot_path(path: AnyPath) -> Path:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise ValueError(f"the name of the plot {path} must end in one of {', '.join(SUFFIXES)}")
    return check_writable(path)


def new_figure(width_in: float = 7.0, height_in: float = 5.0) -> Figure:
    from matplotlib.figure import Figure  # slow to import, and workers never draw

    return Figure(figsize=(width_in, height_in), dpi=130, layout="constrained")


def rate_axes(axes: Axes, rate: str = "ser", x: str = "snr") -> Axes:
    axes.set(yscale="log" if rate in RATES else "linear", xlabel=X_AXES[x], ylabel=Y_AXES[rate])
    axes.grid(alpha=0.35)
    return axes


def label_densely(axes: Axes) -> None:
    """Number a logarithmic y axis of few decades at 1, 2 and 5."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def legend_below(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend for all panels, in room of its own. Matplotlib can do that itself from 3.7."""
    share = (0.15 + 0.21 * len(labels)) / figure.get_figheight()
    engine: Any = figure.get_layout_engine()
    engine.set(rect=(0, share, 1, 1 - share))
    figure.legend(handles, labels, loc="lower center", frameon=False, handlelength=3)


def _estimate(point: Point, name: str) -> list[float | None]:
    """A quantity and its interval. Those of the costs follow from the packet error rate's."""
    if name in RATES:
        return [value or None for value in point.estimate(name)]
    value, delivered = getattr(point, _FIELDS[name]), 1 - (point.per or 0)
    if value is None or not delivered or name == "snr":
        return [value] * 3
    least, most = (
        max(1 - per, 1e-3 * delivered) / delivered for per in (point.per_high, point.per_low)
    )
    if name == "throughput":
        return [value, value * least, value * most]
    return [value, value - 10 * math.log10(most), value - 10 * math.log10(least)]


def draw_result(axes: Axes, result: Result, rate: str = "ser", x: str = "snr", **style: Any) -> Any:
    """Draw a curve with its intervals, and points without errors as upper bounds.

    Returns the handle for a legend.
    """
    points = sorted((point for point in result.points if point.frames), key=lambda p: p.snr_db)
    rows = [[_estimate(point, x)[0], *_estimate(point, rate)] for point in points]
    place, value, low, high = np.array(rows, float).reshape(-1, 4).T
    style = {"markersize": 4, "linewidth": 1.2, "capsize": 2, "elinewidth": 0.8, **style}
    seen = ~np.isnan(value)
    errors = np.array([value - np.nan_to_num(low), high - value])[:, seen]
    curve = axes.errorbar(place[seen], value[seen], errors, **style)
    if not seen.all():
        colour, bound = curve[0].get_color(), high[~seen]
        axes.errorbar(place[~seen], bound, bound / 2, uplims=True, fmt="_", color=colour)
    return curve


def draw_theory(axes: Axes, result: Result, **style: Any) -> bool:
    """Draw the paper's expression for a result's scenario, if it has one."""
    snrs_db = [point.snr_db for point in result.points]
    margin = 1 if len(snrs_db) == 1 else 0
    grid = np.linspace(min(snrs_db) - margin, max(snrs_db) + margin, 60)
    predictions = [predict(result.scenario, snr_db) for snr_db in grid]
    if not all(predictions):
        return False
    rates = np.array([prediction.ser for prediction in predictions if prediction])
    # Without fading, theory plunges hundreds of decades past the last point that has errors.
    rates[rates < min(point.ser_low or point.ser_high for point in result.points) / 1e3] = np.nan
    axes.plot(grid, rates, **{"linestyle": ":", "linewidth": 1.2, **style})
    return True


def plot_results(
    results: Result | Sequence[Result],
    path: AnyPath | None = None,
    *,
    labels: Sequence[str] | None = None,
    rate: str = "ser",
    theory: bool = True,
    x: str = "snr",
) -> Figure:
    """Plot one or several runs, and save the figure if `path` (.png, .pdf or .svg) is given.

    The title names the settings that the runs share and the legend, unless `labels` are given,
    those in which they differ. `rate` is "ser", "ber", "fer", "per", "throughput" or "energy", and
    `x` is "snr" or one of the last two. Theory covers the SER against the SNR.
    """
    from matplotlib.lines import Line2D

    results = [results] if isinstance(results, Result) else list(results)
    checks.integer("the number of results", len(results), 1, MAX_CURVES)
    checks.choice("rate", rate, Y_AXES)
    checks.choice("x", x, X_AXES)
    for name in {rate, x}:
        _check_has(results, name)
    if labels is not None and len(labels) != len(results):
        raise ValueError(f"give one label for each of the {len(results)} runs, not {len(labels)}")
    if path is not None:
        check_plot_path(path)
    title, own_labels = describe([result.scenario for result in results])
    figure = new_figure()
    axes = rate_axes(figure.subplots(), rate, x)
    axes.set_title(textwrap.fill(title, 85), fontsize="medium", parse_math=False)
    handles, texts, predicted = [], list(labels or own_labels), False
    for index, result in enumerate(results):
        colour, marker = COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)]
        handles.append(draw_result(axes, result, rate, x, color=colour, marker=marker))
        if theory and (rate, x) == ("ser", "snr"):
            predicted |= draw_theory(axes, result, color=colour)
    if predicted:
        handles.append(Line2D([], [], color="grey", linestyle=":"))
        texts.append("theory")
    points = [point for result in results for point in result.points if point.frames]
    if rate in RATES and not all(point.estimate(rate).rate for point in points):
        handles.append(Line2D([], [], color="grey", linestyle="", marker=r"$\downarrow$"))
        texts.append("no errors: upper bound")
    plain_legend(axes, handles, texts)
    if path is not None:
        figure.savefig(path)
    return figure


def plain_legend(axes: Axes, handles: Sequence[Any], texts: Sequence[str]) -> None:
    legend = axes.legend(handles, [""] * len(handles), fontsize="small")
    # Set afterwards, or Matplotlib would drop a label that starts with _ and parse one with $.
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set(text=text, parse_math=False)


def _check_has(results: Sequence[Result], name: str) -> None:
    for number, result in enumerate(results, 1):
        is_older = any(point.frames and point.throughput is None for point in result.points)
        if is_older and (name in COSTS or (name == "per" and result.scenario.frames_sent > 1)):
            raise ValueError(
                f"run {number} is from version {result.version}, which did not measure {name}: "
                "simulate it again"
            )


def describe(
    scenarios: Sequence[Scenario], extras: Sequence[dict[str, Any]] = ()
) -> tuple[str, list[str]]:
    """The settings that all scenarios share, without the usual ones, and each one's others.

    `extras` has further settings for each scenario.
    """
    usual = _short_config(Scenario())
    usual |= {key: None for extra in extras for key in extra if key not in usual}
    configs = [usual | _short_config(scenario) for scenario in scenarios]
    for config, extra in zip(configs, extras, strict=False):
        config |= extra
    varying = [key for key in usual if any(config[key] != configs[0][key] for config in configs)]
    # The built-in strategies besides df have no choice of detector.
    weighs = all(scenario.strategy not in ("af", "selective") for scenario in scenarios)
    named = (*_ALWAYS_NAMED, "detector") if weighs else _ALWAYS_NAMED
    shared = [
        key
        for key in usual
        if key not in varying and (key in named or configs[0][key] != usual[key])
    ]

    def listed(config: dict[str, Any], keys: list[str]) -> str:
        return ", ".join(f"{key} {as_text(config[key])}" for key in keys)

    return listed(configs[0], shared), [listed(each, varying) or "simulated" for each in configs]


def _short_config(scenario: Scenario) -> dict[str, Any]:
    fmt = scenario.fmt
    best = fmt.rho_normal == best_powers(fmt.block_len)[1]
    powers = "best" if best else f"{fmt.rho_normal:.4g}"
    return {**scenario.to_config(), **asdict(scenario.bursts), "rho_normal": powers}

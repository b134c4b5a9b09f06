# SPDX-License-Identifier: GPL-3.0-or-later
"""What the experiments share: workers, a folder that keeps their points, and a drawing style."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gdmrelay.sim import plots, storage
from gdmrelay.sim.curves import as_ser, find_crossing
from gdmrelay.sim.paper.claims import Decibels
from gdmrelay.sim.points import Point, Sampling
from gdmrelay.sim.results import Result
from gdmrelay.sim.scenario import Scenario
from gdmrelay.sim.sweep import simulate
from gdmrelay.sim.workers import Workers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_QUICK_WIDENING = 4
_QUICK_FRAMES = 4000


class Lab:
    """Measures curves, each into a result file of its own in `folder`/data."""

    def __init__(
        self, folder: Path, workers: Workers, seed: int, quick: bool, overwrite: bool
    ) -> None:
        self.quick = quick
        self._seed = Sampling(seed=seed).seed
        self._folder, self._workers, self._overwrite = folder, workers, overwrite
        self._measured: set[str] = set()
        (folder / "data").mkdir(parents=True, exist_ok=True)
        storage.check_writable(folder / "claims.md")

    def curve(
        self,
        scenario: Scenario,
        snrs_db: Iterable[float],
        precision: float = 0.05,
        tag: str = "",
        max_frames: int = Sampling.max_frames,
    ) -> Result:
        """`tag` tells apart the curves of one scenario."""
        name = _file_name(scenario, tag)
        # Curves with seeds of their own are independent, as the margins of their ratios assume.
        seed = (self._seed + int.from_bytes(name.encode(), "little") % (2**61 - 1)) % 2**64
        result = simulate(
            scenario,
            snrs_db,
            workers=self._workers,
            path=self._folder / "data" / name,
            overwrite=self._overwrite and name not in self._measured,
            precision=precision * (_QUICK_WIDENING if self.quick else 1),
            max_frames=_QUICK_FRAMES if self.quick else max_frames,
            seed=seed,
        )
        self._measured.add(name)
        return result

    def snr_at(
        self, result: Result, level: float, precision: float = 0.015, rate: str = "ser"
    ) -> Decibels:
        """The SNR at which a curve reaches `level`, from one more, finer point."""

        def measure(snr_db: float) -> Point:
            fine = self.curve(result.scenario, [snr_db], precision, f"at-{snr_db:g}dB")
            return as_ser(fine.points[0], rate)

        return Decibels.at(
            find_crossing([as_ser(each, rate) for each in result.points], level, measure)
        )

    def save(self, figure: Figure, name: str) -> None:
        for suffix in (".png", ".pdf"):
            figure.savefig(self._folder / f"{name}{suffix}")

    def write(self, name: str, text: str) -> None:
        storage.write_whole(self._folder / name, text)


def _file_name(scenario: Scenario, tag: str) -> str:
    fmt = scenario.fmt
    parts = [f"M{fmt.order}", f"L{fmt.block_len}", f"F{fmt.frame_len}", f"N{scenario.relays}"]
    parts += [scenario.detector, scenario.reference, scenario.reliability]
    parts += [f"{scenario.error_free}-error-free"] if scenario.error_free else []
    parts += [str(scenario.strategy)] if scenario.strategy != "df" else []
    parts += [f"code{scenario.code.replace('/', 'of')}"] if scenario.code != "none" else []
    parts += [scenario.fading.kind] if scenario.fading.kind != "rayleigh" else []
    parts += [f"relays+{scenario.relay_gain_db}dB"] if scenario.relay_gain_db else []
    return "-".join(filter(None, [*parts, tag])) + ".json"


def panels(*titles: str, height_in: float = 4.8) -> tuple[Figure, list[Axes]]:
    """A figure with one error-rate panel for each title, side by side."""
    figure = plots.new_figure(7 if len(titles) == 1 else 11, height_in)
    row = figure.subplots(1, len(titles), squeeze=False)[0]
    for axes, title in zip(row, titles, strict=True):
        plots.rate_axes(axes).set_title(title, fontsize="medium")
    return figure, list(row)


def draw(
    axes: Axes, result: Result, label: str | None, colour: int, kind: int = 0, **axis: str
) -> Any:
    """Draw a curve. `colour` and `kind` number the two things that vary within a panel."""
    return plots.draw_result(
        axes,
        result,
        **axis,
        label=label,
        color=plots.COLOURS[colour],
        marker=plots.MARKERS[kind],
        linestyle=("-", "--", "-.")[kind % 3],
        markerfacecolor="none" if kind else plots.COLOURS[colour],
    )


def draw_theory(axes: Axes, result: Result, label: str, colour: int) -> None:
    plots.draw_theory(axes, result, label=label, color=plots.COLOURS[colour])

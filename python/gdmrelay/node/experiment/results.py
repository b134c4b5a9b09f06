# SPDX-License-Identifier: GPL-3.0-or-later
"""An experiment's figures for each step, as a record, a table and a plot."""

import dataclasses
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

import gdmrelay
from gdmrelay.link.tally import Record, decibels
from gdmrelay.node.display import link_name
from gdmrelay.node.experiment.logs import Rounds, Run, Values
from gdmrelay.node.experiment.prediction import predict
from gdmrelay.radio.emulated import is_simulated
from gdmrelay.sim import plots
from gdmrelay.sim.intervals import Sums, weighted_interval

FORMAT = 1
CURVES = ("direct", "combined")
_RESAMPLINGS = 400
_BARS: dict[str, Any] = {"elinewidth": 0.7, "capsize": 2}


def _mean_db(snr: Values) -> float | None:
    """A burst that was missed counts as no power, which is close to the truth."""
    return round(decibels(snr.mean()), 2) if snr.any() else None


def _point(run: Run, back_off_db: float, rounds: Rounds) -> Record:
    point: Record = {
        "back_off_db": back_off_db,
        "rounds": len(rounds),
        "symbols": len(rounds) * run.frames_per_slot * run.fmt.data_len,
        "snr_db": [_mean_db(link) for link in run.snr[rounds].T],
        "relay_snr_db": [log and _mean_db(log.snr[rounds]) for log in run.relays],
    }
    for name, predicted in predict(run, rounds).items():
        # A round, which has one fade on each link, is the independent trial.
        wrong = run.wrong[name][rounds]
        ser, low, high = weighted_interval(Sums.of(wrong), len(wrong), np.count_nonzero(wrong), 1.0)
        point[name] = {"ser": ser, "ser_low": low, "ser_high": high, "predicted_ser": predicted}
    return point


def _back_off_at(back_off_db: list[float], rates: Values, ser: float) -> float:
    """Where a curve first falls below `ser`, or NaN."""
    for (weak, above), (strong, below) in itertools.pairwise(zip(back_off_db, rates, strict=True)):
        if above >= ser > below > 0:
            return weak + (strong - weak) * math.log(above / ser) / math.log(above / below)
    return math.nan


def _cooperation_gain(run: Run, counted: dict[float, Rounds]) -> Record | None:
    """How much less gain each transmitter needs with the relays, with a bootstrap interval.

    It is given at the lowest rate that both curves cross in nearly every resampling of the rounds.
    """
    rng = np.random.default_rng(1)

    def curves(resample: bool) -> Values:
        picks = [rng.choice(each, len(each)) if resample else each for each in counted.values()]
        return np.array([[run.wrong[curve][pick].mean() for pick in picks] for curve in CURVES])

    draws = [curves(resample=index > 0) for index in range(1 + _RESAMPLINGS)]
    for ser in (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
        crossings = [[_back_off_at(list(counted), rates, ser) for rates in draw] for draw in draws]
        gains_db = np.diff(crossings).ravel()
        if not math.isnan(gains_db[0]) and np.isnan(gains_db).mean() <= 0.05:
            figures = np.round([gains_db[0], *np.nanquantile(gains_db, [0.025, 0.975])], 2).tolist()
            return {"ser": ser, **dict(zip(("gain_db", "low_db", "high_db"), figures, strict=True))}
    return None


def summarise(run: Run) -> Record:
    counted = {}
    for step, back_off_db in enumerate(run.steps.back_off_db):
        rounds = np.array(run.steps.counted_rounds(step))
        if run.logged[rounds].any():
            counted[back_off_db] = rounds[run.logged[rounds]]
    if not counted or not run.snr.any():
        raise ValueError("the destination's log holds no round: did it hear the source or a relay?")
    config = {
        "frame": dataclasses.asdict(run.fmt),
        "relays": len(run.relays),
        "strategy": run.strategy_name,
        "code": run.code,
        "receiver": dataclasses.asdict(run.receiver),
        "radio": run.radio,
        "simulated": is_simulated(run.radio),
    }
    return {
        "format": FORMAT,
        "version": gdmrelay.__version__,
        "config": config,
        "points": [_point(run, *step) for step in counted.items()],
        "cooperation_gain": _cooperation_gain(run, counted),
    }


def _axis_slot(points: list[Record]) -> int:
    """The direct link gives the SNR axis, unless a relay's was heard in more of the steps."""
    heard = np.array([[snr_db is not None for snr_db in point["snr_db"]] for point in points])
    return int(heard.sum(axis=0).argmax())


def table(result: Record) -> list[str]:
    def cell(value: float | None, style: str) -> str:
        return f"{'-' if value is None else format(value, style):>11}"

    slot = _axis_slot(result["points"])
    titles = ("back-off dB", "rounds", "SNR dB", "direct", "predicted", "combined", "predicted")
    lines = ["".join(f"{title:>11}" for title in titles)]
    for point in result["points"]:
        row = cell(point["back_off_db"], "g") + cell(point["rounds"], "d")
        row += cell(point["snr_db"][slot], ".1f")
        for rates in (point[curve] for curve in CURVES):
            row += cell(rates["ser"], ".2e") if rates["ser"] else f"{'no errors':>11}"
            row += cell(rates["predicted_ser"] or None, ".2e")
        lines.append(row)
    after = " after decoding" * (result["config"]["code"] != "none")
    lines.append(f"Symbol error rates{after}, against the mean SNR of the {link_name(slot)} link.")
    if gain := result["cooperation_gain"]:
        lines.append(
            f"Cooperation gains {gain['gain_db']:.1f} dB (95%: {gain['low_db']:.1f} to "
            f"{gain['high_db']:.1f}) at a rate of {gain['ser']:g}."
        )
    else:
        lines.append("The curves cross no rate firmly enough for a gain: add steps or rounds.")
    return lines


def plot(result: Record, path: Path) -> None:
    figure = plots.new_figure()
    axes, slot = plots.rate_axes(figure.subplots()), _axis_slot(result["points"])
    points = [point for point in result["points"] if point["snr_db"][slot] is not None]
    snr_db = np.array([point["snr_db"][slot] for point in points])
    handles: list[Any] = []
    labels = []
    for curve, colour, marker in zip(CURVES, plots.COLOURS, plots.MARKERS, strict=False):
        ser, low, high, predicted = (
            np.array([point[curve][key] or np.nan for point in points])
            for key in ("ser", "ser_low", "ser_high", "predicted_ser")
        )
        spread = np.array([ser - np.nan_to_num(low), high - ser])
        handles += [axes.errorbar(snr_db, ser, spread, fmt=marker, color=colour, **_BARS)]
        labels += [f"{curve}: measured, with 95% interval"]
        clean = np.isnan(ser)
        axes.plot(snr_db[clean], high[clean], "v", color=colour, fillstyle="none")
        if not np.isnan(predicted).all():
            handles += axes.plot(snr_db, predicted, "--", color=colour, linewidth=1.2)
            labels += [f"{curve}: predicted for the measured links"]
    if not all(point[curve]["ser"] for point in points for curve in CURVES):
        handles += axes.plot([], [], "v", color="grey", fillstyle="none")
        labels += ["no errors: the upper bound"]
    config, frame = result["config"], result["config"]["frame"]
    title = f"{frame['order']}-PSK, L = {frame['block_len']}, relays: {config['relays']}"
    title += f", code {config['code']}" * (config["code"] != "none")
    title += f", strategy {config['strategy']}" + " (channel emulator)" * config["simulated"]
    axes.set_title(title, parse_math=False)
    if config["code"] != "none":
        axes.set_ylabel("symbol error rate after decoding")
    axes.set_xlabel(f"measured mean Es/N0 of the {link_name(slot)} link (dB)")
    axes.set_ylim(top=min(1.2, axes.get_ylim()[1]))
    axes.legend(handles, labels, loc="lower left", fontsize="small")
    figure.savefig(path)

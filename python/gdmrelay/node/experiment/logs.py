# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads what the nodes of an experiment logged, round by round."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gdmrelay.link.codec import check_code
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.strategy import BUILT_IN, Strategy
from gdmrelay.link.strategy_loading import load_strategy
from gdmrelay.link.tally import Record
from gdmrelay.node.experiment.steps import GainSteps
from gdmrelay.node.log import read_log
from gdmrelay.node.profile import DESTINATION
from gdmrelay.phy.frame import FrameFormat

Values = NDArray[np.float64]
Rounds = NDArray[np.intp]
_MOST_LOST_AT_END = 10


@dataclass(frozen=True)
class RelayLog:
    listen: int
    forward: str
    snr: Values  # (rounds,), linear; 0 where it heard nothing


@dataclass(frozen=True)
class Run:
    """Arrays are indexed by the round's number. A relay whose log is missing is None."""

    steps: GainSteps
    fmt: FrameFormat
    frames_per_slot: int
    receiver: ReceiverSettings
    radio: str
    logged: NDArray[np.bool_]  # the destination was listening
    snr: Values  # (rounds, slots) at the destination, linear; 0 where it heard nothing
    wrong: dict[str, Values]  # the share of wrong symbols, "direct" and "combined"; 1 if unheard
    relays: list[RelayLog | None]
    strategy: str | Strategy | None = "df"  # None for a user's own that was not named again
    strategy_name: str = "df"
    code: str = "none"


def log_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.jsonl"


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[Record, Record, Iterator[Record]]]:
    """A log's settings, its steps and its other records."""
    try:
        records = read_log(path)
        start = next(records)
        steps = next((record for record in records if record["kind"] == "steps"), None)
        if steps is None:
            raise ValueError(f"{path} has no gain steps: give logs that `experiment` wrote")
        yield start, steps, records
    except (KeyError, IndexError, TypeError, OverflowError, ZeroDivisionError) as error:
        raise ValueError(f"{path} is damaged ({error!r}): run the experiment again") from None


def _steps(record: Record) -> GainSteps:
    return GainSteps(tuple(record["back_off_db"]), record["rounds"])


def _read_relay(path: Path, steps: GainSteps, heard: NDArray[np.bool_]) -> RelayLog | None:
    """`heard` marks the rounds in which the destination heard this relay."""
    if not path.exists():
        return None
    snr = np.zeros(steps.total_rounds)
    with _opened(path) as (_, own, records):
        for record in records:
            if record["kind"] == "heard" and record["round"] < len(snr):
                snr[record["round"]] = 10 ** (record["snr_db"] / 10)
        if _steps(own) != steps or (heard & (snr == 0)).any():
            raise ValueError(
                f"{path} does not belong with the destination's log: take both from one run, "
                "with the same --back-off and --rounds on every node"
            )
        return RelayLog(own["listen"], own["forward"], snr)


def _strategy(logged: str, named: str | None) -> Strategy | None:
    """A log never makes us run code: a user's own has to be named again, and be the same class."""
    if logged in BUILT_IN:
        return load_strategy(logged)
    same = named is not None and Path(named).name == Path(logged).name
    return load_strategy(named) if same else None


def read_run(folder: Path, strategy: str | None = None) -> Run:
    with _opened(log_path(folder, DESTINATION)) as (start, own, records):
        steps, network = _steps(own), start["network"]
        names = ("order", "block_len", "frame_len", "rho_normal")
        fmt = FrameFormat(**{name: network["fmt"][name] for name in names})
        logged, code = np.zeros(steps.total_rounds, bool), "none"
        snr = np.zeros((len(logged), network["relays"] + 1))
        wrong: dict[str, np.ndarray] = {
            "direct": np.ones(len(logged)),
            "combined": np.ones(len(logged)),
        }
        for record in records:
            if record["kind"] == "missed":
                logged[record["round"] : record["round"] + record["rounds"]] = True
            elif record["kind"] == "round":
                if (number := record["round"]) >= len(logged) or logged[number]:
                    raise ValueError(
                        f"round {number} does not fit the steps in {folder}: run the source "
                        "once, with the same --back-off and --rounds as the destination"
                    )
                logged[number], links = True, record["links"]
                code = check_code(record.get("code", "none"))
                snr[number] = [10 ** (link["snr_db"] / 10) if link else 0 for link in links]
                for name, counts in (("direct", links[0]), ("combined", record["combined"])):
                    if counts:
                        symbols = record["frames"] * fmt.data_len
                        wrong[name][number] = counts["symbol_errors"] / symbols
        # The gain only rises, so a long silence at the end means that the source was stopped.
        end = 1 + np.flatnonzero(snr.any(axis=1)).max(initial=-1)
        if len(logged) - end > _MOST_LOST_AT_END:
            logged[end:] = False
        settings = network["frames_per_slot"], ReceiverSettings(**start["receiver"])
        radio, ran = str(start["radio"]["radio"]), str(network.get("strategy", "df"))
    relays = [
        _read_relay(log_path(folder, f"relay{slot}"), steps, snr[:, slot] > 0)
        for slot in range(1, snr.shape[1])
    ]
    return Run(
        steps,
        fmt,
        *settings,
        radio,
        logged,
        snr,
        wrong,
        relays,
        _strategy(ran, strategy),
        Path(ran).name,
        code,
    )

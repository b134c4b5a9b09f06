# SPDX-License-Identifier: GPL-3.0-or-later
"""Goodput against SNR: its intervals, and its JSON, CSV and table."""

import collections
import csv
import io
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

import gdmrelay
from gdmrelay.link.burst import CODES
from gdmrelay.phy import checks
from gdmrelay.sim.feedback.study import Study
from gdmrelay.sim.feedback.transfer import Transfer
from gdmrelay.sim.results import (
    GOODPUT_FORMAT,
    MAX_POINTS,
    AnyPath,
    aligned,
    as_text,
    read_json,
    reading,
)

_UNSEEN_ROUNDS = 3  # at 95%, so many may be lost on average where none was seen to be


@dataclass(frozen=True)
class GoodputPoint:
    """The user's bits over the time on the air, of all transfers together, with a 95% interval.

    Attributes:
        failed: transfers that the source gave up. What they had delivered counts.
        copies: bursts' packets for each new one; `relayed` is the relays' share of them.
        main_code: the one that most packets had.
        stopped: "precision", "budget" or "no link"; empty while it is unfinished.
    """

    snr_db: float
    goodput_bps: float = 0.0
    goodput_low_bps: float = 0.0
    goodput_high_bps: float = 0.0
    copies: float | None = None
    relayed: float | None = None
    main_code: str | None = None
    transfers: int = 0
    failed: int = 0
    frames: int = 0
    stopped: str = ""

    @classmethod
    def of(cls, snr_db: float, transfers: Sequence[Transfer], most_bps: float) -> "GoodputPoint":
        """Transfers are the independent trials, since one fade delays many packets."""
        from scipy.special import stdtrit

        bits, seconds = np.array([each[:2] for each in transfers]).T
        counts = sum((each.counts for each in transfers), collections.Counter[str]())
        goodput, trials = float(bits.sum() / seconds.sum()), len(transfers)
        spread = np.std(bits - goodput * seconds, ddof=1) / seconds.mean() / math.sqrt(trials)
        half = float(stdtrit(trials - 1, 0.975) * spread)
        # Rare losses, or rare successes, may not have shown in the spread at all.
        unseen = _UNSEEN_ROUNDS / counts["rounds"]
        sent = counts["packets"] + counts["repeats"] + counts["relayed"]
        return cls(
            snr_db,
            goodput,
            max(0.0, goodput - half - unseen * goodput),
            goodput + half + unseen * (goodput or most_bps),
            sent / counts["packets"] if sent else None,
            counts["relayed"] / sent if sent else None,
            max(CODES, key=lambda code: counts[f"code {code}"]) if sent else None,
            trials,
            sum(not each.whole for each in transfers),
            counts["frames"],
        )


@dataclass(frozen=True)
class GoodputResult:
    """One curve, with all that is needed to get the same numbers again."""

    study: Study
    points: tuple[GoodputPoint, ...]
    version: str = gdmrelay.__version__
    fingerprint: str | None = None

    def _origin(self) -> dict[str, Any]:
        return {"format": GOODPUT_FORMAT, "version": self.version, "fingerprint": self.fingerprint}

    def to_json(self) -> str:
        config = self.study.to_config() | {"snr_db": [point.snr_db for point in self.points]}
        points = ",\n".join(json.dumps(asdict(point)) for point in self.points)
        return (
            json.dumps(self._origin() | {"config": config})[:-1] + f', "points": [\n{points}\n]}}\n'
        )

    def csv_settings(self) -> dict[str, str]:
        """The columns that repeat on each row of the CSV. How far it ran is not among them."""
        settings = self.study.to_config() | self._origin()
        del settings["precision"], settings["max_frames"]
        return {name: as_text(value) for name, value in settings.items()}

    def to_csv(self) -> str:
        text, rows = io.StringIO(), [asdict(point) | self.csv_settings() for point in self.points]
        writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def to_table(self) -> str:
        titles = "SNR/dB,kbit/s,95% interval,copies,relayed,code,transfers,failed,stopped by"
        rows = [titles.split(",")]
        for p in self.points:
            interval = f"{p.goodput_low_bps / 1e3:.1f} to {p.goodput_high_bps / 1e3:.1f}"
            measured = [f"{p.goodput_bps / 1e3:.1f}", interval] if p.transfers else ["-"] * 2
            sent = (
                [f"{p.copies:.2f}", f"{p.relayed:.0%}", p.main_code] if p.main_code else ["-"] * 3
            )
            ending = [str(p.transfers), str(p.failed), p.stopped or "unfinished"]
            rows.append([f"{p.snr_db:g}", *measured, *sent, *ending])
        return aligned(rows)


def is_goodput_file(path: AnyPath) -> bool:
    with reading(Path(path)):
        return bool(read_json(Path(path))["format"] == GOODPUT_FORMAT)


def load_goodput(path: AnyPath) -> GoodputResult:
    """Read the JSON file of a run with feedback."""
    with reading(Path(path)):
        document = read_json(Path(path))
        if document["format"] != GOODPUT_FORMAT:
            raise ValueError("it is not of a run with feedback")
        checks.integer("the number of points", len(document["points"]), 1, MAX_POINTS)
        points = tuple(map(_read_point, document["points"]))
        study = Study.from_config(document["config"])
        return GoodputResult(study, points, str(document["version"]), document["fingerprint"])


def _read_point(stored: dict[str, Any]) -> GoodputPoint:
    point = GoodputPoint(**{item.name: stored[item.name] for item in fields(GoodputPoint)})
    checks.real("snr_db", point.snr_db)
    low = checks.real("goodput_low_bps", point.goodput_low_bps, 0)
    checks.real(
        "goodput_high_bps",
        point.goodput_high_bps,
        checks.real("goodput_bps", point.goodput_bps, low),
    )
    return point

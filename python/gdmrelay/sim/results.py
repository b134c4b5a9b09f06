# SPDX-License-Identifier: GPL-3.0-or-later
"""A run's settings and points, and their forms as JSON, CSV and a table."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from gdmrelay.phy import checks
from gdmrelay.sim.intervals import Estimate
from gdmrelay.sim.points import Point, Sampling
from gdmrelay.sim.scenario import Scenario
from gdmrelay.sim.waveform import Waveform

#: A result that version 1 cannot describe has version 2, so that old readers refuse it.
FORMAT, NEWEST_FORMAT = 1, 2
#: That of a run with feedback, which holds goodputs.
GOODPUT_FORMAT = 3
MAX_POINTS = 1000
_MAX_FILE_BYTES = 100 << 20
_LATER_FIELDS = ("per", "per_low", "per_high", "throughput", "eb_n0_db")
_LATER_SETTINGS = ("strategy", "code", "waveform")

AnyPath = str | os.PathLike[str]


@dataclass(frozen=True)
class Result:
    """One curve, with all that is needed to get the same numbers again.

    `fingerprint` stands for our code and the user's strategy. Results of version 0.1.0 have none.
    """

    scenario: Scenario
    sampling: Sampling
    points: tuple[Point, ...]
    version: str = "0.1.0"
    fingerprint: str | None = None

    @property
    def format(self) -> int:
        return NEWEST_FORMAT if self.scenario.extensions else FORMAT

    @property
    def config(self) -> dict[str, Any]:
        snrs_db = [point.snr_db for point in self.points]
        return {**self.scenario.to_config(), "snr_db": snrs_db, **asdict(self.sampling)}

    def to_json(self, encoded_points: Iterable[str] | None = None) -> str:
        """One point to a line. A running sweep passes those lines, with its progress in them."""
        if encoded_points is None:
            encoded_points = (json.dumps(asdict(point)) for point in self.points)
        made_by = {"version": self.version, "fingerprint": self.fingerprint}
        head = json.dumps({"format": self.format, **made_by, "config": self.config})
        return head[:-1] + ', "points": [\n' + ",\n".join(encoded_points) + "\n]}\n"

    def csv_settings(self) -> dict[str, str]:
        """The columns that repeat on each row of the CSV, so that files can be joined."""
        settings = {**self.scenario.to_config(), "seed": self.sampling.seed}
        settings.update(version=self.version, format=self.format, fingerprint=self.fingerprint)
        return {name: as_text(value) for name, value in settings.items()}

    def to_csv(self) -> str:
        """A row for each point. A rate that is unknown for lack of errors is left empty."""
        text, settings = io.StringIO(), self.csv_settings()
        columns = [*(item.name for item in fields(Point)), *settings]
        # The first release's columns keep their places, and its results keep just those.
        later = [*_LATER_FIELDS, *_LATER_SETTINGS, "fingerprint"]
        later += [item.name for item in fields(Waveform)] if self.scenario.waveform else []
        columns = [name for name in columns if name not in later]
        columns += later if self.fingerprint or self.scenario.extensions else []
        writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows({**asdict(point), **settings} for point in self.points)
        return text.getvalue()

    def to_table(self) -> str:
        """The main rate with its interval, then the others. With a code the FER is the PER."""
        main, *others = (
            ("ser", "ber", "fer", "per") if self.scenario.code == "none" else ("per", "ber", "ser")
        )

        def rate(estimate: Estimate) -> str:
            return f"{estimate.rate:.3e}" if estimate.rate else f"< {estimate.high:.1e}"

        def figure(value: float | None, digits: int) -> str:
            return "-" if value is None else f"{value:.{digits}f}"

        titles = [main.upper(), "95% interval", *map(str.upper, others), "bit/sym", "Eb/N0"]
        rows = [["SNR/dB", *titles, "frames", "stopped by"]]
        for point in self.points:
            value, low, high = estimate = point.estimate(main)
            measured = [rate(estimate), f"{low:.2e} to {high:.2e}" if value else "no errors"]
            measured += [rate(point.estimate(name)) for name in others]
            measured += [figure(point.throughput, 3), figure(point.eb_n0_db, 1)]
            ending = [str(point.frames), point.stopped or "unfinished"]
            rows.append(
                [f"{point.snr_db:g}", *(measured if point.frames else "-" * len(titles)), *ending]
            )
        return aligned(rows)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells as right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def as_text(setting: Any) -> str:
    """A setting as its flag takes it."""
    if not isinstance(setting, (tuple, list)):
        return str(setting)
    return ",".join(as_text(item).replace(",", ":") for item in setting)


def load_result(path: AnyPath) -> Result:
    """Read a JSON file that `simulate` wrote, finished or not."""
    return read_document(Path(path))[0]


def read_json(path: Path) -> Any:
    with path.open("rb") as file:
        content = file.read(_MAX_FILE_BYTES + 1)
    if len(content) > _MAX_FILE_BYTES:
        raise ValueError(f"it is larger than {_MAX_FILE_BYTES >> 20} MB")
    return json.loads(content)  # which detects UTF-16 and a byte-order mark


def read_document(path: Path) -> tuple[Result, dict[str, Any]]:
    """The result in a JSON file, and the file's whole content."""
    with reading(path):
        document = read_json(path)
        if document["format"] == GOODPUT_FORMAT:
            raise ValueError("it has the goodputs of a run with feedback, and no error rates")
        if document["format"] not in (FORMAT, NEWEST_FORMAT):
            raise ValueError(
                f"it has format {document['format']!r}, and this one reads up to {GOODPUT_FORMAT}"
            )
        config = document["config"]
        sampling = Sampling(**{item.name: config[item.name] for item in fields(Sampling)})
        checks.integer("the number of points", len(document["points"]), 1, MAX_POINTS)
        scenario = Scenario.from_config(config)
        points = tuple(_read_point(point, scenario) for point in document["points"])
        fingerprint = document.get("fingerprint")
        made_by = str(document["version"]), fingerprint and str(fingerprint)
        return Result(scenario, sampling, points, *made_by), document


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what goes wrong with a file's content into one error that names the file."""
    try:
        yield
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is not a result file of `simulate`: {reason}") from error


def _read_point(stored: Mapping[str, Any], scenario: Scenario) -> Point:
    if "per" not in stored:  # an older file, whose FER is the PER if a packet is one frame
        known = [stored[name] for name in ("fer", "fer_low", "fer_high")]
        per = known if scenario.frames_sent == 1 else [None, 0.0, 1.0]
        stored = {**stored, **dict(zip(_LATER_FIELDS, [*per, None, None], strict=True))}
    values = {item.name: stored[item.name] for item in fields(Point)}
    for name in ("throughput", "eb_n0_db"):
        if values[name] is not None:
            checks.real(name, values[name])
    checks.real("snr_db", values["snr_db"])
    for name in ("frames", "symbol_errors", "frame_errors"):
        checks.integer(name, values[name], 0, 10**30)
    for name in ("ser", "ber", "fer", "per"):
        low = checks.real(f"{name}_low", values[f"{name}_low"], 0, 1)
        high = checks.real(f"{name}_high", values[f"{name}_high"], low, 1)
        if values[name] is not None:
            checks.real(name, values[name], low, high)
    if values["stopped"] is not None:
        checks.choice("stopped", values["stopped"], ("precision", "budget"))
    return Point(**values)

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

import gdmrelay
from gdmrelay.phy import checks
from gdmrelay.sim.points import Point, Sampling
from gdmrelay.sim.scenario import Scenario

FORMAT = 1
MAX_POINTS = 1000
_MAX_FILE_BYTES = 100 << 20

AnyPath = str | os.PathLike[str]


@dataclass(frozen=True)
class Result:
    """One curve, with all that is needed to get the same numbers again."""

    scenario: Scenario
    sampling: Sampling
    points: tuple[Point, ...]
    version: str = gdmrelay.__version__

    @property
    def config(self) -> dict[str, Any]:
        snrs_db = [point.snr_db for point in self.points]
        return {**self.scenario.to_config(), "snr_db": snrs_db, **asdict(self.sampling)}

    def to_json(self, encoded_points: Iterable[str] | None = None) -> str:
        """One point to a line. A running sweep passes those lines, with its progress in them."""
        if encoded_points is None:
            encoded_points = (json.dumps(asdict(point)) for point in self.points)
        head = json.dumps({"format": FORMAT, "version": self.version, "config": self.config})
        return head[:-1] + ', "points": [\n' + ",\n".join(encoded_points) + "\n]}\n"

    def csv_settings(self) -> dict[str, str]:
        """The columns that repeat on each row of the CSV, so that files can be joined."""
        settings = {**self.scenario.to_config(), "seed": self.sampling.seed}
        settings.update(version=self.version, format=FORMAT)
        return {name: as_text(value) for name, value in settings.items()}

    def to_csv(self) -> str:
        """A row for each point. A rate that is unknown for lack of errors is left empty."""
        text, settings = io.StringIO(), self.csv_settings()
        columns = [*(item.name for item in fields(Point)), *settings]
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({**asdict(point), **settings} for point in self.points)
        return text.getvalue()

    def to_table(self) -> str:
        def rate(value: float | None, high: float) -> str:
            return f"{value:.3e}" if value else f"< {high:.1e}"

        rows = [["SNR/dB", "SER", "95% interval", "BER", "FER", "frames", "stopped by"]]
        for point in self.points:
            interval = f"{point.ser_low:.2e} to {point.ser_high:.2e}" if point.ser else "no errors"
            measured = [
                rate(point.ser, point.ser_high),
                interval,
                rate(point.ber, point.ber_high),
                rate(point.fer, point.fer_high),
            ]
            ending = [str(point.frames), point.stopped or "unfinished"]
            rows.append([f"{point.snr_db:g}", *(measured if point.frames else "----"), *ending])
        return aligned(rows)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells as right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def as_text(setting: Any) -> str:
    """A setting as its flag takes it."""
    return ",".join(map(str, setting)) if isinstance(setting, (tuple, list)) else str(setting)


def load_result(path: AnyPath) -> Result:
    """Read a JSON file that `simulate` wrote, finished or not."""
    return read_document(Path(path))[0]


def read_document(path: Path) -> tuple[Result, dict[str, Any]]:
    """The result in a JSON file, and the file's whole content."""
    with path.open("rb") as file, reading(path):
        content = file.read(_MAX_FILE_BYTES + 1)
        if len(content) > _MAX_FILE_BYTES:
            raise ValueError(f"it is larger than {_MAX_FILE_BYTES >> 20} MB")
        document = json.loads(content)  # which detects UTF-16 and a byte-order mark
        if document["format"] != FORMAT:
            raise ValueError(
                f"it has format {document['format']!r}, and this version reads {FORMAT}"
            )
        config = document["config"]
        sampling = Sampling(**{item.name: config[item.name] for item in fields(Sampling)})
        checks.integer("the number of points", len(document["points"]), 1, MAX_POINTS)
        points = tuple(map(_read_point, document["points"]))
        version = str(document["version"])
        return Result(Scenario.from_config(config), sampling, points, version), document


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what goes wrong with a file's content into one error that names the file."""
    try:
        yield
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is not a result file of `simulate`: {reason}") from error


def _read_point(stored: Mapping[str, Any]) -> Point:
    values = {item.name: stored[item.name] for item in fields(Point)}
    checks.real("snr_db", values["snr_db"])
    for name in ("frames", "symbol_errors", "frame_errors"):
        checks.integer(name, values[name], 0, 10**30)
    for name in ("ser", "ber", "fer"):
        low = checks.real(f"{name}_low", values[f"{name}_low"], 0, 1)
        high = checks.real(f"{name}_high", values[f"{name}_high"], low, 1)
        if values[name] is not None:
            checks.real(name, values[name], low, high)
    if values["stopped"] is not None:
        checks.choice("stopped", values["stopped"], ("precision", "budget"))
    return Point(**values)

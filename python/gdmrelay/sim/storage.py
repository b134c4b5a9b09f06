# SPDX-License-Identifier: GPL-3.0-or-later
"""Result files on disk: whole at every moment, resumable, and never mixed with another run's."""

import csv
import fcntl
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol

from gdmrelay.sim.fingerprint import code_fingerprint
from gdmrelay.sim.points import PointRun
from gdmrelay.sim.results import AnyPath, Result, as_text, read_document, reading

_ADVICE = "choose another file, or replace this one with --overwrite"


class FileInUseError(OSError):
    """Another run holds the result file."""


def check_writable(path: AnyPath) -> Path:
    """The file that `path` leads to, once it is certain that `write_whole` can replace it."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise ValueError(f"cannot write {path}: it is not a regular file; give a file's name")
    target = Path(os.path.realpath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot write {path}: it is read-only")
    probe = _beside(target, f"{os.getpid()}.probe")
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise OSError(f"cannot write {path}: {target.parent}: {error.strerror}") from error
    return target


def write_whole(path: Path, text: str) -> None:
    """Replace a file so that a reader, or a run after a crash, finds the old text or the new."""
    draft = _beside(path, "part")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_new(path: AnyPath, text: str, overwrite: bool) -> None:
    """Write a file, unless it holds something else and `overwrite` is off."""
    target = check_writable(path)
    if not overwrite and _has_content(target):
        with target.open(encoding="utf-8", errors="replace") as file:
            if file.read(len(text) + 1) != text:
                raise ValueError(f"{path} holds something other than these results; {_ADVICE}")
    write_whole(target, text)


class Planned(Protocol):
    @property
    def points(self) -> Sequence[Any]: ...

    def csv_settings(self) -> dict[str, str]: ...


def check_csv_replaceable(path: Path, planned: Planned) -> None:
    """Refuse to replace a CSV file that holds anything but points of the planned run."""
    if not _has_content(path):
        return
    settings = planned.csv_settings().items()
    snrs_db = {str(point.snr_db) for point in planned.points}
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            ours = [
                row.get("snr_db") in snrs_db and all(row.get(key) == text for key, text in settings)
                for row in csv.DictReader(file)
            ]
        except csv.Error:
            ours = []
    if not ours or not all(ours):
        raise ValueError(f"{path} holds something other than this run's results; {_ADVICE}")


class ResultFile:
    """The JSON file of a run, which is also its checkpoint."""

    def __init__(self, path: Path, runs: Sequence[PointRun]) -> None:
        self._path, self._runs = path, runs
        self._lines: dict[PointRun, str] = {}

    def resume(self, planned: Result) -> None:
        """Restore the points from the file, if the planned run is the same or goes further."""
        if not _has_content(self._path):
            return
        try:
            saved, document = read_document(self._path)
        except ValueError as error:
            raise ValueError(f"{error}; {_ADVICE}") from error
        if conflicts := list(_conflicts(saved, planned)):
            raise ValueError(
                f"{self._path} holds a run with other settings ({'; '.join(conflicts)}); {_ADVICE}"
            )
        if saved.fingerprint != planned.fingerprint:
            same_ours = (saved.fingerprint or "").split("+")[0] == code_fingerprint()
            what = "the strategy has" if same_ours else "gr-gdmrelay's code has"
            raise ValueError(
                f"{self._path} was made by other code: {what} changed since, so the run cannot go "
                f"on (`plot` still draws it); {_ADVICE}"
            )
        runs = {run.point.snr_db: run for run in self._runs}
        with reading(self._path):
            for point in document["points"]:
                runs[point["snr_db"]].restore(point["state"])

    def save(self, result: Result, changed: Iterable[PointRun]) -> None:
        for run in changed:
            self._lines[run] = json.dumps({**asdict(run.point), "state": run.state()})
        write_whole(self._path, result.to_json(self._lines[run] for run in self._runs))


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Keep other runs away from a result file. A run that is killed lets go of it too."""
    lock = _beside(path, "lock")
    with lock.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            taken = os.fstat(file.fileno()).st_nlink == 0  # it changed hands while we opened it
        except BlockingIOError:
            taken = True
        except OSError:  # some cluster file systems have no locks
            taken = False
        if taken:
            raise FileInUseError(f"another run is writing {path}; wait, or choose another file")
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


def _conflicts(saved: Result, planned: Result) -> Iterator[str]:
    old: Mapping[str, Any] = {**saved.config, "version": saved.version}
    new: Mapping[str, Any] = {**planned.config, "version": planned.version}
    goes_further = {
        "snr_db": set(old["snr_db"]) <= set(new["snr_db"]),
        "precision": new["precision"] <= old["precision"],
        "max_frames": new["max_frames"] >= old["max_frames"],
    }
    for name, value in old.items():
        if not goes_further.get(name, value == new.get(name)):
            yield f"{name} {as_text(value)}, not {as_text(new.get(name))}"


def _has_content(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")

# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a recording as its samples come: raw, a SigMF pair or a SigMF archive."""

from __future__ import annotations

import atexit
import bisect
import errno
import math
import os
import shutil
import sqlite3
import tarfile
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from gdmrelay.phy import checks
from gdmrelay.phy.resample import Samples
from gdmrelay.radio.recording.location import DATA, META, Location, check_regular, claim, release
from gdmrelay.radio.recording.metadata import (
    Annotation,
    Capture,
    Metadata,
    sigmf_package,
    write_metadata,
)
from gdmrelay.radio.recording.samples import SampleFormat
from gdmrelay.radio.settings import RadioSettings

#: The longest silence between two bursts: over an hour at 1 MS/s.
MAX_GAP_SAMPLES = 1 << 32
_SILENCE_SAMPLES = 1 << 16


def _check_writable(path: Path) -> None:
    check_regular(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "no such folder", str(path.parent))
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))


class RecordingWriter:
    """Any thread may call any method. Nothing on disk changes before `start`.

    The files are whole after `save` and after `close`, which also runs when Python exits.
    """

    def __init__(self, location: Location, settings: RadioSettings) -> None:
        self._location, self._settings = location, settings
        self._is_sigmf = location.is_pair or location.is_archive
        paths = [location.half(DATA), location.half(META)] if location.is_pair else [location.path]
        with location.named_in_errors():
            if location.is_stdin:
                raise ValueError("file:- is for reading: write to a file, such as file:x.cf32")
            if location.offset_hz or location.rate not in (None, settings.sample_rate):
                raise ValueError("rate and offset are for reading: a node writes at its own rate")
            if self._is_sigmf:
                sigmf_package()
                self._format = SampleFormat.named(location.format or "cf32")
            else:
                self._format = location.raw_format()
            for path in paths:
                _check_writable(path)
            claim(self, paths, writes=True)
        self._data_path, self._meta_path = paths[0], paths[-1]
        self._lock = threading.RLock()
        self._data: IO[bytes] | None = None
        self._captures: list[Capture] = []
        self._unsaved = self._closed = False
        self.length = 0
        # An unnamed database spills to disk and sorts there, so memory stays flat.
        self._notes = sqlite3.connect("", check_same_thread=False)
        self._notes.execute("create table notes (time_s, duration_s, label, comment)")
        atexit.register(self.close)

    @property
    def end_s(self) -> float | None:
        """The time of the next sample, or None while there is no time line."""
        with self._lock:
            if not self._captures:
                return None
            start, time_s, *_ = self._captures[-1]
            return (time_s or 0.0) + (self.length - start) / self._settings.sample_rate

    def start(self) -> None:
        with self._lock:
            if self._data is not None or self._closed:
                return
            if self._location.is_archive:
                path = self._location.path
                name = path.name[: path.name.lower().rindex(".sigmf")] or "recording"
                folder = Path(tempfile.mkdtemp(prefix=f"{name}-unfinished-", dir=path.parent))
                self._data_path, self._meta_path = folder / (name + DATA), folder / (name + META)
            self._data = self._data_path.open("wb")
            self._unsaved = True
            self._write_metadata()  # even a killed process then leaves a recording that plays

    def jump_to(self, time_s: float) -> None:
        """Say that the next sample is at `time_s`. Those that were lost are not filled in."""
        rate = self._settings.sample_rate
        with self._lock:
            if (end_s := self.end_s) is not None and abs(time_s - end_s) * rate < 0.5:
                return
            if self._captures and self._captures[-1].start == self.length:
                self._captures.pop()
            first_s = (self._captures[0].time_s or 0.0) if self._captures else time_s
            index = round((time_s - first_s) * rate) if time_s >= first_s else None
            self._captures.append(Capture(self.length, time_s, self._settings.frequency_hz, index))

    def append(self, samples: Samples) -> None:
        with self._lock:
            if self._data is None:
                return
            if not self._captures:
                self.jump_to(0.0)
            self._unsaved = True
            try:
                self._data.write(self._format.encode(samples))
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self._data_path)) from None
            self.length += len(samples)

    def add_burst(self, samples: Samples, time_s: float | None) -> float:
        """Write a burst at the sample nearest its time, after zeros, and annotate it.

        Returns 0, or how late it was if that time is already written; it is then left out.
        """
        rate = self._settings.sample_rate
        with self._lock:
            if not self._captures:
                self.jump_to(time_s or 0.0)
            end_s = self.end_s or 0.0
            gap = 0 if time_s is None else round((time_s - end_s) * rate)
            if gap < -1:  # rounding alone can make neighbours share a sample
                return -gap / rate
            self._add_silence(max(gap, 0))
            self.annotate(self.end_s or 0.0, len(samples) / rate, "burst", self._settings.name)
            self.append(samples)
            return 0.0

    def annotate(self, time_s: float, duration_s: float, label: str, comment: str = "") -> None:
        """Mark a span, by the recording's clock. Its samples may still be on their way."""
        note = (checks.real("time_s", time_s), checks.real("duration_s", duration_s, 0, math.inf))
        with self._lock:
            if self._is_sigmf and not self._closed:
                self._notes.execute("insert into notes values (?,?,?,?)", (*note, label, comment))
                self._unsaved = True

    def save(self) -> None:
        with self._lock:
            if self._data is None or not self._unsaved:
                return
            self._data.flush()
            self._write_metadata()
            if self._location.is_archive:
                _pack([self._meta_path, self._data_path], self._location.path)
            self._unsaved = False

    def close(self) -> None:
        with self._lock:
            if self._closed:
                return
            try:
                self.save()
            finally:
                self._closed, data, self._data = True, self._data, None
                self._notes.close()
                release(self)
                atexit.unregister(self.close)
                if data is not None:
                    data.close()
            if data is not None and self._location.is_archive:
                shutil.rmtree(self._data_path.parent)

    def _add_silence(self, count: int) -> None:
        if count > MAX_GAP_SAMPLES:
            raise ValueError(
                f"{self._location.path}: a burst is due {count / self._settings.sample_rate:.3g} s"
                f" after the file's end, and {MAX_GAP_SAMPLES} zeros are the limit: start the"
                " radio's clock near 0"
            )
        if self._data is not None and self._format.part.kind != "u":
            self.length += count
            self._data.seek(self.length * self._format.size)  # a hole takes no disk space
            return
        for done in range(0, count, _SILENCE_SAMPLES):
            self.append(np.zeros(min(_SILENCE_SAMPLES, count - done), np.complex64))

    def _write_metadata(self) -> None:
        if not self._is_sigmf:
            return
        captures = self._captures or [Capture(0, frequency_hz=self._settings.frequency_hz)]
        metadata = Metadata(self._format, self._settings.sample_rate, tuple(captures), self.length)
        draft = self._meta_path.with_name(self._meta_path.name + ".part")
        with draft.open("w", encoding="utf-8") as file:
            write_metadata(file, metadata, self._annotations())
        draft.replace(self._meta_path)

    def _annotations(self) -> Iterator[Annotation]:
        captures = sorted(self._captures, key=lambda capture: capture.time_s or 0.0)
        times = [capture.time_s or 0.0 for capture in captures]
        starts = [capture.start for capture in self._captures]
        ends = dict(zip(starts, [*starts[1:], self.length], strict=False))

        def sample_at(time_s: float) -> int:
            nearest = max(bisect.bisect_right(times, time_s) - 1, 0)
            start = captures[nearest].start
            into = round((time_s - times[nearest]) * self._settings.sample_rate)
            return min(start + max(into, 0), ends[start])

        if captures:
            self._notes.create_function("sample_at", 1, sample_at)
            for start, end, label, comment in self._notes.execute(
                "select sample_at(time_s), sample_at(time_s + duration_s), label, comment"
                " from notes order by 1"
            ):
                if end > start:
                    yield Annotation(start, end - start, str(label), str(comment))


def _pack(files: list[Path], archive: Path) -> None:
    draft, ending = files[0].with_name("archive.part"), archive.suffix.lower()
    names = {f"{file.stem}/{file.name}": file for file in files}
    if ending == ".zip":
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as zipped:
            for name, file in names.items():
                zipped.write(file, name)
    else:
        mode = {".gz": "w:gz", ".xz": "w:xz"}.get(ending, "w")
        with tarfile.open(draft, mode, format=tarfile.PAX_FORMAT) as tar:  # type: ignore[call-overload]
            for name, file in names.items():
                tar.add(file, name)
    draft.replace(archive)

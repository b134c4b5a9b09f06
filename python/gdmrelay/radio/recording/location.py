# SPDX-License-Identifier: GPL-3.0-or-later
"""What follows `file:`: a path and its options, and the files that they stand for."""

from __future__ import annotations

import contextlib
import os
import re
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gdmrelay.phy import checks, units
from gdmrelay.radio.recording.samples import SampleFormat, is_format_name
from gdmrelay.radio.settings import MAX_SAMPLE_RATE

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_OPTIONS = ("rate", "format", "offset")
_OPTION = r"(.*), *(\w+) *=([^,/]*(?:/[sS] *)?)"

#: The files that this process has open as recordings, and whether it writes them.
_in_use: weakref.WeakKeyDictionary[object, tuple[list[Path], bool]] = weakref.WeakKeyDictionary()


def _hertz(name: str, unit: str, text: str | None, low: float) -> float | None:
    if text is None:
        return None
    return checks.real(name, units.real(name, text, unit), low, 1000 * MAX_SAMPLE_RATE)


@dataclass(frozen=True)
class Location:
    path: Path
    rate: float | None = None
    format: str | None = None
    #: How far above the recording's centre the signal lies.
    offset_hz: float | None = None
    is_stdin: bool = False

    @classmethod
    def parse(cls, address: str | os.PathLike[str]) -> Location:
        """PATH[,rate=HZ][,format=NAME][,offset=HZ]"""
        text, options = os.fspath(address), {}
        while not os.path.exists(text) and (match := re.fullmatch(_OPTION, text)):
            text = match[1]
            options[checks.choice("an option of file:", match[2].lower(), _OPTIONS)] = match[3]
        if not text:
            raise ValueError("a recording needs a path, as in file:air.sigmf-meta or file:air.cf32")
        return cls(
            Path(os.path.expanduser(text)),
            _hertz("rate", "rate", options.get("rate"), 1.0),
            options.get("format"),
            _hertz("offset", "hz", options.get("offset"), -MAX_SAMPLE_RATE),
            text == "-",
        )

    def __str__(self) -> str:
        return "standard input" if self.is_stdin else str(self.path)

    @property
    def is_pipe(self) -> bool:
        return self.is_stdin or self.path.is_fifo()

    @property
    def is_archive(self) -> bool:
        return self.path.name.lower().endswith(ARCHIVES)

    @property
    def is_pair(self) -> bool:
        return self.path.suffix.lower() in (META, DATA)

    def half(self, ending: str) -> Path:
        """The META or DATA file of a SigMF pair, in the letter case that it has on disk."""
        if self.path.suffix.lower() == ending:
            return self.path
        return in_any_case(self.path.with_suffix(ending))

    def raw_format(self) -> SampleFormat:
        name = self.format or self.path.suffix[1:]
        if self.format is None and not is_format_name(name):
            raise ValueError(
                "its name does not give the sample format: end it in .cf32, .ci16, .ci8, .cu8,"
                f" {META} or .sigmf, or add it, as in file:{self.path.name},format=ci16"
            )
        return SampleFormat.named(name)

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self}: {error}") from None


def in_any_case(path: Path) -> Path:
    """`path`, or the file that differs from it only in its ending's letter case."""
    if not os.path.exists(path):
        with contextlib.suppress(OSError, ValueError):
            for other in path.parent.iterdir():
                if other.stem == path.stem and other.suffix.lower() == path.suffix.lower():
                    return other
    return path


def check_regular(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path.name or path} is a folder, pipe or device: name a regular file")


def claim(user: object, paths: list[Path], *, writes: bool) -> None:
    """Note that `user` has these files open, unless that would destroy another recording."""
    for theirs, they_write in list(_in_use.values()):
        if (writes or they_write) and any(_same(a, b) for a in paths for b in theirs):
            raise ValueError("it would be overwritten while in use: write to another file")
    _in_use[user] = (paths, writes)


def release(user: object) -> None:
    _in_use.pop(user, None)


def _same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()

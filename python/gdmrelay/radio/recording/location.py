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

from gnuradio import eng_notation

from gdmrelay.phy import checks
from gdmrelay.radio.recording.samples import SampleFormat, is_format_name
from gdmrelay.radio.settings import MAX_SAMPLE_RATE

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_OPTIONS = ("rate", "format", "offset")

#: The files that this process has open as recordings, and whether it writes them.
_in_use: weakref.WeakKeyDictionary[object, tuple[list[Path], bool]] = weakref.WeakKeyDictionary()


def _hertz(name: str, text: str | None, low: float) -> float | None:
    if text is None:
        return None
    try:
        number = eng_notation.str_to_num(text.strip())
    except (ValueError, RuntimeError):
        raise ValueError(f"{name} must be a number such as 2.4e6 or 2.4M, not {text!r}") from None
    return checks.real(name, number, low, 1000 * MAX_SAMPLE_RATE)


@dataclass(frozen=True)
class Location:
    path: Path
    rate: float | None = None
    format: str | None = None
    #: How far above the recording's centre the signal lies.
    offset_hz: float | None = None

    @classmethod
    def parse(cls, address: str | os.PathLike[str]) -> Location:
        """PATH[,rate=HZ][,format=NAME][,offset=HZ]"""
        text, options = os.fspath(address), {}
        while not os.path.exists(text) and (match := re.fullmatch(r"(.*), *(\w+)=([^,/]*)", text)):
            text = match[1]
            options[checks.choice("an option of file:", match[2].lower(), _OPTIONS)] = match[3]
        if not text:
            raise ValueError("a recording needs a path, as in file:air.sigmf-meta or file:air.cf32")
        return cls(
            Path(os.path.expanduser(text)),
            _hertz("rate", options.get("rate"), 1.0),
            options.get("format"),
            _hertz("offset", options.get("offset"), -MAX_SAMPLE_RATE),
        )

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
        lower, upper = self.path.with_suffix(ending), self.path.with_suffix(ending.upper())
        return upper if upper.exists() and not lower.exists() else lower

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
            raise ValueError(f"{self.path}: {error}") from None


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

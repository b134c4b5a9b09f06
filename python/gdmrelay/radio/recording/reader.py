# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens a recording of any kind, settles its format, rate and centre, and streams its samples."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from gdmrelay.phy.resample import Samples
from gdmrelay.radio.recording import file_meta, names, sdriq, wav
from gdmrelay.radio.recording.archive import archive_errors, members
from gdmrelay.radio.recording.layout import Extent, Facts, Layout, with_prefix
from gdmrelay.radio.recording.location import (
    DATA,
    META,
    Location,
    check_regular,
    claim,
    in_any_case,
    release,
)
from gdmrelay.radio.recording.metadata import read_metadata, sigmf_layout
from gdmrelay.radio.recording.pipe import Pipe
from gdmrelay.radio.recording.samples import SampleFormat, guess_format
from gdmrelay.radio.settings import RadioSettings

_GUESS_BYTES = 1 << 18
_EMPTY = "it is empty: it holds no samples"


class Segment(NamedTuple):
    """An unbroken run of samples at one tuning. Headers may lie between its extents."""

    extents: list[Extent]
    time_s: float
    sample_rate: float
    frequency_hz: float | None


class Recording:
    """A recording that can be played. Raises ValueError with the cause otherwise.

    Each fact comes from the first that states it: the location's options, the header, a file beside
    it, the name, and last the node's `settings`. `description` says which, and `flaws` lists what
    is amiss. Setting `ending` interrupts the wait for a pipe.
    """

    def __init__(
        self, location: Location, settings: RadioSettings, ending: threading.Event | None = None
    ) -> None:
        self.location, self._settings = location, settings
        self._ending = ending or threading.Event()
        self._files = contextlib.ExitStack()
        self._paths: list[Path] = []
        self._data: Any = None
        self._named = location.path  # the file whose name describes the samples
        try:
            with location.named_in_errors():
                form = SampleFormat.named(location.format) if location.format is not None else None
                self._given = Facts("option", form, location.rate)
                layout = self._open_any()
                claim(self, self._paths, writes=False)
                self.flaws = list(layout.flaws)
                self._settle(layout)
                self.segments = self._join(layout.extents)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        release(self)
        self._files.close()

    def pieces(self, segment: Segment, length: int) -> Iterator[Samples]:
        """A segment's samples, up to `length` at a time."""
        size, held = self.sample_format.size, b""
        with self.location.named_in_errors(), archive_errors():
            for extent in segment.extents:
                for raw in self._bytes(extent, length * size):
                    held += raw
                    if whole := len(held) - len(held) % size:
                        yield self.sample_format.decode(held[:whole])
                        held = held[whole:]

    def _bytes(self, extent: Extent, most: int) -> Iterator[bytes]:
        self._data.seek(extent.byte)
        if extent.size is None:
            yield from iter(lambda: self._data.read1(most), b"")
            return
        for done in range(0, extent.size, most):
            wanted = min(most, extent.size - done)
            if len(raw := self._data.read(wanted)) < wanted:
                raise ValueError("it was truncated while it was being read")
            yield raw

    def _open(self, path: Path) -> IO[bytes]:
        check_regular(path)
        self._paths.append(path)
        return self._files.enter_context(path.open("rb"))

    def _start(self, count: int) -> bytes:
        if isinstance(self._data, Pipe):
            return self._data.peek(count)
        with archive_errors():
            self._data.seek(0)
            return self._data.read(count)

    def _open_any(self) -> Layout:
        location, path = self.location, self.location.path
        if location.is_pipe:
            self._data = Pipe(location, self._ending)
            self._files.callback(self._data.close)
            return self._by_content(path, None)
        if location.is_archive or path.suffix.lower() == ".coco":
            with archive_errors():
                return self._open_archive(self._open(path))
        if location.is_pair and (location.half(META).exists() or not path.exists()):
            return self._open_pair()
        if path.suffix.lower() == ".hdr" and path.exists():
            path = path.with_suffix("")
        elif path.suffix.lower() == ".txt":
            beside = (in_any_case(path.with_suffix(ending)) for ending in names.PORTAPACK_ENDINGS)
            path = next(filter(os.path.exists, beside), path)
        self._data = self._open(path)
        return self._by_content(path, path.stat().st_size)

    def _by_content(self, path: Path, size: int | None) -> Layout:
        """A header counts whatever the file is called."""
        self._named = path
        start, ending = self._start(file_meta.HEADER_BYTES), path.suffix.lower()
        if not start:
            raise ValueError(_EMPTY)
        if wav.is_wav(start):
            near_hz = names.name_facts(path, is_raw=False).frequency_hz
            return wav.read_wav(
                self._data, size, self._given, near_hz or self._settings.frequency_hz
            )
        if sdriq.is_sdriq(start) or ending == ".sdriq":
            return sdriq.read_sdriq(start, size, self._given)
        if file_meta.is_file_meta(start):
            if size is None:
                raise ValueError("a File Meta Sink's recording cannot be piped: name its file")
            return file_meta.read_file_meta(self._data, size, None, self._given)
        if ending == ".wav" and not self._given.sample_format:
            raise ValueError(
                "it has no WAV header: if it holds raw samples, give their format, as in"
                f" file:{path.name},format=ci16"
            )
        if size is None:
            return Layout("raw", Facts("header"), [Extent(0, None)])
        return self._by_sidecar(path, size)

    def _by_sidecar(self, path: Path, size: int) -> Layout:
        if os.path.isfile(header := in_any_case(path.with_name(path.name + ".hdr"))):
            detached = self._open(header)
            if file_meta.is_file_meta(detached.read(file_meta.HEADER_BYTES)):
                return file_meta.read_file_meta(self._data, size, detached, self._given)
        text = in_any_case(path.with_suffix(".TXT"))
        if path.suffix.lower() in names.PORTAPACK_ENDINGS and os.path.isfile(text):
            facts = names.portapack_facts(text.name, self._open(text).read(names.MAX_SIDECAR_BYTES))
            flaws = [f"{text.name} has no line sample_rate=HZ"] * (not facts.sample_rate)
            return Layout("raw", facts, [Extent(0, size)], flaws)
        flaws = [f"it has no {META} file beside it"] * self.location.is_pair
        return Layout("raw", Facts("header"), [Extent(0, size)], flaws)

    def _open_pair(self) -> Layout:
        meta, usual = self.location.half(META), self.location.half(DATA)
        metadata = read_metadata(self._open(meta), self._given)
        # core:dataset is often left as it was when the pair is renamed.
        named = in_any_case(meta.parent / Path(metadata.dataset or usual).name)
        self._named = path = named if os.path.isfile(named) else usual
        if not path.exists():
            raise ValueError(f"its samples are missing: put {named.name} beside it")
        self._data = self._open(path)
        return sigmf_layout(metadata, self._data, path.stat().st_size)

    def _open_archive(self, file: IO[bytes]) -> Layout:
        found = members(file, self._files)
        if not self.location.is_archive and len(found) == 1:
            [only] = found.values()
            self._data = only.open()
            return Layout("URH", Facts("name", SampleFormat.named("cf32")), [Extent(0, only.size)])
        metas = [name for name in found if name.suffix.lower() == META]
        if len(metas) != 1:
            raise ValueError(
                f"the archive holds {len(metas)} recordings ({META} files), and a node takes one:"
                " unpack it and name the one that you want"
            )
        metadata = read_metadata(found[metas[0]].open(), self._given)
        wanted = [metas[0].parent / n for n in (metadata.dataset, metas[0].stem + DATA) if n]
        by_name = {str(name).lower(): member for name, member in found.items()}
        for name in wanted:
            if member := by_name.get(str(name).lower()):
                self._data = member.open()
                return sigmf_layout(metadata, self._data, member.size)
        raise ValueError(f"its samples are missing: the archive has no {wanted[0]}")

    def _settle(self, layout: Layout) -> None:
        typed = self._given.sample_format is not None
        witnesses = (
            self._given,
            layout.facts,
            names.name_facts(self._named, is_raw=layout.kind == "raw", typed=typed),
        )

        def first(fact: str) -> tuple[Any, str]:
            stated = [(getattr(w, fact), w.origin) for w in witnesses if getattr(w, fact)]
            return stated[0] if stated else (None, "")

        self.sample_format, format_origin = first("sample_format")
        if self.sample_format is None:
            self.sample_format, format_origin = self._guess(), "guessed from the samples"
        self.sample_rate, rate_origin = first("sample_rate")
        self.rate_is_stated = self.sample_rate is not None and not self._given.sample_rate
        if self.sample_rate is None:
            self.sample_rate, rate_origin = self._settings.sample_rate, "assumed: the node's"
        self.frequency_hz, centre_origin = first("frequency_hz")
        self.description = (
            f"{layout.kind}, {self.sample_format.name} ({format_origin}),"
            f" {with_prefix(self.sample_rate, 'S/s')} ({rate_origin})"
        )
        if self.frequency_hz:
            self.description += f", centre {with_prefix(self.frequency_hz, 'Hz')} ({centre_origin})"

    def _guess(self) -> SampleFormat:
        if guessed := guess_format(self._start(_GUESS_BYTES)):
            return guessed
        raise ValueError(
            "neither its name nor its content gives the sample format: add it, as in"
            f" file:{self.location.path.name},format=ci16 (cu8 from rtl_sdr, ci8 from"
            " hackrf_transfer, cf32 from GNU Radio)"
        )

    def _join(self, extents: list[Extent]) -> list[Segment]:
        """Extents that follow on are one segment, so that resampling leaves no seam."""
        size = self.sample_format.size
        segments: list[Segment] = []
        end_s, centre_hz = 0.0, self.frequency_hz
        for extent in extents:
            rate, centre_hz = (
                extent.sample_rate or self.sample_rate,
                extent.frequency_hz or centre_hz,
            )
            time_s = end_s + extent.lost / rate if extent.time_s is None else extent.time_s
            if extent.size == 0:
                end_s = time_s
                continue
            tuning = (rate, centre_hz)
            if segments and segments[-1][2:] == tuning and abs(time_s - end_s) * rate < 0.5:
                segments[-1].extents.append(extent)
            else:
                segments.append(Segment([extent], time_s, *tuning))
            end_s = time_s + (extent.size or 0) / size / rate
        if extents[-1].size is None:
            return segments
        sizes = [sum(extent.size or 0 for extent in segment.extents) for segment in segments]
        if max(sizes, default=0) < size:
            raise ValueError(_EMPTY)
        if left_over := sizes[-1] % size:
            self.flaws.append(
                f"it ends {left_over} bytes into a sample of {size}, so it is truncated or not"
                f" {self.sample_format.name}; its whole samples are played"
            )
        return segments

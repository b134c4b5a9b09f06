# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens a recording, checks it and reads it piece by piece.

Samples are streamed, from compressed archives too, which the `sigmf` package would load whole.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from gdmrelay.radio.recording.location import DATA, META, Location, check_regular, claim, release
from gdmrelay.radio.recording.metadata import Metadata, read_metadata
from gdmrelay.radio.recording.samples import SampleFormat
from gdmrelay.radio.resample import Samples

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError)


class Segment(NamedTuple):
    """An unbroken run of `length` samples, from `byte` on in the data."""

    byte: int
    length: int
    time_s: float
    frequency_hz: float | None


@contextlib.contextmanager
def _archive_errors() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OSError, RuntimeError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        reason = str(error).partition("\n")[0].rstrip(":")
        raise ValueError(f"the archive is truncated or damaged ({reason}): copy it again") from None


class Recording:
    """A recording whose metadata fits its data. Raises ValueError with the cause otherwise.

    A raw file has `default_rate` unless its location gives one.
    """

    def __init__(self, location: Location, default_rate: float) -> None:
        self.location = location
        self._files = contextlib.ExitStack()
        self._paths: list[Path] = []
        try:
            with location.named_in_errors():
                metadata, self._data, size = self._open_any(default_rate)
                claim(self, self._paths, writes=False)
                self.sample_format = self._agreed_format(metadata.sample_format)
                self.sample_rate = self._agreed_rate(metadata.sample_rate)
                self.segments = self._segments(metadata, self._length(metadata, size))
                self._check_hash(metadata.sha512)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        release(self)
        self._files.close()

    def pieces(self, segment: Segment, length: int) -> Iterator[Samples]:
        """A segment's samples, `length` at a time."""
        size = self.sample_format.size
        with self.location.named_in_errors(), _archive_errors():
            self._data.seek(segment.byte)
            for done in range(0, segment.length, length):
                wanted = min(length, segment.length - done) * size
                if len(raw := self._data.read(wanted)) < wanted:
                    raise ValueError("it was truncated while it was being read")
                yield self.sample_format.decode(raw)

    def _open(self, path: Path) -> IO[bytes]:
        check_regular(path)
        self._paths.append(path)
        return self._files.enter_context(path.open("rb"))

    def _open_any(self, default_rate: float) -> tuple[Metadata, IO[bytes], int]:
        location, path = self.location, self.location.path
        if location.is_archive:
            with _archive_errors():
                return self._open_archive(self._open(path))
        if not location.is_pair:
            data = self._open(path)
            metadata = Metadata(location.raw_format(), location.rate or default_rate)
            return metadata, data, path.stat().st_size
        metadata = read_metadata(self._open(location.half(META)))
        path = path.parent / Path(metadata.dataset or location.half(DATA)).name
        if not path.exists():
            raise ValueError(f"its samples are missing: put {path.name} beside it")
        return metadata, self._open(path), path.stat().st_size

    def _open_archive(self, file: IO[bytes]) -> tuple[Metadata, IO[bytes], int]:
        members: dict[PurePosixPath, tuple[Callable[[], Any], int]] = {}
        is_zip = file.read(2) == b"PK"
        file.seek(0)
        if is_zip:
            zipped = self._files.enter_context(zipfile.ZipFile(file))
            for entry in zipped.infolist():
                opener = functools.partial(zipped.open, entry)
                members[PurePosixPath(entry.filename)] = (opener, entry.file_size)
        else:
            tar = self._files.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
            for member in filter(tarfile.TarInfo.isfile, tar):
                extractor = functools.partial(tar.extractfile, member)
                members[PurePosixPath(member.name)] = (extractor, member.size)
        # macOS adds a "._" twin of each file.
        metas = [n for n in members if n.suffix.lower() == META and not n.name.startswith("._")]
        if len(metas) != 1:
            raise ValueError(
                f"the archive holds {len(metas)} recordings ({META} files), and a node takes one:"
                " unpack it and name the one that you want"
            )
        metadata = read_metadata(members[metas[0]][0]())
        wanted = str(metas[0].parent / (metadata.dataset or metas[0].stem + DATA))
        for name, (open_member, size) in members.items():
            if str(name).lower() == wanted.lower():
                return metadata, open_member(), size
        raise ValueError(f"its samples are missing: the archive has no {wanted}")

    def _agreed_format(self, stated: SampleFormat) -> SampleFormat:
        given = self.location.format
        if given is not None and SampleFormat.named(given) != stated:
            raise ValueError(f"format={given} contradicts its core:datatype, {stated.datatype}")
        return stated

    def _agreed_rate(self, stated: float | None) -> float:
        given = self.location.rate
        if stated is None:
            if given is None:
                raise ValueError("it has no core:sample_rate: add the rate, as in PATH,rate=2.4e6")
            return given
        if given is not None and not math.isclose(given, stated):
            raise ValueError(f"rate={given:g} contradicts its core:sample_rate, {stated:g}")
        return stated

    def _length(self, metadata: Metadata, size: int) -> int:
        form = self.sample_format
        other_bytes = metadata.trailing_bytes + sum(c.header_bytes for c in metadata.captures)
        length, left_over = divmod(max(size - other_bytes, 0), form.size)
        if length < metadata.samples_described:
            raise ValueError(
                f"it is truncated or inconsistent: the metadata describes"
                f" {metadata.samples_described} samples, and the data holds {length}"
            )
        if left_over:
            raise ValueError(
                f"it is truncated, or not {form.datatype}: it ends {left_over} bytes into a sample"
                f" of {form.size}; `truncate -s {size - left_over}` on the data mends that"
            )
        if not length:
            raise ValueError("it is empty: it holds no samples")
        return length

    def _segments(self, metadata: Metadata, length: int) -> list[Segment]:
        captures = metadata.captures
        ends = [capture.start for capture in captures[1:]] + [length]
        first_index = captures[0].global_index or 0
        segments: list[Segment] = []
        byte, time_s = 0, 0.0
        for capture, end in zip(captures, ends, strict=True):
            if capture.time_s is not None:
                time_s = capture.time_s
            elif capture.global_index is not None:
                time_s = max(time_s, (capture.global_index - first_index) / self.sample_rate)
            byte += capture.header_bytes
            segments.append(Segment(byte, end - capture.start, time_s, capture.frequency_hz))
            byte += segments[-1].length * self.sample_format.size
            time_s += segments[-1].length / self.sample_rate
        return [segment for segment in segments if segment.length]

    def _check_hash(self, stated: str | None) -> None:
        if stated is None:
            return
        digest = hashlib.sha512()
        with _archive_errors():
            while piece := self._data.read(1 << 20):
                digest.update(piece)
        if digest.hexdigest() != stated.lower():
            raise ValueError(
                "it is truncated or was changed: the data does not match core:sha512;"
                " copy it again, or remove that field"
            )

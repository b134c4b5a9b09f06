# SPDX-License-Identifier: GPL-3.0-or-later
"""Gathers a file or a stream, each byte at its own offset."""

import os
from collections.abc import Sequence
from typing import Any

from gdmrelay.link.packets import Packet
from gdmrelay.link.transfer.base import Collector, Format
from gdmrelay.link.transfer.labels import MAX_BYTES, SHORT_TAG_MODULUS, UNKNOWN_SIZE, Kind, Label
from gdmrelay.link.transfer.output import Output
from gdmrelay.link.transfer.ranges import Ranges
from gdmrelay.link.transfer.sending import file_tag

_HOLES_IN_WORDS = 12


def _same_file(one: Label, other: Label) -> Label | None:
    """The fuller of two labels, if they can be those of one file."""
    if one.kind != Kind.FILE or other.kind != Kind.FILE:
        return None
    if UNKNOWN_SIZE not in (one.number, other.number):
        return one if one == other else None
    alike = (one.tag - other.tag) % SHORT_TAG_MODULUS == 0
    return max(one, other, key=lambda label: label.number) if alike else None


class FileCollector(Collector):
    """Writes the first file or stream that it hears to `path`; "-" is standard output.

    A source that starts again fills the holes of the same file, and adds to the end of a stream.
    """

    def __init__(self, fmt: Format, path: str | os.PathLike[str]) -> None:
        super().__init__(fmt)
        self._output = Output(path)
        self._arrived = Ranges()
        self._transfer: Label | None = None
        self._ignored: Label | None = None
        self._size = 0  # of a stream: as far as is known
        self._size_known = self._corrupt = False
        self._packets_ok = self._packets_sent = 0
        self._stream_start = self._packets_before = 0
        self._restarts = 0

    def put(self, packets: Sequence[Packet]) -> None:
        for packet in packets:
            label, seq, data, *_ = self._labels.read(
                packet, Kind.FILE, Kind.STREAM, Kind.STREAM_END
            )
            if self.complete or label.number > MAX_BYTES:
                continue
            if self._transfer is None:
                self._transfer = label
                self._output.begin(spool=label.kind == Kind.FILE)
            if file := _same_file(label, self._transfer):
                self._transfer = file
                self._put_file(seq, file, data)
            elif Kind.FILE not in (label.kind, self._transfer.kind):
                self._put_stream(seq or 0, label, data)
            elif self._ignored is None:
                self._ignored = label
                self.notify("the source now sends something else, which is ignored")
        self._output.settle(self._arrived.prefix)

    def _put_file(self, seq: int | None, label: Label, data: bytes) -> None:
        offset = (seq or 0) * self.chunk_len
        self._size_known = label.number != UNKNOWN_SIZE
        self._size = label.number if self._size_known else max(self._size, offset + len(data))
        self._packets_sent = max(1, -(-self._size // self.chunk_len))
        if seq is not None or not self._size:
            if (seq or 0) >= self._packets_sent or len(data) != min(
                self.chunk_len, self._size - offset
            ):
                return
            self._packets_ok += self._store(offset, data) or not self._size
        if self._size_known and self._arrived.prefix >= self._size:
            self.complete = True
            self._corrupt = file_tag(self._output.store, self._size) != label.tag

    def _put_stream(self, seq: int, label: Label, data: bytes) -> None:
        assert self._transfer is not None
        if label.tag != self._transfer.tag:
            self.notify(f"the source has started again: its new stream begins at {self._size}")
            self._restarts += not self._size_known
            self._transfer = label
            self._stream_start, self._packets_before = self._size, self._packets_sent
        offset = self._stream_start + label.number
        self._packets_ok += self._store(offset, data)
        self._size = max(self._size, offset + len(data))
        self._packets_sent = max(self._packets_sent, self._packets_before + seq + bool(data))
        self._size_known = label.kind == Kind.STREAM_END
        self.complete = self._size_known and self._arrived.prefix == self._size

    def _store(self, offset: int, data: bytes) -> bool:
        new = self._arrived.add(offset, offset + len(data))
        if new:
            self._output.write(offset, data)
            self.bytes_delivered += len(data)
        return new

    def missing(self) -> list[tuple[int, int | None]]:
        """The (start, end) of each hole. An end of None stands for an unknown size."""
        holes: list[tuple[int, int | None]] = [*self._arrived.holes(self._size)]
        if not self._size_known:
            start = holes.pop()[0] if holes and holes[-1][1] == self._size else self._size
            holes.append((start, None))
        return holes

    def summary(self) -> dict[str, Any]:
        stream = self._transfer is not None and self._transfer.kind != Kind.FILE
        return {
            "content": "stream" if stream else "file",
            "packets_ok": self._packets_ok,
            "packets_lost": max(0, self._packets_sent - self._packets_ok),
            "size": self._size if self._size_known else None,
            "missing": self.missing(),
        }

    def shortfall(self) -> str | None:
        if self._transfer is None:
            return "no packet has arrived, so the output was not written"
        if self._corrupt:
            return "the file fails its checksum: did it change while it was being sent?"
        if not (holes := self.missing()):
            return "the end of an earlier stream is missing" if self._restarts else None
        words = [f"{start}-{'end' if end is None else end - 1}" for start, end in holes]
        if len(words) > _HOLES_IN_WORDS:
            hidden = len(words) - _HOLES_IN_WORDS
            words[_HOLES_IN_WORDS - 1 : -1] = [f"… ({hidden} more, which --stats lists) …"]
        cure = "; --repeat at the source fills them" if self._transfer.kind == Kind.FILE else ""
        return f"missing bytes: {', '.join(words)}{cure}"

    def close(self) -> None:
        self._output.close(self._size)

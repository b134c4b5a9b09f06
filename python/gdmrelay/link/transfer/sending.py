# SPDX-License-Identifier: GPL-3.0-or-later
"""Sends a file, whose size is known, or a stream, whose size is not."""

import os
import secrets
import select
import stat
import zlib

from gdmrelay.link.packets import SEQ_MODULUS, Packet
from gdmrelay.link.transfer.base import Format, Sender
from gdmrelay.link.transfer.labels import MAX_BYTES, TAG_MODULUS, Kind, Label, Piece
from gdmrelay.phy import checks

MAX_REPEAT = 10**6
_BLOCK_LEN = 1 << 20


def file_tag(descriptor: int, size: int, start: int = 0) -> int:
    """The low bits of the CRC-32 of a file: equal for a source that starts again."""
    crc = 0
    for offset in range(0, size, _BLOCK_LEN):
        crc = zlib.crc32(os.pread(descriptor, min(_BLOCK_LEN, size - offset), start + offset), crc)
    return crc % TAG_MODULUS


def open_sender(fmt: Format, path: str | os.PathLike[str], repeat: int = 1) -> Sender:
    """A sender for a file, a pipe or a device; "-" is standard input."""
    checks.integer("repeat", repeat, 0, MAX_REPEAT)
    # Without O_NONBLOCK, a named pipe that has no writer yet would hold up the start.
    descriptor = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode):
            raise ValueError(f"{path} is a folder: pack it into one file, with tar for instance")
        # Files under /proc claim to be empty.
        if stat.S_ISREG(status.st_mode) and (status.st_size or not os.pread(descriptor, 1, 0)):
            return FileSender(fmt, descriptor, repeat)
        if repeat != 1:
            raise ValueError("--repeat needs a regular file: a pipe can be read only once")
        return StreamSender(fmt, descriptor)
    except BaseException:
        os.close(descriptor)
        raise


class _DescriptorSender(Sender):
    def __init__(self, fmt: Format, descriptor: int) -> None:
        super().__init__(fmt)
        self._descriptor = descriptor

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1


class FileSender(_DescriptorSender):
    """Sends a file `repeat` times; 0 is until it is stopped.

    Every uncoded packet names the size. With a code, a description opens each pass and ends all.
    """

    def __init__(self, fmt: Format, descriptor: int, repeat: int = 1) -> None:
        super().__init__(fmt, descriptor)
        self._start = os.lseek(descriptor, 0, os.SEEK_CUR)
        self.size = max(0, os.fstat(descriptor).st_size - self._start)
        if self.size > MAX_BYTES:
            raise ValueError(f"the input is larger than {MAX_BYTES >> 30} GiB: split it")
        if self.size > (most := self._labels.max_file_packets * self.chunk_len):
            raise ValueError(
                f"with this code a file may have {most >> 20} MiB: split it, or send it by a pipe"
            )
        self._label = Label(Kind.FILE, file_tag(descriptor, self.size, self._start), self.size)
        self._opening = int(self._labels.describes_files)
        self._per_pass = max(1, self._opening - (-self.size // self.chunk_len))
        self._total = repeat * self._per_pass
        self._taken = 0
        self.endless = repeat == 0

    def take(self, round_number: int, count: int, timeout_s: float) -> list[Packet]:
        # A round never spans two passes, or one fade could take every copy of a short file.
        place = self._taken % self._per_pass
        count = min(count, self._per_pass - place)
        first, end = max(0, place - self._opening), place + count - self._opening
        offset = first * self.chunk_len
        length = min(end * self.chunk_len, self.size) - offset
        data = os.pread(self._descriptor, length, self._start + offset)
        if len(data) < length:
            raise OSError("the input has become shorter while it was being sent: send it again")
        self._taken += count
        self.bytes_taken += length
        self.finished = self._taken == self._total
        label, step = self._label, self.chunk_len
        pieces = [Piece(label, None)] if place < self._opening else []
        pieces += [
            Piece(label, first + n, data[n * step : (n + 1) * step]) for n in range(end - first)
        ]
        return list(map(self._labels.write, pieces))

    @property
    def closes_with_marks(self) -> bool:
        return bool(self._opening)

    def rewind(self) -> bool:
        self._taken, self.bytes_taken, self.finished = 0, 0, False
        return True

    def mark(self) -> Packet | None:
        closing = self.finished and self._opening
        return self._labels.write(Piece(self._label, None)) if closing else None


class StreamSender(_DescriptorSender):
    """Sends whatever a pipe gives, as it comes."""

    def __init__(self, fmt: Format, descriptor: int) -> None:
        super().__init__(fmt, descriptor)
        self._tag = secrets.randbelow(TAG_MODULUS)
        self._seq = 0

    def take(self, round_number: int, count: int, timeout_s: float) -> list[Packet]:
        data, room = (
            b"",
            count * self._labels.stream_room(self.bytes_taken + count * self.chunk_len),
        )
        while len(data) < room and not self.finished:
            if not select.select([self._descriptor], [], [], 0 if data else timeout_s)[0]:
                break
            more = os.read(self._descriptor, room - len(data))
            data, self.finished = data + more, not more
        if self.bytes_taken + len(data) > MAX_BYTES:
            raise ValueError(f"a stream ends at {MAX_BYTES >> 30} GiB: send datagrams instead")
        packets, start = [], self.bytes_taken
        while (at := self.bytes_taken - start) < len(data):
            chunk = data[at : at + self._labels.stream_room(self.bytes_taken)]
            packets.append(self._packet(Kind.STREAM, chunk))
            self._seq = (self._seq + 1) % SEQ_MODULUS
            self.bytes_taken += len(chunk)
        return packets

    def mark(self) -> Packet:
        return self._packet(Kind.STREAM_END if self.finished else Kind.STREAM, b"")

    def _packet(self, kind: Kind, chunk: bytes) -> Packet:
        return self._labels.write(Piece(Label(kind, self._tag, self.bytes_taken), self._seq, chunk))

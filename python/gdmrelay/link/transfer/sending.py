# SPDX-License-Identifier: GPL-3.0-or-later
"""Sends a file, whose size is known, or a stream, whose size is not."""

import os
import secrets
import select
import stat
import zlib

from gdmrelay.link.packets import SEQ_MODULUS, Packet
from gdmrelay.link.transfer.base import MAX_BYTES, TAG_MODULUS, Kind, Label, Sender
from gdmrelay.phy import checks
from gdmrelay.phy.frame import FrameFormat

MAX_REPEAT = 10**6
_BLOCK_LEN = 1 << 20


def file_tag(descriptor: int, size: int, start: int = 0) -> int:
    """The low bits of the CRC-32 of a file: equal for a source that starts again."""
    crc = 0
    for offset in range(0, size, _BLOCK_LEN):
        crc = zlib.crc32(os.pread(descriptor, min(_BLOCK_LEN, size - offset), start + offset), crc)
    return crc % TAG_MODULUS


def open_sender(fmt: FrameFormat, path: str | os.PathLike[str], repeat: int = 1) -> Sender:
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
    def __init__(self, fmt: FrameFormat, descriptor: int) -> None:
        super().__init__(fmt)
        self._descriptor = descriptor

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1


class FileSender(_DescriptorSender):
    """Sends a file `repeat` times; 0 is until it is stopped. Every packet names the size."""

    def __init__(self, fmt: FrameFormat, descriptor: int, repeat: int = 1) -> None:
        super().__init__(fmt, descriptor)
        self._start = os.lseek(descriptor, 0, os.SEEK_CUR)
        self.size = max(0, os.fstat(descriptor).st_size - self._start)
        if self.size > MAX_BYTES:
            raise ValueError(f"the input is larger than {MAX_BYTES >> 30} GiB: split it")
        self._label = Label(Kind.FILE, file_tag(descriptor, self.size, self._start), self.size)
        self._per_pass = max(1, -(-self.size // self.chunk_len))
        self._total = repeat * self._per_pass
        self._taken = 0
        self.endless = repeat == 0

    def take(self, round_number: int, count: int, timeout_s: float) -> list[Packet]:
        # A round never spans two passes, or one fade could take every copy of a short file.
        first = self._taken % self._per_pass
        count = min(count, self._per_pass - first)
        offset = first * self.chunk_len
        length = min(count * self.chunk_len, self.size - offset)
        data = os.pread(self._descriptor, length, self._start + offset)
        if len(data) < length:
            raise OSError("the input has become shorter while it was being sent: send it again")
        self._taken += count
        self.bytes_taken += length
        self.finished = self._taken == self._total
        label, step = self._label.pack(), self.chunk_len
        return [Packet(first + n, label + data[n * step : (n + 1) * step]) for n in range(count)]


class StreamSender(_DescriptorSender):
    """Sends whatever a pipe gives, as it comes."""

    def __init__(self, fmt: FrameFormat, descriptor: int) -> None:
        super().__init__(fmt, descriptor)
        self._tag = secrets.randbelow(TAG_MODULUS)
        self._seq = 0

    def take(self, round_number: int, count: int, timeout_s: float) -> list[Packet]:
        data = b""
        while len(data) < count * self.chunk_len and not self.finished:
            if not select.select([self._descriptor], [], [], 0 if data else timeout_s)[0]:
                break
            more = os.read(self._descriptor, count * self.chunk_len - len(data))
            data, self.finished = data + more, not more
        if self.bytes_taken + len(data) > MAX_BYTES:
            raise ValueError(f"a stream ends at {MAX_BYTES >> 30} GiB: send datagrams instead")
        packets = []
        for start in range(0, len(data), self.chunk_len):
            chunk = data[start : start + self.chunk_len]
            packets.append(self._packet(Kind.STREAM, chunk))
            self._seq = (self._seq + 1) % SEQ_MODULUS
            self.bytes_taken += len(chunk)
        return packets

    def mark(self) -> Packet:
        return self._packet(Kind.STREAM_END if self.finished else Kind.STREAM, b"")

    def _packet(self, kind: Kind, chunk: bytes) -> Packet:
        return Packet(self._seq, Label(kind, self._tag, self.bytes_taken).pack() + chunk)

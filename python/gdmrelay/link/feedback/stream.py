# SPDX-License-Identifier: GPL-3.0-or-later
"""A session's bytes: the packets of a `Sender` as records, which a `Collector` gets back.

Since nothing is lost, a record gives only those of its fields that do not follow from the last.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gdmrelay.link.packets import SEQ_MODULUS, Packet
from gdmrelay.link.transfer.base import Collector, Sender
from gdmrelay.link.transfer.labels import LABEL_LEN, VERSION, Kind

_PADDING, _END = 0x00, 0x01
_RECORD, _FIRST, _LAST = 0x80, 0x01, 0x02
_HAS_SEQ, _SAME_SEQ, _HAS_LABEL, _HAS_LENGTH = 0x04, 0x08, 0x10, 0x20
_FILE, _STREAM, _STREAM_END = (VERSION << 4 | kind for kind in list(Kind)[:3])


class _Expected(NamedTuple):
    """What a record is taken to say unless it says otherwise."""

    seq: int = 0
    label: bytes = bytes(LABEL_LEN)
    length: int = 0

    @classmethod
    def after(cls, packet: Packet) -> "_Expected":
        label, length = packet.payload[:LABEL_LEN], len(packet.payload) - LABEL_LEN
        if label[0] == _STREAM:
            offset = (int.from_bytes(label[4:], "big") + length) % (1 << 40)
            label = label[:4] + offset.to_bytes(5, "big")
        return cls((packet.seq + 1) % SEQ_MODULUS, label, length)


def _check_uncoded(end: Sender | Collector) -> None:
    if end.packet_format.code != "none":
        raise ValueError(
            "with feedback, make a sender or a collector from network.packet_format: "
            "the code is applied after it"
        )


class SenderFeed:
    """Takes `batch` packets at a time from `sender`, which makes one round of the test pattern."""

    def __init__(self, sender: Sender, batch: int) -> None:
        _check_uncoded(sender)
        self._sender, self._batch = sender, batch
        self._batches = self._interruptions = 0
        self._begin()

    def _begin(self) -> None:
        self._bytes, self._expected = bytearray(), _Expected()
        self._ended = self._begun = False

    @property
    def finished(self) -> bool:
        return self._ended and not self._bytes

    def waiting(self, wanted: int) -> int:
        sender = self._sender
        while len(self._bytes) < wanted and not self._ended:
            packets = [] if sender.finished else sender.take(self._batches, self._batch, 0.0)
            self._batches = (self._batches + 1) % SEQ_MODULUS
            for packet in packets:
                self._append(packet)
            if sender.finished:
                if mark := sender.mark():
                    self._append(mark)
                self._bytes.append(_END)
                self._ended = True
            elif not packets:
                break
        return len(self._bytes)

    def take(self, size: int, count: int) -> list[bytes]:
        self.waiting(size * count)
        taken = bytes(self._bytes[: size * count])
        del self._bytes[: size * count]
        self._begun |= bool(taken)
        return [taken[at : at + size].ljust(size, b"\0") for at in range(0, len(taken), size)]

    def restart(self) -> str | None:
        if not self._begun:
            return None
        if not self._sender.rewind():
            if not self._sender.endless:
                return "what it had got of this input cannot be read a second time"
            self._interruptions += 1
        self._begin()
        return None

    def shortfall(self) -> str | None:
        lost = "the other end has started again, so what was under way then may be lost"
        return self._sender.shortfall() or (lost if self._interruptions else None)

    def _append(self, packet: Packet) -> None:
        expected, fields = self._expected, b""
        flags = _RECORD | _FIRST * packet.first | _LAST * packet.last
        label, data = packet.payload[:LABEL_LEN], packet.payload[LABEL_LEN:]
        if packet.seq == expected.seq - 1:
            flags |= _SAME_SEQ
        elif packet.seq != expected.seq:
            flags, fields = flags | _HAS_SEQ, packet.seq.to_bytes(4, "big")
        if label != expected.label:
            flags, fields = flags | _HAS_LABEL, fields + label
        if len(data) != expected.length:
            flags, fields = flags | _HAS_LENGTH, fields + len(data).to_bytes(2, "big")
        self._bytes += bytes([flags]) + fields + data
        self._expected = _Expected.after(packet)


class CollectorDrain:
    """Refuses a session whose file or stream does not end up whole in `collector`.

    Attributes:
        ended: the session's last record has come.
    """

    def __init__(self, collector: Collector) -> None:
        _check_uncoded(collector)
        self._collector = collector
        self._file: bytes | None = None  # the label of the first session's file; empty if no file
        self.restart()

    def restart(self) -> None:
        self._bytes, self._expected = b"", _Expected()
        self._kind: int | None = None
        self.ended = self.refused = False

    def put(self, packets: Sequence[bytes]) -> None:
        if self.ended or self.refused:
            return
        records = self._parse(self._bytes + b"".join(packets))
        if records and self._kind is None:
            self._admit(records[0].payload[:LABEL_LEN])
        if self.refused:
            return
        collector = self._collector
        collector.put(records)
        if self.ended and self._kind in (_FILE, _STREAM, _STREAM_END):
            damaged = self._kind == _FILE and collector.shortfall() is not None
            self.refused = damaged or not collector.complete

    def _admit(self, label: bytes) -> None:
        self._kind = label[0]
        file = label if self._kind == _FILE else b""
        self._file = file if self._file is None else self._file
        if file != self._file or (self._collector.complete and not file):
            self.refused = True
            self._collector.notify("the source now sends something else, which is refused")

    def _parse(self, raw: bytes) -> list[Packet]:
        records, at = [], 0
        while at < len(raw) and not self.ended:
            flags, (seq, label, length) = raw[at], self._expected
            if flags in (_PADDING, _END):
                at, self.ended = at + 1, flags == _END
                continue
            if flags >> 6 != _RECORD >> 6:
                raise ValueError(
                    "the other end sends records of an unknown kind: run the same release of "
                    "gr-gdmrelay on every node"
                )
            end = at + 1
            if flags & _HAS_SEQ:
                seq, end = int.from_bytes(raw[end : end + 4], "big"), end + 4
            elif flags & _SAME_SEQ:
                seq = (seq - 1) % SEQ_MODULUS
            if flags & _HAS_LABEL:
                label, end = raw[end : end + LABEL_LEN], end + LABEL_LEN
            if flags & _HAS_LENGTH:
                length, end = int.from_bytes(raw[end : end + 2], "big"), end + 2
            if end + length > len(raw):
                break
            at = end + length
            packet = Packet(seq, label + raw[end:at], bool(flags & _FIRST), bool(flags & _LAST))
            records.append(packet)
            self._expected = _Expected.after(packet)
        self._bytes = raw[at:]
        return records

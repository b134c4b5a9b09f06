# SPDX-License-Identifier: GPL-3.0-or-later
"""The label that says which transfer a packet's data belongs to, and where in it.

Numbers are big-endian. An uncoded packet's payload opens with:

    1 byte   version (high 4 bits) and `Kind`
    3 bytes  tag, which tells one transfer from the next
    5 bytes  a file's size, or the place of these bytes in a stream

A coded packet is shorter, and so is its label. The high 3 bits of its sequence number give its
`_Form`, and the other 24 count a file's or the datagrams' packets, or a stream's bytes. Its payload
opens with the tag's low byte. Every packet can still be placed without any other.
"""

import enum
from typing import NamedTuple

from gdmrelay.link.packets import SEQ_MODULUS, Packet, PacketFormat

VERSION = 1
LABEL_LEN = 9
TAG_MODULUS = 1 << 24
SHORT_TAG_MODULUS = 1 << 8
#: The largest file or stream.
MAX_BYTES = 1 << 35
#: The size of a file whose description has not arrived. Its tag is then a short one.
UNKNOWN_SIZE = -1

_COUNT_MODULUS = 1 << 24


class Kind(enum.IntEnum):
    FILE = 0
    STREAM = 1
    STREAM_END = 2
    DATAGRAM = 3
    DATAGRAM_MARK = 4  # no data: its sequence number is that of the next packet
    PATTERN = 5


class _Form(enum.IntEnum):
    FILE = 1  # flagged as last, it has no data and describes the file: its full label follows
    STREAM = 2
    FAR_STREAM = 3  # 2 more bytes hold the place's high bits; flagged as last, it is the end
    DATAGRAM = 4
    DATAGRAM_MARK = 5
    PATTERN = 6


_WHAT_IT_NEEDS = {
    Kind.FILE: "a file, which needs --output FILE",
    Kind.STREAM: "a stream, which needs --output FILE",
    Kind.STREAM_END: "a stream, which needs --output FILE",
    Kind.DATAGRAM: "datagrams, which need --output udp://HOST:PORT or zmq:ENDPOINT",
    Kind.DATAGRAM_MARK: "datagrams, which need --output udp://HOST:PORT or zmq:ENDPOINT",
    Kind.PATTERN: "the test pattern, which needs --pattern",
}
_FOREIGN = (
    "the packets on this network do not come from a source node of this version: "
    "run the same version everywhere, or choose another network_id"
)


class Label(NamedTuple):
    kind: Kind
    tag: int = 0
    number: int = 0

    def pack(self) -> bytes:
        fields = (VERSION << 4 | self.kind) << 64 | self.tag << 40 | self.number
        return fields.to_bytes(LABEL_LEN, "big")


class Piece(NamedTuple):
    """What a packet says. A file's description has no `seq`."""

    label: Label
    seq: int | None
    data: bytes = b""
    first: bool = True
    last: bool = True


def _unpack(raw: bytes) -> Label:
    fields = int.from_bytes(raw[:LABEL_LEN], "big")
    version, kind = divmod(fields >> 64, 16)
    if version != VERSION or kind not in _WHAT_IT_NEEDS:
        raise ValueError(_FOREIGN)
    return Label(Kind(kind), (fields >> 40) % TAG_MODULUS, fields % (1 << 40))


class Labels:
    """Writes and reads the labels of uncoded packets, which leave `chunk_len` bytes for data."""

    #: Whether a file's size and checksum travel in packets of their own.
    describes_files = False
    max_file_packets = SEQ_MODULUS

    def __init__(self, payload_len: int) -> None:
        self.chunk_len = payload_len - LABEL_LEN

    def stream_room(self, place: int) -> int:
        """How many bytes of a stream fit the packet that starts at `place`."""
        return self.chunk_len

    def write(self, piece: Piece) -> Packet:
        return Packet(piece.seq or 0, piece.label.pack() + piece.data, piece.first, piece.last)

    def read(self, packet: Packet, *expected: Kind) -> Piece:
        """A packet that passed its CRC. Any other kind than expected is an error."""
        piece = self._read(packet)
        if (kind := piece.label.kind) not in expected:
            raise ValueError(f"the source sends {_WHAT_IT_NEEDS[kind]} at the destination")
        return piece

    def _read(self, packet: Packet) -> Piece:
        seq, payload, first, last = packet
        return Piece(_unpack(payload), seq, payload[LABEL_LEN:], first, last)


class ShortLabels(Labels):
    """Those of coded packets. Reading keeps what earlier packets have said."""

    describes_files = True
    max_file_packets = _COUNT_MODULUS

    def __init__(self, payload_len: int) -> None:
        self.chunk_len = payload_len - 1
        self._file: Label | None = None
        self._tag = -SHORT_TAG_MODULUS
        self._next_seq = self._next_place = 0

    def stream_room(self, place: int) -> int:
        return self.chunk_len if place < _COUNT_MODULUS else self.chunk_len - 2

    def write(self, piece: Piece) -> Packet:
        label, count, data, first, last = piece
        if label.kind == Kind.FILE:
            form, last = _Form.FILE, count is None
            data = label.pack() if last else data
        elif label.kind in (Kind.STREAM, Kind.STREAM_END):
            high, count = divmod(label.number, _COUNT_MODULUS)
            form, last = _Form.STREAM, label.kind == Kind.STREAM_END
            if high or last:
                form, data = _Form.FAR_STREAM, high.to_bytes(2, "big") + data
        else:
            form = _Form[label.kind.name]
        seq = form * _COUNT_MODULUS + (count or 0) % _COUNT_MODULUS
        return Packet(seq, bytes([label.tag % SHORT_TAG_MODULUS]) + data, first, last)

    def _read(self, packet: Packet) -> Piece:
        form, count = divmod(packet.seq, _COUNT_MODULUS)
        if not packet.payload or not _Form.FILE <= form <= _Form.PATTERN:
            raise ValueError(_FOREIGN)
        tag, data = packet.payload[0], packet.payload[1:]
        if form == _Form.FILE:
            if packet.last:
                self._file = _unpack(data)
                return Piece(self._file, None)
            if self._file and self._file.tag % SHORT_TAG_MODULUS == tag:
                return Piece(self._file, count, data)
            return Piece(Label(Kind.FILE, tag, UNKNOWN_SIZE), count, data)
        if form == _Form.STREAM:
            return self._stream(Kind.STREAM, tag, count, data)
        if form == _Form.FAR_STREAM:
            place = int.from_bytes(data[:2], "big") * _COUNT_MODULUS + count
            return self._stream(
                Kind.STREAM_END if packet.last else Kind.STREAM, tag, place, data[2:]
            )
        if form == _Form.PATTERN:
            return Piece(Label(Kind.PATTERN), count, data)
        ahead = (count - self._next_seq) % _COUNT_MODULUS
        new = self._is_new(tag, went_back=ahead >= _COUNT_MODULUS // 2)
        seq = count if new else (self._next_seq + ahead) % SEQ_MODULUS
        self._next_seq = seq + (form == _Form.DATAGRAM)
        kind = Kind.DATAGRAM if form == _Form.DATAGRAM else Kind.DATAGRAM_MARK
        return Piece(Label(kind, self._tag), seq, data, packet.first, packet.last)

    def _stream(self, kind: Kind, tag: int, place: int, data: bytes) -> Piece:
        """Its packets are not numbered, so a hole counts as the fewest that could fill it."""
        if self._is_new(tag, went_back=place < self._next_place):
            self._next_seq = self._next_place = 0
        seq = self._next_seq - (self._next_place - place) // self.stream_room(self._next_place)
        self._next_seq, self._next_place = seq + bool(data), place + len(data)
        return Piece(Label(kind, self._tag, place), seq, data)

    def _is_new(self, tag: int, went_back: bool) -> bool:
        """A source that starts again may draw the same short tag, but then its count goes back."""
        restarts, known = divmod(self._tag, SHORT_TAG_MODULUS)
        new = went_back or tag != known or restarts < 0
        if new:
            self._tag = (restarts + 1) * SHORT_TAG_MODULUS + tag
        return new


def labels_for(packet_format: PacketFormat) -> Labels:
    return (ShortLabels if packet_format.coded else Labels)(packet_format.payload_len)

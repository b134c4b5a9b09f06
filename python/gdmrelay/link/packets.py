# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets: bytes to frames of symbols and back.

A packet is one word of a `Codec`, which adds the CRC-32, codes, whitens and Gray-maps it. So all
packets of a format have one size, and a relay can check them without reading their headers.
Numbers are big-endian. Uncoded packets are version 1:

    1 byte   version (high 4 bits), first (0x02) and last (0x01) piece of a message
    2 bytes  payload length
    4 bytes  sequence number
    ...      payload, then zeros

Coded packets are version 2:

    4 bytes  version (high 2 bits), padded, first, last (a bit each), sequence number (27 bits)
    ...      payload; if it is padded, then 0x80 and zeros
"""

import itertools
import operator
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gdmrelay.link.codec import CRC_LEN, Codec, check_crcs, whitening
from gdmrelay.phy import gray
from gdmrelay.phy.frame import FrameFormat

VERSION = 1
CODED_VERSION = 2
#: The longest message. Longer data is a series of messages.
MAX_MESSAGE_LEN = 1 << 20
SEQ_MODULUS = 1 << 32
CODED_SEQ_BITS = 27

_HEADER = struct.Struct(">BHI")
_CODED_HEADER_LEN = 4
_RUN = 8  # packets that a deframer decodes at once, before it knows that they start there
_PADDED, _FIRST, _LAST = 0x04, 0x02, 0x01


class Packet(NamedTuple):
    """A message, or one piece of a message that does not fit a packet."""

    seq: int
    payload: bytes
    first: bool = True
    last: bool = True


class Message(NamedTuple):
    """`seq` and `frame` (the index in the received stream) are those of its first packet."""

    seq: int
    payload: bytes
    frame: int


class PacketFormat:
    """How packets lie in the frames of `fmt`, with one of `gdmrelay.CODES`.

    A packet takes `frames_per_packet` frames and carries up to `payload_len` bytes. Sequence
    numbers wrap at `seq_modulus`.
    """

    def __init__(self, fmt: FrameFormat, code: str = "none") -> None:
        self.codec = Codec(fmt, code)
        self.fmt, self.code, self.coded = fmt, code, code != "none"
        self.frames_per_packet: int = self.codec.frames_per_word
        header_len = _CODED_HEADER_LEN if self.coded else _HEADER.size
        self.payload_len: int = self.codec.data_len - header_len
        self.seq_modulus: int = 1 << CODED_SEQ_BITS if self.coded else SEQ_MODULUS
        self._whitening = whitening(self.frames_per_packet * fmt.data_len * fmt.bits_per_symbol)
        labels = gray.to_labels(np.arange(fmt.order))
        self._bits_of_symbol = np.unpackbits(labels[:, None], axis=1)[:, -fmt.bits_per_symbol :]
        self._by_code = {code: self}

    def for_code(self, code: str) -> "PacketFormat":
        """The format of a burst whose header names `code`."""
        if code not in self._by_code:
            self._by_code[code] = PacketFormat(self.fmt, code)
        return self._by_code[code]

    def encode(self, packets: Sequence[Packet]) -> np.ndarray:
        """The symbols of `packets`, uint8 (len(packets) * frames_per_packet, data_len)."""
        return self.codec.encode(self.rows(packets))

    def rows(self, packets: Sequence[Packet]) -> np.ndarray:
        """The bytes that `codec` protects, uint8 (len(packets), codec.data_len)."""
        raw = np.frombuffer(b"".join(map(self._serialise, packets)), np.uint8)
        return raw.reshape(-1, self.codec.data_len)

    def parse(self, rows: np.ndarray, ok: np.ndarray) -> list[Packet | None]:
        """The packets in what `codec` has decoded, with None where the CRC has failed."""
        raw, size = rows.tobytes(), self.codec.data_len
        return [
            self._parse(raw[index * size : (index + 1) * size]) if passed else None
            for index, passed in enumerate(ok.tolist())
        ]

    def decode(self, symbols: np.ndarray, step: int | None = None) -> list[Packet | None]:
        """The packet that starts at every `step`-th frame, or None where the CRC fails.

        `symbols` is uint8 (frames, data_len). By default packets lie back to back. A code
        corrects more with `decode_llrs`.
        """
        symbols, span = self.checked(symbols), self.frames_per_packet
        if len(symbols) < span:
            return []
        if self.coded:
            return self.decode_llrs(self.codec.hard_llrs(symbols), step)
        bits = np.take(self._bits_of_symbol, symbols, axis=0).reshape(-1)
        hop = (step or span) * self.fmt.data_len * self.fmt.bits_per_symbol
        windows = sliding_window_view(bits, len(self._whitening))[::hop]
        # A search frame by frame meets mostly false starts, and three bytes rule those out.
        flags, high, low = np.packbits(windows[:, :24] ^ self._whitening[:24], axis=1).T.astype(int)
        plausible = np.flatnonzero((flags >> 4 == VERSION) & (high << 8 | low <= self.payload_len))
        words = np.packbits(windows[plausible] ^ self._whitening, axis=1)
        found = self.parse(*check_crcs(words[:, : self.codec.data_len + CRC_LEN]))
        packets: list[Packet | None] = [None] * len(windows)
        for index, packet in zip(plausible.ravel().tolist(), found, strict=True):
            packets[index] = packet
        return packets

    def decode_llrs(self, llrs: np.ndarray, step: int | None = None) -> list[Packet | None]:
        """As `decode`, from LLRs (frames, bits), as `combine_llr` gives them."""
        span = self.frames_per_packet
        starts = np.arange(0, len(llrs) - span + 1, step or span)
        return self.parse(*self.codec.decode(llrs[(starts[:, None] + np.arange(span)).ravel()]))

    def intact(self, symbols: np.ndarray) -> np.ndarray:
        """For each frame, whether its packet passes the CRC. An unfinished packet does not."""
        passed = np.repeat([p is not None for p in self.decode(symbols)], self.frames_per_packet)
        return np.concatenate([passed, np.zeros(len(symbols) - len(passed))]).astype(bool)

    def checked(self, symbols: np.ndarray) -> np.ndarray:
        symbols = np.asarray(symbols)
        if symbols.dtype.kind not in "ui":
            raise TypeError(f"symbols must be integers, not {symbols.dtype}")
        if symbols.ndim != 2 or symbols.shape[1] != self.fmt.data_len:
            raise ValueError(f"symbols must be (frames, {self.fmt.data_len}), not {symbols.shape}")
        if symbols.size and not 0 <= symbols.min() <= symbols.max() < self.fmt.order:
            raise ValueError(f"symbols must lie between 0 and {self.fmt.order - 1}")
        return symbols

    def _serialise(self, packet: Packet) -> bytes:
        size = len(packet.payload)
        if size > self.payload_len:
            raise ValueError(f"payload has {size} bytes, and a packet holds {self.payload_len}")
        flags, seq = _FIRST * packet.first | _LAST * packet.last, packet.seq % self.seq_modulus
        payload = packet.payload
        if self.coded:
            if size < self.payload_len:
                flags, payload = flags | _PADDED, payload + b"\x80"
            fields = (CODED_VERSION << 3 | flags) << CODED_SEQ_BITS | seq
            header = fields.to_bytes(_CODED_HEADER_LEN, "big")
        else:
            header = _HEADER.pack(VERSION << 4 | flags, size, seq)
        return header + payload.ljust(self.payload_len, b"\0")

    def _parse(self, raw: bytes) -> Packet | None:
        if self.coded:
            flags, seq = divmod(int.from_bytes(raw[:_CODED_HEADER_LEN], "big"), self.seq_modulus)
            payload, known = raw[_CODED_HEADER_LEN:], flags >> 3 == CODED_VERSION
            if flags & _PADDED:
                payload = payload.rstrip(b"\0")[:-1]
        else:
            flags, size, seq = _HEADER.unpack_from(raw)
            payload = raw[_HEADER.size : _HEADER.size + size]
            known = flags >> 4 == VERSION and size <= self.payload_len
        return Packet(seq, payload, bool(flags & _FIRST), bool(flags & _LAST)) if known else None


def as_packet_format(fmt: FrameFormat | PacketFormat) -> PacketFormat:
    """A frame format stands for its uncoded packets."""
    return fmt if isinstance(fmt, PacketFormat) else PacketFormat(fmt)


def checked_message(payload: object) -> bytes:
    if not isinstance(payload, bytes | bytearray | memoryview):
        raise TypeError(f"payload must be bytes, not {type(payload).__name__}")
    message = bytes(payload)
    if len(message) > MAX_MESSAGE_LEN:
        raise ValueError(
            f"payload has {len(message)} bytes, and the limit is {MAX_MESSAGE_LEN}: split it"
        )
    return message


def file_payloads(
    fmt: FrameFormat, path: str | os.PathLike[str], code: str = "none"
) -> Iterator[bytes]:
    """A file in pieces of one packet each, read as they are needed. It is opened at once."""
    size = PacketFormat(fmt, code).payload_len
    file = open(path, "rb")  # noqa: SIM115 (the generator closes it)

    def pieces() -> Iterator[bytes]:
        with file:
            while piece := file.read(size):
                yield piece

    return pieces()


class Framer:
    """Numbers messages and cuts the long ones into several packets."""

    def __init__(self, packet_format: PacketFormat, first_seq: int = 0) -> None:
        self.packet_format = packet_format
        self.next_seq = first_seq

    def split(self, payload: bytes) -> Iterator[Packet]:
        payload, room = checked_message(payload), self.packet_format.payload_len
        for start in range(0, max(len(payload), 1), room):
            seq, self.next_seq = self.next_seq, (self.next_seq + 1) % self.packet_format.seq_modulus
            end = start + room
            yield Packet(seq, payload[start:end], start == 0, end >= len(payload))

    def frame(self, payloads: Iterable[bytes]) -> np.ndarray:
        """The symbols of these messages, uint8 (frames, data_len)."""
        return self.packet_format.encode([p for payload in payloads for p in self.split(payload)])


@dataclass
class PacketCounts:
    packets_ok: int = 0
    #: Packets that arrived, or whose place was kept by an erasure, and failed the CRC.
    crc_failures: int = 0
    #: Sequence numbers skipped between good packets, whether they arrived damaged or never.
    packets_missing: int = 0
    messages: int = 0
    #: Good packets thrown away because another piece of their message was lost.
    packets_orphaned: int = 0


class Deframer:
    """Finds packets in a stream of frames and joins them into messages.

    A packet may start at any frame, so a frame that is lost costs its own packet only. With
    `soft`, frames are LLRs instead of symbols.
    """

    def __init__(self, packet_format: PacketFormat, *, soft: bool = False) -> None:
        self.packet_format, self._soft = packet_format, soft
        self.counts = PacketCounts()
        fmt = packet_format.fmt
        width = fmt.data_len * (fmt.bits_per_symbol if soft else 1)
        self._unread: np.ndarray = np.empty((0, width), np.float32 if soft else np.uint8)
        self._position = 0  # of the first unread frame in the stream
        self._skipped = 0  # frames since the last good packet
        self._expected_seq: int | None = None
        self._pieces: list[Packet] = []
        self._first_frame = 0

    def follow(self, code: str) -> None:
        """The frames from here on have this code."""
        self.packet_format = self.packet_format.for_code(code)

    def push(self, symbols: np.ndarray) -> list[Message]:
        """Take the next frames, one in each row; return the messages they complete."""
        new = symbols if self._soft else self.packet_format.checked(symbols)
        frames = np.concatenate([self._unread, new])
        candidates = self._candidates(frames)
        messages, index = [], 0
        while index < len(candidates):
            packet = candidates[index]
            if packet is None:
                self._skip_frame()
                index += 1
                continue
            self._skipped = 0
            if message := self._accept(packet, self._position + index):
                messages.append(message)
            index += self.packet_format.frames_per_packet
        self._unread = frames[index:].copy()
        self._position += index
        return messages

    def _candidates(self, frames: np.ndarray) -> list[Packet | None]:
        """The packet that starts at each frame. A false start costs a decoder most, so it tries
        the places where packets are expected first."""
        layout, span = self.packet_format, self.packet_format.frames_per_packet
        decode = layout.decode_llrs if self._soft else layout.decode
        if span == 1 or not (layout.coded or self._soft):
            return decode(frames, 1)
        found: list[Packet | None] = []
        while len(found) + span <= len(frames):
            expected = decode(frames[len(found) : len(found) + _RUN * span], span)
            for packet in itertools.takewhile(bool, expected):
                found += [packet] + [None] * (span - 1)
            if not all(expected):
                between = decode(frames[len(found) + 1 : len(found) + 2 * span - 1], 1)
                found += [None, *itertools.takewhile(operator.not_, between)]
        return found

    def _skip_frame(self) -> None:
        self.counts.crc_failures += self._skipped % self.packet_format.frames_per_packet == 0
        self._skipped += 1

    def _accept(self, packet: Packet, frame: int) -> Message | None:
        self.counts.packets_ok += 1
        modulus = self.packet_format.seq_modulus
        expected, self._expected_seq = self._expected_seq, (packet.seq + 1) % modulus
        gap = 0 if expected is None else (packet.seq - expected) % modulus
        if gap < modulus // 2:  # a step back is a sender that started again
            self.counts.packets_missing += gap
        too_long = len(self._pieces) * self.packet_format.payload_len > MAX_MESSAGE_LEN
        if gap or packet.first or too_long:
            self.counts.packets_orphaned += len(self._pieces)
            self._pieces = []
        if packet.first:
            self._first_frame = frame
        elif not self._pieces:
            self.counts.packets_orphaned += 1
            return None
        self._pieces.append(packet)
        if not packet.last:
            return None
        pieces, self._pieces = self._pieces, []
        self.counts.messages += 1
        return Message(pieces[0].seq, b"".join(p.payload for p in pieces), self._first_frame)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Datagrams: each arrives whole or not at all."""

import collections
import secrets
from collections.abc import Callable, Sequence
from typing import Any

from gdmrelay.link.packets import MAX_MESSAGE_LEN, SEQ_MODULUS, Packet
from gdmrelay.link.transfer.base import (
    LABEL_LEN,
    TAG_MODULUS,
    Collector,
    Kind,
    Label,
    Sender,
    read_label,
)
from gdmrelay.phy.frame import FrameFormat


class DatagramSender(Sender):
    """`receive(timeout_s)` gives the next datagram or None, and raises EOFError at the end."""

    def __init__(self, fmt: FrameFormat, receive: Callable[[float], bytes | None]) -> None:
        super().__init__(fmt)
        self.endless = True
        self._receive = receive
        self._tag = secrets.randbelow(TAG_MODULUS)
        self._seq = 0
        self._waiting: collections.deque[Packet] = collections.deque()
        self._ended = False

    def take(self, round_number: int, count: int, timeout_s: float) -> list[Packet]:
        try:
            while len(self._waiting) < count and not self._ended:
                datagram = self._receive(0 if self._waiting else timeout_s)
                if datagram is None:
                    break
                if len(datagram) > MAX_MESSAGE_LEN:
                    self.notify(f"a datagram over {MAX_MESSAGE_LEN} bytes was dropped: split it")
                    break
                self._cut(datagram)
        except EOFError:
            self._ended = True
        packets = [self._waiting.popleft() for _ in range(min(count, len(self._waiting)))]
        self.finished = self._ended and not self._waiting
        return packets

    def _cut(self, datagram: bytes) -> None:
        self.bytes_taken += len(datagram)
        label = Label(Kind.DATAGRAM, self._tag).pack()
        for start in range(0, max(len(datagram), 1), self.chunk_len):
            end = start + self.chunk_len
            payload = label + datagram[start:end]
            self._waiting.append(Packet(self._seq, payload, start == 0, end >= len(datagram)))
            self._seq = (self._seq + 1) % SEQ_MODULUS

    def mark(self) -> Packet:
        return Packet(self._seq, Label(Kind.DATAGRAM_MARK, self._tag).pack())


class DatagramCollector(Collector):
    """Hands each whole datagram to `deliver`, which returns False if it had to drop it."""

    def __init__(self, fmt: FrameFormat, deliver: Callable[[bytes], bool]) -> None:
        super().__init__(fmt)
        self._deliver = deliver
        self._tag: int | None = None
        self._next_seq = 0
        self._pieces: list[bytes] = []
        self._packets_ok = self._packets_lost = self._delivered = self._dropped = 0

    def put(self, packets: Sequence[Packet]) -> None:
        for packet in packets:
            label = read_label(packet, Kind.DATAGRAM, Kind.DATAGRAM_MARK)
            if label.tag != self._tag:
                # What was sent before we first heard the source is not ours to miss.
                self._next_seq = packet.seq if self._tag is None else 0
                self._tag, self._pieces = label.tag, []
            gap = (packet.seq - self._next_seq) % SEQ_MODULUS
            if gap >= SEQ_MODULUS // 2:
                continue  # heard before
            self._packets_lost += gap
            self._next_seq = packet.seq + (label.kind == Kind.DATAGRAM)
            if gap or packet.first or len(self._pieces) * self.chunk_len > MAX_MESSAGE_LEN:
                self._pieces = []
            if label.kind == Kind.DATAGRAM:
                self._add_piece(packet)

    def _add_piece(self, packet: Packet) -> None:
        self._packets_ok += 1
        if packet.first or self._pieces:
            self._pieces.append(packet.payload[LABEL_LEN:])
        if packet.last and self._pieces:
            datagram, self._pieces = b"".join(self._pieces), []
            if self._deliver(datagram):
                self._delivered += 1
            else:
                self._dropped += 1

    def summary(self) -> dict[str, Any]:
        return {
            "content": "datagrams",
            "packets_ok": self._packets_ok,
            "packets_lost": self._packets_lost,
            "datagrams": self._delivered,
            "datagrams_dropped": self._dropped,
        }

    def shortfall(self) -> str | None:
        if self._dropped:
            return f"the output did not take {self._dropped} datagrams: is its reader running?"
        return f"{self._packets_lost} packets were lost" if self._packets_lost else None

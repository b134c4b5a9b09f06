# SPDX-License-Identifier: GPL-3.0-or-later
"""Datagrams: each arrives whole or not at all."""

import collections
import secrets
from collections.abc import Callable, Sequence
from typing import Any

from gdmrelay.link.packets import MAX_MESSAGE_LEN, SEQ_MODULUS, Packet
from gdmrelay.link.transfer.base import Collector, Format, Sender
from gdmrelay.link.transfer.labels import TAG_MODULUS, Kind, Label, Piece


class DatagramSender(Sender):
    """`receive(timeout_s)` gives the next datagram or None, and raises EOFError at the end."""

    def __init__(self, fmt: Format, receive: Callable[[float], bytes | None]) -> None:
        super().__init__(fmt)
        self.endless = True
        self._receive = receive
        self._tag = secrets.randbelow(TAG_MODULUS)
        self._seq = 0
        self._waiting: collections.deque[Packet] = collections.deque()
        self._ended = False
        self._too_fast = self._too_long = 0
        #: Datagrams that were still waiting at the input when it was closed.
        self.unread = 0

    def count_too_fast(self, total: int) -> None:
        """Note how many datagrams the input has dropped so far, for want of room."""
        if total and not self._too_fast:
            self.notify("datagrams come faster than they can be sent, so some are being dropped")
        self._too_fast = total

    def _losses(self) -> dict[str, int]:
        return {
            "came faster than the link carries them (send more slowly)": self._too_fast,
            f"were over {MAX_MESSAGE_LEN} bytes long": self._too_long,
            "were still waiting at the end": self.unread + sum(p.last for p in self._waiting),
        }

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"datagrams_dropped": sum(self._losses().values())}

    def shortfall(self) -> str | None:
        causes = [f"{count} {cause}" for cause, count in self._losses().items() if count]
        return f"datagrams were dropped: {', '.join(causes)}" if causes else None

    def take(self, round_number: int, count: int, timeout_s: float) -> list[Packet]:
        try:
            while len(self._waiting) < count and not self._ended:
                datagram = self._receive(0 if self._waiting else timeout_s)
                if datagram is None:
                    break
                if len(datagram) > MAX_MESSAGE_LEN:
                    self.notify(f"a datagram over {MAX_MESSAGE_LEN} bytes was dropped: split it")
                    self._too_long += 1
                    break
                self._cut(datagram)
        except EOFError:
            self._ended = True
        packets = [self._waiting.popleft() for _ in range(min(count, len(self._waiting)))]
        self.finished = self._ended and not self._waiting
        return packets

    def _cut(self, datagram: bytes) -> None:
        self.bytes_taken += len(datagram)
        label = Label(Kind.DATAGRAM, self._tag)
        for start in range(0, max(len(datagram), 1), self.chunk_len):
            end = start + self.chunk_len
            piece = Piece(label, self._seq, datagram[start:end], start == 0, end >= len(datagram))
            self._waiting.append(self._labels.write(piece))
            self._seq = (self._seq + 1) % SEQ_MODULUS

    def mark(self) -> Packet:
        return self._labels.write(Piece(Label(Kind.DATAGRAM_MARK, self._tag), self._seq))


class DatagramCollector(Collector):
    """Hands each whole datagram to `deliver`, which returns False if it had to drop it."""

    def __init__(self, fmt: Format, deliver: Callable[[bytes], bool]) -> None:
        super().__init__(fmt)
        self._deliver = deliver
        self._tag: int | None = None
        self._next_seq = 0
        self._pieces: list[bytes] = []
        self._packets_ok = self._packets_lost = self._delivered = self._dropped = 0

    def put(self, packets: Sequence[Packet]) -> None:
        for packet in packets:
            piece = self._labels.read(packet, Kind.DATAGRAM, Kind.DATAGRAM_MARK)
            label, seq = piece.label, piece.seq or 0
            if label.tag != self._tag:
                # What was sent before we first heard the source is not ours to miss.
                self._next_seq = seq if self._tag is None else 0
                self._tag, self._pieces = label.tag, []
            gap = (seq - self._next_seq) % SEQ_MODULUS
            if gap >= SEQ_MODULUS // 2:
                continue  # heard before
            self._packets_lost += gap
            self._next_seq = seq + (label.kind == Kind.DATAGRAM)
            if gap or piece.first or len(self._pieces) * self.chunk_len > MAX_MESSAGE_LEN:
                self._pieces = []
            if label.kind == Kind.DATAGRAM:
                self._add_piece(piece)

    def _add_piece(self, piece: Piece) -> None:
        self._packets_ok += 1
        if piece.first or self._pieces:
            self._pieces.append(piece.data)
        if piece.last and self._pieces:
            datagram, self._pieces = b"".join(self._pieces), []
            if self._deliver(datagram):
                self._delivered += 1
                self.bytes_delivered += len(datagram)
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

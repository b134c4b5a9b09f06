# SPDX-License-Identifier: GPL-3.0-or-later
"""The test pattern: packets that follow from the round's number alone."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from gdmrelay.link.packets import Packet
from gdmrelay.link.transfer.base import Collector, Format, Sender
from gdmrelay.link.transfer.labels import LABEL_LEN, Kind, Label, Labels, Piece
from gdmrelay.phy import checks

MAX_ROUNDS = 10**12
_LABEL = Label(Kind.PATTERN)


def pattern_packets(
    round_number: int, count: int, chunk_len: int, labels: Labels | None = None
) -> list[Packet]:
    """A round's data is the SHAKE-128 output of its number, as four big-endian bytes."""
    labels = labels or Labels(chunk_len + LABEL_LEN)
    data = hashlib.shake_128(round_number.to_bytes(4, "big")).digest(count * chunk_len)
    chunks = (data[start : start + chunk_len] for start in range(0, len(data), chunk_len))
    return [labels.write(Piece(_LABEL, round_number, chunk)) for chunk in chunks]


def _checked_rounds(rounds: int | None) -> int | None:
    return None if rounds is None else checks.integer("rounds", rounds, 1, MAX_ROUNDS)


class PatternSender(Sender):
    """Sends `rounds` rounds, or goes on until it is stopped."""

    def __init__(self, fmt: Format, rounds: int | None = None) -> None:
        super().__init__(fmt)
        self._rounds_left = _checked_rounds(rounds)
        self.endless = rounds is None

    def take(self, round_number: int, count: int, timeout_s: float) -> list[Packet]:
        if self._rounds_left is not None:
            self._rounds_left -= 1
            self.finished = self._rounds_left == 0
        self.bytes_taken += count * self.chunk_len
        return pattern_packets(round_number, count, self.chunk_len, self._labels)


class PatternCollector(Collector):
    """Knows what was sent. With `rounds`, the number sent, lost final rounds are counted too."""

    def __init__(self, fmt: Format, rounds: int | None = None) -> None:
        super().__init__(fmt)
        self.rounds = _checked_rounds(rounds)

    def put(self, packets: Sequence[Packet]) -> None:
        for packet in packets[:1]:
            self._labels.read(packet, Kind.PATTERN)  # other data would show as an error rate
        self.bytes_delivered += len(packets) * self.chunk_len

    def expected(self, round_number: int, frames: int) -> np.ndarray:
        count = -(-frames // self.packet_format.frames_per_packet)
        packets = pattern_packets(round_number, count, self.chunk_len, self._labels)
        return self.packet_format.encode(packets)[:frames]

    def summary(self) -> dict[str, Any]:
        return {"content": "pattern"}

# SPDX-License-Identifier: GPL-3.0-or-later
"""The label that opens every packet's payload, and the two ends of a transfer.

Numbers are big-endian:

    1 byte   version (high 4 bits) and `Kind`
    3 bytes  tag, which tells one transfer from the next
    5 bytes  a file's size, or the place of these bytes in a stream
"""

import abc
import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gdmrelay.link.packets import Packet, PacketFormat
from gdmrelay.phy.frame import FrameFormat

VERSION = 1
LABEL_LEN = 9
TAG_MODULUS = 1 << 24
#: The largest file or stream.
MAX_BYTES = 1 << 35

Notify = Callable[[str], None]


class Kind(enum.IntEnum):
    FILE = 0
    STREAM = 1
    STREAM_END = 2
    DATAGRAM = 3
    DATAGRAM_MARK = 4  # no data: its sequence number is that of the next packet
    PATTERN = 5


_WHAT_IT_NEEDS = {
    Kind.FILE: "a file, which needs --output FILE",
    Kind.STREAM: "a stream, which needs --output FILE",
    Kind.STREAM_END: "a stream, which needs --output FILE",
    Kind.DATAGRAM: "datagrams, which need --output udp://HOST:PORT or zmq:ENDPOINT",
    Kind.DATAGRAM_MARK: "datagrams, which need --output udp://HOST:PORT or zmq:ENDPOINT",
    Kind.PATTERN: "the test pattern, which needs --pattern",
}


class Label(NamedTuple):
    kind: Kind
    tag: int = 0
    number: int = 0

    def pack(self) -> bytes:
        fields = (VERSION << 4 | self.kind) << 64 | self.tag << 40 | self.number
        return fields.to_bytes(LABEL_LEN, "big")


def read_label(packet: Packet, *expected: Kind) -> Label:
    """The label of a packet that passed its CRC. Any other kind than expected is an error."""
    fields = int.from_bytes(packet.payload[:LABEL_LEN], "big")
    version, kind = divmod(fields >> 64, 16)
    if version != VERSION or kind not in _WHAT_IT_NEEDS:
        raise ValueError(
            "the packets on this network do not come from a source node of this version: "
            "run the same version everywhere, or choose another network_id"
        )
    if kind not in expected:
        raise ValueError(f"the source sends {_WHAT_IT_NEEDS[Kind(kind)]} at the destination")
    return Label(Kind(kind), (fields >> 40) % TAG_MODULUS, fields % (1 << 40))


class _End:
    """A packet holds `chunk_len` bytes of data. `notify` is told what a user should know."""

    def __init__(self, fmt: FrameFormat) -> None:
        self.packet_format = PacketFormat(fmt)
        self.chunk_len = self.packet_format.payload_len - LABEL_LEN
        self.notify: Notify = lambda message: None

    def close(self) -> None:
        """Let go of the input, or finish the output. Safe to call again."""


class Sender(_End, abc.ABC):
    """The source's end. `finished` turns true with the call to `take` that gives the last data."""

    def __init__(self, fmt: FrameFormat) -> None:
        super().__init__(fmt)
        self.finished = False
        #: It has no end of its own, so being stopped is no failure.
        self.endless = False
        self.bytes_taken = 0

    @abc.abstractmethod
    def take(self, round_number: int, count: int, timeout_s: float) -> list[Packet]:
        """Up to `count` packets for that round. Waits at most `timeout_s` for the first."""

    def mark(self) -> Packet | None:
        """A packet without data that says how far the transfer has come, if it can pause."""
        return None


class Collector(_End, abc.ABC):
    """The destination's end."""

    def __init__(self, fmt: FrameFormat) -> None:
        super().__init__(fmt)
        #: Nothing more is needed.
        self.complete = False

    @abc.abstractmethod
    def put(self, packets: Sequence[Packet]) -> None:
        """Take the packets of one round that passed their CRC."""

    def expected(self, round_number: int, frames: int) -> np.ndarray | None:
        """The symbols that the source sent in a round, if they are known beforehand."""
        return None

    @abc.abstractmethod
    def summary(self) -> dict[str, Any]:
        """What has arrived so far, as it goes into the statistics."""

    def shortfall(self) -> str | None:
        """What is lost if the transfer ends now, in words; None if nothing is."""
        return None

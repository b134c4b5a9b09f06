# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ends of a transfer."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gdmrelay.link.packets import Packet, PacketFormat, as_packet_format
from gdmrelay.link.transfer.labels import MAX_BYTES, Kind, Label, labels_for
from gdmrelay.phy.frame import FrameFormat

__all__ = ["MAX_BYTES", "Collector", "Format", "Kind", "Label", "Notify", "Sender"]

#: A frame format stands for its uncoded packets.
Format = FrameFormat | PacketFormat
Notify = Callable[[str], None]


class _End:
    """A packet holds `chunk_len` bytes of data. `notify` is told what a user should know."""

    def __init__(self, fmt: Format) -> None:
        self.notify: Notify = lambda message: None
        self._adopt(as_packet_format(fmt))

    def _adopt(self, packet_format: PacketFormat) -> None:
        self.packet_format = packet_format
        self._labels = labels_for(packet_format)
        self.chunk_len = self._labels.chunk_len

    def close(self) -> None:
        """Let go of the input, or finish the output. Safe to call again."""


class Sender(_End, abc.ABC):
    """The source's end. `finished` turns true with the call to `take` that gives the last data."""

    def __init__(self, fmt: Format) -> None:
        super().__init__(fmt)
        self.finished = False
        #: It has no end of its own, so being stopped is no failure.
        self.endless = False
        self.bytes_taken = 0

    @abc.abstractmethod
    def take(self, round_number: int, count: int, timeout_s: float) -> list[Packet]:
        """Up to `count` packets for that round. Waits at most `timeout_s` for the first."""

    @property
    def closes_with_marks(self) -> bool:
        """Whether `mark` gives a packet once it has finished."""
        return self.mark() is not None

    def rewind(self) -> bool:
        """Begin again with the first packet. Returns whether that is possible."""
        return False

    def mark(self) -> Packet | None:
        """A packet without data that says how far the transfer has come, if it can pause."""
        return None

    def summary(self) -> dict[str, Any]:
        """What has been read, as it goes into the statistics."""
        return {"bytes": self.bytes_taken}

    def shortfall(self) -> str | None:
        """What came in and was never sent, in words; None if there is nothing."""
        return None


class Collector(_End, abc.ABC):
    """The destination's end."""

    def __init__(self, fmt: Format) -> None:
        super().__init__(fmt)
        #: Nothing more is needed.
        self.complete = False
        #: The user's bytes that have arrived, each counted once.
        self.bytes_delivered = 0

    def follow(self, code: str) -> None:
        """The packets from here on came in bursts whose header names `code`."""
        if code != self.packet_format.code:
            self._adopt(self.packet_format.for_code(code))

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

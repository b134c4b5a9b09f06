# SPDX-License-Identifier: GPL-3.0-or-later
"""What goes into a node's state machine, and what comes out."""

import abc
import collections
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from gdmrelay.link.feedback.messages import Message
from gdmrelay.link.feedback.timing import Timing
from gdmrelay.link.transfer.base import Notify


@dataclass(frozen=True)
class Arrival:
    """A burst whose message has passed its CRC. Only a `Decoder` looks into `copies`."""

    start_s: float
    length_s: float
    snr_db: float
    message: Message
    code: str
    copies: Any


@dataclass(frozen=True)
class Transmission:
    """A burst to send. `heard_s` is the start of the burst that it was timed from."""

    start_s: float
    message: Message
    code: str = "none"
    packets: Sequence[Any] = ()
    heard_s: float | None = None


class Decoder(Protocol):
    """Makes packets of copies, and remembers the copies that did not suffice."""

    #: Whether its packets are bytes that passed their CRC. Others are worth sending once only.
    exact: bool

    def decode(self, arrival: Arrival, wanted: Collection[int]) -> dict[int, Any]:
        """Those of the `wanted` packets that this burst completes, by number."""

    def keep_only(self, numbers: Collection[int]) -> None:
        """Forget the copies of all other packets."""

    @property
    def numbers(self) -> Collection[int]:
        """The packets of which it has copies."""


class Feed(Protocol):
    """The bytes that one end sends."""

    @property
    def finished(self) -> bool:
        """Whether the last of them has been taken."""

    def waiting(self, wanted: int) -> int:
        """How many are ready. It need not look further ahead than `wanted`."""

    def take(self, size: int, count: int) -> list[bytes]:
        """Up to `count` packets of `size` bytes."""

    def restart(self) -> str | None:
        """Begin a new session. Returns why it cannot, if it cannot."""


class Drain(Protocol):
    """Takes the other end's packets, each once and in order."""

    @property
    def refused(self) -> bool:
        """Whether what the session has brought was not, or not correctly, delivered."""

    def put(self, packets: Sequence[bytes]) -> None: ...

    def restart(self) -> None:
        """Begin a new session."""


class Machine(abc.ABC):
    """A node. Its driver calls `hear` with each burst, and `poll` whenever time has passed.

    Attributes:
        counts: of what it has done, for the statistics.
        ended: it has nothing more to do.
        failure: why it has given up, if it has.
    """

    def __init__(self, timing: Timing, notify: Notify) -> None:
        self.timing, self._notify = timing, notify
        self.counts: collections.Counter[str] = collections.Counter()
        self.ended = False
        self.failure: str | None = None

    def hear(self, arrival: Arrival) -> None:
        message, timing = arrival.message, self.timing
        if message.schedule == timing.check and all(
            slot.node <= timing.network.relays
            and slot.frames <= timing.frames
            and slot.blocks <= timing.blocks
            for slot in message.plan
        ):
            self._hear(arrival)
            return
        self.counts["other_schedule"] += 1
        if self.counts["other_schedule"] == 1:
            self._notify(
                "ignoring bursts: their slots differ from ours; give every node the same profile, "
                "or the same --relays, --guard and --frames-per-slot"
            )

    @abc.abstractmethod
    def _hear(self, arrival: Arrival) -> None:
        """Take in a burst of our own schedule."""

    @abc.abstractmethod
    def poll(self, settled_s: float, now_s: float) -> Transmission | None:
        """The next burst to send, if one can be decided.

        Every burst that starts before `settled_s` has been given to `hear`. `now_s` is the time
        of the newest sample received.
        """

    @property
    @abc.abstractmethod
    def wake_s(self) -> float:
        """The `settled_s` at which `poll` has work to do, even if nothing is heard."""

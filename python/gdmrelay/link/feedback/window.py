# SPDX-License-Identifier: GPL-3.0-or-later
"""The sliding windows of selective repeat: at a sender, at a receiver and at a relay."""

import collections
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from gdmrelay.link.feedback.machine import Arrival, Decoder, Drain, Feed
from gdmrelay.link.feedback.messages import Ack
from gdmrelay.link.feedback.timing import Timing


@dataclass
class Packet:
    """It keeps its code, so that all its copies can be combined. The rest is the source's record.

    Attributes:
        missing: an answer has come since its last copy, and did not acknowledge it.
        asked: the relays that have had a slot in which to offer it, since the source sent it.
        tries: the copies that each relay has been asked for since then.
    """

    code: str
    data: Any
    copies: int = 0
    missing: bool = False
    asked: set[int] = field(default_factory=set)
    tries: collections.Counter[int] = field(default_factory=collections.Counter)


class _Held:
    """`packets` holds those that may still have to be sent, by number."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.packets: dict[int, Packet] = {}

    def _drop(self, ack: Ack) -> None:
        self.packets = {n: packet for n, packet in self.packets.items() if not ack.has(n)}

    def burst_of(self, numbers: Iterable[int], frames: int) -> tuple[str | None, list[int]]:
        """The oldest of `numbers`, and as many more with its code as `frames` hold."""
        held = sorted(number for number in numbers if number in self.packets)
        if not held:
            return None, []
        code = self.packets[held[0]].code
        alike = [number for number in held if self.packets[number].code == code]
        return code, alike[: self._timing.capacity(code, frames)]


class Outbox(_Held):
    """Cuts a feed into packets. `base` is the oldest that is not acknowledged, `end` the next."""

    def __init__(self, timing: Timing, feed: Feed) -> None:
        super().__init__(timing)
        self.feed = feed
        self.base = self.end = 0

    def cut(self, code: str, count: int) -> list[int]:
        """Up to `count` new packets, as the window allows."""
        count = min(count, self.base + self._timing.window - self.end)
        rows = self.feed.take(self._timing.codecs[code].data_len, count) if count > 0 else []
        numbers = list(range(self.end, self.end + len(rows)))
        self.packets.update((n, Packet(code, row)) for n, row in zip(numbers, rows, strict=True))
        self.end += len(rows)
        return numbers

    def acknowledge(self, ack: Ack) -> None:
        self._drop(ack)
        self.base = min(self.packets, default=self.end)


class Inbox:
    """Puts packets in order for a drain."""

    def __init__(self, timing: Timing, decoder: Decoder, drain: Drain) -> None:
        self._window, self._decoder, self._drain = timing.window, decoder, drain
        self._next = 0
        self._early: dict[int, bytes] = {}
        decoder.keep_only(())
        drain.restart()

    @property
    def ack(self) -> Ack:
        return Ack(self._next, frozenset(self._early))

    def take(self, arrival: Arrival) -> tuple[int, int]:
        """Returns how many of the burst's packets were needed, and how many it has completed."""
        inside = range(self._next, self._next + self._window)
        wanted = {n for n in arrival.message.carried if n in inside and n not in self._early}
        decoded = self._decoder.decode(arrival, wanted) if wanted else {}
        self._early |= decoded
        ready = []
        while self._next in self._early:
            ready.append(self._early.pop(self._next))
            self._next += 1
        if ready:
            self._drain.put(ready)
        return len(wanted), len(decoded)


class Shelf(_Held):
    """What a relay has of one direction's packets."""

    def __init__(self, timing: Timing, decoder: Decoder) -> None:
        super().__init__(timing)
        self._decoder = decoder
        self._ack = Ack()
        decoder.keep_only(())

    def acknowledge(self, ack: Ack) -> None:
        first = max(ack.next, self._ack.next)
        inside = range(first, first + self._timing.window)
        known = Ack(first, frozenset(n for n in ack.beyond | self._ack.beyond if n in inside))
        if known != self._ack:
            self._ack = known
            self._drop(known)
            self._decoder.keep_only({n for n in self._decoder.numbers if not known.has(n)})

    def take(self, arrival: Arrival) -> None:
        inside = range(self._ack.next, self._ack.next + self._timing.window)
        wanted = {n for n in arrival.message.carried if n in inside} - self._ack.beyond
        if self._decoder.exact:
            wanted -= self.packets.keys()
        if wanted:
            for number, data in self._decoder.decode(arrival, wanted).items():
                self.packets[number] = Packet(arrival.code, data)

    def sent(self, numbers: Iterable[int]) -> None:
        """A second copy of what was not decoded would only repeat the same noise."""
        for number in () if self._decoder.exact else numbers:
            del self.packets[number]

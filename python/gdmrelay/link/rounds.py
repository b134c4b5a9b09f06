# SPDX-License-Identifier: GPL-3.0-or-later
"""Groups the bursts that a destination hears into rounds, by their headers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from gdmrelay.link.schedule import Network

T = TypeVar("T")

_SLACK_S = 0.05  # beyond the last slot, for radios that keep time badly
_MAX_SLACK_S = 10.0


@dataclass
class Round(Generic[T]):
    """`copies` has one entry for each slot, and None where the burst was missed."""

    number: int
    frames: int
    start_s: float
    copies: list[T | None]


class RoundAssembler(Generic[T]):
    """Rounds never overlap on the air, so one open round is all that has to be kept.

    It closes with its last slot, with a burst of another round, or when its time has passed.
    """

    def __init__(self, network: Network, notify: Callable[[str], None]) -> None:
        self._network = network
        self._notify = notify
        self._told: set[str] = set()
        self._slack_s = _SLACK_S
        self._timed_out: Round[T] | None = None
        self.open: Round[T] | None = None

    def add(self, number: int, slot: int, frames: int, time_s: float, copy: T) -> list[Round[T]]:
        """Take a burst that began at `time_s`. Returns the rounds that it closes."""
        network = self._network
        if slot > network.relays:
            self._tell_once(
                f"a burst in slot {slot} is ignored, as this node expects {network.relays} "
                "relays: give every node the same --relays"
            )
            return []
        closed = self.advance(time_s)
        if self._straggles(number, slot, frames, time_s):
            return closed
        if self.open and not _fits(self.open, number, slot, frames):
            closed += self._close()
        if self.open is None:
            start_s = time_s - slot * network.slot_s(frames)
            self.open = Round(number, frames, start_s, [None] * (network.relays + 1))
            self._timed_out = None
        self.open.copies[slot] = copy
        return closed + self._close() if slot == network.relays else closed

    def advance(self, time_s: float) -> list[Round[T]]:
        """Every burst that began before `time_s` has been added; infinity ends the stream."""
        if self.open is None or self._overdue_s(self.open, time_s) < self._slack_s:
            return []
        self._timed_out = self.open
        return self._close()

    def _close(self) -> list[Round[T]]:
        closed, self.open = self.open, None
        return [closed] if closed else []

    def _overdue_s(self, round_: Round[T], time_s: float) -> float:
        return time_s - round_.start_s - self._network.round_s(round_.frames)

    def _straggles(self, number: int, slot: int, frames: int, time_s: float) -> bool:
        """Whether the burst's round has gone out without it. It must not go out twice."""
        gone = self._timed_out
        if gone is None or not _fits(gone, number, slot, frames):
            return False
        overdue_s = self._overdue_s(gone, time_s)
        if overdue_s > _MAX_SLACK_S or not math.isfinite(overdue_s):
            return False
        self._slack_s = max(self._slack_s, overdue_s * 2 + _SLACK_S)
        self._tell_once(
            "a relay's burst came after its round had closed, so rounds now stay open longer: "
            "give every node the same profile, or the same --guard"
        )
        return True

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._notify(message)


def _fits(round_: Round[T], number: int, slot: int, frames: int) -> bool:
    later = all(copy is None for copy in round_.copies[slot:])
    return later and (round_.number, round_.frames) == (number, frames)

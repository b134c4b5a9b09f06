# SPDX-License-Identifier: GPL-3.0-or-later
"""The source's policy: who sends what in the next round. Another policy would interoperate."""

import collections
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from gdmrelay.link.feedback.links import CodeChooser, Helper, Path, Trend
from gdmrelay.link.feedback.messages import MAX_HELPERS, UNHEARD_DB
from gdmrelay.link.feedback.timing import Timing
from gdmrelay.link.feedback.window import Outbox, Packet

_SOURCE = 0
_WORSE_DB = 6.0  # a relay that is this much below the direct link is not worth a slot
_TRY_DB = 3.0  # what each failed try takes off a relay's rank for that packet
_TRIES = 3  # for each relay, before the source repeats
_UNANSWERED = 3  # rounds, before every relay is called
_PROBE_ROUNDS, _EARLY_PROBES = 16, 3
_RARER = 3  # are the probes while little is lost
_SURE = 0.8  # the chance at which one relay's copy of the answer is enough
_BACKLOG_BURSTS = 2  # of missing packets, beyond which no new ones are cut
_REPLY_BYTES = 112  # room that the destination always has: a ping's reply, or two TCP ACKs


@dataclass
class Choice:
    """A round's contents. The relays' slots are given as frames by relay, in their order."""

    code: str = "none"
    carried: list[int] = field(default_factory=list)
    grant: list[int] = field(default_factory=list)
    before: dict[int, int] = field(default_factory=dict)
    answer_frames: int = 0
    after: dict[int, int] = field(default_factory=dict)


class Planner:
    """The source records what it hears in the attributes.

    Attributes:
        there, back: the direct link, to the destination and from it.
        loss: the share of first copies that the destination does not decode.
        unanswered: rounds in a row without the destination's answer.
        stalled: answers in a row after which the destination's own packets were no further.
    """

    def __init__(self, timing: Timing, thresholds_db: Mapping[str, float]) -> None:
        self._timing = timing
        self.there, self.back, self.loss = Path(), Path(), Trend(0.0)
        self.helpers = {relay: Helper() for relay in range(1, timing.network.relays + 1)}
        self.forward_code = CodeChooser(timing, thresholds_db)
        self.reverse_code = CodeChooser(timing, thresholds_db)
        self.unanswered, self.stalled = _UNANSWERED, 0
        self._rounds = 0

    def choose_codes(self, duplex: bool) -> None:
        helpers = [self.helpers[relay] for relay in self._useful()]
        self.forward_code.choose(self.there, [(h.from_source, h.to_destination) for h in helpers])
        if duplex:
            alive = [self.helpers[relay] for relay in self._alive()[:1]]
            self.reverse_code.choose(self.back, [(h.from_destination, h.to_source) for h in alive])

    def call_all(self) -> Choice:
        """A round without packets, which reaches as many nodes as it can."""
        self._rounds += 1
        relays = self._called(self._longest_uncalled(MAX_HELPERS))
        return Choice(before=dict.fromkeys(relays, 0), after=dict.fromkeys(relays, 0))

    def plan(self, outbox: Outbox, reverse_frames: int | None) -> Choice:
        """`reverse_frames` is what the destination has to send; None if it sends nothing."""
        self._rounds += 1
        useful = self._useful()
        servers: dict[int | None, list[int]] = collections.defaultdict(list)
        for number, packet in outbox.packets.items():
            if packet.missing:
                servers[self._server(number, packet, useful)].append(number)
        reliable = self.loss.mean < 0.5
        if reliable and self._are_few(outbox, servers.get(None, ())):
            servers[_SOURCE] += servers.pop(None)
        choice = Choice()
        self._fill(choice, outbox, servers)
        self._grant(choice, outbox, servers, useful)

        self._add_carriers(choice)
        if reverse_frames is not None:
            self._make_room_back(choice, reverse_frames)
        # One relay at a time is asked what it holds, since the first often has it.
        speaking = {*choice.before, *choice.after}
        unasked = [outbox.packets[number].asked for number in servers.get(None, ())[:1]]
        unasked += [set()] * (not reliable and bool(choice.carried))
        callers = []
        for asked in unasked:
            if others := [relay for relay in useful if relay not in asked]:
                callers += [] if speaking.intersection(others) else others[:1]
        if self.there.heard.mean < 0.35 and not choice.before:
            callers = useful  # the destination may not hear the plan from us
        if self.unanswered >= _UNANSWERED:
            callers = self._longest_uncalled(MAX_HELPERS)
            choice.after = dict.fromkeys(callers, 0)
        elif servers or choice.after:
            callers = [*filter(self._needs_probe, self._longest_uncalled(1)), *callers]
        for relay in callers:
            if len(choice.before) < MAX_HELPERS:
                choice.before.setdefault(relay, 0)
        self._called(list(choice.before))
        return choice

    def _add_carriers(self, choice: Choice) -> None:
        """The relays that bring the answer back. One will do, unless it often fails."""
        heard = self.back.heard.mean
        if heard > 0.35 and self.unanswered < 2 and self.stalled < 2:
            return

        def sureness(relay: int) -> float:
            helper = self.helpers[relay]
            return 1 - (1 - heard) * (
                1 - helper.to_source.heard.mean * helper.from_destination.heard.mean
            )

        relays = sorted(self._alive(), key=sureness, reverse=True)[:MAX_HELPERS]
        # One that has no slot yet, since it also tells us what it holds.
        sure = sorted((r for r in relays if sureness(r) > _SURE), key=choice.before.__contains__)
        choice.after = dict.fromkeys(
            sure[:1] if sure and (heard > 0.35 or not self.unanswered) else relays, 0
        )

    def _level_db(self, relay: int) -> float:
        return self.helpers[relay].to_destination.level_db.mean

    def _alive(self) -> list[int]:
        """The best placed first."""
        alive = (relay for relay, helper in self.helpers.items() if helper.alive)
        return sorted(alive, key=self._level_db, reverse=True)

    def _useful(self) -> list[int]:
        least_db = max(self.there.level_db.mean - _WORSE_DB, UNHEARD_DB + 1)
        return [relay for relay in self._alive() if self._level_db(relay) > least_db][:MAX_HELPERS]

    def _longest_uncalled(self, count: int) -> list[int]:
        return sorted(self.helpers, key=lambda relay: self.helpers[relay].called)[:count]

    def _called(self, relays: list[int]) -> list[int]:
        for relay in relays:
            self.helpers[relay].called = self._rounds
        return relays

    def _needs_probe(self, relay: int) -> bool:
        helper = self.helpers[relay]
        known = helper.to_destination.level_db.count >= _EARLY_PROBES
        period = _PROBE_ROUNDS * (1 if self.loss.mean > 0.25 else _RARER)
        return self._rounds - helper.called >= (period if known else 1)

    def _are_few(self, outbox: Outbox, numbers: Collection[int]) -> bool:
        """Whether one repeat of these packets is shorter than the slots that a relay would need."""
        packets = [outbox.packets[number] for number in numbers]
        frames = sum(self._timing.frames_of(packet.code, 1) for packet in packets)
        cheap = self._timing.burst_s(1, frames) < 2 * self._timing.control_slot_s
        return cheap and {packet.copies for packet in packets} == {1}

    def _server(self, number: int, packet: Packet, useful: list[int]) -> int | None:
        """Who sends a missing packet again. None while the relays have yet to be asked."""
        holders = [relay for relay in useful if number in self.helpers[relay].offers]
        if len(holders) < len(useful) or self.there.heard.mean > 0.1:  # a repeat can do some good
            holders = [relay for relay in holders if packet.tries[relay] < _TRIES]
        if holders:
            return max(holders, key=lambda r: self._level_db(r) - _TRY_DB * packet.tries[r])
        if self.loss.mean < 0.5 and packet.asked.intersection(useful):
            return (
                _SOURCE  # whose own link is good, so that further asking costs more than it saves
            )
        return _SOURCE if packet.asked.issuperset(useful) else None

    def _fill(
        self, choice: Choice, outbox: Outbox, servers: Mapping[int | None, list[int]]
    ) -> None:
        timing, present = self._timing, self.forward_code.code
        code, choice.carried = outbox.burst_of(servers.get(_SOURCE, ()), timing.frames)
        choice.code = code or present
        capacity = timing.capacity(present, timing.frames)
        if choice.code == present and sum(map(len, servers.values())) < _BACKLOG_BURSTS * capacity:
            choice.carried += outbox.cut(present, capacity - len(choice.carried))

    def _grant(
        self,
        choice: Choice,
        outbox: Outbox,
        servers: Mapping[int | None, list[int]],
        useful: list[int],
    ) -> None:
        timing = self._timing
        if waiting := [relay for relay in servers if relay]:  # that of the oldest packet first
            code, choice.grant = outbox.burst_of(servers[waiting[0]], timing.frames)
            choice.before = {waiting[0]: timing.frames_of(code or "none", len(choice.grant))}
            return
        frames = timing.frames_of(choice.code, len(choice.carried))
        if self.there.heard.mean < 0.1 and 0 < frames <= timing.short_frames and useful:
            # With no direct link they are sure to be missing, and asking first would cost a round.
            choice.grant, choice.before = list(choice.carried), dict.fromkeys(useful, frames)

    def _make_room_back(self, choice: Choice, frames: int) -> None:
        timing = self._timing
        least = timing.frames_for(self.reverse_code.code, _REPLY_BYTES)
        choice.answer_frames = frames = min(max(frames, least), timing.frames)
        if self.stalled < 2 and self.reverse_code.predicted(self.back) > 0.5:
            return

        def weaker_hop_db(relay: int) -> float:
            helper = self.helpers[relay]
            return min(helper.from_destination.level_db.mean, helper.to_source.level_db.mean)

        relays = sorted(self._alive(), key=weaker_hop_db, reverse=True)[:MAX_HELPERS]
        if relays and frames > timing.short_frames:
            relays = [relays[self.stalled // 2 % len(relays)]]
        elif choice.after and sum(choice.before.values()) > len(relays) * timing.short_frames:
            relays = list(choice.after)  # under load, air time counts for more than delay
        others = [(relay, 0) for relay in choice.after if relay not in relays]
        choice.after = dict([*((relay, frames) for relay in relays), *others][:MAX_HELPERS])

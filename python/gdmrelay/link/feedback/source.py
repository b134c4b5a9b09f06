# SPDX-License-Identifier: GPL-3.0-or-later
"""The source, which opens each round and hands out its slots."""

import collections
import dataclasses
import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, field

from gdmrelay.link.feedback.machine import Arrival, Decoder, Drain, Feed, Machine, Transmission
from gdmrelay.link.feedback.messages import (
    DESTINATION,
    NOTHING,
    ROUND_NUMBERS,
    SESSIONS,
    UNHEARD_DB,
    Ack,
    Answer,
    Message,
    Phase,
    Reverse,
    Slot,
    Status,
    Verdict,
    whole_db,
)
from gdmrelay.link.feedback.planner import Choice, Planner
from gdmrelay.link.feedback.timing import Timing
from gdmrelay.link.feedback.window import Inbox, Outbox
from gdmrelay.link.transfer.base import Notify

#: Of one packet, after which the source gives up.
MAX_COPIES = 200
#: Rounds in a row, before the destination can count as gone.
LEAST_UNANSWERED = 12
_CLOSING_ROUNDS = 4
_RESTARTS, _RESTARTS_S = 10, 120.0  # so many sessions in so short a time are no accident
_HOPELESS = 0.8  # the direct link's loss at which relays are called without waiting for an answer
_KEEP_ALIVES = 5  # in each `idle_s`
_BUSY_S, _REST_S = 2.0, 0.1  # so long after any traffic, a two-way link rests between its rounds
_WEAK = "the links are too weak for it: choose a lower code rate, or raise the gains"


@dataclass
class _Round:
    message: Message
    choice: Choice
    first_copies: list[int]
    last_slot: tuple[float, float]
    heard: dict[int, Arrival] = field(default_factory=dict)


class Source(Machine):
    """Sends `feed` to its end. `ended` without a `failure` means that all of it was delivered.

    Args:
        thresholds_db: the codes to choose from; see `CodeChooser`.
        receiving: what decodes and what takes the destination's own packets, if it has any.
        rng: draws the sessions' numbers.
    """

    def __init__(
        self,
        timing: Timing,
        feed: Feed,
        thresholds_db: Mapping[str, float],
        notify: Notify,
        receiving: tuple[Decoder, Drain] | None = None,
        rng: random.Random | None = None,
    ) -> None:
        super().__init__(timing, notify)
        self._feed, self._receiving, self._rng = feed, receiving, rng or random.SystemRandom()
        self.planner = Planner(timing, thresholds_db)
        self._round: _Round | None = None
        self._last_slot = (-math.inf, 0.0)
        self._started_s: float | None = None
        self._silent_until_s = self._answered_s = self._traffic_s = -math.inf
        self._closings = _CLOSING_ROUNDS
        self._codes_are_stale = False
        self._restarts_s: collections.deque[float] = collections.deque(maxlen=_RESTARTS)
        self._session = -1
        self._begin()

    def _begin(self) -> None:
        self._session = (self._session + self._rng.randrange(1, SESSIONS)) % SESSIONS
        self._phase = Phase.OPENING
        self.outbox = Outbox(self.timing, self._feed)
        self._inbox = Inbox(self.timing, *self._receiving) if self._receiving else None
        self._reverse_end = self._reverse_waiting = 0
        for helper in self.planner.helpers.values():
            helper.offers = NOTHING

    @property
    def delivered(self) -> bool:
        """Whether the destination has acknowledged everything."""
        return self._phase == Phase.CLOSING and self.failure is None

    def _hear(self, arrival: Arrival) -> None:
        message, this = arrival.message, self._round
        if message.session != self._session:
            if not message.place:
                self._silent_until_s = arrival.start_s + self.timing.longest_round_s + 2 * _REST_S
                self.counts["other_source"] += 1
            return
        if self._inbox and not message.goes_forward and self._inbox.take(arrival)[1]:
            self._traffic_s, self.planner.stalled = arrival.start_s, -1
        if this and (message.round, message.plan) == (this.message.round, this.message.plan):
            this.heard[message.place] = arrival
            slots = self.timing.slots(message, arrival.start_s, arrival.length_s)
            this.last_slot = slots[len(message.plan)]

    @property
    def wake_s(self) -> float:
        if self.ended:
            return math.inf
        if this := self._round:
            over = len(this.message.plan) in this.heard
            return -math.inf if over else self.timing.overdue_s(*this.last_slot, urgent=False)
        return max(self._silent_until_s, sum(self._last_slot) + self._rest_s())

    def poll(self, settled_s: float, now_s: float) -> Transmission | None:
        if self._started_s is None:
            # A source that ran before us may have handed out slots that are still to come.
            self._started_s = now_s
            self._silent_until_s = max(self._silent_until_s, now_s + self.timing.longest_round_s)
        prompted = False
        if this := self._round:
            if settled_s < self.wake_s:
                self._refresh_codes()  # now, while no slot waits for us
                return None
            prompted = len(this.message.plan) in this.heard
            self._conclude(this, now_s)
        if self.counts["other_source"] > LEAST_UNANSWERED:
            self._give_up("another source is sending: stop it, or choose another network_id")
        if self.ended or settled_s < self._silent_until_s:
            return None
        if self._rest_s() and settled_s < self.wake_s:
            return None
        return self._open(now_s, prompted)

    def _refresh_codes(self) -> None:
        if self._codes_are_stale:
            self._codes_are_stale = False
            self.planner.choose_codes(self._inbox is not None)

    def _rest_s(self) -> float:
        """The pause after the last round. Without work, rounds only keep the others alive."""
        idle = self._phase == Phase.OPEN and not (self.outbox.packets or self.planner.unanswered)
        if not idle or self._feed.waiting(1):
            return 0.0
        if self._inbox:
            busy = self._reverse_frames() or self._last_slot[0] < self._traffic_s + _BUSY_S
            return 0.0 if busy else _REST_S
        return (self.timing.network.idle_s or 10.0) / _KEEP_ALIVES

    def _reverse_frames(self) -> int | None:
        if self._inbox is None:
            return None
        timing, ack, code = self.timing, self._inbox.ack, self.planner.reverse_code.code
        missing = max(0, self._reverse_end - ack.next - len(ack.beyond))
        frames = timing.frames_of(code, missing) + timing.frames_for(code, self._reverse_waiting)
        return max(frames, timing.longest_packet) if missing else frames

    def _open(self, now_s: float, prompted: bool) -> Transmission:
        timing, planner, outbox = self.timing, self.planner, self.outbox
        if not self.counts["rounds"]:
            self._answered_s = now_s
        is_open = self._phase == Phase.OPEN
        choice = planner.plan(outbox, self._reverse_frames()) if is_open else planner.call_all()
        first_copies = [number for number in choice.carried if not outbox.packets[number].copies]
        self._record(choice, len(first_copies))
        message = self._message(choice)
        frames = timing.frames_of(choice.code, len(choice.carried))
        length_s = timing.burst_s(message.blocks, frames)
        gap_s = timing.gap_s(self._last_slot[1], length_s)
        # After a burst that was heard, part of the gap has already gone into receiving it.
        start_s = max(sum(self._last_slot) + gap_s, now_s + gap_s / (2 if prompted else 1))
        last_slot = timing.slots(message, start_s, length_s)[len(message.plan)]
        self._round = _Round(message, choice, first_copies, last_slot)
        if choice.carried:
            self._traffic_s = start_s
        packets = [outbox.packets[number].data for number in choice.carried]
        return Transmission(start_s, message, choice.code if packets else "none", packets)

    def _record(self, choice: Choice, new: int) -> None:
        packets = self.outbox.packets
        for number in choice.carried:
            packets[number].asked.clear()
            packets[number].tries.clear()
        for number in choice.grant:
            packets[number].tries.update(r for r, frames in choice.before.items() if frames)
        for number in {*choice.carried, *choice.grant}:
            packets[number].copies += 1
            packets[number].missing = False
        self.counts.update(
            {"rounds": 1, "packets": new, f"code {choice.code}": new},
            repeats=len(choice.carried) - new,
            granted=len(choice.grant),
        )

    def _message(self, choice: Choice) -> Message:
        """Each slot gets the blocks that its longest message can need."""
        timing, outbox, inbox = self.timing, self.outbox, self._inbox
        turns = [*choice.before.items(), (DESTINATION, choice.answer_frames), *choice.after.items()]
        message = Message(
            self._session,
            self.counts["rounds"] % ROUND_NUMBERS,
            timing.check,
            self._phase,
            tuple(Slot(node, timing.blocks, frames) for node, frames in turns),
            outbox.base,
            Reverse(self.planner.reverse_code.code, inbox.ack) if inbox else None,
            carried=frozenset(choice.carried),
            grant=frozenset(choice.grant),
        )
        # The longest sets have gaps, and start one place on, which takes two more bits to say.
        widest = frozenset({outbox.base + 1, outbox.end + 1})
        snrs_db = (0,) * message.answer_place
        ack = Ack(outbox.end, frozenset({outbox.end + 1, 2 * outbox.end - outbox.base + 1}))
        answer = Answer(Verdict.GOOD, ack, snrs_db)
        back = NOTHING
        if inbox:
            answer = answer._replace(sent=timing.window, waiting=1 << 30)
            first = inbox.ack.next
            back = frozenset({first + 1, max(first, self._reverse_end) + choice.answer_frames + 1})
        status, place = Status(widest, 0, 0), message.answer_place
        granted = frozenset({choice.grant[0] + 1, choice.grant[-1] + 3} if choice.grant else ())
        onward = dataclasses.replace(message, place=1, carried=granted, status=status)
        answering = dataclasses.replace(message, place=place, carried=back, answer=answer)
        returning = dataclasses.replace(answering, status=status)
        longest = [onward] * len(choice.before) + [answering] + [returning] * len(choice.after)
        plan = (
            slot._replace(blocks=min(most.blocks, timing.blocks))
            for slot, most in zip(message.plan, longest, strict=True)
        )
        return dataclasses.replace(message, plan=tuple(plan))

    def _conclude(self, this: _Round, now_s: float) -> None:
        self._round, self._last_slot = None, this.last_slot
        answers = (arrival.message.answer for arrival in this.heard.values())
        answer = next(filter(None, answers), None)
        self._measure(this, answer)
        self.planner.unanswered = 0 if answer else self.planner.unanswered + 1
        self.counts["answers"] += answer is not None
        for packet in self.outbox.packets.values():
            packet.asked.update(this.choice.before, this.choice.after)
        if self.planner.loss.mean > _HOPELESS:
            for number in set(this.first_copies) - this.message.grant:
                self.outbox.packets[number].missing = True
        if self._phase == Phase.CLOSING:
            self._closings -= 1
            told = {arrival.message.relay for arrival in this.heard.values()}
            everyone = answer is not None and told.issuperset(self.planner.helpers)
            self.ended = not self._closings or everyone
        elif answer:
            self._answered_s = now_s
            self._accept(this, answer)
        elif (silence_s := now_s - self._answered_s) > self.timing.timeout_s and (
            self.planner.unanswered >= LEAST_UNANSWERED
        ):
            self._give_up(
                f"the destination has not answered for {silence_s:.0f} s, so it has gone"
                if self.counts["answers"]
                else f"no destination has answered in {silence_s:.0f} s: start it with --feedback, "
                "on a radio that can transmit, and check the links in both directions"
            )

    def _measure(self, this: _Round, answer: Answer | None) -> None:
        planner, message = self.planner, this.message
        self._codes_are_stale = True

        def snr_db(place: int) -> int:
            return whole_db(this.heard[place].snr_db) if place in this.heard else UNHEARD_DB

        if answer:
            planner.there.add(answer.snrs_db[0])
            planner.back.add(snr_db(message.answer_place))
            if this.first_copies and answer.verdict == Verdict.GOOD:
                alone = [number for number in this.first_copies if number not in message.grant]
                share = sum(map(answer.ack.has, alone)) / len(this.first_copies)
                planner.loss.add(1 - share)
                if alone:
                    planner.forward_code.observe(this.choice.code, answer.snrs_db[0], share)
        for place, slot in enumerate(message.plan, 1):
            if not (helper := planner.helpers.get(slot.node)):
                continue
            goes_forward = place < message.answer_place
            reached = answer and goes_forward and answer.snrs_db[place] > UNHEARD_DB
            helper.silent_slots = 0 if place in this.heard or reached else helper.silent_slots + 1
            helper.to_source.add(snr_db(place))
            if answer and goes_forward:
                helper.to_destination.add(answer.snrs_db[place])
            if place in this.heard and (status := this.heard[place].message.status):
                helper.offers = status.offers
                if not goes_forward:
                    helper.from_destination.add(status.destination_snr_db)
                if goes_forward or slot.node not in this.choice.before:
                    helper.from_source.add(status.source_snr_db)
                if goes_forward and this.first_copies:  # later, it drops those that have arrived
                    self._learn_from_offers(this, status)

    def _learn_from_offers(self, this: _Round, status: Status) -> None:
        if self.timing.network.strategy in ("df", "selective"):  # others offer what is undecoded
            share = len(status.offers.intersection(this.first_copies)) / len(this.first_copies)
            self.planner.forward_code.observe(this.choice.code, status.source_snr_db, share)

    def _accept(self, this: _Round, answer: Answer) -> None:
        outbox, planner = self.outbox, self.planner
        if answer.verdict == Verdict.REFUSED:
            self._close("the destination has refused the data: see its messages")
        elif answer.verdict == Verdict.UNKNOWN_SESSION:
            self._start_again(sum(this.last_slot))
        elif self._phase == Phase.OPENING:
            self._phase = Phase.OPEN
            self._refresh_codes()
        else:
            outbox.acknowledge(answer.ack)
            for packet in outbox.packets.values():
                packet.missing = True
            if this.message.reverse and self._inbox:
                self._reverse_end = this.message.reverse.ack.next + answer.sent
                self._reverse_waiting = answer.waiting
                behind = self._reverse_end > self._inbox.ack.next
                planner.stalled = planner.stalled + 1 if behind else 0
            if any(packet.copies >= MAX_COPIES for packet in outbox.packets.values()):
                self._close(f"a packet is still missing after {MAX_COPIES} copies; {_WEAK}")
            elif planner.stalled >= MAX_COPIES:
                self._close(f"a packet from the destination has failed {MAX_COPIES} times; {_WEAK}")
            elif self._feed.finished and not outbox.packets:
                self._close(None)

    def _start_again(self, now_s: float) -> None:
        if self._phase == Phase.OPENING:
            return
        self.counts["restarts"] += 1
        self._restarts_s.append(now_s)
        if len(self._restarts_s) == _RESTARTS and now_s - self._restarts_s[0] < _RESTARTS_S:
            self._close("the destination keeps dropping our session: is another source sending?")
        elif why_not := self._feed.restart():
            self._close(f"the destination has started again, and {why_not}")
        else:
            self._notify("the destination has started again, so a new session begins")
            self._begin()

    def _close(self, failure: str | None) -> None:
        self._phase, self.failure = Phase.CLOSING, failure

    def _give_up(self, failure: str) -> None:
        self.ended, self.failure = True, failure

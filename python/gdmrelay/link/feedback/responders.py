# SPDX-License-Identifier: GPL-3.0-or-later
"""The relay and the destination, which speak only in the slots of a plan that they have heard."""

import abc
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from gdmrelay.link.feedback.machine import Arrival, Decoder, Drain, Feed, Machine, Transmission
from gdmrelay.link.feedback.messages import (
    DESTINATION,
    NOTHING,
    UNHEARD_DB,
    Ack,
    Answer,
    Message,
    Numbers,
    Phase,
    Status,
    Verdict,
    whole_db,
)
from gdmrelay.link.feedback.timing import Timing
from gdmrelay.link.feedback.window import Inbox, Outbox, Packet, Shelf
from gdmrelay.link.transfer.base import Notify


@dataclass
class _Round:
    """What a node has heard of a round. `message` and `slots` come from its latest burst."""

    message: Message
    places: list[int]  # our own that are still to come
    slots: dict[int, tuple[float, float]] = field(default_factory=dict)
    snrs_db: dict[int, int] = field(default_factory=dict)
    grant: Numbers = NOTHING
    answer: Answer | None = None

    @property
    def end_s(self) -> float:
        return sum(self.slots[len(self.message.plan)])

    def snr_db(self, place: int) -> int:
        return self.snrs_db.get(place, UNHEARD_DB)


class Responder(Machine):
    """`ended` follows the source's farewell or a long silence, and a new session takes it back.

    Attributes:
        abandoned: the source has fallen silent without a farewell.
    """

    def __init__(self, timing: Timing, node: int, notify: Notify) -> None:
        super().__init__(timing, notify)
        self._node = node
        self._round: _Round | None = None
        self.abandoned = False

    def _hear(self, arrival: Arrival) -> None:
        message, this = arrival.message, self._round
        if message.place and message.relay == self._node:
            return  # our own echo
        if (
            this is None
            or message.header_round != this.message.header_round
            or (message.plan, message.base) != (this.message.plan, this.message.base)
            or message.place <= this.message.place
            or arrival.start_s > this.end_s
        ):
            ours = [place for place, slot in enumerate(message.plan, 1) if slot.node == self._node]
            this = self._round = _Round(message, ours)
        this.message, this.answer = message, message.answer or this.answer
        this.grant = message.grant or this.grant
        this.places = [place for place in this.places if place > message.place]
        this.slots = self.timing.slots(message, arrival.start_s, arrival.length_s)
        this.snrs_db[message.place] = whole_db(arrival.snr_db)
        self.ended = self.abandoned = False
        self._take(arrival)

    @property
    def wake_s(self) -> float:
        this = self._round
        if this is None or self.ended:
            return math.inf
        if not this.places:
            return this.end_s + (self.timing.timeout_s if self._expects_more(this) else 0)
        before = this.places[0] - 1
        if before == this.message.place or self._knows_enough(this):
            return -math.inf
        return self.timing.overdue_s(*this.slots[before], urgent=True)

    def poll(self, settled_s: float, now_s: float) -> Transmission | None:
        while (this := self._round) and settled_s >= self.wake_s:
            if not this.places:
                self.ended, self.abandoned = True, self._expects_more(this)
                break
            place = this.places.pop(0)
            if this.slots[place][0] < now_s:
                self.counts["slots_missed"] += 1
            elif transmission := self._speak(this, place):
                self.counts["bursts"] += 1
                self.counts["packets"] += len(transmission.packets)
                self.counts["bursts_with_packets"] += bool(transmission.packets)
                return transmission
        return None

    @staticmethod
    def _expects_more(this: _Round) -> bool:
        return this.message.phase != Phase.CLOSING

    def _transmission(
        self,
        this: _Round,
        message: Message,
        packets: dict[int, Packet],
        numbers: list[int],
    ) -> Transmission | None:
        """`message` with as many of these packets as its slot has room to name."""
        room = message.plan[message.place - 1].blocks
        while (full := dataclasses.replace(message, carried=frozenset(numbers))).blocks > room:
            if not numbers:
                self.counts["slots_too_short"] += 1
                return None
            numbers = numbers[: len(numbers) // 2]
        code = packets[numbers[0]].code if numbers else "none"
        start_s, heard_s = (this.slots[place][0] for place in (message.place, this.message.place))
        return Transmission(start_s, full, code, [packets[n].data for n in numbers], heard_s)

    def _knows_enough(self, this: _Round) -> bool:
        """Whether the slots before our next one can add nothing."""
        return False

    @abc.abstractmethod
    def _take(self, arrival: Arrival) -> None: ...

    @abc.abstractmethod
    def _speak(self, this: _Round, place: int) -> Transmission | None: ...


class Relay(Responder):
    """Keeps what it overhears, sends what the source grants, and carries the answer back."""

    def __init__(
        self, timing: Timing, relay_id: int, decoders: Callable[[], Decoder], notify: Notify
    ) -> None:
        super().__init__(timing, relay_id, notify)
        self._decoders = decoders
        self._begin(None)

    def _begin(self, session: int | None) -> None:
        self._session = session
        self.forward, self.back = (Shelf(self.timing, self._decoders()) for _ in range(2))

    def _take(self, arrival: Arrival) -> None:
        message = arrival.message
        if message.session != self._session or message.phase == Phase.OPENING:
            self._begin(message.session)
        self.forward.acknowledge(Ack(message.base))
        if message.answer and message.answer.verdict == Verdict.GOOD:
            self.forward.acknowledge(message.answer.ack)
        if message.reverse:
            self.back.acknowledge(message.reverse.ack)
        if not message.relay:
            (self.forward if message.goes_forward else self.back).take(arrival)

    def _knows_enough(self, this: _Round) -> bool:
        return this.places[0] < this.message.answer_place or this.answer is not None

    def _speak(self, this: _Round, place: int) -> Transmission | None:
        snrs_db = this.snr_db(0), this.snr_db(this.message.answer_place)
        status = Status(frozenset(self.forward.packets), *snrs_db)
        message = dataclasses.replace(
            this.message, place=place, grant=NOTHING, answer=this.answer, status=status
        )
        shelf, wanted = self.forward, this.grant
        if not message.goes_forward:
            shelf, wanted = self.back, frozenset(self.back.packets)
        _, numbers = shelf.burst_of(wanted, message.plan[place - 1].frames)
        if transmission := self._transmission(this, message, shelf.packets, numbers):
            shelf.sent(transmission.message.carried)
        return transmission


class Destination(Responder):
    """Combines the copies of each packet, delivers in order, and answers once in each round.

    Args:
        feed: what it sends to the source, if the source takes anything.
        on_packets: called with each burst that has gone forward, the number of its packets that
            were needed, and the number that it has completed.
    """

    def __init__(
        self,
        timing: Timing,
        decoder: Decoder,
        drain: Drain,
        notify: Notify,
        feed: Feed | None = None,
        on_packets: Callable[[Arrival, int, int], None] = lambda *_: None,
    ) -> None:
        super().__init__(timing, DESTINATION, notify)
        self.decoder, self._drain, self._feed = decoder, drain, feed
        self._on_packets = on_packets
        self._session: int | None = None
        self._inbox: Inbox | None = None
        self._outbox: Outbox | None = None

    def _take(self, arrival: Arrival) -> None:
        message = arrival.message
        if not message.goes_forward:
            return
        if message.phase == Phase.OPENING:
            self._begin(message.session)
        needed = completed = 0
        if self._inbox and message.session == self._session:
            needed, completed = self._inbox.take(arrival)
            if self._outbox and message.reverse:
                self._outbox.acknowledge(message.reverse.ack)
        self._on_packets(arrival, needed, completed)

    def _begin(self, session: int) -> None:
        """No packet travels while a session opens, so doing this in each such round is safe."""
        self._session, self._inbox = session, Inbox(self.timing, self.decoder, self._drain)
        if self._feed:
            if self._outbox and self._outbox.end:
                self._feed.restart()
            self._outbox = Outbox(self.timing, self._feed)

    def _speak(self, this: _Round, place: int) -> Transmission | None:
        message = dataclasses.replace(this.message, place=place, grant=NOTHING, status=None)
        snrs_db = tuple(map(this.snr_db, range(place)))
        inbox, outbox, reverse = self._inbox, self._outbox, message.reverse
        if not inbox or message.session != self._session or inbox.ack.next < message.base:
            answer = Answer(Verdict.UNKNOWN_SESSION, Ack(message.base), snrs_db)
            return self._transmission(this, dataclasses.replace(message, answer=answer), {}, [])
        answer = Answer(
            Verdict.REFUSED if self._drain.refused else Verdict.GOOD, inbox.ack, snrs_db
        )
        packets: dict[int, Packet] = {}
        numbers: list[int] = []
        if outbox and reverse:
            timing, frames = self.timing, message.plan[place - 1].frames
            code, numbers = outbox.burst_of(outbox.packets, frames)
            if code in (None, reverse.code):
                numbers += outbox.cut(
                    reverse.code, timing.capacity(reverse.code, frames) - len(numbers)
                )
            most = timing.capacity(reverse.code, timing.frames)
            most *= timing.codecs[reverse.code].data_len
            waiting = min(outbox.feed.waiting(most), most)
            answer = answer._replace(sent=max(0, outbox.end - reverse.ack.next), waiting=waiting)
            packets = outbox.packets
        return self._transmission(
            this, dataclasses.replace(message, answer=answer), packets, numbers
        )

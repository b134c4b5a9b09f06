# SPDX-License-Identifier: GPL-3.0-or-later
"""The message that opens every burst, and its bits."""

import enum
import functools
import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from gdmrelay.link.burst import CODES
from gdmrelay.phy.frame import MAX_RELAYS

#: A message fills whole blocks of so many bytes, its CRC-32 included.
BLOCK_LEN = 16
MAX_BLOCKS = 62
SESSIONS, ROUND_NUMBERS = 1 << 24, 1 << 8
#: In a plan, the destination's slot. Relay n's is n.
DESTINATION = 0
#: The most relay slots before the destination's, and the most after it.
MAX_HELPERS = 3
#: The SNR that stands for a burst that was not heard.
UNHEARD_DB = -10
_CRC_LEN = 4
_SNR_BITS = 6
_MAX_SPAN = 4096

Numbers = frozenset[int]
NOTHING: Numbers = frozenset()
_T = TypeVar("_T")


class MessageError(ValueError):
    """These bytes are no message."""


class Phase(enum.IntEnum):
    OPENING = 0
    OPEN = 1
    CLOSING = 2


class Verdict(enum.IntEnum):
    GOOD = 0
    UNKNOWN_SESSION = 1
    REFUSED = 2


class Slot(NamedTuple):
    """Room for `node` to send a message of `blocks`, and then `frames` of packets."""

    node: int
    blocks: int
    frames: int = 0


class Ack(NamedTuple):
    """Every packet before `next` has arrived, and so have those in `beyond`."""

    next: int = 0
    beyond: Numbers = NOTHING

    def has(self, number: int) -> bool:
        return number < self.next or number in self.beyond


class Reverse(NamedTuple):
    """The source's part in the traffic towards it: the code to use, and what it has."""

    code: str
    ack: Ack


class Answer(NamedTuple):
    """The destination's. `snrs_db` has one for each slot before its own, the source's first.

    `sent` counts its own packets beyond the reverse `ack.next`, and `waiting` its unsent bytes.
    """

    verdict: Verdict
    ack: Ack
    snrs_db: tuple[int, ...]
    sent: int = 0
    waiting: int = 0


class Status(NamedTuple):
    """A relay's: the packets that it can send, and how it has heard the two ends."""

    offers: Numbers
    source_snr_db: int
    destination_snr_db: int


@dataclass(frozen=True)
class Message:
    """The fields up to `reverse` are the same throughout a round.

    Attributes:
        schedule: a check on the timing, which all nodes have to share.
        plan: the slots that follow the source's.
        base: the source's oldest packet that is not acknowledged.
        place: of this burst: 0 for the source's, then 1 for the plan's first slot, and so on.
        carried: the packets in this burst, which follow in ascending order.
        grant: in the source's, the packets that the relays are to send.
    """

    session: int
    round: int
    schedule: int
    phase: Phase
    plan: tuple[Slot, ...]
    base: int
    reverse: Reverse | None = None
    place: int = 0
    carried: Numbers = NOTHING
    grant: Numbers = NOTHING
    answer: Answer | None = None
    status: Status | None = None

    @functools.cached_property
    def answer_place(self) -> int:
        """The destination's place. Bursts before it go forward, and the others go back."""
        return 1 + [slot.node for slot in self.plan].index(DESTINATION)

    @property
    def goes_forward(self) -> bool:
        return self.place < self.answer_place

    @property
    def relay(self) -> int:
        """The relay that sends it, or 0 for either end."""
        return self.plan[self.place - 1].node if self.place else 0

    @property
    def sender(self) -> str:
        """The name of the node that sends it."""
        return f"relay{self.relay}" if self.relay else "destination" if self.place else "source"

    @property
    def header_round(self) -> int:
        return self.session * ROUND_NUMBERS + self.round

    @functools.cached_property
    def blocks(self) -> int:
        return math.ceil((_write(self).length + 8 * _CRC_LEN) / (8 * BLOCK_LEN))

    def pack(self) -> bytes:
        bits, size = _write(self), self.blocks * BLOCK_LEN - _CRC_LEN
        body = (bits.value << 8 * size - bits.length).to_bytes(size, "big")
        return body + checksum(self.header_round, body)


def checksum(header_round: int, body: bytes) -> bytes:
    return zlib.crc32(header_round.to_bytes(4, "big") + body).to_bytes(_CRC_LEN, "big")


def whole_db(snr_db: float) -> int:
    """The SNR of a burst that was heard, as a message gives it."""
    return round(min(max(UNHEARD_DB + 1, snr_db), UNHEARD_DB + 2**_SNR_BITS - 1))


class _Writer:
    def __init__(self) -> None:
        self.value = self.length = 0

    def bits(self, value: int, width: int) -> None:
        self.value, self.length = self.value << width | value, self.length + width

    def count(self, value: int) -> None:
        """The exponential Golomb code."""
        self.bits(value + 1, 2 * (value + 1).bit_length() - 1)

    def number(self, value: int) -> None:
        self.bits(value.bit_length(), 6)
        self.bits(value, value.bit_length())

    def numbers(self, values: Numbers, origin: int) -> None:
        if not values:
            self.count(0)
            return
        first, last = min(values), max(values)
        self.count(last - first + 1)
        self.count(first - origin)
        self.bits(has_gaps := len(values) <= last - first, 1)
        if has_gaps:
            self.bits(sum(1 << last - value for value in values), last - first + 1)

    def snrs(self, snrs_db: Iterable[int]) -> None:
        for snr_db in snrs_db:
            self.bits(snr_db - UNHEARD_DB, _SNR_BITS)


def _write(message: Message) -> _Writer:
    out, base, reverse, answer = _Writer(), message.base, message.reverse, message.answer
    out.bits(message.schedule, 8)
    out.bits(message.phase, 2)
    out.bits(len(message.plan), 3)
    for slot in message.plan:
        for value in slot:
            out.count(value)
    out.number(base)
    out.bits(reverse is not None, 1)
    if reverse:
        out.bits(CODES.index(reverse.code), 3)
        out.number(reverse.ack.next)
        out.numbers(reverse.ack.beyond, reverse.ack.next)
    out.bits(message.place, 3)
    if message.goes_forward:
        out.numbers(message.carried, base)
    else:
        out.numbers(message.carried, reverse.ack.next if reverse else 0)
        out.bits(answer is not None, 1)
    if not message.place:
        out.numbers(message.grant, base)
    if answer:
        out.bits(answer.verdict, 2)
        out.count(answer.ack.next - base)
        out.numbers(answer.ack.beyond, answer.ack.next)
        out.snrs(answer.snrs_db)
        out.count(answer.sent)
        out.count(answer.waiting)
    if message.status:
        out.numbers(message.status.offers, base)
        out.snrs(message.status[1:])
    return out


class _Reader:
    def __init__(self, body: bytes) -> None:
        self._value, self._left = int.from_bytes(body, "big"), 8 * len(body)

    def bits(self, width: int) -> int:
        if width > self._left:
            raise MessageError("it ends inside a field")
        self._left -= width
        value, self._value = divmod(self._value, 1 << self._left)
        return value

    def count(self) -> int:
        zeros = self._left - self._value.bit_length()
        if zeros > 31:
            raise MessageError("a count is too large")
        return self.bits(2 * zeros + 1) - 1

    def number(self) -> int:
        return self.bits(self.bits(6))

    def numbers(self, origin: int) -> Numbers:
        if not (span := self.count()):
            return NOTHING
        if span > _MAX_SPAN:
            raise MessageError("a set is too wide")
        first = origin + self.count()
        if not self.bits(1):
            return frozenset(range(first, first + span))
        flags = f"{self.bits(span):0{span}b}"
        return frozenset(first + index for index, flag in enumerate(flags) if flag == "1")

    def snr(self) -> int:
        return self.bits(_SNR_BITS) + UNHEARD_DB

    def one_of(self, choices: Iterable[_T], width: int) -> _T:
        listed, index = list(choices), self.bits(width)
        if index >= len(listed):
            raise MessageError("a field has an unknown value")
        return listed[index]

    def optional(self, read: Callable[[], _T]) -> _T | None:
        return read() if self.bits(1) else None


def _read_plan(bits: _Reader) -> tuple[Slot, ...]:
    plan = tuple(Slot(bits.count(), bits.count(), bits.count()) for _ in range(bits.bits(3)))
    if [slot.node for slot in plan].count(DESTINATION) != 1:
        raise MessageError("a plan has one slot for the destination")
    if not all(slot.node <= MAX_RELAYS and 1 <= slot.blocks <= MAX_BLOCKS for slot in plan):
        raise MessageError("a slot is out of range")
    return plan


def unpack(header_round: int, packed: bytes) -> Message:
    """The message of a burst whose header has that `round`. Raises MessageError."""
    body = packed[:-_CRC_LEN]
    if checksum(header_round, body) != packed[-_CRC_LEN:]:
        raise MessageError("its CRC fails")
    bits = _Reader(body)

    def ack(first: int) -> Ack:
        return Ack(first, bits.numbers(first))

    session, number = divmod(header_round, ROUND_NUMBERS)
    schedule, phase, plan = bits.bits(8), bits.one_of(Phase, 2), _read_plan(bits)
    base = bits.number()
    reverse = bits.optional(lambda: Reverse(bits.one_of(CODES, 3), ack(bits.number())))
    place = bits.one_of(range(len(plan) + 1), 3)
    common = (session, number, schedule, phase, plan, base, reverse, place)
    if not place:
        return Message(*common, bits.numbers(base), bits.numbers(base))
    answer_place, answer = Message(*common).answer_place, None
    carried = bits.numbers(base if place < answer_place else reverse.ack.next if reverse else 0)
    if place >= answer_place and bits.bits(1):
        verdict, arrived = bits.one_of(Verdict, 2), ack(base + bits.count())
        snrs_db = tuple(bits.snr() for _ in range(answer_place))
        answer = Answer(verdict, arrived, snrs_db, bits.count(), bits.count())
    status = Status(bits.numbers(base), bits.snr(), bits.snr()) if place != answer_place else None
    return Message(*common, carried, NOTHING, answer, status)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The sizes and times that the nodes of a network with feedback share."""

import itertools
import math
import struct
import zlib

from gdmrelay import _burst
from gdmrelay.link.burst import CODES, CONTROL_LEN
from gdmrelay.link.codec import Codec
from gdmrelay.link.feedback.messages import BLOCK_LEN, MAX_HELPERS, Message
from gdmrelay.link.schedule import DECODE_S_PER_SAMPLE, MAX_FEEDBACK_PACKETS, Network

_WINDOW_BURSTS, _LEAST_WINDOW = 6, 32
_FIELD_BITS = 512  # of a message, without its three bitmaps
_SHORT_BYTES = 256
_PATIENT_ROUNDS = 3


class Timing:
    """What follows from a `Network`.

    Attributes:
        frames: the most frames of packets in a burst.
        short_frames: a slot of no more than these costs so little that every relay may have one.
        window: how far a sender runs ahead of its oldest packet that is not acknowledged.
        check: eight bits that differ between networks whose slots would not line up.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.codecs = {code: Codec(network.fmt, code) for code in CODES}
        spans = [codec.frames_per_word for codec in self.codecs.values()]
        self.longest_packet = max(spans)
        self.frames = max(min(network.slot_frames, MAX_FEEDBACK_PACKETS * min(spans)), max(spans))
        self.short_frames = min(self.frames_for("1/2", _SHORT_BYTES), self.frames)
        self.window = max(_WINDOW_BURSTS * (self.frames // min(spans)), _LEAST_WINDOW)
        self.blocks = math.ceil((3 * self.window + _FIELD_BITS) / (8 * BLOCK_LEN))
        if self.message_frames(self.blocks) + self.frames > network.burst_format.max_frames:
            raise ValueError(
                "bursts of these frames have no room for feedback: choose a frame_len nearer to "
                "512, or fewer frames_per_slot"
            )
        self.symbol_s = network.samples_per_symbol / network.sample_rate
        self._guard_s = network.slot_guard_s(0)
        self._work = 0 if network.guard_s is not None else DECODE_S_PER_SAMPLE * network.sample_rate
        self._shortest_s = self.burst_s(1, 0)
        self.control_slot_s = self._shortest_s + self.gap_s(self._shortest_s, self._shortest_s)
        full_s = self.burst_s(self.blocks, self.frames)
        short_s = self.burst_s(self.blocks, self.short_frames)
        slots_s = [full_s] * 4 + [short_s] * (2 * MAX_HELPERS - 2)
        self.longest_round_s = sum(each + self.gap_s(each, full_s) for each in slots_s)
        gaps_us = (round(1e6 * self.gap_s(each, each)) for each in (0, full_s))
        self.check = zlib.crc32(struct.pack(">4Q", network.relays, self.frames, *gaps_us)) & 0xFF

    def capacity(self, code: str, frames: int) -> int:
        """The packets that so many frames hold."""
        return frames // self.codecs[code].frames_per_word

    def frames_of(self, code: str, packets: int) -> int:
        return packets * self.codecs[code].frames_per_word

    def frames_for(self, code: str, size: int) -> int:
        """The frames that so many bytes need."""
        return self.frames_of(code, math.ceil(size / self.codecs[code].data_len))

    def message_frames(self, blocks: int) -> int:
        """The frames that a message takes at the head of a burst with packets."""
        return math.ceil(blocks * CONTROL_LEN / self.network.fmt.frame_len)

    def burst_s(self, blocks: int, frames: int) -> float:
        shape = (self.network.fmt.frame_len, self.message_frames(blocks) + frames)
        return float(_burst.symbol_count(*(shape if frames else (CONTROL_LEN, blocks)))) * (
            self.symbol_s
        )

    def gap_s(self, before_s: float, after_s: float) -> float:
        """Between slots of these lengths, in which a host decodes one and makes the other."""
        return self._guard_s + self._work * (before_s + after_s / 2)

    def slots(
        self, message: Message, start_s: float, length_s: float
    ) -> dict[int, tuple[float, float]]:
        """The start and length of a burst's slot and of each later one, by place."""
        lengths_s = [length_s, *(self.burst_s(*slot[1:]) for slot in message.plan)]
        lengths_s = lengths_s[message.place :]
        steps_s = (this + self.gap_s(this, then) for this, then in itertools.pairwise(lengths_s))
        starts_s = itertools.accumulate(steps_s, initial=start_s)
        return dict(enumerate(zip(starts_s, lengths_s, strict=True), message.place))

    def overdue_s(self, start_s: float, length_s: float, *, urgent: bool) -> float:
        """A slot is empty if no burst has begun by this time.

        A HackRF's clock slips by up to an eighth of the guard time with each transmission. A node
        whose own slot is next is `urgent`, and can allow for that once only.
        """
        return start_s + max(self._guard_s / (6 if urgent else 3), length_s - self._shortest_s)

    @property
    def timeout_s(self) -> float:
        """The silence after which a node takes its peer to have gone."""
        idle_s = self.network.idle_s
        return max(idle_s, _PATIENT_ROUNDS * self.longest_round_s) if idle_s else math.inf

# SPDX-License-Identifier: GPL-3.0-or-later
"""What the nodes of a network agree on, and the slots that follow from it.

A round is the source's slot, 0, and then one slot for each relay. A slot is a burst and the
guard time after it. Only the source keeps time: a relay counts from the burst that it hears.
"""

import functools
import math
from dataclasses import KW_ONLY, dataclass, field

from gdmrelay.link.burst import CODES, BurstFormat
from gdmrelay.link.packets import PacketFormat
from gdmrelay.link.strategy import Strategy
from gdmrelay.link.strategy_loading import check_spec
from gdmrelay.phy import checks
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat

#: The default guard time allows a host this long to answer a short burst (see bench/nodes.py),
TURNAROUND_S = 2e-3
#: and this much more for each sample of the burst, which it decodes only once it has it all.
DECODE_S_PER_SAMPLE = 50e-9
#: What a USRP needs on top, at 1 MS/s and above.
RADIO_GUARD_S = 4.1e-3
MAX_GUARD_S = 60.0
#: In one burst with feedback, so that a message can name all that are under way.
MAX_FEEDBACK_PACKETS = 256

_BURST_PER_GUARD = 4
_BURST_PER_GUARD_WITH_FEEDBACK = 16  # a round has a second guard, and the answer
_LEAST_SYMBOLS = 4096  # eight times the preamble and header
_MOST_SAMPLES = 1 << 21  # keeps a node's memory small
_IDLE_ROUNDS = 5
_ROLL_OFF = 0.35


@dataclass(frozen=True)
class Network:
    """The settings that every node of a network needs alike.

    Args:
        fmt: the frame format.
        relays: how many relay slots follow the source's.
        sample_rate: in samples a second.
        samples_per_symbol: 2 to 32.
        network_id: bursts with another one are ignored.
        frames_per_slot: the most frames in a burst. By default enough to outweigh the guard.
        guard_s: the gap after each burst. By default `radio_guard_s` and the host's turnaround.
        radio_guard_s: the part of the default guard time that the slowest radio needs.
        idle_s: a program ends after this much silence, and a waiting source breaks the silence
            five times as often. 0 turns both off.
        max_offset: the largest carrier offset that receivers look for, in symbol rates.
        code: what the source sends with: `none`, `1/3`, `1/2`, `2/3` or `5/6`. Relays and the
            destination read it from each burst's header. With feedback, also `auto`.
        strategy: "df", "af", "selective", "FILE.py:CLASS" or a `Strategy`.
        feedback: the destination acknowledges, and relays speak on demand (docs/feedback.md).
    """

    fmt: FrameFormat = field(default_factory=FrameFormat)
    relays: int = 1
    _: KW_ONLY
    sample_rate: float = 1e6
    samples_per_symbol: int = 4
    network_id: int = 0
    frames_per_slot: int | None = None
    guard_s: float | None = None
    radio_guard_s: float = RADIO_GUARD_S
    idle_s: float = 10.0
    max_offset: float = 0.1
    code: str = "none"
    strategy: str | Strategy = "df"
    feedback: bool = False

    def __post_init__(self) -> None:
        checks.integer("relays", self.relays, 0, MAX_RELAYS)
        checks.real("sample_rate", self.sample_rate, 1e3, 1e9)
        checks.real("radio_guard_s", self.radio_guard_s, 0, MAX_GUARD_S)
        checks.real("idle_s", self.idle_s, 0, 1e6)
        checks.real("max_offset", self.max_offset, 0, 0.25)
        if not isinstance(self.strategy, Strategy | type):
            vars(self)["strategy"] = check_spec(self.strategy)
        if not isinstance(self.feedback, bool):
            raise TypeError(f"feedback must be true or false, not {self.feedback!r}")
        checks.choice("code", self.code, (*CODES, "auto"))
        if self.code == "auto" and not self.feedback:
            raise ValueError("code auto chooses from the acknowledgements, so it needs --feedback")
        if self.guard_s is not None:
            checks.real("guard_s", self.guard_s, 0, MAX_GUARD_S)
        most, packet = self.burst_format.max_frames, self.frames_per_packet
        if self.frames_per_slot is not None:
            checks.integer("frames_per_slot", self.frames_per_slot, 1, most)
            if self.frames_per_slot % packet:
                raise ValueError(
                    f"frames_per_slot must be a multiple of {packet}, the frames that one packet "
                    f"takes with this frame format and code, not {self.frames_per_slot}"
                )

    @functools.cached_property
    def burst_format(self) -> BurstFormat:
        return BurstFormat(self.fmt, self.samples_per_symbol, self.network_id)

    @property
    def bandwidth_hz(self) -> float:
        """The band that a burst fills."""
        return (1 + _ROLL_OFF) * self.sample_rate / self.samples_per_symbol

    @functools.cached_property
    def packet_format(self) -> PacketFormat:
        """With feedback the code is applied later, to the bytes of these packets."""
        return PacketFormat(self.fmt, "none" if self.feedback else self.code)

    @property
    def frames_per_packet(self) -> int:
        return self.packet_format.frames_per_packet

    def whole_packets(self, frames: int, code: str) -> bool:
        """Whether a burst of so many frames, whose header names `code`, holds whole packets."""
        return frames % self.packet_format.for_code(code).frames_per_packet == 0

    @functools.cached_property
    def slot_frames(self) -> int:
        """The frames in a full burst: `frames_per_slot`, or its default."""
        if self.frames_per_slot is not None:
            return self.frames_per_slot
        guard_samples = self.slot_guard_s(0) * self.sample_rate
        guards = _BURST_PER_GUARD_WITH_FEEDBACK if self.feedback else _BURST_PER_GUARD
        wanted = max(guards * guard_samples, _LEAST_SYMBOLS * self.samples_per_symbol)
        frames = math.ceil(wanted / (self.fmt.frame_len * self.samples_per_symbol))
        frames = min(frames, self.burst_format.frames_within(_MOST_SAMPLES))
        if self.feedback:
            frames = min(frames, MAX_FEEDBACK_PACKETS * self.frames_per_packet)
        return max(1, frames // self.frames_per_packet) * self.frames_per_packet

    def burst_s(self, frames: int | None = None) -> float:
        """How long a burst of so many frames lasts. Here and below, None is a full burst."""
        return self.burst_format.sample_count(frames or self.slot_frames) / self.sample_rate

    def slot_guard_s(self, frames: int | None = None) -> float:
        """The gap after such a burst: `guard_s`, or its default."""
        if self.guard_s is not None:
            return self.guard_s
        samples = 0 if frames == 0 else self.burst_s(frames) * self.sample_rate
        return self.radio_guard_s + TURNAROUND_S + DECODE_S_PER_SAMPLE * samples

    def slot_s(self, frames: int | None = None) -> float:
        """From the start of one burst to the start of the next, in whole samples."""
        span_s = self.burst_s(frames) + self.slot_guard_s(frames)
        return math.ceil(span_s * self.sample_rate - 1e-6) / self.sample_rate

    def round_s(self, frames: int | None = None) -> float:
        return (self.relays + 1) * self.slot_s(frames)

    def patience_s(self, frames: int | None = None) -> float:
        """The silence after which a program takes the source to have gone."""
        return max(self.idle_s, _IDLE_ROUNDS * self.round_s(frames)) if self.idle_s else math.inf

    def check_relay(self, relay_id: int, listen: int) -> None:
        """A relay forwards an earlier slot only, so it never forwards its own echo."""
        if not self.relays:
            raise ValueError("this network has no relay slot: give every node --relays 1 or more")
        if checks.integer("the relay's id", relay_id, 1, MAX_RELAYS) > self.relays:
            raise ValueError(
                f"relay {relay_id} has no slot in a network of {self.relays}: "
                f"give every node --relays {relay_id} or more"
            )
        if checks.integer("listen", listen, 0, MAX_RELAYS) >= relay_id:
            raise ValueError(
                f"relay {relay_id} can listen to an earlier slot only, 0 to {relay_id - 1}, "
                f"not {listen}"
            )
        if listen and self.feedback:
            raise ValueError(
                "with feedback a path has one relay, which hears the source: leave out listen"
            )


def check_network(network: object) -> Network:
    if not isinstance(network, Network):
        raise TypeError(f"network must be a gdmrelay.Network, not {type(network).__name__}")
    return network

# SPDX-License-Identifier: GPL-3.0-or-later
"""What sets the three programs apart: their block, when they are done, and what they report."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gdmrelay.blocks.burst_base import OnBurst
from gdmrelay.blocks.nodes import destination_node, relay_node, source_node
from gdmrelay.link.diagnosis.watch import PacketWatch
from gdmrelay.link.tally import Record
from gdmrelay.link.transfer.base import Collector, Notify, Sender
from gdmrelay.link.transfer.pattern import PatternCollector, PatternSender
from gdmrelay.node.display import describe_link, link_table
from gdmrelay.node.profile import DESTINATION, SOURCE, Profile
from gdmrelay.radio import Radio


@dataclass(frozen=True)
class Hooks:
    """How a role's blocks reach the user, the log and the recording."""

    notify: Notify
    log: Callable[[Record], None]
    on_burst: OnBurst


class Role(abc.ABC):
    receives = transmits = True
    #: Whether it sends or expects the test pattern.
    pattern = False

    def __init__(self, profile: Profile, name: str) -> None:
        self.profile, self.network, self.name = profile, profile.network, name

    @abc.abstractmethod
    def build(self, radio: Radio, hooks: Hooks) -> Any:
        """The hierarchical block, which the program connects to `radio`."""

    def ready(self) -> bool:
        """Whether it is doing its job, once the flowgraph runs."""
        return True

    def watch(self) -> PacketWatch | None:
        """What explains why no packet arrives, once it is built."""
        return None

    def done(self) -> bool:
        """Whether its job is over although the flowgraph still runs."""
        return False

    @abc.abstractmethod
    def status(self, live: bool) -> list[str]:
        """Lines for the user, while it runs and at the end."""

    @abc.abstractmethod
    def finish(self, stopped: bool) -> tuple[Record, str | None]:
        """The statistics, and how it fell short, if it did. `stopped`: by the user."""

    def close(self) -> None:  # noqa: B027
        """Let go of the input or the output."""


class Source(Role):
    receives = False

    def __init__(self, profile: Profile, sender: Sender) -> None:
        super().__init__(profile, SOURCE)
        self._sender, self.pattern = sender, isinstance(sender, PatternSender)
        #: Called with the radio, and each round's number and time, as the round is scheduled.
        self.on_round: Callable[[Radio, int, float], None] | None = None

    def build(self, radio: Radio, hooks: Hooks) -> source_node:
        def scheduled(number: int, time_s: float) -> None:
            hooks.log({"kind": "sent", "round": number, "time_s": round(time_s, 6)})
            if self.on_round:
                self.on_round(radio, number, time_s)

        self._radio, self._sender.notify = radio, hooks.notify
        self._node = source_node(self.network, self._sender, radio=radio, on_round=scheduled)
        return self._node

    def status(self, live: bool) -> list[str]:
        return [f"{self._node.transmitter.bursts_sent} rounds, {self._sender.bytes_taken} bytes"]

    def finish(self, stopped: bool) -> tuple[Record, str | None]:
        sent = self._node.transmitter.bursts_sent
        stats = {"bursts": [sent] + [0] * self.network.relays} | self._sender.summary()
        if stopped and not self._sender.endless:
            return stats, "stopped before everything was sent"
        if 0 < sent <= self._radio.events.counts["late"]:
            return stats, "every burst was late, so nothing was sent"
        return stats, self._sender.shortfall()

    def close(self) -> None:
        self._sender.close()


class _Listener(Role):
    """A role that takes a long silence, after some traffic, to mean that the source has gone."""

    _node: Any

    def __init__(self, profile: Profile, name: str, keep_running: bool) -> None:
        super().__init__(profile, name)
        self._keep_running = keep_running
        self._traffic, self._traffic_s = 0, 0.0
        self._frames = self.network.slot_frames

    def _attach(self, radio: Radio, hooks: Hooks) -> OnBurst:
        def heard(burst: Any) -> None:
            self._frames = max(self._frames, burst.frames)
            hooks.on_burst(burst)

        self._radio, self._notify = radio, hooks.notify
        return heard

    def ready(self) -> bool:
        return self._node.receiver.heard_until_s is not None

    def watch(self) -> PacketWatch | None:
        return self._node.receiver.listener.watch

    def _abandoned(self) -> bool:
        receiver = self._node.receiver
        traffic = receiver.counts["bursts"] + receiver.counts["other_slot"]
        if traffic != self._traffic:
            self._traffic, self._traffic_s = traffic, receiver.heard_until_s or 0.0
        if self._keep_running or not traffic or not self._radio.traits.live:
            return False
        silence_s = (receiver.heard_until_s or 0.0) - self._traffic_s
        if silence_s <= self.network.patience_s(self._frames):
            return False
        self._notify(f"nothing was heard for {silence_s:.0f} s, so the source has gone")
        return True


class Relay(_Listener):
    def __init__(self, profile: Profile, relay_id: int, keep_running: bool = False) -> None:
        profile.network.check_relay(relay_id, 0)
        super().__init__(profile, f"relay{relay_id}", keep_running)
        self._id, self._settings = relay_id, profile.nodes[self.name]

    def build(self, radio: Radio, hooks: Hooks) -> relay_node:
        heard = self._attach(radio, hooks)

        def log(burst: Any) -> None:
            heard(burst)
            facts = ("round", "slot", "frames", "time_s", "snr_db", "offset_hz", "delay_spread")
            hooks.log({"kind": "heard", **{name: getattr(burst, name) for name in facts}})

        self._node = relay_node(
            self.network,
            self._id,
            listen=self._settings.listen,
            reference=self.profile.receiver.reference,
            forward=self._settings.forward,
            on_burst=log,
            notify=hooks.notify,
            equalizer=self.profile.receiver.equalizer,
            cancel_tones=self.profile.receiver.cancel_tones,
        )
        self._node.receiver.live = radio.traits.live
        return self._node

    def done(self) -> bool:
        answer = self._node.receiver.answer
        if answer and answer.last and self._radio.traits.live and not self._keep_running:
            return bool(self._radio.now_s() > answer.time_s + self.network.slot_s(answer.frames))
        return self._abandoned()

    def _forwarded(self) -> int:
        return max(0, self._node.receiver.bursts_sent - self._radio.events.unsent)

    def status(self, live: bool) -> list[str]:
        return [f"{describe_link(self._node.receiver.levels, live)}, forwarded {self._forwarded()}"]

    def finish(self, stopped: bool) -> tuple[Record, str | None]:
        node, bursts = self._node.receiver, [0] * (self.network.relays + 1)
        bursts[self._settings.listen] = node.levels.bursts
        stats = node.levels.summary() | {
            "bursts": bursts,
            "forwarded": self._forwarded(),
            "frames_withheld": node.frames_withheld,
            "out_of_step": node.out_of_step,
            "receiver": dict(node.counts),
        }
        if node.out_of_step:
            return stats, f"{node.out_of_step} rounds had no room for this relay's slot"
        return stats, None if stopped or self._forwarded() else "no burst was forwarded"


class Destination(_Listener):
    transmits = False

    def __init__(self, profile: Profile, collector: Collector, keep_running: bool = False) -> None:
        super().__init__(profile, DESTINATION, keep_running)
        self._collector, self.pattern = collector, isinstance(collector, PatternCollector)

    def build(self, radio: Radio, hooks: Hooks) -> destination_node:
        self._node = destination_node(
            self.network,
            self._collector,
            receiver=self.profile.receiver,
            keep_running=self._keep_running,
            on_burst=self._attach(radio, hooks),
            on_record=hooks.log,
            notify=hooks.notify,
        )
        self._node.receiver.live = radio.traits.live
        return self._node

    def done(self) -> bool:
        return bool(self._node.monitor.ended) or self._abandoned()

    def status(self, live: bool) -> list[str]:
        tally, lines = self._node.tally, link_table(self._node.tally, live)
        if not tally.rounds:
            return []
        if not tally.pattern:
            counts = self._collector.summary()
            lines.append(
                f"{counts['packets_ok']} packets arrived, {counts['packets_lost']} missing"
            )
        return lines

    def finish(self, stopped: bool) -> tuple[Record, str | None]:
        tally = self._node.tally
        if tally.pattern and not stopped and not self._radio.failure:
            missed = tally.finish(self._node.receiver.heard_until_s or 0.0)
            if missed:
                self._notify(f"the last {missed} rounds were not heard, and count as errors")
            elif missed is None and tally.rounds:
                self._notify("rounds after the last one heard are not counted: --rounds does that")
        stats = tally.summary() | {
            "packets_rescued": self._node.combiner.packets_rescued,
            "receiver": dict(self._node.receiver.counts),
        }
        silent = not stopped and not any(stats["bursts"])
        return stats, self._collector.shortfall() or ("no burst was heard" if silent else None)

    def close(self) -> None:
        self._collector.close()

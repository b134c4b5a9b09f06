# SPDX-License-Identifier: GPL-3.0-or-later
"""The three programs on a network with feedback."""

from typing import Any

from gdmrelay.blocks.feedback_nodes import (
    FeedbackDestination,
    FeedbackNode,
    FeedbackRelay,
    FeedbackSource,
    muted,
)
from gdmrelay.blocks.feedback_station import Observers
from gdmrelay.link.diagnosis.watch import PacketWatch
from gdmrelay.link.tally import Record
from gdmrelay.link.transfer.base import Collector, Sender
from gdmrelay.link.transfer.pattern import PatternCollector, PatternSender
from gdmrelay.node.display import describe_link
from gdmrelay.node.profile import DESTINATION, SOURCE, Profile
from gdmrelay.node.roles import Hooks, Role
from gdmrelay.radio import Radio, traits_of


def _is_live(profile: Profile, name: str) -> bool:
    node = profile.nodes[name]
    return all(traits_of(spec, node.settings).live for spec in node.radios)


def _observers(hooks: Hooks) -> Observers:
    return Observers(hooks.notify, hooks.on_burst, hooks.log)


class _Station(Role):
    _node: FeedbackNode

    def ready(self) -> bool:
        return self._node.station.heard_until_s is not None

    def watch(self) -> PacketWatch | None:
        return self._node.station.listener.watch

    def _heard(self, live: bool) -> list[str]:
        levels = sorted(self._node.station.levels.items())
        return [f"{name}: {describe_link(level, live)}" for name, level in levels]


class Source(_Station):
    """`collector` takes what the destination sends."""

    _node: FeedbackSource

    def __init__(self, profile: Profile, sender: Sender, collector: Collector | None = None):
        super().__init__(profile, SOURCE)
        self._sender, self._collector = sender, collector
        self.pattern = isinstance(sender, PatternSender)

    def build(self, radio: Radio, hooks: Hooks) -> Any:
        self._node = FeedbackSource(
            self.network, self._sender, self._collector, self.profile.receiver, _observers(hooks)
        )
        return self._node.station

    def status(self, live: bool) -> list[str]:
        machine = self._node.machine
        counts = machine.counts
        return [
            f"{counts['answers']} of {counts['rounds']} rounds answered, "
            f"{self._sender.bytes_taken} bytes in {counts['packets']} packets, code "
            f"{machine.planner.forward_code.code}; {counts['granted']} asked of relays, "
            f"{counts['repeats']} repeated"
        ]

    def finish(self, stopped: bool) -> tuple[Record, str | None]:
        return self._node.summary(), self._node.shortfall()

    def close(self) -> None:
        self._sender.close()


class Relay(_Station):
    _node: FeedbackRelay

    def __init__(self, profile: Profile, relay_id: int, keep_running: bool = False) -> None:
        profile.network.check_relay(relay_id, 0)
        super().__init__(profile, f"relay{relay_id}")
        self._id, self._keep_running = relay_id, keep_running

    def build(self, radio: Radio, hooks: Hooks) -> Any:
        intact = self.profile.nodes[self.name].forward == "intact"
        self._node = FeedbackRelay(
            self.network, self._id, intact, self.profile.receiver, _observers(hooks)
        )
        return self._node.station

    def done(self) -> bool:
        return self._node.machine.ended and not self._keep_running

    def status(self, live: bool) -> list[str]:
        counts = self._node.machine.counts
        return [
            *self._heard(live),
            f"sent {counts['packets']} packets in {counts['bursts']} bursts",
        ]

    def finish(self, stopped: bool) -> tuple[Record, str | None]:
        machine, stats = self._node.machine, self._node.summary()
        if machine.abandoned and not stopped:
            return stats, "the source has gone without a word"
        return stats, None if stopped or stats["heard"] else "no burst was heard"


class Destination(_Station):
    """`sender` gives what it sends to the source. On a recording it only listens."""

    _node: FeedbackDestination

    def __init__(
        self,
        profile: Profile,
        collector: Collector,
        keep_running: bool = False,
        sender: Sender | None = None,
    ) -> None:
        super().__init__(profile, DESTINATION)
        self._collector, self._sender, self._keep_running = collector, sender, keep_running
        self.pattern = isinstance(collector, PatternCollector)
        self.transmits = _is_live(profile, DESTINATION)

    def build(self, radio: Radio, hooks: Hooks) -> Any:
        self._node = FeedbackDestination(
            self.network,
            self._collector,
            self._sender,
            self.profile.receiver,
            _observers(hooks),
            self._keep_running,
        )
        return self._node.station if self.transmits else muted(self._node.station)

    def status(self, live: bool) -> list[str]:
        node = self._node
        if (goodput_bps := node.goodput_bps) is None:
            return []
        delivered = f"{self._collector.bytes_delivered} bytes at {goodput_bps / 1e3:.1f} kbit/s"
        copies = ", ".join(
            f"{count - failed} from {name}"
            for name, (count, failed) in zip(node.senders, node.copies, strict=True)
        )
        return [*self._heard(live), f"{delivered}; packets: {copies}"]

    def finish(self, stopped: bool) -> tuple[Record, str | None]:
        stats = self._node.summary()
        silent = not stopped and not any(stats["bursts"])
        return stats, self._node.shortfall() or ("no burst was heard" if silent else None)

    def close(self) -> None:
        for end in filter(None, (self._collector, self._sender)):
            end.close()

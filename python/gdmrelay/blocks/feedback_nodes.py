# SPDX-License-Identifier: GPL-3.0-or-later
"""The three nodes of a network with feedback, and what each reports."""

import numpy as np
from gnuradio import blocks, gr

from gdmrelay.blocks.base import HierBlock
from gdmrelay.blocks.feedback_station import Observers, feedback_station
from gdmrelay.link.feedback.machine import Arrival
from gdmrelay.link.feedback.stations import Stations
from gdmrelay.link.feedback.stream import CollectorDrain
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.schedule import Network
from gdmrelay.link.tally import Levels, Record
from gdmrelay.link.transfer.base import Collector, Sender

SOURCE, DESTINATION = "source", "destination"


class muted(HierBlock):
    """A station whose bursts go nowhere, for a recording."""

    def __init__(self, station: feedback_station) -> None:
        super().__init__("gdm_muted_station", [np.complex64], [])
        station.live = False
        self.connect(self, station, blocks.null_sink(gr.sizeof_gr_complex))


class FeedbackNode:
    """`station` is its block. With `standalone`, it tells of a failure itself."""

    station: feedback_station

    def __init__(
        self, network: Network, receiver: ReceiverSettings, observers: Observers, standalone: bool
    ) -> None:
        self._stations = Stations(network, receiver, observers.notify)
        self._observers, self._standalone = observers, standalone
        self.network = network
        self.senders = [SOURCE, *(f"relay{slot}" for slot in range(1, network.relays + 1))]

    def summary(self) -> Record:
        """The statistics so far."""
        station = self.station
        heard = {name: levels.summary() for name, levels in list(station.levels.items())}
        return {
            "bursts": [heard.get(name, {}).get("bursts", 0) for name in self.senders],
            "bursts_sent": station.bursts_sent,
            "heard": heard,
            "feedback": {key: count for key, count in station.machine.counts.items() if count},
            "receiver": dict(station.counts),
        }

    def shortfall(self) -> str | None:
        """How it falls short if it ends now."""
        return None

    def _end(self) -> None:
        if self._standalone and (shortfall := self.shortfall()):
            self._observers.notify(shortfall)


class FeedbackSource(FeedbackNode):
    """Sends `sender`'s packets. `collector` takes the destination's, if it sends any."""

    def __init__(
        self,
        network: Network,
        sender: Sender,
        collector: Collector | None,
        receiver: ReceiverSettings,
        observers: Observers,
        standalone: bool = False,
    ) -> None:
        super().__init__(network, receiver, observers, standalone)
        self.sender, self._collector, self._feed = sender, collector, self._stations.feed(sender)
        for end in filter(None, (sender, collector)):
            end.notify = observers.notify
        drain = CollectorDrain(collector) if collector else None
        self.machine = machine = self._stations.source(self._feed, drain)
        self.station = feedback_station(
            machine, SOURCE, receiver, observers, lambda: machine.ended, self._end
        )

    def summary(self) -> Record:
        stats = super().summary() | self.sender.summary()
        stats["bursts"][0] = self.station.bursts_sent
        return stats | ({"received": self._collector.summary()} if self._collector else {})

    def shortfall(self) -> str | None:
        if not (self.machine.failure or self.machine.delivered or self.sender.endless):
            return "stopped before the destination had everything"
        return self.machine.failure or self._feed.shortfall()

    def _end(self) -> None:
        self.sender.close()
        super()._end()


class FeedbackRelay(FeedbackNode):
    def __init__(
        self,
        network: Network,
        relay_id: int,
        only_intact: bool,
        receiver: ReceiverSettings,
        observers: Observers,
    ) -> None:
        super().__init__(network, receiver, observers, False)
        self.machine = self._stations.relay(relay_id, only_intact)
        self.station = feedback_station(self.machine, f"relay{relay_id}", receiver, observers)

    def summary(self) -> Record:
        stats, counts = super().summary(), self.machine.counts
        source = stats["heard"].get(SOURCE, {})
        return stats | {
            "snr_db": source.get("snr_db"),
            "offset_hz": source.get("offset_hz"),
            "delay_spread": source.get("delay_spread"),
            "forwarded": counts["bursts_with_packets"],
        }


class FeedbackDestination(FeedbackNode):
    """Delivers to `collector`, and sends `sender`'s packets to the source, if there is one.

    Attributes:
        copies: for the direct link and each relay's, the copies of packets that were still
            needed, and those of them that did not complete their packet.
    """

    def __init__(
        self,
        network: Network,
        collector: Collector,
        sender: Sender | None,
        receiver: ReceiverSettings,
        observers: Observers,
        keep_running: bool = False,
        standalone: bool = False,
    ) -> None:
        super().__init__(network, receiver, observers, standalone)
        self.collector, self._keep_running = collector, keep_running
        for end in filter(None, (sender, collector)):
            end.notify = observers.notify
        self.copies = [[0, 0] for _ in self.senders]
        self._drain = CollectorDrain(collector)
        feed = self._stations.feed(sender) if sender else None
        self._combiner = self._stations.combiner()
        self.machine = self._stations.destination(self._combiner, self._drain, feed, self._count)
        self.station = feedback_station(
            self.machine, DESTINATION, receiver, observers, self._is_over, self._end
        )

    def _is_over(self) -> bool:
        return self.machine.ended and (self.collector.complete or not self._keep_running)

    def _count(self, arrival: Arrival, needed: int, completed: int) -> None:
        copies = self.copies[arrival.message.relay]
        copies[0] += needed
        copies[1] += needed - completed
        if needed and self._observers.on_record:
            levels = self.station.levels[arrival.message.sender]
            self._observers.on_record(
                {
                    "kind": "delivered",
                    "time_s": round(arrival.start_s + arrival.length_s, 6),
                    "slot": arrival.message.relay,
                    "snr_db": round(arrival.snr_db, 2),
                    "offset_hz": round(levels.recent_offset_hz),
                    "delay_spread": round(levels.recent_delay_spread, 2),
                    "packets": needed,
                    "packet_errors": needed - completed,
                    "bytes": self.collector.bytes_delivered,
                }
            )

    @property
    def goodput_bps(self) -> float | None:
        first_s, last_s = self.station.span_s
        return 8 * self.collector.bytes_delivered / (last_s - first_s) if last_s > first_s else None

    def summary(self) -> Record:
        stats = super().summary() | self.collector.summary()
        unheard = Levels().summary()
        stats["links"] = [
            stats["heard"].get(name, unheard)
            | {"packets": count, "packet_errors": errors, "per": errors / count if count else None}
            for name, (count, errors) in zip(self.senders, self.copies, strict=True)
        ]
        return stats | {
            "bytes": self.collector.bytes_delivered,
            "packets_combined": self._combiner.combined,
            "goodput_bps": self.goodput_bps,
        }

    def shortfall(self) -> str | None:
        collector = self.collector
        gone = self.machine.abandoned and not (self._drain.ended or collector.complete)
        causes = ["the source has gone without a word" if gone else None, collector.shortfall()]
        if self.machine.ended and not (any(causes) or self._drain.ended or collector.complete):
            return "the source has given up: see its messages"
        # The cure for a transfer without feedback is none here.
        return "; ".join(filter(None, causes)).partition("; --repeat")[0] or None

    def _end(self) -> None:
        self.collector.close()
        super()._end()

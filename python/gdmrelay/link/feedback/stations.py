# SPDX-License-Identifier: GPL-3.0-or-later
"""The three state machines, put together for a network and for what it carries."""

import random
from collections.abc import Callable

from gdmrelay.link.chain import Chain, relay_strategy
from gdmrelay.link.codec import Codec
from gdmrelay.link.feedback.decoders import Combiner, Repeater, relays_decode, thresholds_db
from gdmrelay.link.feedback.machine import Arrival, Decoder, Drain, Feed
from gdmrelay.link.feedback.responders import Destination, Relay
from gdmrelay.link.feedback.source import Source
from gdmrelay.link.feedback.stream import SenderFeed
from gdmrelay.link.feedback.timing import Timing
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.schedule import Network
from gdmrelay.link.transfer.base import Notify, Sender


class Stations:
    """Makes the nodes of `network`."""

    def __init__(self, network: Network, receiver: ReceiverSettings, notify: Notify) -> None:
        if not network.feedback:
            raise ValueError("this network has no feedback: make it with feedback=True")
        self.network, self.timing = network, Timing(network)
        self._receiver, self._notify = receiver, notify
        self._chain = Chain(Codec(network.fmt), receiver, network.strategy)

    def feed(self, sender: Sender) -> SenderFeed:
        return SenderFeed(sender, self.network.slot_frames // self.network.frames_per_packet)

    def combiner(self) -> Combiner:
        return Combiner(self._chain, self.network.relays)

    def source(
        self, feed: Feed, drain: Drain | None = None, rng: random.Random | None = None
    ) -> Source:
        """`drain` takes what the destination sends."""
        network = self.network
        thresholds = thresholds_db(network.fmt, network.code, self._receiver.reference)
        receiving = (self.combiner(), drain) if drain else None
        return Source(self.timing, feed, thresholds, self._notify, receiving, rng)

    def relay(self, relay_id: int, only_intact: bool = False) -> Relay:
        self.network.check_relay(relay_id, 0)
        strategy = relay_strategy(self._chain.strategy, only_intact)
        chain = Chain(self._chain.codec, self._receiver, strategy)
        plain = Chain(chain.codec, self._receiver)  # a user's `combine` is the destination's

        def decoder() -> Decoder:
            return Combiner(plain, 0) if relays_decode(chain) else Repeater(chain)

        return Relay(self.timing, relay_id, decoder, self._notify)

    def destination(
        self,
        combiner: Combiner,
        drain: Drain,
        feed: Feed | None = None,
        on_packets: Callable[[Arrival, int, int], None] = lambda *_: None,
    ) -> Destination:
        """`feed` is what it sends to the source."""
        return Destination(self.timing, combiner, drain, self._notify, feed, on_packets)

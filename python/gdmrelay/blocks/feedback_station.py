# SPDX-License-Identifier: GPL-3.0-or-later
"""The one block inside any node of a network with feedback: it drives the state machine."""

import collections
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pmt

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import DONE, Items
from gdmrelay.blocks.burst_base import ListeningBlock, OnBurst
from gdmrelay.blocks.timed_receiver import Heard, TimedReceiver
from gdmrelay.link.burst import burst_samples
from gdmrelay.link.burst_receiver import BurstReceiver
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.link.diagnosis.watch import PacketWatch
from gdmrelay.link.feedback.machine import Machine, Transmission
from gdmrelay.link.feedback.messages import Message, MessageError
from gdmrelay.link.feedback.modem import Framed, from_frames, to_frames
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.tally import Levels, Record
from gdmrelay.link.transfer.base import Notify


@dataclass(frozen=True)
class Observers:
    """Who is told of problems, of each burst that is heard, and of each line of the log."""

    notify: Notify
    on_burst: OnBurst | None = None
    on_record: Callable[[Record], None] | None = None


class feedback_station(ListeningBlock):
    """Received samples in, timed bursts out.

    Args:
        name: the node's, by which it knows its own echo.
        is_over: whether the stream should end. The default is never.
        on_end: runs when the flowgraph stops.

    Attributes:
        levels: of the bursts that it has heard, by their sender's name.
        span_s: the start of the first of them, and the end of the last.
    """

    def __init__(
        self,
        machine: Machine,
        name: str,
        receiver: ReceiverSettings,
        observers: Observers,
        is_over: Callable[[], bool] = lambda: False,
        on_end: Callable[[], None] = lambda: None,
    ) -> None:
        timing, network = machine.timing, machine.timing.network
        bursts = BurstReceiver(
            network.burst_format,
            network.max_offset,
            on_problem=observers.notify,
            equalizer=receiver.equalizer,
            cancel_tones=receiver.cancel_tones,
            feedback=True,
        )
        # A burst that a gap cuts off cannot time a slot on a radio without timestamps.
        listener = TimedReceiver(bursts, network.sample_rate, drop_at_gaps=True)
        if name != "source":
            listener.watch = PacketWatch(network, bursts, observers.notify)
            listener.watch.delivered = lambda: bool(self.levels)  # a message has passed its CRC
        super().__init__("gdm_feedback_station", listener, np.complex64, None)
        self.machine, self._timing, self._name, self._observers = machine, timing, name, observers
        self._is_over, self._on_end = is_over, on_end
        self._transmitter = BurstTransmitter(network.burst_format)
        self._unsent: np.ndarray = np.empty(0, np.complex64)
        self.levels: dict[str, Levels] = collections.defaultdict(Levels)
        self.span_s = (math.inf, -math.inf)
        self.bursts_sent = 0
        self.live = True

    def on_stop(self) -> None:
        super().on_stop()
        self._on_end()
        if self.listener.watch:
            self.listener.watch.stopped()

    def has_leftovers(self) -> bool:
        return len(self._unsent) > 0 or super().has_leftovers()

    def general_work(self, input_items: Items, output_items: Items) -> int:
        if len(self._unsent):
            return self.write(output_items[0])
        return super().general_work(input_items, output_items)

    def write(self, out: np.ndarray) -> int:
        while self.waiting:
            self._hear(self.waiting.popleft())
        listener = self.listener
        if not len(self._unsent) and listener.listening_since_s is not None:
            if transmission := self.machine.poll(listener.settled_s, listener.position_s):
                self._unsent = self._make(transmission, out)
            elif self._is_over():
                return DONE
        count = min(len(out), len(self._unsent))
        # NumPy skips the copy of a burst that was made in place.
        out[:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count

    def _hear(self, heard: Heard) -> None:
        burst, reception = heard
        start_s, framed = burst.time_s or 0.0, (reception.frames, reception.reports)
        try:
            arrival = from_frames(
                self._timing,
                Framed(reception.header, *framed),
                reception.noise_var,
                reception.snr_db,
                start_s,
            )
        except MessageError:
            self.machine.counts["bad_messages"] += 1
            return
        message = arrival.message
        if message.sender == self._name:  # our own echo, or another node in our place
            self.machine.hear(arrival)
            return
        self.levels[message.sender].add(
            reception.snr_db, burst.offset_hz or 0.0, reception.delay_spread
        )
        self.span_s = min(self.span_s[0], start_s), start_s + arrival.length_s
        self.machine.hear(arrival)
        if self._observers.on_burst:
            self._observers.on_burst(dataclasses.replace(burst, round=message.round))
        level = {"snr_db": round(reception.snr_db, 2), "offset_hz": round(burst.offset_hz or 0.0)}
        level["delay_spread"] = round(reception.delay_spread, 2)
        self._log("heard", message, arrival.code, start_s, arrival.length_s, **level)

    def _make(self, transmission: Transmission, out: np.ndarray) -> np.ndarray:
        """The burst's samples, which are made in place if they fit `out`."""
        framed, network = to_frames(self._timing, transmission), self._timing.network
        length = burst_samples(network.burst_format, framed.header)
        samples = self._transmitter.send(*framed, out[:length] if length <= len(out) else None)
        start_s = round(transmission.start_s * network.sample_rate) / network.sample_rate
        tags.write(self, 0, 0, tags.PACKET_LEN, pmt.from_long(length))
        tags.write(self, 0, 0, tags.TX_TIME, tags.time_to_pmt(start_s))
        if transmission.heard_s is not None:
            tags.write(
                self, 0, 0, tags.HEARD_TIME, tags.time_to_pmt(max(0.0, transmission.heard_s))
            )
        self.bursts_sent += 1
        length_s = length / network.sample_rate
        self._log("sent", transmission.message, transmission.code, start_s, length_s)
        return samples

    def _log(
        self, kind: str, message: Message, code: str, start_s: float, length_s: float, **more: float
    ) -> None:
        if self._observers.on_record:
            record = {"kind": kind, "round": message.round, "sender": message.sender}
            times = {"time_s": round(start_s, 6), "length_s": round(length_s, 6)}
            packets = {"packets": len(message.carried), "code": code}
            self._observers.on_record(record | times | packets | more)

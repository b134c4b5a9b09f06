# SPDX-License-Identifier: GPL-3.0-or-later
"""A whole source, relay or destination as one block, to be connected to a radio."""

import os
import queue
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import BasicBlock, HierBlock, Port, frame_port
from gdmrelay.blocks.burst_base import OnBurst
from gdmrelay.blocks.burst_rx import FrameReceiver
from gdmrelay.blocks.burst_tx import burst_tx
from gdmrelay.blocks.combining import combiner
from gdmrelay.blocks.feedback_nodes import FeedbackDestination, FeedbackRelay, FeedbackSource
from gdmrelay.blocks.feedback_station import Observers
from gdmrelay.blocks.modem import modulator
from gdmrelay.blocks.packets import from_pdu, to_pdu
from gdmrelay.blocks.round_assembler import print_notice, round_assembler
from gdmrelay.blocks.round_monitor import round_monitor
from gdmrelay.blocks.round_repeater import round_repeater
from gdmrelay.blocks.round_source import round_source
from gdmrelay.blocks.timed_receiver import Heard, TimedReceiver
from gdmrelay.link.receiver_settings import FORWARDS, ReceiverSettings
from gdmrelay.link.schedule import Network, check_network
from gdmrelay.link.tally import Record, Tally
from gdmrelay.link.transfer.base import Collector, Notify, Sender
from gdmrelay.link.transfer.collecting import FileCollector
from gdmrelay.link.transfer.datagrams import DatagramCollector, DatagramSender
from gdmrelay.link.transfer.pattern import PatternCollector, PatternSender
from gdmrelay.link.transfer.sending import open_sender
from gdmrelay.phy import checks

CONTENTS = ("file", "pattern", "pdus")
_MAX_WAITING_PDUS = 8192


class _pdu_queue(BasicBlock):
    """Keeps PDUs for a sender in another thread, and tells it when their own sender has ended."""

    def __init__(self) -> None:
        super().__init__("gdm_pdu_queue")
        self._waiting: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._port = self.add_message_input("pdus", self._put)

    def _put(self, pdu: Any) -> None:
        if self._waiting.qsize() >= _MAX_WAITING_PDUS:
            raise ValueError(
                f"{_MAX_WAITING_PDUS} PDUs are waiting to be sent: slow their sender down"
            )
        self._waiting.put(from_pdu(pdu))

    def on_stop(self) -> None:
        while not self.gateway.empty_p(self._port):  # "done" can overtake the last PDUs
            self._put(self.gateway.delete_head_nowait(self._port))
        self._waiting.put(None)

    def receive(self, timeout_s: float) -> bytes | None:
        try:
            datagram = self._waiting.get(timeout=timeout_s)
        except queue.Empty:
            return None
        if datagram is None:
            raise EOFError
        return datagram


def _checked_path(path: str | os.PathLike[str]) -> str | os.PathLike[str]:
    if not path:
        raise ValueError('content="file" needs a path')
    return path


class source_node(HierBlock):
    """Sends a file, the test pattern or PDUs in slot 0. The output goes to a radio.

    With the network's `feedback` it has an input from the radio too, and ends once the destination
    has everything. `node.summary()` then has the statistics, and `node.shortfall()` what failed.

    Args:
        content: "file" (`path`, sent `repeat` times), "pattern" (`rounds` of it, or without
            end), "pdus" (from the message port `pdus`), or a `Sender`.
        radio: the open radio, or a function that gives it once the flowgraph runs. Its clock
            times the rounds. A recording needs none.
        on_round: called with each round's number and time, which can be seconds ahead.
    """

    def __init__(
        self,
        network: Network,
        content: str | Sender = "pattern",
        *,
        path: str | os.PathLike[str] = "",
        repeat: int = 1,
        rounds: int | None = None,
        radio: Any = None,
        on_round: Callable[[int, float], None] | None = None,
    ) -> None:
        fmt, packets = check_network(network).fmt, network.packet_format
        super().__init__("gdm_source_node", [np.complex64] * network.feedback, [np.complex64])
        if network.feedback and repeat != 1:
            raise ValueError("with feedback, what is missing is sent again: leave repeat at 1")
        if isinstance(content, Sender):
            self.sender = content
        elif checks.choice("content", content, CONTENTS) == "file":
            self.sender = open_sender(packets, _checked_path(path), repeat)
        elif content == "pattern":
            self.sender = PatternSender(packets, rounds)
        else:
            pdus = _pdu_queue()
            self.message_port_register_hier_in("pdus")
            self.msg_connect(self, "pdus", pdus, "pdus")
            self.sender = DatagramSender(packets, pdus.receive)
        if network.feedback:
            observers = Observers(print_notice)
            self.node = FeedbackSource(
                network, self.sender, None, ReceiverSettings(), observers, standalone=True
            )
            self.connect(self, self.node.station, self)
            return
        get_radio = radio if callable(radio) else lambda: radio
        self.transmitter = transmitter = burst_tx(network.burst_format, 0, delay_s=0.0)
        self.rounds = round_source(
            network, self.sender, get_radio, lambda: transmitter.bursts_sent, on_round
        )
        self.connect(self.rounds, modulator(fmt), self.transmitter, self)


class relay_node(HierBlock):
    """Decodes the bursts of slot `listen`, and sends them again in slot `relay_id`.

    Both ports go to a radio. `receiver` has the counts: `levels`, `bursts_sent` and
    `frames_withheld`. With the network's `feedback`, `node.summary()` has them instead.

    Args:
        forward: "all" frames, each with a report, or only the packets that are "intact".
        on_burst: called with each burst that is heard, in the receiver's thread.
        equalizer, cancel_tones: as for BurstReceiver.
    """

    def __init__(
        self,
        network: Network,
        relay_id: int = 1,
        *,
        listen: int = 0,
        reference: str = "refined",
        forward: str = "all",
        on_burst: OnBurst | None = None,
        notify: Notify = print_notice,
        equalizer: bool = True,
        cancel_tones: bool = True,
    ) -> None:
        super().__init__("gdm_relay_node", [np.complex64], [np.complex64])
        if check_network(network).feedback:
            network.check_relay(relay_id, listen)
            intact = checks.choice("forward", forward, FORWARDS) == "intact"
            settings = ReceiverSettings(
                reference=reference, equalizer=equalizer, cancel_tones=cancel_tones
            )
            self.node = FeedbackRelay(
                network, relay_id, intact, settings, Observers(notify, on_burst)
            )
            self.connect(self, self.node.station, self)
            return
        self.receiver = round_repeater(
            network,
            relay_id,
            listen,
            reference,
            forward,
            on_burst,
            notify,
            equalizer=equalizer,
            cancel_tones=cancel_tones,
        )
        self.connect(self, self.receiver, self)


class destination_node(HierBlock):
    """Combines each round's bursts, and delivers a file, error rates or PDUs.

    The input comes from a radio, and `tally.summary()` has the statistics. With the network's
    `feedback` it has an output to the radio in place of the taps, and `node.summary()` has them.

    Args:
        content: "file" (written to `path`), "pattern", "pdus" (on the message port `pdus`), or a
            `Collector`.
        taps: adds outputs: the frames of each link, then the error rate of each link, and that
            of the combination.
        keep_running: go on after the source's last round, unless the transfer is complete.
        on_record: called with each line of the log.
    """

    def __init__(
        self,
        network: Network,
        content: str | Collector = "pattern",
        *,
        path: str | os.PathLike[str] = "",
        receiver: ReceiverSettings | None = None,
        taps: bool = False,
        keep_running: bool = False,
        on_burst: OnBurst | None = None,
        on_record: Callable[[Record], None] | None = None,
        notify: Notify = print_notice,
    ) -> None:
        fmt, links = check_network(network).fmt, network.relays + 1
        outputs: list[Port] = [frame_port(fmt)] * links + [np.float32] * (links + 1)
        if network.feedback and taps:
            raise ValueError("with feedback the links share no rounds, so there are no taps")
        outputs = outputs if taps else [np.complex64] * network.feedback
        super().__init__("gdm_destination_node", [np.complex64], outputs)
        settings = receiver or ReceiverSettings()
        if network.feedback:
            self.node = FeedbackDestination(
                network,
                self._collector(network, content, path),
                None,
                settings,
                Observers(notify, on_burst, on_record),
                keep_running,
                standalone=not isinstance(content, Collector),
            )
            self.connect(self, self.node.station, self)
            self._offer_pdus(content, self.node.station)
            return
        self.combiner = combiner(
            fmt,
            network.relays,
            settings.relay_ser,
            None,
            settings.detector,
            reference=settings.reference,
            reliability=settings.reliability,
            try_branches=settings.crc_fallback,
            iterative=settings.iterative,
            strategy=network.strategy,
        )
        collector = self._collector(network, content, path)
        collector.notify = notify
        self.tally = Tally(network, collector, on_record)
        self._on_burst = on_burst
        listener = TimedReceiver.for_network(
            network, notify, equalizer=settings.equalizer, cancel_tones=settings.cancel_tones
        )
        self.receiver = FrameReceiver(listener, self._heard, self._usable_part)
        # Whoever brings a collector also reports on it.
        own_end = None if isinstance(content, Collector) else notify
        self.monitor = round_monitor(self.tally, settings, keep_running, own_end, listener.watch)
        assembler = round_assembler(network, notify)
        self.connect(self, self.receiver, assembler)
        self.msg_connect(self.receiver, "clock", assembler, "clock")
        self.connect(self.combiner, self.monitor)
        for slot in range(links):
            self.connect((assembler, slot), (self.combiner, slot))
            self.connect((assembler, slot), (self.monitor, slot + 1))
        self._offer_pdus(content, self.monitor)
        taps_from = [(assembler, slot) for slot in range(links)]
        taps_from += [(self.monitor, port) for port in range(links + 1)]
        for port, tap in enumerate(taps_from if taps else ()):
            self.connect(tap, (self, port))
        # GNU Radio allows no gap among a block's connected outputs, and any tap may be left open.
        for port in range(links + 1 if taps else 0):
            self.connect((self.monitor, port), blocks.null_sink(gr.sizeof_float))

    def _collector(
        self,
        network: Network,
        content: str | Collector,
        path: str | os.PathLike[str],
    ) -> Collector:
        if isinstance(content, Collector):
            return content
        if checks.choice("content", content, CONTENTS) == "file":
            return FileCollector(network.fmt, _checked_path(path))
        if content == "pattern":
            return PatternCollector(network.fmt)
        return DatagramCollector(network.fmt, self._publish)

    def _offer_pdus(self, content: str | Collector, block: Any) -> None:
        if content == "pdus":
            self._publisher, self._pdus = block, block.add_message_output("pdus")
            self.message_port_register_hier_out("pdus")
            self.msg_connect(block, "pdus", self, "pdus")

    def _publish(self, datagram: bytes) -> bool:
        self._publisher.gateway.message_port_pub(self._pdus, to_pdu(datagram))
        return True

    def _usable_part(self, cut: Heard) -> Heard | None:
        """What counts of a burst that the input's end cut off. The rest is no link's error."""
        if cut.burst.slot == 0:
            return cut.without_erased_end(self.tally.network.frames_per_packet)
        # A relay's burst has to stay as long as the others of its round.
        return None if self.tally.pattern and not cut.reception.frames[-1].any() else cut

    def _heard(self, burst: tags.Burst, _: object) -> None:
        self.tally.listening_since_s = self.receiver.listening_since_s
        if self._on_burst:
            self._on_burst(burst)

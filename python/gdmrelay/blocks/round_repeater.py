# SPDX-License-Identifier: GPL-3.0-or-later
"""A relay node's one block."""

import dataclasses

import numpy as np
import pmt

from gdmrelay.blocks import tags
from gdmrelay.blocks.burst_base import ListeningBlock, OnBurst
from gdmrelay.blocks.round_assembler import round_start_s
from gdmrelay.blocks.timed_receiver import Heard, TimedReceiver
from gdmrelay.link.burst import ROUNDS, Header
from gdmrelay.link.burst_receiver import Reception
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.link.chain import Chain, relay_strategy
from gdmrelay.link.codec import Codec
from gdmrelay.link.receiver_settings import FORWARDS, ReceiverSettings
from gdmrelay.link.schedule import Network
from gdmrelay.link.strategy import Link
from gdmrelay.link.tally import Levels
from gdmrelay.link.transfer.base import Notify
from gdmrelay.phy import checks

_SHORT_ROUNDS = 3  # in a row, before a relay takes its schedule to be wrong


class round_repeater(ListeningBlock):
    """Samples in, samples out: the work of burst_rx, relay_df and burst_tx in one block.

    Handing each burst from thread to thread would double the turnaround.
    """

    def __init__(
        self,
        network: Network,
        relay_id: int,
        listen: int,
        reference: str,
        forward: str,
        on_burst: OnBurst | None,
        notify: Notify,
        **receiver_options: bool,
    ) -> None:
        network.check_relay(relay_id, listen)
        # A radio without timestamps cannot tell how long a gap was. The answer to a burst that
        # the gap cut off would then fall in another node's slot.
        listener = TimedReceiver.for_network(
            network, notify, [listen], drop_at_gaps=True, **receiver_options
        )
        heard = (lambda burst, _: on_burst(burst)) if on_burst else None
        super().__init__("gdm_round_repeater", listener, np.complex64, heard)
        self._network, self._relay_id, self._notify = network, relay_id, notify
        intact = checks.choice("forward", forward, FORWARDS) == "intact"
        strategy = relay_strategy(network.strategy, intact)
        self._chain = Chain(Codec(network.fmt), ReceiverSettings(reference=reference), strategy)
        self._transmitter = BurstTransmitter(network.burst_format)
        self.levels = Levels()
        #: The latest burst that was sent.
        self.answer: tags.Burst | None = None
        self.bursts_sent = self.frames_withheld = self.out_of_step = 0

    def on_start(self) -> None:
        super().on_start()
        self._unsent: np.ndarray = np.empty(0, np.complex64)
        self._previous: tags.Burst | None = None
        self._short_rounds = 0

    def on_stop(self) -> None:
        if self.listener.watch:
            self.listener.watch.stopped()

    def last_bursts(self) -> list[Heard]:
        return [heard for heard in super().last_bursts() if heard.reception.frames.any()]

    def write(self, out: np.ndarray) -> int:
        if not self.waiting:
            return 0
        if not len(self._unsent):
            self._unsent = self._answer(*self.waiting[0], out)
        count = min(len(out), len(self._unsent))
        # NumPy skips the copy of an answer that was made in place.
        out[:count], self._unsent = self._unsent[:count], self._unsent[count:]
        if not len(self._unsent):
            self.waiting.popleft()
        return count

    def _answer(self, burst: tags.Burst, heard: Reception, out: np.ndarray) -> np.ndarray:
        """The answer's samples, which are made in place if they fit `out`."""
        network = self._network
        self.levels.add(burst.snr_db or 0.0, burst.offset_hz or 0.0, burst.delay_spread or 0.0)
        if burst.code != "none" and not network.whole_packets(burst.frames, burst.code):
            return out[:0]  # no source of ours sends that, and the destination says so
        if self._would_collide(burst):
            self.out_of_step += 1
            if self.out_of_step == 1:
                self._notify(
                    "the source's rounds are too short for this relay's slot, so it stays silent: "
                    "give every node the same profile, or the same --relays and --guard"
                )
            return out[:0]
        link = Link(heard.frames, heard.noise_var, heard.reports if burst.slot else None)
        chain = self._chain.for_code(burst.code)
        forwarded = chain.forward(link)
        self.frames_withheld += chain.count_silent(forwarded)
        length = network.burst_format.sample_count(burst.frames)
        samples = self._transmitter.send(
            Header(burst.round, self._relay_id, burst.frames, burst.last, burst.code),
            forwarded.frames,
            forwarded.reports,
            out[:length] if length <= len(out) else None,
        )
        time_s = round_start_s(network, burst) + self._relay_id * network.slot_s(burst.frames)
        tags.write(self, 0, 0, tags.PACKET_LEN, pmt.from_long(length))
        tags.write(self, 0, 0, tags.TX_TIME, tags.time_to_pmt(max(0.0, time_s)))
        tags.write(self, 0, 0, tags.HEARD_TIME, tags.time_to_pmt(max(0.0, burst.time_s or 0.0)))
        self.answer = dataclasses.replace(burst, slot=self._relay_id, time_s=time_s)
        self.bursts_sent += 1
        return samples

    def _would_collide(self, burst: tags.Burst) -> bool:
        """Whether rounds keep beginning before our answer to the one before is over.

        Once means nothing: the clock of a radio without timestamps skips what an overflow lost.
        """
        before, self._previous = self._previous, burst
        # A node that is wired straight to this one gives bursts with no time between them.
        timed = self.listener.timed
        if not timed or before is None or burst.round != (before.round + 1) % ROUNDS:
            return False
        network, frames = self._network, before.frames
        period_s = round_start_s(network, burst) - round_start_s(network, before)
        needed_s = self._relay_id * network.slot_s(frames) + network.burst_s(frames)
        short = period_s < needed_s * (1 - 1e-3)  # two clocks differ by less than this
        self._short_rounds = self._short_rounds + 1 if short else 0
        return self._short_rounds >= _SHORT_ROUNDS

# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that opens each round: it fills the source's slot and gives it a time."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import DONE, Items, SyncBlock, symbol_port
from gdmrelay.link.burst import ROUNDS
from gdmrelay.link.packets import Packet
from gdmrelay.link.schedule import Network
from gdmrelay.link.transfer.base import Sender

_WAIT_S = 0.05  # for data; also how soon a stopped flowgraph notices
_TOP_UP_S = 0.002  # for more data, while a burst that is not full waits for its slot
# The buffers would take thousands of short rounds, whose tags weigh more than their frames.
_MOST_AHEAD = 256
_BACKLOG_S = 0.02
_MARKS_PER_IDLE = 5
_CLOSING_MARKS = 3  # each in a round of its own, so that one fade cannot hide the end


class round_source(SyncBlock):
    """The packets of `sender` as symbols, with a `burst` tag that opens each round.

    `radio()` gives the radio whose clock the times refer to. Without one, or with a recording,
    rounds follow each other from time 0. `rounds_sent()` says how many the transmitter has taken.
    """

    def __init__(
        self,
        network: Network,
        sender: Sender,
        radio: Callable[[], Any],
        rounds_sent: Callable[[], int],
        on_round: Callable[[int, float], None] | None = None,
    ) -> None:
        super().__init__("gdm_round_source", [], [symbol_port(network.fmt)])
        self._network, self._sender, self._get_radio = network, sender, radio
        self._rounds_sent, self._on_round = rounds_sent, on_round
        self._capacity = max(1, network.slot_frames // sender.packet_format.frames_per_packet)
        self._packets: list[Packet] = []
        self._unsent: np.ndarray = np.empty((0, network.fmt.data_len), np.uint8)
        self._closing_marks = _CLOSING_MARKS if sender.closes_with_marks else 0
        self._next_s = network.slot_guard_s()
        self._first_idle_s: float | None = None
        self._ended = False
        self.rounds = 0

    def on_start(self) -> None:
        radio = self._get_radio()
        self._radio = radio if radio is not None and radio.traits.live else None

    def on_stop(self) -> None:
        self._sender.close()

    def work(self, _: Items, outputs: Items) -> int:
        room, count = len(outputs[0]), 0
        while count < room and (len(self._unsent) or self._open_round(count)):
            part, self._unsent = self._unsent[: room - count], self._unsent[room - count :]
            outputs[0][count : count + len(part)] = part
            count += len(part)
            if self._radio:
                break  # the burst has a time now, and must not wait for others
        if count:
            return count
        if self._ended:
            return DONE
        self.call_again_soon()
        return 0

    def _earliest_s(self) -> float:
        """The first moment at which a burst made now can leave."""
        if self._radio is None:
            return 0.0
        return float(self._radio.now_s() + self._radio.traits.lead_s + self._network.slot_guard_s())

    def _open_round(self, index: int) -> bool:
        if self.rounds - self._rounds_sent() >= _MOST_AHEAD and not self._ended:
            time.sleep(0 if index else _BACKLOG_S)
            return False
        packets = [] if self._ended else self._next_packets()
        if not packets:
            return False
        network, number = self._network, self.rounds % ROUNDS
        self._unsent = self._sender.packet_format.encode(packets)
        self._ended = self._sender.finished and not self._closing_marks
        start = math.ceil(max(self._next_s, self._earliest_s()) * network.sample_rate - 1e-3)
        time_s, frames = start / network.sample_rate, len(self._unsent)
        burst = tags.Burst(
            network.network_id,
            number,
            0,
            frames,
            time_s,
            last=self._ended,
            code=self._sender.packet_format.code,
        )
        tags.write(self, 0, index, tags.BURST, burst.to_pmt())
        self._next_s, self._first_idle_s = time_s + network.round_s(frames), None
        self.rounds += 1
        if self._on_round:
            self._on_round(number, time_s)
        return True

    def _next_packets(self) -> list[Packet]:
        sender = self._sender
        if sender.finished:
            self._closing_marks -= 1
            return self._mark()
        room, wait_s = self._capacity - len(self._packets), _TOP_UP_S if self._packets else _WAIT_S
        new = sender.take(self.rounds % ROUNDS, room, wait_s)
        self._packets += new
        if not self._packets:
            return self._mark() if self._silent_for_long() else []
        slot_is_due = self._earliest_s() >= self._next_s if self._radio else not new
        if len(new) == room or sender.finished or slot_is_due or sender.mark() is None:
            packets, self._packets = self._packets, []
            return packets
        return []

    def _mark(self) -> list[Packet]:
        mark = self._sender.mark()
        return [mark] if mark else []

    def _silent_for_long(self) -> bool:
        if self._radio is None or not self._network.idle_s:
            return False
        earliest_s = self._earliest_s()
        if self._first_idle_s is None:
            self._first_idle_s = max(earliest_s, self._next_s)
        return earliest_s - self._first_idle_s > self._network.idle_s / _MARKS_PER_IDLE

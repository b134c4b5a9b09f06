# SPDX-License-Identifier: GPL-3.0-or-later
"""The burst receiver as a block."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import pmt

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import Items, frame_port
from gdmrelay.blocks.burst_base import ListeningBlock
from gdmrelay.blocks.timed_receiver import Heard, TimedReceiver
from gdmrelay.link.burst import BurstFormat
from gdmrelay.link.burst_receiver import BurstReceiver, Reception

#: Stream time between two messages on `clock`.
CLOCK_PERIOD_S = 0.01


class FrameReceiver(ListeningBlock):
    """`burst_rx` around any TimedReceiver. `keep` trims a burst that the end cuts off."""

    def __init__(
        self,
        listener: TimedReceiver,
        on_burst: Callable[[tags.Burst, Reception], None] | None,
        keep: Callable[[Heard], Heard | None] = Heard.without_erased_end,
    ) -> None:
        port = frame_port(listener.receiver.burst_format.fmt)
        super().__init__("burst_rx", listener, port, on_burst)
        self._keep = keep
        self._bursts_port = self.add_message_output("bursts")
        self._clock_port = self.add_message_output("clock")

    def on_start(self) -> None:
        super().on_start()
        self._frames_out = 0  # of the first waiting burst
        self._written = 0
        self._published_s = -math.inf

    def on_stop(self) -> None:
        self._publish_clock(math.inf)

    def last_bursts(self) -> list[Heard]:
        return [kept for heard in super().last_bursts() if (kept := self._keep(heard))]

    def general_work(self, input_items: Items, output_items: Items) -> int:
        produced = super().general_work(input_items, output_items)
        now_s = self.listener.settled_s
        if (
            not self.waiting
            and self.heard_until_s is not None
            and not 0 <= now_s - self._published_s < CLOCK_PERIOD_S
        ):
            self._publish_clock(now_s)
        return produced

    def _publish_clock(self, time_s: float) -> None:
        self._published_s = time_s
        message = pmt.cons(pmt.from_double(time_s), pmt.from_uint64(self._written))
        self.gateway.message_port_pub(self._clock_port, message)

    def write(self, out: np.ndarray) -> int:
        produced = 0
        while self.waiting and produced < len(out):
            burst, reception = self.waiting[0]
            if self._frames_out == 0:
                facts = burst.to_pmt()
                tags.write(self, 0, produced, tags.BURST, facts)
                tags.write(self, 0, produced, tags.NOISE_VAR, pmt.from_double(reception.noise_var))
                self.gateway.message_port_pub(self._bursts_port, facts)
            count = min(burst.frames - self._frames_out, len(out) - produced)
            part = slice(self._frames_out, self._frames_out + count)
            out[produced : produced + count] = reception.frames[part]
            tags.write_reports(self, 0, reception.reports[part], produced)
            produced += count
            self._frames_out = part.stop % burst.frames
            if self._frames_out == 0:
                self.waiting.popleft()
        self._written += produced
        return produced


class burst_rx(FrameReceiver):
    """Samples in; the frames of each burst out, as soon as its last sample is in.

    A burst's first frame has the tags `burst` and `noise_var`, and a frame with a report has
    `report`. Times follow the input's `rx_time` tags, or else count from 0. If the input
    ends inside a burst, its whole frames come out.

    Message port `bursts` repeats each `burst` tag. Port `clock` gives pairs (time in seconds,
    frames written): every burst that starts before that time is among those frames. The last
    pair has an infinite time.

    Args:
        sample_rate: turns samples into seconds and offsets into Hz.
        max_offset, slots, max_frames, on_problem, equalizer, cancel_tones: as for BurstReceiver.
        on_burst: called in the block's thread with each burst, before its frames go out.

    Attributes:
        listening_since_s: the time of the first sample; None before it.
        heard_until_s: the clock's latest time; None before the first sample.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        sample_rate: float = 1e6,
        max_offset: float = 0.1,
        slots: Iterable[int] | None = None,
        max_frames: int | None = None,
        on_burst: Callable[[tags.Burst, Reception], None] | None = None,
        on_problem: Callable[[str], None] | None = None,
        *,
        equalizer: bool = True,
        cancel_tones: bool = True,
    ) -> None:
        receiver = BurstReceiver(
            burst_format, max_offset, max_frames, slots, on_problem, equalizer, cancel_tones
        )
        super().__init__(TimedReceiver(receiver, sample_rate), on_burst)

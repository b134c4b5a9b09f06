# SPDX-License-Identifier: GPL-3.0-or-later
"""The burst receiver as a block."""

import collections
import math
from collections.abc import Callable, Iterable

import numpy as np
import pmt

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import Items, frame_port
from gdmrelay.blocks.burst_base import BurstBlock
from gdmrelay.link.burst import BurstFormat
from gdmrelay.link.burst_receiver import BurstReceiver, Reception
from gdmrelay.phy import checks

#: Stream time between two messages on `clock`.
CLOCK_PERIOD_S = 0.01
# A burst's work comes all at its end. Room for whole bursts keeps the neighbours from waiting.
_BUFFER_S = 0.05
_MOST_BUFFER_BYTES = 1 << 23


class burst_rx(BurstBlock):
    """Samples in; the frames of each burst out, as soon as its last sample is in.

    A burst's first frame has the tags `burst` and `noise_var`, and a frame with a report has
    `report`. Times follow the input's `rx_time` tags, or else count from 0.

    Message port `bursts` repeats each `burst` tag. Port `clock` gives pairs (time in seconds,
    frames written): every burst that starts before that time is among those frames. The last
    pair has an infinite time.

    Args:
        sample_rate: turns samples into seconds and offsets into Hz.
        max_offset, slots, max_frames, on_problem: as for BurstReceiver.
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
    ) -> None:
        self._receiver = BurstReceiver(burst_format, max_offset, max_frames, slots, on_problem)
        self._sample_rate = checks.real("sample_rate", sample_rate, 1e-3, 1e12)
        self.buffer_bytes = min(round(8 * _BUFFER_S * self._sample_rate), _MOST_BUFFER_BYTES)
        super().__init__("burst_rx", np.complex64, frame_port(burst_format.fmt))
        self._on_burst = on_burst
        self._bursts_port = self.add_message_output("bursts")
        self._clock_port = self.add_message_output("clock")
        self._reset()

    @property
    def counts(self) -> dict[str, int]:
        """What became of the bursts so far; see BurstReceiver."""
        return self._receiver.counts

    def on_start(self) -> None:
        super().on_start()
        if self._receiver.position:
            self._receiver.flush()  # what an earlier run left
        self._reset()

    def _reset(self) -> None:
        self.listening_since_s: float | None = None
        self.heard_until_s: float | None = None
        self._anchor = (self._receiver.position, 0.0)  # a sample and its time
        self._waiting: collections.deque[tuple[tags.Burst, Reception]] = collections.deque()
        self._frames_out = 0  # of the first waiting burst
        self._written = 0
        self._published_s = -math.inf

    def on_stop(self) -> None:
        super().on_stop()
        self._publish_clock(math.inf)

    def has_leftovers(self) -> bool:
        return bool(self._waiting)

    def general_work(self, input_items: Items, output_items: Items) -> int:
        if not self._waiting:
            self._listen(input_items[0])
        produced = self._write(output_items[0])
        self._written = self.gateway.nitems_written(0) + produced
        if not self._waiting:
            self.heard_until_s = now_s = self._time_of(self._receiver.settled)
            if not 0 <= now_s - self._published_s < CLOCK_PERIOD_S:
                self._publish_clock(now_s)
        return produced

    def _time_of(self, sample: float) -> float:
        return self._anchor[1] + (sample - self._anchor[0]) / self._sample_rate

    def _publish_clock(self, time_s: float) -> None:
        self._published_s = time_s
        message = pmt.cons(pmt.from_double(time_s), pmt.from_uint64(self._written))
        self.gateway.message_port_pub(self._clock_port, message)

    def _listen(self, samples: np.ndarray) -> None:
        receiver, done = self._receiver, 0
        times = tags.read(self, 0, len(samples), tags.RX_TIME)
        if self.listening_since_s is None:
            tagged = times and times[0][0] == 0
            self.listening_since_s = tags.time_from_pmt(times[0][1]) if tagged else 0.0
        for index, value in times:
            self._queue(receiver.feed(samples[done:index]))
            done, time_s = index, tags.time_from_pmt(value)
            # A tag that only repeats the running time marks no gap.
            if abs(time_s - self._time_of(receiver.position)) * self._sample_rate > 0.5:
                self._queue(self._before_gap())
            self._anchor = (receiver.position, time_s)
        self._queue(receiver.feed(samples[done:]))
        self.gateway.consume(0, len(samples))

    def _before_gap(self) -> list[Reception]:
        return self._receiver.flush()

    def _queue(self, receptions: list[Reception]) -> None:
        burst_format = self._receiver.burst_format
        for reception in receptions:
            header = reception.header
            burst = tags.Burst(
                burst_format.network_id,
                header.round,
                header.slot,
                header.frames,
                self._time_of(reception.start),
                reception.snr_db,
                reception.offset * self._sample_rate / burst_format.samples_per_symbol,
                header.last,
            )
            if self._on_burst:
                self._on_burst(burst, reception)
            self._waiting.append((burst, reception))

    def _write(self, out: np.ndarray) -> int:
        produced = 0
        while self._waiting and produced < len(out):
            burst, reception = self._waiting[0]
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
                self._waiting.popleft()
        return produced

# SPDX-License-Identifier: GPL-3.0-or-later
"""The burst transmitter as a block."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pmt

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import Items, frame_port
from gdmrelay.blocks.burst_base import BurstBlock
from gdmrelay.link.burst import ROUNDS, BurstFormat, Header, check_slot
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.link.codec import Codec, check_code
from gdmrelay.phy import checks
from gdmrelay.phy.reports import NO_REPORT


@dataclass
class _Gathering:
    """A burst whose frames are coming in."""

    burst: tags.Burst
    frames: np.ndarray
    reports: np.ndarray
    tagged: bool
    filled: int = 0

    def shortened(self) -> "_Gathering":
        count = self.filled
        burst = dataclasses.replace(self.burst, frames=count)
        return _Gathering(burst, self.frames[:count], self.reports[:count], self.tagged, count)


class burst_tx(BurstBlock):
    """Frames in; bursts out, back to back, each as soon as its last frame is in.

    A `burst` tag on a frame opens a burst, and gives its round, its number of frames and its
    `last` flag. Frames without one are grouped by `frames_per_burst` and numbered on; the
    last burst is shorter. `report` tags go on the air with their frames.

    A burst's first sample has the tags `packet_len` and `burst`, and `tx_time` if there is a time:
    that of a `tx_time` tag on its first frame, or else the `burst` tag's `time_s` + `delay_s`.

    Args:
        slot: 0 for the source, n for relay n.
        delay_s: without it, the time in a `burst` tag is not used.
        code: what the headers name, unless a `burst` tag names a code. Give the framer's.
            `frames_per_burst` is then rounded up to whole packets.
        max_wait_s: untagged frames leave in a shorter burst once the first has waited this long.
            With None they wait for a full burst, or for the end of the input.

    Attributes:
        bursts_sent: how many so far.
    """

    def __init__(
        self,
        burst_format: BurstFormat,
        slot: int = 0,
        frames_per_burst: int = 1,
        delay_s: float | None = None,
        *,
        code: str = "none",
        max_wait_s: float | None = 0.25,
    ) -> None:
        self._transmitter = BurstTransmitter(burst_format)
        self._format = burst_format
        self._slot = check_slot(slot)
        self._frames_per_burst = checks.integer(
            "frames_per_burst", frames_per_burst, 1, burst_format.max_frames
        )
        self._code = check_code(code)
        if code != "none":
            self._frames_per_burst += (
                -frames_per_burst % Codec(burst_format.fmt, code).frames_per_word
            )
        self.set_delay_s(delay_s)
        self._max_wait_s = None if max_wait_s is None else checks.real("max_wait_s", max_wait_s, 0)
        super().__init__("burst_tx", frame_port(burst_format.fmt), np.complex64)
        self.bursts_sent = 0
        self._next_round = 0
        self._gathering: _Gathering | None = None
        self._unsent: np.ndarray = np.empty(0, np.complex64)

    def set_delay_s(self, delay_s: float | None) -> None:
        self._delay_s = None if delay_s is None else checks.real("delay_s", delay_s, 0)

    def on_stop(self) -> None:
        if (left := self._gathering) and self.input_ended() is None:
            self.warn(
                f"the last {left.filled} frames did not fill a burst and were not sent",
                f"send a multiple of frames_per_burst ({self._frames_per_burst})",
            )
        self._gathering, self._unsent = None, np.empty(0, np.complex64)

    def has_leftovers(self) -> bool:
        return len(self._unsent) > 0

    def has_tail(self) -> bool:
        return self._gathering is not None

    def general_work(self, input_items: Items, output_items: Items) -> int:
        frames, out = input_items[0], output_items[0]
        produced = self._drain(out)
        if not self.has_leftovers() and produced < len(out):
            left = self._gathering
            due = self.tail_is_due(len(frames), None if left and left.tagged else self._max_wait_s)
            if left and due:
                self._gathering = None
                return produced + self._send(
                    left if left.tagged else left.shortened(), out, produced
                )
        # Tags cost time to read, so look no further ahead than the output has room for.
        samples_per_frame = self._format.fmt.frame_len * self._format.samples_per_symbol
        count = min(len(frames), (len(out) - produced) // samples_per_frame + 1)
        if produced == len(out) or not count:
            return produced
        openings = dict(tags.read_bursts(self, 0, count))
        times = dict(tags.read(self, 0, count, tags.TX_TIME))
        reports = tags.read_reports(self, 0, count)
        used = 0
        while used < count and produced < len(out):
            # A burst that the next one's tag cuts short goes out with the rest erased.
            if self._gathering is None or used not in openings:
                gathering = self._gathering or self._open(openings.get(used), times.get(used))
                self._gathering = gathering
                end = next((index for index in openings if index > used), count)
                end = min(end, used + len(gathering.frames) - gathering.filled)
                part = slice(gathering.filled, gathering.filled + end - used)
                gathering.frames[part], gathering.reports[part] = (
                    frames[used:end],
                    reports[used:end],
                )
                gathering.filled, used = part.stop, end
                if gathering.filled < len(gathering.frames):
                    continue
            produced += self._send(self._gathering, out, produced)
            self._gathering = None
        self.gateway.consume(0, used)
        return produced

    def _open(self, tagged: tags.Burst | None, tx_time: object) -> _Gathering:
        self.begin_tail()
        given = tagged or tags.Burst(
            self._format.network_id, self._next_round, self._slot, self._frames_per_burst
        )
        count = checks.integer("a burst tag's frames", given.frames, 1, self._format.max_frames)
        self._next_round = (given.round + 1) % ROUNDS
        if tx_time is not None:
            time_s = tags.time_from_pmt(tx_time)
        elif given.time_s is not None and self._delay_s is not None:
            time_s = max(0.0, given.time_s + self._delay_s)
        else:
            time_s = None
        code = self._code if given.code == "none" else given.code
        burst = tags.Burst(
            self._format.network_id,
            given.round,
            self._slot,
            count,
            time_s,
            last=given.last,
            code=code,
        )
        frames = np.zeros((count, self._format.fmt.frame_len), np.complex64)
        return _Gathering(burst, frames, np.full(count, NO_REPORT, np.uint8), bool(tagged))

    def _send(self, gathering: _Gathering, out: np.ndarray, index: int) -> int:
        """Start the burst at out[index]. Returns how many of its samples fitted."""
        burst = gathering.burst
        length = self._format.sample_count(burst.frames)
        fits = index + length <= len(out)
        samples = self._transmitter.send(
            Header(burst.round, burst.slot, burst.frames, burst.last, burst.code),
            gathering.frames,
            gathering.reports,
            out[index : index + length] if fits else None,
        )
        tags.write(self, 0, index, tags.PACKET_LEN, pmt.from_long(length))
        tags.write(self, 0, index, tags.BURST, burst.to_pmt())
        if burst.time_s is not None:
            tags.write(self, 0, index, tags.TX_TIME, tags.time_to_pmt(burst.time_s))
        self.bursts_sent += 1
        if fits:
            return length
        self._unsent = samples
        return self._drain(out[index:])

    def _drain(self, out: np.ndarray) -> int:
        count = min(len(out), len(self._unsent))
        out[:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count

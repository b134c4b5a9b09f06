# SPDX-License-Identifier: GPL-3.0-or-later
"""What both deframers have: frames in, messages out, and an account of what was lost."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gdmrelay.blocks import graph, internals, tags
from gdmrelay.blocks.diagnosis import Diagnosis
from gdmrelay.link.packets import Deframer, Message, PacketFormat
from gdmrelay.phy.frame import FrameFormat

#: So many failures, and no success, are examined at once: the flowgraph may never end.
_EARLY_FAILURES = 256


class PacketReader:
    """Reads a block's input 0. With `warn`, it says on stderr what was lost, and why."""

    def __init__(self, fmt: FrameFormat, code: str, soft: bool, warn: bool) -> None:
        self._deframer = Deframer(PacketFormat(fmt, code), soft=soft)
        self.counts = self._deframer.counts
        self.burst: tags.Burst | None = None
        self._code, self._warn = code, warn
        self._empty = 0  # messages, which open and close a byte stream
        self._examined = False
        self._faults_told: list[str] = []

    def connect(self, block: Any) -> None:
        """Call whenever the block's flowgraph starts or resumes."""
        self._topology = graph.Topology(block)

    def read(self, block: Any, frames: np.ndarray) -> Iterator[Message]:
        """The messages that `frames` complete. Meanwhile `burst` is the latest tag."""
        start = 0
        for index, burst in tags.read_bursts(block, 0, len(frames)):
            yield from self._push(frames[start:index])
            start, self.burst = index, burst
            self._deframer.follow(self._code if burst.code == "none" else burst.code)
        yield from self._push(frames[start:])
        failures = 0 if self.counts.packets_ok else self.counts.crc_failures
        if self._warn and failures >= _EARLY_FAILURES and not self._examined:
            self._examined, self._faults_told = True, self._faults(block)[1]
            if self._faults_told:
                block.warn("no packet passes its CRC", *self._faults_told)

    def _push(self, frames: np.ndarray) -> list[Message]:
        messages = self._deframer.push(frames)
        self._empty += sum(not message.payload for message in messages)
        return messages

    def report(self, block: Any, unseen: str = "") -> None:
        """Call when the block stops. `unseen` is a loss that only the block knows of."""
        if not self._warn or block.failure:
            return
        counts, (good, sent) = self.counts, self._good_and_sent(block)
        lost = max(counts.crc_failures, counts.packets_missing) if sent is None else sent - good
        lines = []
        if lost > 0:
            damaged = min(lost, counts.crc_failures)
            lines.append(
                f"{'at least ' * (sent is None)}{lost} of {good + lost} packets were lost:"
                f" {damaged} failed their CRC and {lost - damaged} never arrived"
            )
            diagnosis, faults = self._faults(block)
            lines += [fault for fault in faults if fault not in self._faults_told]
            if not faults and not good:
                lines.append(diagnosis.guess() if damaged else self._why_no_frames(block))
        elif not good and not self._empty and sent is None and self._listeners(block):
            lines += ["no packet arrived", self._why_no_frames(block)]
        if counts.packets_orphaned:
            lines.append(f"{counts.packets_orphaned} good packets were parts of damaged messages")
        if unseen and sent is None:
            lines.append(unseen)
        if lines:
            block.warn(*lines)

    def _framers(self, block: Any) -> list[Any]:
        return [b for b in self._topology.upstream(block) if hasattr(b, "packets_sent")]

    def _listeners(self, block: Any) -> list[Any]:
        return [b for b in self._topology.upstream(block) if hasattr(b, "listener")]

    def _good_and_sent(self, block: Any) -> tuple[int, int | None]:
        """The packets that passed, and all that were sent if a framer here has sent its last."""
        framers, good = self._framers(block), self.counts.packets_ok
        if len(framers) != 1:
            return good, None
        good -= self._empty * framers[0].pads_stream
        complete = framers[0].all_sent and internals.has_ended(block.gateway)
        return good, framers[0].packets_sent if complete else None

    def _faults(self, block: Any) -> tuple[Diagnosis, list[str]]:
        layout = self._deframer.packet_format
        diagnosis = Diagnosis(self._topology, block, 0, layout)
        codes = {framer.code for framer in self._framers(block)} - {layout.code}
        faults = [f"the framer has the code {code}: give this block the same" for code in codes]
        return diagnosis, faults or diagnosis.faults()

    def _why_no_frames(self, block: Any) -> str:
        for receiver in self._listeners(block):
            if not receiver.counts["bursts"]:
                seen = ", ".join(f"{cause} {n}" for cause, n in receiver.counts.items() if n)
                return (
                    f"{receiver.alias()} found no burst{f' ({seen})' * bool(seen)}: check the"
                    " noise level, the burst format and max_offset"
                )
        return "a stock filter keeps the end of a stream back, and with it the last frame"

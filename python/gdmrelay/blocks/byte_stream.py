# SPDX-License-Identifier: GPL-3.0-or-later
"""A plain stream of bytes to packets and back, for File Source and File Sink."""

import numpy as np

from gdmrelay.blocks import internals
from gdmrelay.blocks.base import BasicBlock, Items, symbol_port
from gdmrelay.blocks.burst_base import BurstBlock
from gdmrelay.blocks.links import OUTPUTS, decision_port
from gdmrelay.blocks.packet_reader import PacketReader
from gdmrelay.link.packets import Framer, PacketFormat
from gdmrelay.phy import checks
from gdmrelay.phy.frame import FrameFormat

#: Empty packets. A stock filter keeps a stream's last samples back, and so one of them.
_OPENING, _CLOSING = [b""], [b""] * 2


class stream_framer(BurstBlock):
    """Bytes to frames of symbols, uint8 (data_len): full packets, and a shorter last one.

    One empty packet opens the stream and two close it; `packets_sent` counts the others.

    Args:
        code: "none", or the rate of the LDPC code.
        max_wait_s: bytes leave in a shorter packet once the first has waited this long. With
            None they wait for a full packet, or for the end of the input.
    """

    pads_stream = True

    def __init__(
        self, fmt: FrameFormat, *, code: str = "none", max_wait_s: float | None = 0.25
    ) -> None:
        self._framer = Framer(PacketFormat(fmt, code))
        super().__init__("gdm_stream_framer", np.uint8, symbol_port(fmt))
        self.fmt, self.code, self.packets_sent = fmt, code, 0
        self._max_wait_s = None if max_wait_s is None else checks.real("max_wait_s", max_wait_s, 0)

    def on_start(self) -> None:
        self._bytes, self.all_sent = b"", False
        self._unsent = self._framer.frame(_OPENING)

    def on_stop(self) -> None:
        if self._bytes and self.input_ended() is None:
            self.warn(f"the last {len(self._bytes)} bytes did not fill a packet and were not sent")

    def has_leftovers(self) -> bool:
        return len(self._unsent) > 0

    def has_tail(self) -> bool:
        return not self.all_sent

    def general_work(self, inputs: Items, outputs: Items) -> int:
        out = outputs[0]
        if not self.has_leftovers() and (payloads := self._take(inputs[0], len(out))):
            self.packets_sent += sum(map(bool, payloads))
            self._unsent = self._framer.frame(payloads)
        count = min(len(out), len(self._unsent))
        out[:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count

    def _take(self, available: np.ndarray, room: int) -> list[bytes]:
        if self.tail_is_due(len(available), self._max_wait_s if self._bytes else None):
            rest, self._bytes = [self._bytes] * bool(self._bytes), b""
            self.all_sent = bool(self.input_ended())
            return rest + _CLOSING * self.all_sent
        layout = self._framer.packet_format
        size = layout.payload_len
        new = available[: max(1, room // layout.frames_per_packet) * size].tobytes()
        self.gateway.consume(0, len(new))
        data = self._bytes + new
        whole = len(data) - len(data) % size
        if whole or not self._bytes:
            self.begin_tail()
        self._bytes = data[whole:]
        return [data[start : start + size] for start in range(0, whole, size)]


class stream_deframer(BasicBlock):
    """Frames of symbols, uint8 (data_len), to the bytes of the packets that pass their CRC.

    A lost packet leaves no gap in the bytes. `counts` has the totals, and the arguments are those
    of `packet_deframer`.
    """

    def __init__(
        self, fmt: FrameFormat, *, code: str = "none", input: str = "symbols", warn: bool = True
    ) -> None:
        port = decision_port(fmt, checks.choice("input", input, OUTPUTS))
        super().__init__("gdm_stream_deframer", [port], [np.uint8])
        self.wait_cheaply()
        self._reader = PacketReader(fmt, code, input == "llr", warn)
        self.fmt, self.counts = fmt, self._reader.counts
        self._first_seq: int | None = None

    def on_start(self) -> None:
        self._unsent: np.ndarray = np.empty(0, np.uint8)
        self._opened = self._closed = False
        self.on_resume()

    def on_resume(self) -> None:
        self._reader.connect(self)

    def on_stop(self) -> None:
        unseen = []
        if (self._first_seq or 0) > len(_OPENING):
            unseen.append(f"the stream's start is missing, up to packet {self._first_seq}")
        if self._opened and not self._closed and internals.has_ended(self.gateway):
            unseen.append("the stream's end did not arrive, so bytes may be missing there")
        self._reader.report(self, "; ".join(unseen))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._unsent) else 1]

    def general_work(self, inputs: Items, outputs: Items) -> int:
        if not len(self._unsent):
            messages = list(self._reader.read(self, inputs[0]))
            self.gateway.consume(0, len(inputs[0]))
            if messages:
                if self._first_seq is None:
                    self._first_seq = messages[0].seq
                self._opened |= any(not message.payload for message in messages)
                self._closed = not messages[-1].payload and messages[-1].seq != self._first_seq
            self._unsent = np.frombuffer(b"".join(m.payload for m in messages), np.uint8)
        count = min(len(outputs[0]), len(self._unsent))
        outputs[0][:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count

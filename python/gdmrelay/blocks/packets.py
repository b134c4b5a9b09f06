# SPDX-License-Identifier: GPL-3.0-or-later
"""PDUs to frames of symbols and back. link/packets.py has the layout."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pmt

from gdmrelay.blocks.base import DONE, Items, SyncBlock, symbol_port
from gdmrelay.blocks.links import OUTPUTS, decision_port
from gdmrelay.blocks.packet_reader import PacketReader
from gdmrelay.link.packets import Framer, Message, Packet, PacketFormat, checked_message
from gdmrelay.phy import checks
from gdmrelay.phy.frame import FrameFormat

#: Message ports have no back-pressure, so a sender that stays faster would fill the memory.
MAX_WAITING_BYTES = 256 << 20
_BYTES_PER_ENTRY = 64  # what Python needs for a waiting message besides its payload

_SEQ = pmt.intern("seq")


def to_pdu(payload: bytes, meta: Any = pmt.PMT_NIL) -> Any:
    """`payload` as a PDU: a pair of a metadata dict and a vector of bytes."""
    return pmt.cons(meta, pmt.init_u8vector(len(payload), list(payload)))


def from_pdu(pdu: Any) -> bytes:
    """The bytes of a PDU."""
    if not pmt.is_pair(pdu) or not pmt.is_u8vector(pmt.cdr(pdu)):
        raise TypeError(f"a PDU must be a pair of metadata and bytes, not {str(pdu)[:60]}")
    return bytes(pmt.u8vector_elements(pmt.cdr(pdu)))


class packet_framer(SyncBlock):
    """Messages to frames of symbols, uint8 (data_len), with sequence numbers and CRCs.

    Messages are the PDUs on the port `pdus`, and the stream ends when their sender does. A long
    one becomes several packets.

    Args:
        payloads: take the messages from this iterable of bytes instead, as fast as the flowgraph
            needs them, and end with it. It should not block.
        code: "none", or the rate of the LDPC code: "1/3", "1/2", "2/3" or "5/6".
    """

    pads_stream = False

    def __init__(
        self, fmt: FrameFormat, payloads: Iterable[bytes] | None = None, *, code: str = "none"
    ) -> None:
        packets = PacketFormat(fmt, code)
        super().__init__(
            "gdm_packet_framer", [], [symbol_port(fmt)], multiple=packets.frames_per_packet
        )
        if isinstance(payloads, bytes | str) or not isinstance(payloads, Iterable | None):
            raise TypeError("payloads must be an iterable of bytes objects, such as [data]")
        self.fmt, self.code, self.packets_sent, self.all_sent = fmt, code, 0, False
        self._framer = Framer(packets)
        self._payloads = None if payloads is None else iter(payloads)
        self._waiting: collections.deque[bytes] = collections.deque()
        self._waiting_bytes = 0
        self._unsent: Iterator[Packet] = iter(())
        if payloads is None:
            self._port = self.add_message_input("pdus", self._enqueue)

    def _enqueue(self, pdu: Any) -> None:
        payload = checked_message(from_pdu(pdu))
        if self._waiting_bytes > MAX_WAITING_BYTES:
            raise ValueError(
                f"over {MAX_WAITING_BYTES >> 20} MiB of PDUs are waiting: slow their sender down,"
                " or let the framer read the file itself"
            )
        self._waiting.append(payload)
        self._waiting_bytes += len(payload) + _BYTES_PER_ENTRY

    def _next_payload(self) -> bytes | None:
        if self._payloads is not None:
            return next(map(checked_message, self._payloads), None)
        # The sender's "done" can overtake its last PDUs, and an idle call would then end us.
        if not self._waiting and not self.gateway.empty_p(self._port):
            self._enqueue(self.gateway.delete_head_nowait(self._port))
        if not self._waiting:
            return None
        self._waiting_bytes -= len(self._waiting[0]) + _BYTES_PER_ENTRY
        return self._waiting.popleft()

    def work(self, _: Items, outputs: Items) -> int:
        layout = self._framer.packet_format
        room = len(outputs[0]) // layout.frames_per_packet
        packets = list(itertools.islice(self._unsent, room))
        while len(packets) < room and (payload := self._next_payload()) is not None:
            self._unsent = self._framer.split(payload)
            packets += itertools.islice(self._unsent, room - len(packets))
        self.all_sent = not packets and (self._payloads is not None or self.gateway.finished())
        if not packets:
            return 0 if self._payloads is None else DONE
        symbols = layout.encode(packets)
        outputs[0][: len(symbols)] = symbols
        self.packets_sent += len(packets)
        return len(symbols)


class packet_deframer(SyncBlock):
    """Frames of symbols, uint8 (data_len), to PDUs on the port `pdus`; `counts` has the totals.

    Only whole messages whose packets all pass their CRC come out. The metadata holds `seq`, and
    the entries of the latest `burst` tag.

    Args:
        on_message: also called with each `Message`, in the block's thread.
        code: the framer's, unless a `burst` tag names one.
        input: "symbols", or "llr", float32 (data_len × bits_per_symbol). A code corrects more from
            LLRs than from symbols that no combiner has decoded.
        warn: at the end, say on stderr how many packets were lost, and the likely cause.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        on_message: Callable[[Message], object] | None = None,
        *,
        code: str = "none",
        input: str = "symbols",
        warn: bool = True,
    ) -> None:
        super().__init__(
            "gdm_packet_deframer", [decision_port(fmt, checks.choice("input", input, OUTPUTS))], []
        )
        if on_message is not None and not callable(on_message):
            raise TypeError(f"on_message must be a function, not {on_message!r}")
        self._reader = PacketReader(fmt, code, input == "llr", warn)
        self.fmt, self.counts = fmt, self._reader.counts
        self._on_message = on_message
        self._port = self.add_message_output("pdus")

    def on_start(self) -> None:
        self._reader.connect(self)

    on_resume = on_start

    def on_stop(self) -> None:
        self._reader.report(self)

    def work(self, inputs: Items, _: Items) -> int:
        subscribed = not pmt.is_null(self.gateway.message_subscribers(self._port))
        burst, facts = None, pmt.make_dict()
        for message in self._reader.read(self, inputs[0]):
            if self._on_message:
                self._on_message(message)
            if subscribed:
                if self._reader.burst is not burst and (burst := self._reader.burst):
                    facts = burst.to_pmt()
                meta = pmt.dict_add(facts, _SEQ, pmt.from_uint64(message.seq))
                self.gateway.message_port_pub(self._port, to_pdu(message.payload, meta))
        return len(inputs[0])

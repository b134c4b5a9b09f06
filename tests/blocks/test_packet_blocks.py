# SPDX-License-Identifier: GPL-3.0-or-later
"""The framer and deframer, and what the relay and the combiner do with a CRC."""

import itertools
import threading

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gdmrelay, gr, pdu

from flowgraph_tools import ArraySource, through
from gdmrelay.blocks import packets as packet_blocks
from gdmrelay.blocks.tags import Burst
from gdmrelay.link.packets import MAX_MESSAGE_LEN, Framer

pytestmark = pytest.mark.timeout(120, method="thread")
FMT = gdmrelay.FrameFormat()
FORMATS = pytest.mark.parametrize(
    "fmt", [FMT, gdmrelay.FrameFormat(8, 4, 20)], ids=["one frame a packet", "five"]
)
PORT = pmt.intern("pdus")


def link(top, framer, fmt=FMT, on_message=None):
    deframer = gdmrelay.packet_deframer(fmt, on_message)
    top.connect(framer, gdmrelay.modulator(fmt), gdmrelay.demodulator(fmt), deframer)
    return deframer


def stored(store):
    return [store.get_message(n) for n in range(store.num_messages())]


@FORMATS
@pytest.mark.parametrize("count", [0, 1, 100])
def test_a_finite_graph_with_message_ports_ends_by_itself(fmt, count, capfd):
    data = np.random.default_rng(count).bytes(50 * count)
    top, framer, store = gr.top_block(), gdmrelay.packet_framer(fmt), blocks.message_debug()
    sender = pdu.tagged_stream_to_pdu(gr.types.byte_t, "len")
    top.connect(
        blocks.vector_source_b(list(data)), blocks.stream_to_tagged_stream(1, 1, 50, "len"), sender
    )
    top.msg_connect(sender, "pdus", framer, "pdus")
    top.msg_connect(link(top, framer, fmt), "pdus", store, "store")
    top.run()
    assert b"".join(map(gdmrelay.from_pdu, stored(store))) == data
    assert capfd.readouterr() == ("", "")


def test_pdus_that_their_senders_end_overtook_still_leave():
    framer = gdmrelay.packet_framer(FMT)
    framer.insert_tail(PORT, gdmrelay.to_pdu(b"last"))
    out = np.zeros((4, FMT.data_len), np.uint8)
    assert framer.work([], [out]) == 1
    assert gdmrelay.PacketFormat(FMT).decode(out[:1])[0].payload == b"last"


@FORMATS
def test_a_single_packet_arrives_without_waiting_for_another(fmt):
    top, framer, arrived = gr.top_block(), gdmrelay.packet_framer(fmt), threading.Event()
    link(top, framer, fmt, lambda message: arrived.set())
    top.start()
    framer.to_basic_block()._post(PORT, gdmrelay.to_pdu(b"x"))
    in_time = arrived.wait(60)
    top.stop()
    top.wait()
    assert in_time


@FORMATS
def test_messages_from_empty_to_longer_than_any_buffer_arrive_whole(fmt):
    longest = MAX_MESSAGE_LEN if fmt is FMT else 5000
    payloads = [b"", b"\0", np.random.default_rng(1).bytes(longest), b"end"]
    top, arrived = gr.top_block(), []
    link(top, gdmrelay.packet_framer(fmt, payloads), fmt, arrived.append)
    gdmrelay.run_graph(top)
    assert [message.payload for message in arrived] == payloads


def test_the_framer_reads_no_further_ahead_than_its_buffer():
    taken = itertools.count()
    framer = gdmrelay.packet_framer(FMT, (b"x" for _ in taken))
    top, counter = gr.top_block(), gdmrelay.error_counter(FMT)
    top.connect(framer, counter)
    top.connect(gdmrelay.symbol_source(FMT, frames=10), (counter, 1))
    top.run()
    assert 10 <= next(taken) < 10_000


@pytest.mark.parametrize(
    ("message", "cause"),
    [(pmt.intern("text"), "PDU"), (gdmrelay.to_pdu(bytes(MAX_MESSAGE_LEN + 1)), "limit")],
    ids=["not a PDU", "too long"],
)
def test_a_bad_message_ends_the_graph_with_its_cause(message, cause):
    framer = gdmrelay.packet_framer(FMT)
    framer.insert_tail(PORT, message)
    with pytest.raises((TypeError, ValueError), match=cause):
        through(framer)


def test_a_sender_that_stays_ahead_is_stopped_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(packet_blocks, "MAX_WAITING_BYTES", 1000)
    framer = gdmrelay.packet_framer(FMT)
    for _ in range(20):
        framer.insert_tail(PORT, gdmrelay.to_pdu(bytes(100)))
    with pytest.raises(ValueError, match="waiting"):
        through(framer)


def numbered(fmt, count=12):
    """Symbols and frames of packets 0 to `count`, and the frames in a packet."""
    layout = gdmrelay.PacketFormat(fmt)
    symbols = Framer(layout).frame(bytes([n]) for n in range(count))
    return symbols, gdmrelay.modulate(fmt, symbols), layout.frames_per_packet


def damaged(fmt, symbols, packets, level=1):
    """The frames of `symbols`, with one wrong symbol in each of `packets`."""
    symbols = symbols.copy()
    symbols[np.array(packets) * gdmrelay.PacketFormat(fmt).frames_per_packet, 10] ^= 1
    return gdmrelay.modulate(fmt, symbols) * np.float32(level)


def test_a_packet_that_fails_its_crc_is_counted_and_the_rest_carry_their_facts():
    symbols, _, _ = numbered(FMT, 4)
    symbols[1, 100] ^= 1
    marks = [(n, "burst", Burst(0, 40 + n, 0, 2, snr_db=9.5).to_pmt()) for n in (0, 2)]
    top, deframer, store = gr.top_block(), gdmrelay.packet_deframer(FMT), blocks.message_debug()
    top.connect(ArraySource(symbols, marks), deframer)
    top.msg_connect(deframer, "pdus", store, "store")
    top.run()
    facts = [pmt.to_python(pmt.car(message)) for message in stored(store)]
    assert [(fact["seq"], fact["round"]) for fact in facts] == [(0, 40), (2, 42), (3, 42)]
    assert (deframer.counts.packets_ok, deframer.counts.crc_failures) == (3, 1)


@FORMATS
def test_a_relay_can_forward_only_what_passes_its_crc(fmt, capfd):
    symbols, frames, span = numbered(fmt)
    relay = gdmrelay.relay_df(fmt, require_crc=True, report=True)
    sink = through(relay, ArraySource(damaged(fmt, symbols, [3, 11]), step=7))
    withheld = np.isin(np.arange(len(frames)) // span, [3, 11])
    np.testing.assert_array_equal(sink.items, frames * ~withheld[:, None])
    assert relay.frames_withheld == 2 * span
    rates = gdmrelay.decode_report(np.array(list(sink.tagged("report").values())))
    assert rates[withheld].min() > 0.5 and rates[~withheld].max() < 1e-6
    assert capfd.readouterr() == ("", "")


@FORMATS
def test_the_combiner_can_try_each_branch_when_the_crc_fails(fmt):
    symbols, _, span = numbered(fmt)
    links = [
        damaged(fmt, symbols, [2, 9]),
        damaged(fmt, symbols, [1, 2, 9], level=10),
        damaged(fmt, symbols, [1, 9]),
    ]

    def lost(block):
        decided = through(block, *(ArraySource(link, step=7) for link in links)).items
        return (np.flatnonzero((decided != symbols).any(axis=1)) // span).tolist()

    trying = gdmrelay.combiner(fmt, 2, detector="mrc", try_branches=True)
    assert lost(gdmrelay.combiner(fmt, 2, detector="mrc")) == [1, 2, 9]
    assert lost(trying) == [9]
    assert trying.packets_rescued == 2

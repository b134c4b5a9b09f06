# SPDX-License-Identifier: GPL-3.0-or-later
"""No block drops the tail of a stream, whoever feeds it."""

import queue

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr

import gdmrelay
from flowgraph_tools import ArraySink, ArraySource
from gdmrelay.link.burst import Header
from gdmrelay.node.turnaround import noisy
from gdmrelay.phy.errors import random_symbols

pytestmark = pytest.mark.timeout(120, method="thread")
FMT = gdmrelay.FrameFormat()
BURSTS = gdmrelay.BurstFormat(FMT)
NETWORK = gdmrelay.Network(FMT, 1, frames_per_slot=8)
FRAMES = gdmrelay.modulate(FMT, random_symbols(FMT.order, 1, 0, 11, FMT.data_len))
FRAME_SAMPLES = FMT.frame_len * BURSTS.samples_per_symbol


def run(*chain):
    top = gr.top_block()
    top.connect(*chain)
    gdmrelay.run_graph(top)
    return chain[-1]


def sources(kind, items, folder):
    """A chain of stock blocks that gives `items` and ends."""
    size, vlen = items[0].nbytes, items[0].size
    if kind == "file":
        items.tofile(folder / "in")
        return [blocks.file_source(size, str(folder / "in"))]
    source = blocks.vector_source_c(items.ravel(), kind == "head", vlen)
    return [source, blocks.head(size, len(items))] if kind == "head" else [source]


@pytest.mark.parametrize("kind", ["file", "vector", "head"])
@pytest.mark.parametrize("count", [1, 8, 11])
def test_a_last_burst_that_is_not_full_is_sent(kind, count, tmp_path, capfd):
    sender = gdmrelay.burst_tx(BURSTS, frames_per_burst=8, max_wait_s=None)
    chain = *sources(kind, FRAMES[:count], tmp_path), sender, gdmrelay.burst_rx(BURSTS)
    np.testing.assert_allclose(
        run(*chain, ArraySink(np.complex64, 512)).items, FRAMES[:count], atol=0.02
    )
    assert sender.bursts_sent == -(-count // 8) and capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", ["file", "vector", "head", "channel"])
def test_a_burst_inside_which_the_input_ends_gives_its_whole_frames(kind, tmp_path):
    burst = gdmrelay.BurstTransmitter(BURSTS).send(Header(0, 0, 11), FRAMES)
    chain = sources(kind, burst[: len(burst) - 7 * FRAME_SAMPLES // 2], tmp_path)
    chain += [channels.channel_model(0.001)] if kind == "channel" else []
    sink = run(*chain, gdmrelay.burst_rx(BURSTS), ArraySink(np.complex64, 512))
    decided = gdmrelay.demodulate(FMT, sink.items)
    np.testing.assert_array_equal(decided, gdmrelay.demodulate(FMT, FRAMES[:7]))
    assert sink.tagged("burst")[0]["frames"] == 7


@pytest.mark.parametrize("relayed", [False, True])
def test_nodes_deliver_the_whole_frames_of_a_burst_that_is_cut_off(relayed):
    sent = run(gdmrelay.source_node(NETWORK, rounds=2), ArraySink(np.complex64)).items
    heard = noisy(NETWORK, sent[: len(sent) - 5 * FRAME_SAMPLES // 2], 30)
    hops = [gdmrelay.relay_node(NETWORK)] * relayed
    node = run(blocks.vector_source_c(heard), *hops, gdmrelay.destination_node(NETWORK))
    assert node.tally.combined.packets_ok == 8 + 5
    assert relayed or node.tally.summary()["combined"]["ser"] == 0


def test_a_lone_message_does_not_wait_for_a_full_burst():
    top, framer, arrived = gr.top_block(), gdmrelay.packet_framer(FMT), queue.Queue()
    link = gdmrelay.burst_tx(BURSTS, frames_per_burst=8), gdmrelay.burst_rx(BURSTS)
    receiver = gdmrelay.demodulator(FMT), gdmrelay.packet_deframer(FMT, arrived.put)
    top.connect(framer, gdmrelay.modulator(FMT), *link, *receiver)
    top.start()
    try:
        for text in (b"one", b"two"):
            framer.to_basic_block()._post(pmt.intern("pdus"), gdmrelay.to_pdu(text))
            assert arrived.get(timeout=30).payload == text
    finally:
        top.stop()
        top.wait()


def test_message_ports_reach_through_a_users_hierarchical_block():
    burst = gdmrelay.BurstTransmitter(BURSTS).send(Header(0, 0, 11), FRAMES)
    theirs = gr.hier_block2("theirs", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
    receiver, top, stores = (
        gdmrelay.burst_rx(BURSTS),
        gr.top_block(),
        [blocks.message_debug() for _ in "ab"],
    )
    theirs.connect(theirs, receiver, blocks.null_sink(8 * 512))
    theirs.message_port_register_hier_out("out")
    theirs.msg_connect(receiver, "bursts", theirs, "out")
    top.connect(ArraySource(burst), theirs)
    for store in stores:
        top.msg_connect(theirs, "out", store, "store")
    gdmrelay.run_graph(top)
    assert [store.num_messages() for store in stores] == [1, 1]

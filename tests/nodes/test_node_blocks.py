# SPDX-License-Identifier: GPL-3.0-or-later
"""The round assembler and the three nodes as blocks, in real flowgraphs."""

import math
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, pdu
from node_tools import ROOT, some_bytes

import gdmrelay
from flowgraph_tools import ArraySink, ArraySource
from gdmrelay.blocks.base import DONE
from gdmrelay.blocks.packets import from_pdu
from gdmrelay.blocks.tags import Burst, time_to_pmt
from gdmrelay.node.turnaround import measure_turnaround, noisy
from grc_tools import compile_flowgraph, run_program

NETWORK = gdmrelay.Network(gdmrelay.FrameFormat(frame_len=256), 2, frames_per_slot=3)


class Receiver(ArraySource):
    """Stands in for a burst receiver: it gives the time as it starts and as it ends."""

    def __init__(self, *args):
        super().__init__(*args)
        self.port = self.add_message_output("clock")

    def work(self, inputs, outputs):
        produced = super().work(inputs, outputs)
        time_s = math.inf if produced == DONE else 0.0
        self.message_port_pub(
            self.port, pmt.cons(pmt.from_double(time_s), pmt.from_uint64(self.done))
        )
        return produced


def assemble(heard, step):
    """`heard` holds (round, slot, frames). Each frame is filled with 10·round + slot."""
    values, marks = [], []
    for number, slot, frames in heard:
        time_s = number * NETWORK.round_s() + slot * NETWORK.slot_s()
        marks.append((len(values), "burst", Burst(0, number, slot, frames, time_s).to_pmt()))
        values += [10 * number + slot] * frames
        marks.append((len(values) - 1, "report", pmt.from_long(slot)))
    source = Receiver(np.outer(values, np.ones(256)).astype(np.complex64), marks, step)
    top, assembler = gr.top_block(), gdmrelay.round_assembler(NETWORK)
    sinks = [ArraySink(np.complex64, 256) for _ in range(3)]
    top.connect(source, assembler)
    top.msg_connect(source, "clock", assembler, "clock")
    for slot, sink in enumerate(sinks):
        top.connect((assembler, slot), sink)
    gdmrelay.run_graph(top)
    return sinks


@pytest.mark.parametrize("step", [1, 2, 1000])
def test_missing_bursts_become_zeros_and_the_last_round_is_not_lost(step):
    sinks = assemble([(1, 0, 2), (1, 1, 2), (1, 2, 2), (2, 2, 1), (4, 0, 3), (4, 1, 3)], step)
    assert [sink.items[:, 0].real.tolist() for sink in sinks] == [
        [10, 10, 0, 40, 40, 40],
        [11, 11, 0, 41, 41, 41],
        [12, 12, 22, 0, 0, 0],
    ]
    assert [list(sink.tagged("burst")) for sink in sinks] == [[0, 3], [0, 3], [0, 2]]
    assert [sink.tagged("report") for sink in sinks] == [{1: 0, 5: 0}, {1: 1, 5: 1}, {1: 2, 2: 2}]


def test_a_round_may_be_longer_than_any_buffer():
    sinks = assemble([(1, 0, 3000), (1, 2, 3000), (2, 1, 1)], 1000)
    assert [sink.items[:, -1].real.sum() for sink in sinks] == [30_000, 21, 36_000]
    assert sinks[2].tagged("report") == {2999: 2}


def test_pdus_cross_two_hops_and_the_flowgraph_ends_by_itself():
    messages = [b"first", some_bytes(1000), b"last"]
    marks = np.cumsum([0, *map(len, messages)])
    lengths = [
        gr.tag_utils.python_to_tag((int(at), pmt.intern("len"), pmt.from_long(len(message))))
        for at, message in zip(marks, messages, strict=False)
    ]
    top, store = gr.top_block(), blocks.message_debug()
    cutter = pdu.tagged_stream_to_pdu(gr.types.byte_t, "len")
    source = gdmrelay.source_node(NETWORK, "pdus")
    destination = gdmrelay.destination_node(NETWORK, "pdus")
    top.connect(blocks.vector_source_b(list(b"".join(messages)), tags=lengths), cutter)
    top.msg_connect(cutter, "pdus", source, "pdus")
    hops = gdmrelay.relay_node(NETWORK, 1), gdmrelay.relay_node(NETWORK, 2, listen=1)
    top.connect(source, *hops, destination)
    top.msg_connect(destination, "pdus", store, "store")
    gdmrelay.run_graph(top)
    assert [from_pdu(store.get_message(n)) for n in range(store.num_messages())] == messages


def transmitted(rounds):
    top, sink = gr.top_block(), ArraySink(np.complex64)
    top.connect(gdmrelay.source_node(NETWORK, rounds=rounds), sink)
    gdmrelay.run_graph(top)
    return sink.items


def test_any_tap_may_be_used_alone_and_gives_the_running_error_rate():
    top, rates, frames = gr.top_block(), ArraySink(np.float32), ArraySink(np.complex64, 256)
    destination = gdmrelay.destination_node(NETWORK, taps=True)
    top.connect(ArraySource(noisy(NETWORK, transmitted(20), 7.0)), destination)
    top.connect((destination, 0), frames)
    top.connect((destination, 6), rates)
    gdmrelay.run_graph(top)
    ser = destination.tally.summary()["combined"]["ser"]
    assert len(frames.items) == len(rates.items) == 60 and rates.items[-1] == pytest.approx(ser)
    assert 0.025 < ser < 0.07  # coherent QPSK has 0.025 at 7 dB, and DQPSK 0.08


@pytest.mark.parametrize("forward", ["all", "intact"])
def test_a_relay_forwards_its_errors_or_withholds_them(forward):
    top, relay = gr.top_block(), gdmrelay.relay_node(NETWORK, forward=forward)
    destination, reports = (
        gdmrelay.destination_node(NETWORK, taps=True),
        ArraySink(np.complex64, 256),
    )
    top.connect(ArraySource(noisy(NETWORK, transmitted(20), 10.0)), relay, destination)
    top.connect((destination, 1), reports)
    gdmrelay.run_graph(top)
    link = destination.tally.summary()["links"][1]
    assert 10 < link["packet_errors"] < 55
    assert relay.receiver.frames_withheld == (link["packet_errors"] if forward == "intact" else 0)
    if forward == "all":
        reported = gdmrelay.decode_report(list(reports.tagged("report").values()))
        assert len(reported) == 60 and 0.5 < reported.mean() / link["ser"] < 2


@pytest.mark.parametrize(("kept", "answered"), [(0.8, [1]), (1.0, [0, 1])])
def test_a_relay_does_not_answer_a_burst_that_a_gap_cut_off(kept, answered):
    first, second = transmitted(2).reshape(2, -1)
    first = first[: round(kept * len(first))]
    times = [(0, "rx_time", time_to_pmt(0.0)), (len(first), "rx_time", time_to_pmt(1.0))]
    top, sink = gr.top_block(), ArraySink(np.complex64)
    heard = ArraySource(noisy(NETWORK, np.concatenate([first, second]), 30.0), times)
    top.connect(heard, gdmrelay.relay_node(NETWORK), sink)
    gdmrelay.run_graph(top)
    answers = gdmrelay.BurstReceiver(NETWORK.burst_format).feed(np.pad(sink.items, (0, 1000)))
    assert [answer.header.round for answer in answers] == answered
    assert len(sink.tagged("heard_time")) == len(answered)


def test_the_turnaround_can_be_measured():
    result = measure_turnaround(NETWORK, rounds=5, silence_s=0.05)
    assert 0 < result.median_s <= result.p99_s <= result.worst_s < math.inf


def test_the_example_flowgraphs_carry_a_file(tmp_path):
    source, destination, parts = (
        compile_flowgraph(ROOT / "apps" / f"{name}.grc", tmp_path)
        for name in ("source", "destination", "destination_parts")
    )
    (tmp_path / "in").write_bytes(some_bytes(2000))
    radio = f"--radio-spec=file:{tmp_path}/air.cf32"
    assert run_program(sys.executable, source, radio, f"--path={tmp_path}/in") == ""
    said = run_program(sys.executable, destination, radio, f"--path={tmp_path}/out")
    assert said.startswith("radio: reading") and said.count("\n") == 1
    assert (tmp_path / "out").read_bytes() == some_bytes(2000)
    assert run_program(sys.executable, parts, radio).count("seq") == 19


def test_bad_arguments_are_refused_when_a_block_is_made():
    with pytest.raises(TypeError, match=r"gdmrelay\.Network"):
        gdmrelay.relay_node(NETWORK.fmt)
    with pytest.raises(ValueError, match="needs a path"):
        gdmrelay.destination_node(NETWORK, "file")
    with pytest.raises(ValueError, match="content must be"):
        gdmrelay.source_node(NETWORK, "picture")

# SPDX-License-Identifier: GPL-3.0-or-later
"""Bytes from a stock source to a stock sink, to the byte."""

import sys
import time

import numpy as np
import pytest
from gnuradio import blocks, channels, gr
from hypothesis import given, settings
from hypothesis import strategies as st

import gdmrelay
from flowgraph_tools import ArraySink, ArraySource
from gdmrelay.blocks.base import SyncBlock
from grc_tools import ROOT, compile_flowgraph, run_program

pytestmark = pytest.mark.timeout(300, method="thread")
FMT = gdmrelay.FrameFormat()


def some_bytes(count):
    return np.random.default_rng(count).bytes(count)


def run(*chain):
    top = gr.top_block()
    top.connect(*chain)
    gdmrelay.run_graph(top)
    return chain[-1]


def carried(data, *chain):
    return bytes(run(blocks.vector_source_b(list(data)), *chain, blocks.vector_sink_b()).data())


@settings(max_examples=20)
@given(
    st.integers(0, 3000),
    st.sampled_from([(4, 16, 512), (2, 1, 2), (8, 4, 33)]),
    st.sampled_from(["none", "1/3"]),
)
def test_any_number_of_bytes_arrives_exactly(count, shape, code):
    fmt, data = gdmrelay.FrameFormat(*shape), some_bytes(count)
    ends = gdmrelay.stream_framer(fmt, code=code), gdmrelay.stream_deframer(fmt, code=code)
    assert carried(data, *ends) == data


def test_the_end_that_a_stock_channel_keeps_back_holds_no_data(capfd):
    data = some_bytes(5 * 116)
    channel = channels.channel_model(0.02), blocks.delay(8, 3)
    link = blocks.vector_to_stream(8, 512), *channel, blocks.stream_to_vector(8, 512)
    sender = gdmrelay.stream_framer(FMT), gdmrelay.modulator(FMT)
    receiver = gdmrelay.demodulator(FMT), gdmrelay.stream_deframer(FMT)
    assert carried(data, *sender, *link, *receiver) == data
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("kept", "lost", "words"),
    [
        (slice(None), 0, ""),
        (slice(None, 8), 3, "the stream's end did not arrive"),
        (slice(3, None), 2, "the stream's start is missing"),
        ([0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11], 1, "at least 1 of"),
    ],
)
def test_a_receiver_on_its_own_says_what_is_missing(kept, lost, words, capfd):
    source = blocks.vector_source_b(list(some_bytes(1160)))
    sent = run(source, gdmrelay.stream_framer(FMT), ArraySink(np.uint8, 511)).items
    sink = run(ArraySource(sent[kept]), gdmrelay.stream_deframer(FMT), blocks.vector_sink_b())
    said = capfd.readouterr().err
    assert len(sink.data()) == 1160 - 116 * lost and words in said and bool(said) == bool(lost)


def test_a_few_bytes_do_not_wait_for_a_full_packet():
    class Typist(SyncBlock):
        unsent = b"hi"

        def work(self, _, outputs):
            text, self.unsent = self.unsent, b""
            outputs[0][: len(text)] = list(text)
            return len(text)

    top, sink = gr.top_block(), ArraySink(np.uint8)
    ends = gdmrelay.stream_framer(FMT), gdmrelay.stream_deframer(FMT)
    top.connect(Typist("typist", [], [np.uint8]), *ends, sink)
    top.start()
    deadline_s = time.monotonic() + 30
    while not len(sink.items) and time.monotonic() < deadline_s:
        time.sleep(0.01)
    top.stop(), top.wait()
    assert sink.items.tobytes() == b"hi"


def test_a_file_source_loses_nothing_to_a_lock(tmp_path, capfd):
    data = some_bytes(3_000_001)
    (tmp_path / "in").write_bytes(data)
    top, deframer = gr.top_block(), gdmrelay.stream_deframer(FMT)
    source, sink = blocks.file_source(1, f"{tmp_path}/in"), blocks.file_sink(1, f"{tmp_path}/out")
    top.connect(source, gdmrelay.stream_framer(FMT), deframer, sink)
    top.start()
    top.lock()
    early = deframer.counts.packets_ok
    top.unlock()
    top.wait()
    sink.close()
    assert (tmp_path / "out").read_bytes() == data and early < deframer.counts.packets_ok
    assert capfd.readouterr().err == ""


def test_the_example_carries_a_file_through_stock_channels_and_two_relays(tmp_path):
    program = compile_flowgraph(ROOT / "apps/file_transfer.grc", tmp_path)
    for size in (1, 30_011):
        (tmp_path / "in").write_bytes(some_bytes(size))
        paths = f"--in-path={tmp_path}/in", f"--out-path={tmp_path}/out"
        assert run_program(sys.executable, program, *paths) == ""
        assert (tmp_path / "out").read_bytes() == some_bytes(size)

# SPDX-License-Identifier: GPL-3.0-or-later
"""lock() and unlock() lose nothing, although GNU Radio empties every buffer."""

import gc
import time
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

import gdmrelay
from flowgraph_tools import ArraySink
from gdmrelay.blocks.base import SyncBlock
from gdmrelay.phy.errors import random_symbols

pytestmark = pytest.mark.timeout(120, method="thread")
FMT = gdmrelay.FrameFormat()
DATA = np.random.default_rng(1).bytes(600_000)


class Slow(SyncBlock):
    """Keeps the buffers before it full, and the flowgraph running, until it is told to hurry."""

    hurry = False

    def __init__(self, port, step):
        super().__init__("slow", [port], [port])
        self.step, self.passed, self.hooks = step, 0, []

    def on_start(self):
        self.hooks.append("start")

    def on_stop(self):
        self.hooks.append("stop")

    def work(self, inputs, outputs):
        count = len(inputs[0]) if self.hurry else min(self.step, len(inputs[0]))
        outputs[0][:count] = inputs[0][:count]
        self.passed += count
        time.sleep(0.002)
        return count


def run_with_locks(top, slow, locks=2):
    top.start()
    for _ in range(locks):
        before = slow.passed
        while slow.passed == before and "stop" not in slow.hooks:
            time.sleep(0.005)
        slow.hurry = True
        top.lock()
        slow.hurry = False
        top.unlock()
    assert slow.hooks == ["start"], "the stream ended too soon to show anything"
    slow.hurry = True
    top.wait()
    assert slow.hooks == ["start", "stop"]


def test_the_inputs_of_a_combiner_and_a_counter_stay_in_step(capfd):
    top, slow = gr.top_block(), Slow((np.complex64, 512), 3)
    source, channel = gdmrelay.symbol_source(FMT, frames=9000), gdmrelay.relay_channel(FMT, 2, 15)
    combiner = gdmrelay.combiner(FMT, 2, relay_snr_db=15)
    counter = gdmrelay.error_counter(FMT, label="errors")
    stock = blocks.vector_to_stream(8, 512), blocks.stream_to_vector(8, 512)
    top.connect(source, gdmrelay.modulator(FMT), *stock, slow, channel)
    for link in range(3):
        top.connect((channel, link), (combiner, link))
    top.connect(source, (counter, 0))
    top.connect(combiner, (counter, 1))
    run_with_locks(top, slow)
    assert counter.counts.frames == 9000 and counter.counts.ser < 0.01
    assert capfd.readouterr() == (f"errors: {counter.counts}\n", "")


def test_what_a_stock_source_has_written_arrives_with_its_tags():
    symbols = random_symbols(4, 1, 0, 9000, 511)
    marks = [gr.python_to_tag((n, pmt.intern("n"), pmt.from_long(n))) for n in range(0, 9000, 97)]
    top, slow, sink = gr.top_block(), Slow((np.complex64, 512), 3), ArraySink(np.uint8, 511)
    source = blocks.vector_source_b(symbols.ravel(), False, 511, marks)
    seen = []

    def note(inputs, _):
        first, found = sink.nitems_read(0), sink.get_tags_in_window(0, 0, len(inputs[0]))
        seen.extend((pmt.to_long(t.value), inputs[0][t.offset - first].copy()) for t in found)
        return ArraySink.work(sink, inputs, _)

    sink.work = note
    top.connect(source, gdmrelay.modulator(FMT), slow, gdmrelay.demodulator(FMT), sink)
    run_with_locks(top, slow, 3)
    np.testing.assert_array_equal(sink.items, symbols)
    assert [n for n, _ in seen] == list(range(0, 9000, 97))
    assert all((frame == symbols[n]).all() for n, frame in seen)


def test_a_file_crosses_three_nodes_and_is_recorded_whole(tmp_path, capfd):
    (tmp_path / "in").write_bytes(DATA)
    network, top, slow = gdmrelay.Network(FMT, 1), gr.top_block(), Slow(np.complex64, 5000)
    source = gdmrelay.source_node(network, "file", path=tmp_path / "in")
    destination = gdmrelay.destination_node(
        network, "file", path=tmp_path / "out", keep_running=True
    )
    recorder = gdmrelay.recorder(tmp_path / "x.cf32", gdmrelay.RadioSettings())
    top.connect(source, slow, gdmrelay.relay_node(network), destination)
    top.connect(slow, recorder)
    run_with_locks(top, slow, 1)
    recorder.close()
    assert (tmp_path / "out").read_bytes() == DATA
    assert (tmp_path / "x.cf32").stat().st_size == 8 * slow.passed
    assert capfd.readouterr().err == ""


def test_a_radio_plays_on_across_a_lock(tmp_path):
    samples = np.arange(1_500_000).astype(np.complex64)
    samples.tofile(tmp_path / "x.cf32")
    radio = gdmrelay.transceiver(f"file:{tmp_path}/x.cf32", gdmrelay.RadioSettings())
    top, slow, sink = gr.top_block(), Slow(np.complex64, 1000), ArraySink(np.complex64)
    top.connect(radio, slow, sink)
    run_with_locks(top, slow)
    np.testing.assert_array_equal(sink.items, samples)
    assert list(sink.tagged("rx_time")) == [0]


def test_what_a_finished_source_has_left_before_a_throttle_arrives(capfd):
    top, sink = gr.top_block(), ArraySink(np.complex64, 512)
    source, throttle = gdmrelay.symbol_source(FMT, frames=600), blocks.throttle(511, 1000)
    top.connect(source, throttle, gdmrelay.modulator(FMT), sink)
    top.start(50)
    while not len(sink.items):
        time.sleep(0.005)
    top.lock(), top.unlock(), top.wait()
    assert len(sink.items) == 600 and capfd.readouterr().err == ""


def test_part_of_a_frame_that_a_stock_block_loses_is_reported(capfd):
    top, sink = gr.top_block(), ArraySink(np.uint8, 511)
    stock = blocks.vector_to_stream(8, 512), blocks.skiphead(8, 3), blocks.stream_to_vector(8, 512)
    sender = gdmrelay.symbol_source(FMT), gdmrelay.modulator(FMT)
    top.connect(*sender, *stock, gdmrelay.demodulator(FMT), sink)
    top.start()
    while not len(sink.items):
        time.sleep(0.005)
    top.lock(), top.unlock(), top.stop(), top.wait()
    assert "has not taken 509 items" in capfd.readouterr().err


def test_a_block_that_has_ended_does_not_report_again(capsys):
    top, slow, counter = gr.top_block(), Slow(np.uint8, 1), gdmrelay.error_counter(FMT, label="a")
    source = gdmrelay.symbol_source(FMT, frames=3)
    for port in range(2):
        top.connect(source, (counter, port))
    top.connect(blocks.vector_source_b([0] * 60_000), slow, blocks.null_sink(1))
    top.start()
    while counter.counts.frames < 3:
        time.sleep(0.005)
    top.lock(), top.unlock(), top.stop(), top.wait()
    assert capsys.readouterr().out.count("a: no errors in 3 frames") == 1


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize(
    "make", [lambda: gdmrelay.channel_model(FMT), lambda: gdmrelay.relay_channel(FMT, 0)]
)
def test_a_disconnected_block_is_freed(make, running):
    top, block = gr.top_block(), make()
    source, sink = blocks.null_source(8 * 512), ArraySink(np.complex64, 512)
    sink.work = lambda inputs, _: len(inputs[0])
    top.connect(source, block, sink)
    if running:
        top.start()
    top.lock()
    top.disconnect(source, block, sink)
    top.connect(source, make(), sink)
    block = weakref.ref(block)
    gc.collect()
    top.unlock()
    gc.collect()
    top.stop(), top.wait()
    assert block() is None


def test_a_block_that_is_taken_out_under_a_lock_ends():
    top, slow, ends = (
        gr.top_block(),
        Slow(np.uint8, 1),
        (blocks.null_source(1), blocks.null_sink(1)),
    )
    top.connect(ends[0], slow, ends[1])
    top.start()
    top.lock()
    top.disconnect_all()
    top.connect(*ends)
    assert slow.hooks == ["start"]
    top.unlock()
    assert slow.hooks == ["start", "stop"]
    top.stop(), top.wait()

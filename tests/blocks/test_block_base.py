# SPDX-License-Identifier: GPL-3.0-or-later
"""The pitfalls of Python blocks, on blocks that do nothing else."""

import gc
import os
import signal
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

from gdmrelay.blocks.base import BasicBlock, HierBlock, SyncBlock
from gdmrelay.blocks.graph import run_graph

pytestmark = pytest.mark.timeout(120, method="thread")
DATA = list(range(200))


class Copy(SyncBlock):
    def __init__(self, port=np.uint8):
        super().__init__("copy", [port], [port])
        self.shapes = []

    def work(self, input_items, output_items):
        self.shapes.append(input_items[0].shape)
        output_items[0][:] = input_items[0]
        return len(input_items[0])


class OurHier(HierBlock):
    def __init__(self, inner):
        super().__init__("ours", [np.uint8], [np.uint8])
        self.connect(self, inner, self)


class TheirHier(gr.hier_block2):
    def __init__(self, inner):
        super().__init__("theirs", gr.io_signature(1, 1, 1), gr.io_signature(1, 1, 1))
        self.connect(self, inner, self)


class Idle(SyncBlock):
    def __init__(self):
        super().__init__("idle", [], [np.uint8])

    def work(self, input_items, output_items):
        return 0


class Broken(Copy):
    def __init__(self, where):
        super().__init__()
        self.where = where
        self.port = self.add_message_input("in", lambda message: self.reach("handler"))
        self.insert_tail(self.port, pmt.PMT_T)

    def reach(self, place):
        if place == self.where:
            raise OSError(f"broken {place}")

    def on_start(self):
        self.reach("start")

    def forecast(self, noutput_items, ninputs):
        self.reach("forecast")
        return [1]

    def work(self, input_items, output_items):
        self.reach("work")
        return super().work(input_items, output_items)


WRAPPINGS = {
    "bare": lambda block: block,
    "in ours": OurHier,
    "in theirs": TheirHier,
    "nested": lambda block: TheirHier(OurHier(TheirHier(block))),
}


@pytest.mark.parametrize("wrap", WRAPPINGS.values(), ids=WRAPPINGS)
def test_a_block_lives_exactly_as_long_as_its_graph(wrap):
    def build():
        top, block, sink = gr.top_block(), Copy(), blocks.vector_sink_b()
        top.connect(blocks.vector_source_b(DATA), wrap(block), sink)
        return top, sink, weakref.ref(block)

    top, sink, block = build()
    gc.collect()
    assert block() is not None
    top.run()
    assert sink.data() == DATA
    del top
    gc.collect()
    assert block() is None


def test_a_block_connected_through_its_cpp_half_stays_alive():
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(blocks.vector_source_b(DATA), Copy().to_basic_block(), sink)
    gc.collect()
    top.run()
    assert sink.data() == DATA


def endless_graph(block):
    """Neither half ever ends by itself, and no stream joins the two."""
    top = gr.top_block()
    top.connect(blocks.null_source(1), block, blocks.null_sink(1))
    top.connect(Idle(), blocks.null_sink(1))
    return top


@pytest.mark.parametrize("where", ["start", "forecast", "work", "handler"])
def test_a_failure_ends_the_whole_graph_with_one_line(where, capfd):
    block = Broken(where)
    endless_graph(TheirHier(block)).run()
    output, errors = capfd.readouterr()
    assert output == ""
    assert errors.count("\n") == 1 and f"broken {where}" in errors
    assert isinstance(block.failure, OSError)


def test_run_graph_raises_the_failure_and_prints_nothing(capfd):
    with pytest.raises(OSError, match="broken work"):
        run_graph(endless_graph(OurHier(Broken("work"))))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("when", ["on_start", "work"])
def test_ctrl_c_stops_the_graph_and_is_raised(when):
    block, once = Copy(), iter([signal.SIGINT])
    original = getattr(block, when)

    def press_the_key(*arguments):
        for number in once:
            os.kill(os.getpid(), number)
        return original(*arguments)

    setattr(block, when, press_the_key)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_graph(endless_graph(block))
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("length", [1, 319, 511, 4096])
def test_buffers_are_large_and_silent_on_every_run(length, capfd):
    class Hoarding(Copy):
        """Takes nothing until its input buffer has been seen to hold 250 items."""

        def on_start(self):
            self.backlog = 0

        def forecast(self, noutput_items, ninputs):
            return [1 if self.backlog else 250]

        def run_work(self, room, inputs, outputs):
            self.backlog = self.backlog or len(inputs[0])
            return super().run_work(room, inputs, outputs)

    top, block, second = gr.top_block(), Hoarding((np.uint8, length)), Hoarding((np.uint8, length))
    head = blocks.head(length, 5000)
    top.connect(blocks.null_source(1), blocks.stream_to_vector(1, length), block, head)
    top.connect(head, second, blocks.null_sink(length))
    for _ in range(2):
        head.reset()
        top.run()
        assert min(block.backlog, second.backlog) >= 250
    assert {shape[1:] for shape in block.shapes} == {(length,)}
    assert capfd.readouterr() == ("", "")


def test_waiting_for_input_takes_few_calls_into_python():
    class Counting(Copy):
        forecasts = 0

        def forecast(self, noutput_items, ninputs):
            self.forecasts += 1
            return super().forecast(noutput_items, ninputs)

    top, block = gr.top_block(), Counting()
    top.connect(blocks.vector_source_b([]), block, blocks.null_sink(1))
    top.run()
    assert 0 < block.forecasts < 12  # one full search of this buffer takes 20


def test_tags_keep_their_place():
    tag = gr.python_to_tag({"offset": 150, "key": pmt.intern("k"), "value": pmt.PMT_T})
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(blocks.vector_source_b(DATA, False, 1, [tag]), Copy(), sink)
    top.run()
    assert [found.offset for found in sink.tags()] == [150]


def test_a_general_block_consumes_what_it_chooses():
    class EveryOther(BasicBlock):
        def __init__(self):
            super().__init__("every_other", [np.uint8], [np.int32])

        def general_work(self, input_items, output_items):
            taken = input_items[0][: len(output_items[0])]
            kept = taken[taken % 2 == 0]
            output_items[0][: len(kept)] = kept
            self.consume(0, len(taken))
            return len(kept)

    top, sink = gr.top_block(), blocks.vector_sink_i()
    top.connect(blocks.vector_source_b(DATA), EveryOther(), sink)
    top.run(7)
    assert sink.data() == DATA[::2]


def test_items_too_large_for_a_buffer_are_refused():
    with pytest.raises(ValueError, match="frame_len"):
        Copy((np.uint8, 1_000_001))

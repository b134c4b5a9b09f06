# SPDX-License-Identifier: GPL-3.0-or-later
"""Each reliance on GNU Radio's insides: what it buys, and that a flowgraph works without it.

What the large buffers and the short search buy is in test_block_base.py, and what `intercept` and
`edges` buy is in test_reconfiguring.py.
"""

import gc
import threading
import time
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

import gdmrelay
from flowgraph_tools import ArraySink
from gdmrelay.blocks import internals
from gdmrelay.blocks.base import DONE, SyncBlock

pytestmark = pytest.mark.timeout(120, method="thread")
FMT = gdmrelay.FrameFormat()


class Different:
    """A binding that has none of the methods that we know."""


def without(monkeypatch, name):
    real = getattr(internals, name)
    if name == "connection_in_progress":
        monkeypatch.setattr(internals.inspect, "currentframe", lambda: None)
    elif name == "arrays":
        monkeypatch.setattr(internals, name, lambda given, *rest: real([0] * len(given), *rest))
    else:
        monkeypatch.setattr(internals, name, lambda _, *rest: real(Different(), *rest))


def burst_link(frames):
    top, sink, bursts = gr.top_block(), ArraySink(np.uint8, 511), gdmrelay.BurstFormat(FMT)
    sender = gdmrelay.symbol_source(FMT, frames=frames), gdmrelay.modulator(FMT)
    link = gdmrelay.burst_tx(bursts, frames_per_burst=4, max_wait_s=None), gdmrelay.burst_rx(bursts)
    top.connect(*sender, *link, gdmrelay.demodulator(FMT), sink)
    return top, sink


@pytest.mark.parametrize(
    "names",
    [
        "connection_in_progress",
        "intercept",
        "edges",
        "arrays",
        "claim_input_buffer drop_claim",
        "shorten_search",
        "end_probe",
    ],
)
def test_a_link_works_on_a_gnu_radio_that_differs(names, monkeypatch):
    top, expected = burst_link(40)
    top.run()
    for name in names.split():
        without(monkeypatch, name)
    top, sink = burst_link(40)
    gc.collect()
    top.run()
    assert len(sink.items) == 40 and (sink.items == expected.items).all()


def test_a_tail_that_cannot_be_sent_is_reported(monkeypatch, capfd):
    without(monkeypatch, "end_probe")
    top, sink = burst_link(7)
    top.run()
    assert len(sink.items) == 4 and "the last 3 frames did not fill" in capfd.readouterr().err


def test_a_block_whose_owner_is_unknown_is_kept_for_good(monkeypatch):
    without(monkeypatch, "connection_in_progress")
    block = weakref.ref(burst_link(1)[1])
    gc.collect()
    assert block() is not None


def test_gnu_radios_own_conversion_is_not_used(monkeypatch):
    monkeypatch.setattr(gr.gateway, "pointer_to_ndarray", None)
    gdmrelay.run_graph(burst_link(4)[0])


@pytest.mark.parametrize("woken", [True, False])
def test_a_source_that_gave_nothing_is_called_again_without_a_sleep(woken, monkeypatch):
    class Slow(SyncBlock):
        calls = 0

        def work(self, *_):
            self.calls += 1
            self.call_again_soon()
            return DONE if self.calls == 3 else 0

    if not woken:
        without(monkeypatch, "wake")
    top, source = gr.top_block(), Slow("slow", [], [np.uint8])
    source.set_blkd_input_timer_value(60_000)
    top.connect(source, blocks.null_sink(1))
    top.start()
    deadline_s = time.monotonic() + (30 if woken else 0.3)
    while source.calls < 3 and time.monotonic() < deadline_s:
        time.sleep(0.005)
    top.stop(), top.wait()
    assert (source.calls == 3) == woken


def test_a_held_source_outlives_its_message_sender():
    top, framer, sink = gr.top_block(), gdmrelay.packet_framer(FMT), ArraySink(np.uint8, 511)
    top.connect(framer, sink)
    top.start()
    framer.lifecycle.held = True
    framer.gateway._post(pmt.intern("pdus"), gdmrelay.to_pdu(b"late"))
    framer.gateway._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    waiter = threading.Thread(target=top.wait)
    waiter.start()
    waiter.join(0.3)
    ended = not waiter.is_alive()
    top.stop(), waiter.join()
    framer.lifecycle.after_unlock()
    assert not ended

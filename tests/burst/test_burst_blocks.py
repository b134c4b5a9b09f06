# SPDX-License-Identifier: GPL-3.0-or-later
"""burst_tx and burst_rx in real flowgraphs."""

import math
import re
import sys
import threading

import numpy as np
import pmt
import pytest
from burst_tools import FORMAT, frames_for, make_burst
from gnuradio import blocks, channels, gr

import gdmrelay
from gdmrelay.blocks import tags
from gdmrelay.blocks.base import SyncBlock
from gdmrelay.blocks.graph import run_graph
from gdmrelay.phy.fading import propagate
from grc_tools import ROOT, compile_flowgraph, run_program

FRAME_LEN = FORMAT.fmt.frame_len


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, key, value, pmt.PMT_F))


def burst_tag(offset, round, frames, **facts):
    return tag(offset, tags.BURST, tags.Burst(9, round, 5, frames, **facts).to_pmt())


def frame_source(frames, stream_tags=()):
    return blocks.vector_source_c(frames.ravel(), False, frames.shape[1], list(stream_tags))


def run(*chain, vlen=FRAME_LEN):
    """The chain's output, and its tags as {key: {offset: value}}."""
    top, sink = gr.top_block(), blocks.vector_sink_c(vlen)
    top.connect(*chain, sink)
    run_graph(top)
    found = {}
    for item in sink.tags():
        value = tags.Burst.from_pmt if pmt.eq(item.key, tags.BURST) else pmt.to_python
        found.setdefault(str(item.key), {})[item.offset] = value(item.value)
    return np.array(sink.data(), np.complex64).reshape(-1, vlen), found


@pytest.mark.parametrize("bursts", [0, 1, 100])
def test_any_number_of_bursts_comes_through_and_the_graph_ends(bursts):
    frames = frames_for(FORMAT, 3 * bursts)
    sender = gdmrelay.burst_tx(FORMAT, slot=2, frames_per_burst=3)
    receiver = gdmrelay.burst_rx(FORMAT)
    out, found = run(frame_source(frames), sender, receiver)
    np.testing.assert_allclose(out, frames, atol=0.02)
    facts = [(at, b.round, b.slot, b.frames) for at, b in found.get("burst", {}).items()]
    assert facts == [(3 * n, n, 2, 3) for n in range(bursts)]
    assert sender.bursts_sent == receiver.counts["bursts"] == bursts


def test_a_graph_runs_again_and_with_a_low_limit_on_its_items(capfd):
    frames = frames_for(FORMAT, 90)
    top, source, sink = gr.top_block(), frame_source(frames), blocks.vector_sink_c(FRAME_LEN)
    top.connect(source, gdmrelay.burst_tx(FORMAT, 0, 30), gdmrelay.burst_rx(FORMAT), sink)
    for limit in (10, 1_000_000, 10):
        top.run(limit)
        source.rewind()
    np.testing.assert_allclose(sink.data(), np.tile(frames.ravel(), 3), atol=0.02)
    assert capfd.readouterr() == ("", "")


def test_tags_cross_the_air():
    reports = {0: 7, 1: 0, 4: 62}
    given = [burst_tag(0, 2**32 - 1, 2), burst_tag(3, 41, 4, last=True)]
    given += [tag(at, tags.REPORT, pmt.from_long(code)) for at, code in reports.items()]
    source = frame_source(frames_for(FORMAT, 7), given)
    _, found = run(source, gdmrelay.burst_tx(FORMAT, 1), gdmrelay.burst_rx(FORMAT))
    facts = {at: (b.network_id, b.round, b.slot, b.last) for at, b in found["burst"].items()}
    assert facts == {0: (0, 2**32 - 1, 1, False), 2: (0, 0, 1, False), 3: (0, 41, 1, True)}
    assert found["report"] == reports
    assert list(found["noise_var"]) == [0, 2, 3]


def test_bursts_carry_their_length_and_time():
    given = [burst_tag(0, 0, 1, time_s=1.5), burst_tag(1, 1, 2), burst_tag(3, 2, 1, time_s=2.0)]
    given.append(tag(3, tags.TX_TIME, tags.time_to_pmt(9.25)))
    source = frame_source(frames_for(FORMAT, 4), given)
    out, found = run(source, gdmrelay.burst_tx(FORMAT, delay_s=0.25), vlen=1)
    one, two = FORMAT.sample_count(1), FORMAT.sample_count(2)
    assert len(out) == 2 * one + two
    assert found["packet_len"] == {0: one, one: two, one + two: one}
    assert found["tx_time"] == {0: (1, 0.75), one + two: (9, 0.25)}


def test_a_time_of_arrival_is_not_taken_for_a_time_to_send():
    source = frame_source(frames_for(FORMAT, 1), [burst_tag(0, 0, 1, time_s=1.5)])
    assert "tx_time" not in run(source, gdmrelay.burst_tx(FORMAT), vlen=1)[1]


def test_a_burst_that_lacks_frames_goes_out_with_them_erased():
    frames = frames_for(FORMAT, 3)
    source = frame_source(frames, [burst_tag(0, 0, 4), burst_tag(2, 1, 1)])
    out, _ = run(source, gdmrelay.burst_tx(FORMAT), gdmrelay.burst_rx(FORMAT))
    np.testing.assert_allclose(out, np.insert(frames, [2, 2], 0, axis=0), atol=0.02)


@pytest.mark.parametrize(("frame_len", "count"), [(512, 1000), (65536, 9), (2, 16384)])
def test_a_burst_longer_than_any_buffer_is_whole(frame_len, count):
    burst_format = gdmrelay.BurstFormat(gdmrelay.FrameFormat(frame_len=frame_len), 2)
    frames = frames_for(burst_format, count)
    sender = gdmrelay.burst_tx(burst_format, frames_per_burst=count)
    out, _ = run(frame_source(frames), sender, gdmrelay.burst_rx(burst_format), vlen=frame_len)
    assert np.abs(out - frames).max() < 0.03


@pytest.mark.parametrize(
    ("offset", "epsilon", "taps"),
    [(0.1, 1 + 80e-6, [1]), (-0.24, 1 - 80e-6, [0.5j]), (0.01, 1, [1, 0.3 - 0.2j, 0.1])],
)
def test_decodes_through_gnu_radios_channel_model(offset, epsilon, taps):
    frames = frames_for(FORMAT, 200)
    channel = channels.channel_model(0.02, offset / 4, epsilon, taps, 7)
    chain = (gdmrelay.burst_tx(FORMAT, frames_per_burst=40), channel)
    out, found = run(frame_source(frames), *chain, gdmrelay.burst_rx(FORMAT, 2e6, 0.25))
    sent = gdmrelay.demodulate(FORMAT.fmt, frames)
    np.testing.assert_array_equal(gdmrelay.demodulate(FORMAT.fmt, out), sent)
    for burst in found["burst"].values():
        assert burst.offset_hz == pytest.approx(offset * 2e6 / 4, abs=5)


def test_the_example_flowgraph_has_the_symbol_levels_error_rate(tmp_path):
    program = compile_flowgraph(ROOT / "apps/loopback_bursts.grc", tmp_path)
    measured = float(re.search(r"SER (\S+)", run_program(sys.executable, program))[1])
    frames, noise_var = frames_for(FORMAT, 800), 0.1
    heard = propagate(frames, np.ones((800, 1), np.complex64), 1, noise_var=noise_var)
    sent, decided = (gdmrelay.demodulate(FORMAT.fmt, x) for x in (frames, heard))
    # Each counts some 3000 errors, and 0.2 dB would add a fifth.
    assert measured == pytest.approx(np.mean(sent != decided), rel=0.2)


def test_times_follow_rx_time_and_only_a_jump_is_a_gap():
    burst, frames = make_burst(FORMAT, 4)
    length = len(burst)
    stream = np.concatenate([burst, burst[: length * 2 // 3], burst])
    times = {0: 100.0, 5000: 100.005, len(stream) - length: 200.0}
    given = [tag(at, tags.RX_TIME, tags.time_to_pmt(time_s)) for at, time_s in times.items()]
    receiver = gdmrelay.burst_rx(FORMAT)
    out, found = run(blocks.vector_source_c(stream, False, 1, given), receiver)
    assert receiver.listening_since_s == 100
    arrivals = [burst.time_s for burst in found["burst"].values()]
    assert arrivals == pytest.approx([100, 100 + length / 1e6, 200], abs=1e-7)
    halved = frames * np.array([[1], [1], [0], [0]])
    np.testing.assert_allclose(out, np.concatenate([frames, halved, frames]), atol=0.02)


def test_the_clock_never_runs_ahead_of_the_frames():
    burst, _ = make_burst(FORMAT, 2)
    period = np.concatenate([burst, np.zeros(30_000 - len(burst), np.complex64)])
    heard = []
    receiver = gdmrelay.burst_rx(FORMAT, on_burst=lambda burst, _: heard.append(burst))
    top, clock, bursts = gr.top_block(), blocks.message_debug(), blocks.message_debug()
    source = blocks.vector_source_c(np.tile(period, 20))
    top.connect(source, receiver, blocks.null_sink(8 * FRAME_LEN))
    top.msg_connect(receiver, "clock", clock, "store")
    top.msg_connect(receiver, "bursts", bursts, "store")
    assert receiver.heard_until_s is None
    run_graph(top)

    ticks = [pmt.to_python(clock.get_message(i)) for i in range(clock.num_messages())]
    assert len(ticks) > 1
    for time_s, written in ticks:
        assert written >= 2 * sum(burst.time_s < time_s for burst in heard)
    assert 0.598 < receiver.heard_until_s < 0.6
    assert len(heard) == 20
    assert tags.Burst.from_pmt(bursts.get_message(0)) == heard[0]


class OneBurstThenNothing(SyncBlock):
    def __init__(self, samples, release):
        super().__init__("one_burst", out_sig=[np.complex64])
        self.samples, self.release = samples, release

    def work(self, input_items, output_items):
        if self.samples is None:
            self.release.wait()
            return -1
        count = len(self.samples)
        output_items[0][:count], self.samples = self.samples, None
        return count


def test_a_relay_answers_without_any_more_input():
    answered = threading.Event()
    source = OneBurstThenNothing(make_burst(FORMAT, 2)[0], answered)
    listener = gdmrelay.burst_rx(FORMAT, slots=[1], on_burst=lambda *_: answered.set())
    top = gr.top_block()
    relay = (gdmrelay.burst_rx(FORMAT), gdmrelay.burst_tx(FORMAT, slot=1))
    top.connect(source, *relay, listener, blocks.null_sink(8 * FRAME_LEN))
    top.start()
    in_time = answered.wait(60)
    answered.set()
    top.wait()
    assert in_time


@pytest.mark.parametrize(
    ("scale", "given", "message"),
    [
        (5, [], "past ±1"),
        (math.nan, [], "not finite"),
        (1, [burst_tag(0, 0, 0)], "frames must be from 1 to"),
        (1, [burst_tag(0, -1, 1)], "round must be from 0 to"),
    ],
)
def test_bad_input_ends_the_graph_with_its_cause(scale, given, message):
    with pytest.raises(ValueError, match=message):
        run(frame_source(scale * frames_for(FORMAT, 1), given), gdmrelay.burst_tx(FORMAT), vlen=1)


@pytest.mark.parametrize(
    ("block", "arguments", "message"),
    [
        ("burst_tx", {"slot": 33}, "slot must be from 0 to 32"),
        ("burst_tx", {"frames_per_burst": 10_000}, "frames_per_burst must be from 1 to 7695"),
        ("burst_tx", {"delay_s": -1}, "delay_s must be"),
        ("burst_rx", {"sample_rate": 0}, "sample_rate must be"),
        ("burst_rx", {"max_offset": 0.3}, "max_offset must be from 0 to 0.25"),
        ("burst_rx", {"slots": 1}, "slots must be a list"),
        ("burst_rx", {"burst_format": FORMAT.fmt}, r"BurstFormat\(fmt\)"),
    ],
)
def test_bad_arguments_are_named(block, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(gdmrelay, block)(**{"burst_format": FORMAT, **arguments})

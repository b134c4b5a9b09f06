# SPDX-License-Identifier: GPL-3.0-or-later
"""The modulator, demodulator, relay and combiner in flowgraphs, against the array functions."""

import gc

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gdmrelay, gr

from flowgraph_tools import ArraySink, ArraySource, through
from gdmrelay.blocks.tags import Burst
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import draw_gains, propagate

pytestmark = pytest.mark.timeout(120, method="thread")
FMT = gdmrelay.FrameFormat(order=8, block_len=5, frame_len=43)
FRAMES = 120
SENT = random_symbols(FMT.order, 1, 0, FRAMES, FMT.data_len)


def faded(frames, seed, snr_db=12):
    gains = draw_gains(gdmrelay.Fading(), seed, 0, *frames.shape)
    return propagate(frames, gains * np.float32(10 ** (snr_db / 20)), seed)


CLEAN = gdmrelay.modulate(FMT, SENT)
HEARD = faded(CLEAN, 1)
LINKS = [HEARD, *(faded(gdmrelay.relay(FMT, faded(CLEAN, n)).frames, 10 + n) for n in (2, 3))]
RELAY_SER = [0.1, 0.2]


def reports(codes):
    return [(n, "report", pmt.from_long(int(code))) for n, code in enumerate(codes)]


@pytest.mark.parametrize(
    "shape", [(2, 1, 2), (4, 16, 2), (4, 16, 320), (8, 7, 101), (64, 256, 512), (4, 16, 8192)]
)
def test_blocks_that_only_the_graph_refers_to_carry_symbols_silently(shape, capfd):
    fmt = gdmrelay.FrameFormat(*shape)
    sent = random_symbols(fmt.order, 1, 0, 30, fmt.data_len)

    def build():
        top, sink = gr.top_block(), blocks.vector_sink_b(fmt.data_len)
        top.connect(
            blocks.vector_source_b(sent.ravel().tolist(), False, fmt.data_len),
            gdmrelay.modulator(fmt),
            gdmrelay.channel_model(fmt, snr_db=120),
            gdmrelay.relay_df(fmt),
            gdmrelay.combiner(fmt, num_relays=0),
            sink,
        )
        return top, sink

    top, sink = build()
    gc.collect()
    top.run()
    assert sink.data() == sent.ravel().tolist()
    assert capfd.readouterr() == ("", "")


def test_the_modulator_gives_the_frames_of_modulate():
    np.testing.assert_array_equal(through(gdmrelay.modulator(FMT), SENT).items, CLEAN)


def test_a_symbol_outside_the_alphabet_ends_the_graph_with_one_line(capfd):
    top = gr.top_block()
    source = blocks.vector_source_b([FMT.order] * FMT.data_len, True, FMT.data_len)
    top.connect(source, gdmrelay.modulator(FMT), blocks.null_sink(8 * FMT.frame_len))
    top.run()
    errors = capfd.readouterr().err
    assert errors.count("\n") == 1 and "gdm_modulator" in errors and "symbols" in errors


@pytest.mark.parametrize("reference", gdmrelay.REFERENCES)
@pytest.mark.parametrize("noise_var", [None, 1.0])
def test_the_demodulator_gives_symbols_or_llrs(reference, noise_var):
    options = {"reference": reference, "noise_var": noise_var}
    for output, function in (("symbols", gdmrelay.demodulate), ("llr", gdmrelay.demodulate_llr)):
        sink = through(gdmrelay.demodulator(FMT, output=output, **options), HEARD, most_items=7)
        np.testing.assert_array_equal(sink.items, function(FMT, HEARD, **options))


def test_the_relay_forwards_its_own_decisions_errors_included():
    top, relay = gr.top_block(), gdmrelay.relay_df(FMT)
    frames, symbols = ArraySink.after(relay), ArraySink.after(relay, 1)
    top.connect(ArraySource(HEARD), relay, frames)
    top.connect((relay, 1), symbols)
    top.run()
    assert np.mean(symbols.items != SENT) > 0.05
    np.testing.assert_array_equal(symbols.items, gdmrelay.demodulate(FMT, HEARD))
    np.testing.assert_array_equal(frames.items, gdmrelay.modulate(FMT, symbols.items))
    assert frames.marks == []


def test_a_relays_report_includes_the_hop_before():
    upstream = np.arange(FRAMES, dtype=np.uint8) % gdmrelay.NO_REPORT
    options = {"reference": "refined", "report": True}
    sink = through(gdmrelay.relay_df(FMT, **options), ArraySource(HEARD, reports(upstream), 9))
    expected = gdmrelay.relay(FMT, HEARD, upstream=upstream, **options).reports
    assert [pmt.to_long(value) for _, _, value in sink.marks] == expected.tolist()


@pytest.mark.parametrize(
    "options",
    [
        *({"detector": detector} for detector in gdmrelay.DETECTORS),
        {"noise_var": [1.0, 4.0, 0.5]},
        {"noise_var": None},
        {"reference": "refined", "reliability": "blind"},
    ],
    ids=str,
)
def test_the_combiner_gives_the_results_of_combine(options):
    for output, function in (("symbols", gdmrelay.combine), ("llr", gdmrelay.combine_llr)):
        block = gdmrelay.combiner(FMT, 2, RELAY_SER, output=output, **options)
        expected = function(FMT, LINKS[0], LINKS[1:], RELAY_SER, **options)
        np.testing.assert_array_equal(through(block, *LINKS, most_items=11).items, expected)


def test_the_combiner_reads_reports_and_is_blind_where_there_are_none():
    codes = np.full((2, FRAMES), gdmrelay.NO_REPORT, np.uint8)
    codes[:, :80] = np.random.default_rng(1).integers(0, gdmrelay.NO_REPORT, (2, 80))
    relayed = [ArraySource(LINKS[n + 1], reports(codes[n, :80]), 13) for n in range(2)]
    sink = through(gdmrelay.combiner(FMT, 2, reliability="reported"), LINKS[0], *relayed)
    expected = gdmrelay.combine(FMT, LINKS[0], LINKS[1:], reliability="reported", reports=codes)
    np.testing.assert_array_equal(sink.items, expected)
    assert (expected != gdmrelay.combine(FMT, LINKS[0], LINKS[1:], reliability="blind")).any()
    assert sink.marks == []


def test_the_combiner_takes_32_relays():
    block = gdmrelay.combiner(FMT, 32, relay_ser=0.01)
    np.testing.assert_array_equal(through(block, 0 * CLEAN, *[CLEAN] * 32).items, SENT)


def test_error_rates_derive_from_the_mean_snr():
    fmt = gdmrelay.FrameFormat(order=4, block_len=16)
    block = gdmrelay.combiner(fmt, 2, relay_snr_db=20)
    assert block.relay_ser == pytest.approx([1.270178e-2] * 2, rel=1e-5)
    block.set_relay_snr_db([20, 30])
    assert block.relay_ser[1] == pytest.approx(block.relay_ser[0] / 10, rel=0.05)


@pytest.mark.parametrize("given", [1.0, None])
@pytest.mark.parametrize("most_items", [3, 1000])
def test_a_noise_tag_holds_until_the_next(given, most_items):
    marks = [(10, "noise_var", pmt.from_double(4.0)), (50, "noise_var", pmt.from_double(0.25))]
    block = gdmrelay.demodulator(FMT, noise_var=given, output="llr")
    sink = through(block, ArraySource(HEARD, marks), most_items=most_items)
    for part, noise_var in ((slice(10), given), (slice(10, 50), 4.0), (slice(50, None), 0.25)):
        expected = gdmrelay.demodulate_llr(FMT, HEARD[part], noise_var=noise_var)
        np.testing.assert_allclose(sink.items[part], expected, rtol=1e-4, atol=1e-4)
    assert sink.marks == []


def test_a_burst_tag_passes_once_from_whichever_link_has_it():
    def burst(index, slot):
        return index, "burst", Burst(0, index, slot, 1).to_pmt()

    direct = ArraySource(LINKS[0], [burst(0, 0), (3, "mine", pmt.PMT_T)])
    relayed = [ArraySource(LINKS[n], [burst(0, n), burst(7, n)]) for n in (1, 2)]
    sink = through(gdmrelay.combiner(FMT, 2, RELAY_SER), direct, *relayed)
    assert sorted(mark[:2] for mark in sink.marks) == [(0, "burst"), (3, "mine"), (7, "burst")]
    assert {index: facts["slot"] for index, facts in sink.tagged("burst").items()} == {0: 0, 7: 1}


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0])
def test_a_spoilt_frame_erases_its_own_link_and_nothing_else(bad):
    spoilt = LINKS[1].copy()
    spoilt[5, 9 if bad else slice(None)] = bad
    expected = gdmrelay.combine(FMT, LINKS[0], LINKS[1:], RELAY_SER)
    expected[5] = gdmrelay.combine(FMT, LINKS[0][5], [LINKS[2][5]], RELAY_SER[1:])
    sink = through(gdmrelay.combiner(FMT, 2, RELAY_SER), LINKS[0], spoilt, LINKS[2])
    np.testing.assert_array_equal(sink.items, expected)
    forwarded = through(gdmrelay.relay_df(FMT), spoilt).items
    assert np.flatnonzero(~forwarded.any(axis=1)).tolist() == [5]


@pytest.mark.parametrize(
    ("key", "value"),
    [("noise_var", pmt.from_double(-1)), ("noise_var", pmt.PMT_T), ("report", pmt.from_long(64))],
)
def test_a_bad_tag_is_named(key, value):
    with pytest.raises((ValueError, TypeError), match=f"a {key} tag"):
        through(gdmrelay.relay_df(FMT, report=True), ArraySource(HEARD, [(4, key, value)]))


def test_a_refused_change_leaves_the_settings_as_they_were():
    block = gdmrelay.combiner(FMT, 2, 0.3, detector="mrc")
    block.set_detector("amld")
    block.set_relay_ser(RELAY_SER)
    for change, value in ((block.set_detector, "best"), (block.set_relay_ser, None)):
        with pytest.raises(ValueError):
            change(value)
    expected = gdmrelay.combine(FMT, LINKS[0], LINKS[1:], RELAY_SER, detector="amld")
    np.testing.assert_array_equal(through(block, *LINKS).items, expected)


@pytest.mark.parametrize(
    ("block", "arguments", "named"),
    [
        *((name, {"fmt": 512}, "fmt") for name in ("modulator", "demodulator", "relay_df")),
        *((name, {"fmt": None}, "fmt") for name in ("combiner", "relay_channel", "packet_framer")),
        ("demodulator", {"output": "bits"}, "output"),
        ("demodulator", {"noise_var": 0}, "noise_var"),
        ("relay_df", {"reference": "best"}, "reference"),
        ("combiner", {"num_relays": 33}, "num_relays"),
        ("combiner", {"num_relays": 1.5}, "num_relays"),
        ("combiner", {}, "relay_ser"),
        ("combiner", {"relay_ser": [0.1, 0.1]}, "relay_ser"),
        ("combiner", {"relay_ser": 1.5}, "relay_ser"),
        ("combiner", {"relay_ser": "0.1"}, "relay_ser"),
        ("combiner", {"relay_ser": 0.1, "relay_snr_db": 20}, "relay_snr_db"),
        ("combiner", {"relay_snr_db": np.nan}, "relay_snr_db"),
        ("combiner", {"relay_ser": 0.1, "noise_var": [1.0]}, "noise_var"),
        ("combiner", {"relay_ser": 0.1, "detector": "ml"}, "detector"),
        ("combiner", {"relay_ser": 0.1, "reliability": "known"}, "reliability"),
        ("combiner", {"relay_ser": 0.1, "output": "llr", "try_branches": True}, "try_branches"),
        ("channel_model", {"snr_db": np.inf}, "snr_db"),
        ("channel_model", {"seed": -1}, "seed"),
        ("channel_model", {"fading": 3}, "fading"),
        ("channel_model", {"fading": "nakagami"}, "fading"),
        ("relay_channel", {"last_hop_snr_db": [1, 2]}, "last_hop_snr_db"),
        ("packet_framer", {"payloads": b"data"}, "payloads"),
        ("packet_deframer", {"on_message": 3}, "on_message"),
        ("symbol_source", {"frames": -1}, "frames"),
        ("error_counter", {"window_frames": 10**9}, "window_frames"),
    ],
)
def test_the_constructor_names_a_bad_argument(block, arguments, named):
    with pytest.raises((ValueError, TypeError), match=named):
        getattr(gdmrelay, block)(**{"fmt": FMT, **arguments})


def test_the_constellation_view_shows_the_symbols_whatever_the_gains():
    fmt = gdmrelay.FrameFormat(order=8, block_len=5, frame_len=33)
    symbols = np.random.default_rng(1).integers(0, 8, (3, fmt.data_len))
    frames = gdmrelay.modulate(fmt, symbols)
    spoilt = np.full_like(frames, np.nan)
    view = gdmrelay.constellation_view(fmt, 3)
    top, sink = gr.top_block(), ArraySink(np.complex64)
    for port, link in enumerate([frames * np.complex64(30j), frames * np.complex64(-2), spoilt]):
        top.connect(ArraySource(link), (view, port))
    top.connect(view, sink)
    top.run()
    np.testing.assert_allclose(sink.items, np.exp(2j * np.pi * symbols.ravel() / 8), atol=1e-5)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel blocks and the error counter, and the error rates of whole flowgraphs."""

import csv
import math
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import gdmrelay, gr

from flowgraph_tools import ArraySink, ArraySource, through
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import KINDS

pytestmark = pytest.mark.timeout(300, method="thread")
FMT = gdmrelay.FrameFormat(frame_len=64)
ONES = np.ones((3000, FMT.frame_len), np.complex64)


@pytest.mark.parametrize(
    "fading", [*KINDS, gdmrelay.Fading("doppler", carrier_offset=1e-3)], ids=str
)
def test_the_channel_does_not_depend_on_how_the_stream_is_cut(fading):
    def run(seed, most_items):
        block = gdmrelay.channel_model(FMT, 10, seed, fading)
        return through(block, ONES[:200], most_items=most_items).items

    whole = run(5, None)
    np.testing.assert_array_equal(run(5, 1), whole)
    np.testing.assert_array_equal(run(5, 37), whole)
    assert not np.isclose(run(6, None), whole).any()


def test_the_default_channel_has_unit_noise_and_a_rayleigh_gain_for_each_frame():
    block = gdmrelay.channel_model(FMT, snr_db=0)
    block.set_snr_db(20)
    sink = through(block, ArraySource(ONES, [(7, "report", pmt.from_long(3))]))
    power = np.abs(sink.items.mean(axis=1)) ** 2
    margin = 4 / math.sqrt(len(ONES))
    assert sink.items.var(axis=1, ddof=1).mean() == pytest.approx(1, rel=margin / 8)
    assert power.mean() == pytest.approx(100, rel=margin)
    assert np.mean(power < 100) == pytest.approx(1 - 1 / math.e, abs=margin / 2)
    assert sink.tagged("report") == {7: 3}


def test_links_that_share_a_seed_are_pointed_out_once(capfd):
    top = gr.top_block()
    links = [gdmrelay.channel_model(FMT, seed=seed) for seed in (1, 2, 1, 1)]
    top.connect(ArraySource(ONES[:2]), *links, ArraySink.after(links[-1]))
    top.run()
    errors = capfd.readouterr().err
    assert errors.count("\n") == 1 and "3 channel models have the same seed" in errors


def network_outputs(channel, relays):
    top = gr.top_block()
    sinks = [ArraySink(np.complex64, FMT.frame_len) for _ in range(relays + 1)]
    top.connect(gdmrelay.symbol_source(FMT, frames=50), gdmrelay.modulator(FMT), channel)
    for port, sink in enumerate(sinks):
        top.connect((channel, port), sink)
    top.run()
    return [sink.items for sink in sinks]


def test_each_hop_of_the_relay_channel_has_its_own_snr():
    channel = gdmrelay.relay_channel(FMT, 2, fading="awgn")
    channel.set_snr_db(30, [40, -40], [35, 45])
    links = network_outputs(channel, 2)
    assert [10 * np.log10(np.mean(abs(link) ** 2)) for link in links] == pytest.approx(
        [30, 35, 45], abs=0.05
    )
    sent = random_symbols(FMT.order, 1, 0, 50, FMT.data_len)
    wrong = [np.mean(gdmrelay.demodulate(FMT, link) != sent) for link in links]
    assert wrong == [0, 0, pytest.approx(0.75, abs=0.04)]


def test_another_relay_leaves_the_other_links_as_they_were():
    one, three = (network_outputs(gdmrelay.relay_channel(FMT, n), n) for n in (1, 3))
    np.testing.assert_array_equal(one, three[:2])


@pytest.mark.parametrize("window", [0, 1, 25])
def test_the_error_counter_agrees_with_a_direct_count(window, capfd):
    rng = np.random.default_rng(window)
    sent = rng.integers(0, 4, (100, FMT.data_len), np.uint8)
    slips = rng.integers(0, 4, sent.shape, np.uint8) * (rng.random((100, 1)) < 0.3)
    counter = gdmrelay.error_counter(FMT, window, label="link")
    running = through(counter, sent, (sent + slips) % 4, most_items=7).items
    rates = (slips > 0).mean(axis=1)
    expected = [rates[max(n - (window or n), 0) : n].mean() for n in range(1, 101)]
    np.testing.assert_allclose(running, expected, rtol=1e-6)
    counts = counter.counts
    assert (counts.ser, counts.fer) == pytest.approx((rates.mean(), np.mean(rates > 0)))
    assert counts.bit_errors == np.array([0, 1, 2, 1])[slips].sum()
    assert counts.ser_standard_error == pytest.approx(rates.std(ddof=1) / 10)
    assert capfd.readouterr().out.startswith(f"link: SER {rates.mean():.3e}")


def test_the_counter_resets_gives_no_rate_without_errors_and_refuses_other_alphabets():
    zeros = np.zeros((10, FMT.data_len), np.uint8)
    counter = gdmrelay.error_counter(FMT)
    counter.work([zeros, zeros + 1], [])
    counter.reset()
    through(counter, zeros, zeros)
    assert str(counter.counts) == "no errors in 10 frames (630 symbols)"
    with pytest.raises(ValueError, match="input 1 has the symbol 4"):
        through(gdmrelay.error_counter(FMT), zeros, zeros + 4)


def measure(fmt, relays, snr_db, relay_snr_db, frames, seed=1, **receiver):
    top, counter = gr.top_block(), gdmrelay.error_counter(fmt)
    source = gdmrelay.symbol_source(fmt, seed, frames)
    channel = gdmrelay.relay_channel(
        fmt,
        relays,
        snr_db,
        relay_snr_db,
        seed,
        reference=receiver.get("reference", "plain"),
        report=receiver.get("reliability") == "reported",
    )
    combiner = gdmrelay.combiner(fmt, relays, relay_snr_db=relay_snr_db, **receiver)
    top.connect(source, gdmrelay.modulator(fmt), channel)
    for port in range(relays + 1):
        top.connect((channel, port), (combiner, port))
    top.connect(source, counter)
    top.connect(combiner, (counter, 1))
    top.run()
    assert counter.counts.frames == frames
    return counter.counts


def reference_rows():
    """Those whose errors are common enough for plain Monte Carlo."""
    with (Path(__file__).parents[1] / "data" / "reference_ser.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["detector"] != "coherent"]
    return [row for row in rows if float(row["ser"]) > 2e-3]


@pytest.mark.parametrize("row", reference_rows(), ids=lambda row: "-".join([*row.values()][:7]))
def test_flowgraph_error_rates_agree_with_the_reference(row, capfd):
    order, block_len, frame_len, relays, snr_db, relay_snr_db = map(int, [*row.values()][:6])
    fmt, expected = gdmrelay.FrameFormat(order, block_len, frame_len), float(row["ser"])
    frames = max(10_000, round(60 / expected))
    counts = measure(fmt, relays, snr_db, relay_snr_db, frames, detector=row["detector"])
    error = math.hypot(counts.ser_standard_error, float(row["standard_error"]))
    assert error < 0.1 * expected
    assert counts.ser == pytest.approx(expected, abs=3.5 * error)
    assert capfd.readouterr() == ("", "")


def test_reports_travel_through_the_channel_and_each_receiver_beats_the_last():
    fmt = gdmrelay.FrameFormat(frame_len=320)
    paper, blind, reported = (
        measure(fmt, 2, 12, 12, 6000, reference=reference, reliability=reliability).ser
        for reference, reliability in (
            ("plain", "average"),
            ("refined", "blind"),
            ("refined", "reported"),
        )
    )
    assert reported < blind < 0.7 * paper

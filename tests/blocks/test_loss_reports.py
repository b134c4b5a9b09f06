# SPDX-License-Identifier: GPL-3.0-or-later
"""A flowgraph says what it has lost and why, and a healthy one says nothing."""

import re

import numpy as np
import pytest
from gnuradio import blocks, channels, gr

import gdmrelay
from flowgraph_tools import ArraySink, ArraySource, through
from gdmrelay.link.burst import Header
from gdmrelay.link.packets import Framer
from gdmrelay.node.turnaround import noisy
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import propagate

pytestmark = pytest.mark.timeout(120, method="thread")
FMT = gdmrelay.FrameFormat()


def payloads(count):
    return [np.random.default_rng(n).bytes(20) for n in range(count)]


def shift(samples):
    """Stock blocks that make a stream late, or early."""
    if samples == "channel":
        return channels.channel_model(0.02)
    return blocks.delay(8, samples) if samples >= 0 else blocks.skiphead(8, -samples)


def stock(fmt, *chain, into=None):
    ends = (
        blocks.vector_to_stream(8, fmt.frame_len),
        blocks.stream_to_vector(8, (into or fmt).frame_len),
    )
    return ends[0], *chain, ends[1]


def sender(fmt, count, code="none", recorded=False):
    """A framer and a modulator, or what they have sent earlier."""
    if not recorded:
        return gdmrelay.packet_framer(fmt, payloads(count), code=code), gdmrelay.modulator(fmt)
    symbols = Framer(gdmrelay.PacketFormat(fmt, code)).frame(payloads(count))
    return (ArraySource(gdmrelay.modulate(fmt, symbols)),)


def run(*chain):
    top = gr.top_block()
    top.connect(*chain)
    gdmrelay.run_graph(top)
    return chain[-1]


def delays(said):
    return {name: int(n) for name, n in re.findall(r"at (.*) are shifted: a delay of (\d+)", said)}


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize(
    ("frame_len", "code", "moved"),
    [
        (512, "none", "channel"),
        (512, "none", 1),
        (512, "none", -700),
        (512, "none", 50_005),
        (512, "none", -50_005),
        (512, "1/3", 256),
        (33, "none", 16),
        (4000, "none", -1999),
    ],
)
def test_the_delay_that_is_named_cures_a_shift(frame_len, code, moved, recorded, capfd):
    fmt, count = gdmrelay.FrameFormat(frame_len=frame_len), 150 if frame_len == 512 else 20

    def arrived(*cure):
        ends = gdmrelay.demodulator(fmt), gdmrelay.packet_deframer(fmt, code=code)
        chain = *sender(fmt, count, code, recorded), *stock(fmt, shift(moved), *cure), *ends
        return run(*chain).counts.packets_ok

    assert arrived() == 0
    (delay,) = delays(capfd.readouterr().err).values()
    cut = 0 if moved == "channel" else abs(moved) // frame_len
    assert delay < frame_len and arrived(blocks.delay(8, delay)) >= count - cut - 2
    assert "shifted" not in capfd.readouterr().err


@pytest.mark.parametrize("packets", [True, False])
@pytest.mark.parametrize("moved", [["channel"] * 3, [-3, 5, 1030], [1024, 0, 0]])
def test_the_delays_that_are_named_cure_a_relay_and_a_combiner(moved, packets, capfd):
    def network(cures):
        top, relay = gr.top_block(), gdmrelay.relay_df(FMT)
        combiner = gdmrelay.combiner(FMT, 1, 0.0, None)
        source = sender(FMT, 60)[0] if packets else gdmrelay.symbol_source(FMT, frames=60)
        end = gdmrelay.packet_deframer(FMT) if packets else gdmrelay.error_counter(FMT)
        modulator = gdmrelay.modulator(FMT)
        links = [
            stock(FMT, shift(by), blocks.delay(8, cures.get(name, 0)))
            for by, name in zip(moved, ("direct", "gdm_relay", "relay 1"), strict=True)
        ]
        top.connect(source, modulator, *links[0], combiner, (end, 0 if packets else 1))
        top.connect(modulator, *links[1], relay, *links[2], (combiner, 1))
        if not packets:
            top.connect(source, blocks.delay(511, cures.get("sent", 0)), end)
        gdmrelay.run_graph(top)
        return end.counts.packets_ok if packets else end.counts.frames - end.counts.frame_errors

    assert network({}) < 40
    said = capfd.readouterr().err
    cures = {re.search("direct|gdm_relay|relay 1", k)[0]: n for k, n in delays(said).items()}
    cures["sent"] = int(([0, *re.findall(r"input 0 by (\d+) frames", said)])[-1])
    assert network(cures) >= 53


@pytest.mark.parametrize("combined", [False, True])
@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize(
    ("channel", "sent_as", "cause"),
    [
        (blocks.conjugate_cc, FMT, "I and Q are swapped"),
        (lambda: channels.channel_model(1.0, 0, 1, [0]), FMT, "only noise"),
        (lambda: blocks.multiply_const_cc(0), FMT, "is silent"),
        (lambda: shift(0), gdmrelay.FrameFormat(order=8), "another frame format"),
        (lambda: shift(0), gdmrelay.FrameFormat(block_len=8), "another frame format"),
        (lambda: shift(0), gdmrelay.FrameFormat(frame_len=300), "another frame format"),
    ],
)
def test_where_nothing_passes_the_cause_is_named(
    channel, sent_as, cause, recorded, combined, capfd
):
    top, link = gr.top_block(), stock(sent_as, channel(), into=FMT)
    receiver = gdmrelay.combiner(FMT, 1, 0.01, None) if combined else gdmrelay.demodulator(FMT)
    top.connect(
        *sender(sent_as, 30, recorded=recorded), *link, receiver, gdmrelay.packet_deframer(FMT)
    )
    if combined:
        top.connect(link[-1], (receiver, 1))
    gdmrelay.run_graph(top)
    said = capfd.readouterr().err
    assert cause in said and "packets were lost" in said and "shifted" not in said


@pytest.mark.parametrize(
    ("channel", "code", "cause"),
    [
        (lambda: [gdmrelay.channel_model(FMT, 3, fading="awgn")], "none", "the SNR is too low"),
        (lambda: stock(FMT, blocks.rotator_cc(0.2)), "none", "frequency offset of 0.032"),
        (lambda: [], "1/2", "the framer has the code 1/2"),
    ],
)
def test_causes_that_leave_the_frames_in_place_are_told_apart(channel, code, cause, capfd):
    run(
        *sender(FMT, 30, code), *channel(), gdmrelay.demodulator(FMT), gdmrelay.packet_deframer(FMT)
    )
    assert cause in capfd.readouterr().err


def test_an_endless_flowgraph_names_its_fault_while_it_runs(capfd):
    frames = sender(FMT, 300, recorded=True)[0].items
    source, deframer = (
        blocks.vector_source_c(frames.ravel(), True, 512),
        gdmrelay.packet_deframer(FMT),
    )
    top, said = gr.top_block(), []
    deframer.warn = lambda *lines: (said.extend(lines), deframer.fail(InterruptedError()))
    top.connect(source, *stock(FMT, shift(-7)), gdmrelay.demodulator(FMT), deframer)
    with pytest.raises(InterruptedError):
        gdmrelay.run_graph(top)
    assert "a delay of 7 samples" in said[1]


def test_losses_in_fading_are_counted_with_no_guess_at_a_fault(capfd):
    ends = gdmrelay.demodulator(FMT), gdmrelay.packet_deframer(FMT)
    lost = 200 - run(*sender(FMT, 200), gdmrelay.channel_model(FMT, 18), *ends).counts.packets_ok
    said = capfd.readouterr().err
    assert said.count("\n") == 1 and 0 < lost < 200
    assert f": {lost} of 200 packets were lost: {lost} failed their CRC and 0 never" in said


def test_packets_that_never_arrive_are_counted_at_both_ends(capfd):
    run(sender(FMT, 30)[0], blocks.keep_m_in_n(511, 25, 30, 2), gdmrelay.packet_deframer(FMT))
    assert "5 of 30 packets were lost: 0 failed their CRC and 5 never" in capfd.readouterr().err


@pytest.mark.parametrize("snr_db", [10, 30])
def test_a_destination_node_counts_the_packets_of_the_pattern_that_it_lost(snr_db, capfd):
    network = gdmrelay.Network(FMT, 0, frames_per_slot=4)
    sent = run(gdmrelay.source_node(network, rounds=5), ArraySink(np.complex64)).items
    node = run(ArraySource(noisy(network, sent, snr_db)), gdmrelay.destination_node(network))
    lost = 20 - node.tally.combined.packets_ok
    assert capfd.readouterr().err == f"{lost} of 20 packets were lost\n" * (snr_db == 10)


def test_a_burst_receiver_that_finds_nothing_is_named(capfd):
    bursts = gdmrelay.BurstFormat(FMT)
    link = gdmrelay.burst_tx(bursts), channels.channel_model(30.0), gdmrelay.burst_rx(bursts)
    run(*sender(FMT, 5), *link, gdmrelay.demodulator(FMT), gdmrelay.packet_deframer(FMT))
    assert re.search("5 of 5 packets were lost.*\n.*found no burst", capfd.readouterr().err)


def test_a_healthy_flowgraph_that_is_stopped_or_cut_short_says_nothing(capfd):
    endless = gdmrelay.packet_framer(FMT, iter(lambda: b"more", None))
    run(endless, blocks.head(511, 10), gdmrelay.packet_deframer(FMT))
    top, deframer = gr.top_block(), gdmrelay.packet_deframer(FMT)
    top.connect(sender(FMT, 100)[0], blocks.throttle(511, 500), deframer)
    top.start(5), top.stop(), top.wait()
    assert capfd.readouterr().err == ""


def combine(fmt, noise_var, given, frames, gain=1.0, **options):
    sent = gdmrelay.modulate(fmt, random_symbols(fmt.order, 1, 0, frames, fmt.data_len))
    links = [
        propagate(sent, np.full((frames, 1), gain, np.complex64), n, noise_var=noise_var)
        for n in (1, 2)
    ]
    through(gdmrelay.combiner(fmt, 1, 0.01, given, **options), *links)


@pytest.mark.parametrize("frames", [3, 300])
@pytest.mark.parametrize(("noise_var", "gain"), [(0.1, 1), (1e-4, 1), (10, 30)])
def test_the_combiner_says_what_noise_it_measures(noise_var, gain, frames, capfd):
    combine(FMT, noise_var, 1.0, frames, gain)
    said = capfd.readouterr().err
    measured = float(re.search(r"noise variance measures (\S+) at input 0", said)[1])
    assert measured == pytest.approx(noise_var, rel=0.25) and said.count("warning") == 1
    combine(FMT, noise_var, None, frames, gain)
    combine(FMT, noise_var, 1.5 * noise_var, frames, gain)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("shape", [(4, 16, 512), (2, 1, 2), (8, 2, 9), (64, 4, 8), (4, 256, 5000)])
@pytest.mark.parametrize(
    ("snr_db", "fading", "strategy"),
    [
        (-20, "rayleigh", "df"),
        (3, "awgn", "df"),
        (20, "rayleigh", "af"),
        (20, "rayleigh", "selective"),
        (55, gdmrelay.Fading("doppler", doppler=3e-3), "df"),
        (150, "rayleigh", "df"),
    ],
)
def test_our_own_channels_draw_no_warning(shape, snr_db, fading, strategy, capfd):
    fmt, top = gdmrelay.FrameFormat(*shape), gr.top_block()
    source, counter = (
        gdmrelay.symbol_source(fmt, frames=30_000 // shape[2]),
        gdmrelay.error_counter(fmt),
    )
    channel = gdmrelay.relay_channel(fmt, 1, snr_db, fading=fading, strategy=strategy)
    combiner = gdmrelay.combiner(fmt, 1, 0.01, strategy=strategy)
    top.connect(source, gdmrelay.modulator(fmt), channel, combiner, (counter, 1))
    top.connect((channel, 1), (combiner, 1))
    top.connect(source, counter)
    gdmrelay.run_graph(top)
    assert capfd.readouterr().err == ""


def test_the_combiner_notices_a_missed_burst(capfd):
    bursts, frames = gdmrelay.BurstFormat(FMT), sender(FMT, 1, recorded=True)[0].items
    sent = [gdmrelay.BurstTransmitter(bursts).send(Header(n, 0, 1), frames) for n in range(3)]
    top, combiner = gr.top_block(), gdmrelay.combiner(FMT, 1, 0.01)
    for port, heard in enumerate((sent, sent[::2])):
        top.connect(ArraySource(np.concatenate(heard)), gdmrelay.burst_rx(bursts), (combiner, port))
    top.connect(combiner, ArraySink(np.uint8, 511))
    gdmrelay.run_graph(top)
    assert "input 1 is in round 2 and another in round 1" in capfd.readouterr().err

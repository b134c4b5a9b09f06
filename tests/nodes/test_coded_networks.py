# SPDX-License-Identifier: GPL-3.0-or-later
"""The code in flowgraphs and programs. Only the source is told which one."""

import dataclasses
import re
import sys

import numpy as np
import pytest
from gnuradio import gr
from node_tools import ROOT, read_json, run, some_bytes

import gdmrelay
from flowgraph_tools import ArraySink, ArraySource
from gdmrelay.blocks.tags import Burst
from gdmrelay.link.packets import Framer
from gdmrelay.node.experiment.logs import RelayLog, Run
from gdmrelay.node.experiment.prediction import predict
from gdmrelay.node.experiment.steps import GainSteps
from gdmrelay.node.turnaround import noisy
from gdmrelay.phy.fading import propagate
from gdmrelay.sim import simulate_point
from grc_tools import compile_flowgraph, run_program

FMT = gdmrelay.FrameFormat()
RECEIVER = {"reference": "refined", "reliability": "reported"}


class Loud(gdmrelay.Strategy):
    def forward(self, fmt, link):
        return super().forward(fmt, link).frames

    def combine(self, fmt, links):
        return sum(gdmrelay.likelihoods(fmt, k.frames, k.noise_var, "refined") for k in links)


class Checking(gdmrelay.Strategy):
    def forward(self, fmt, link):
        decided = super().forward(fmt, link)
        return decided.frames * gdmrelay.PacketFormat(fmt, "1/2").intact(decided.symbols)[:, None]


def sent_by(*blocks):
    top, sink = gr.top_block(), ArraySink(np.complex64)
    top.connect(*blocks, sink)
    gdmrelay.run_graph(top)
    return sink


def receive(node, samples):
    top = gr.top_block()
    top.connect(ArraySource(samples), node)
    gdmrelay.run_graph(top)
    return node.tally.summary()


def on_air(network, sinks, snr_db):
    """What a node hears of the bursts in `sinks`, each at its time."""
    air = np.zeros(round(12 * network.round_s() * network.sample_rate), np.complex64)
    for sink in sinks:
        lengths = sink.tagged("packet_len")
        for index, (whole_s, part_s) in sink.tagged("tx_time").items():
            start = round((whole_s + part_s) * network.sample_rate)
            air[start : start + lengths[index]] = sink.items[index : index + lengths[index]]
    return noisy(network, air, snr_db, seed=len(sinks))


@pytest.mark.parametrize(
    ("code", "strategy", "snr_db"),
    [("1/2", "df", 5), ("1/3", "selective", 4), ("2/3", "af", 7), ("5/6", Loud, 8)],
)
def test_a_file_crosses_links_that_no_uncoded_packet_would(tmp_path, code, strategy, snr_db):
    (tmp_path / "in").write_bytes(data := some_bytes(2000))
    told, network = gdmrelay.Network(code=code), gdmrelay.Network(strategy=strategy)
    source = sent_by(gdmrelay.source_node(told, "file", path=tmp_path / "in"))
    relay = sent_by(ArraySource(on_air(network, [source], snr_db)), gdmrelay.relay_node(network))
    node = gdmrelay.destination_node(network, "file", path=tmp_path / "out")
    stats = receive(node, on_air(network, [source, relay], snr_db))
    assert (tmp_path / "out").read_bytes() == data
    assert stats["code"] == code and stats["bursts"][0] == stats["bursts"][1] > 0
    assert stats["links"][0]["per"] == 0
    assert strategy == "af" or stats["links"][1]["per"] == 0


@pytest.mark.parametrize(("code", "per_round"), [("none", 12 * 107), ("1/3", 6 * 76)])
def test_the_goodput_is_the_data_over_the_time_on_the_air(code, per_round):
    network = gdmrelay.Network(relays=0, code=code)
    source = sent_by(gdmrelay.source_node(network, rounds=5))
    node = gdmrelay.destination_node(gdmrelay.Network(relays=0, code="5/6"))
    stats = receive(node, on_air(network, [source], 25))
    span_s = 4 * network.round_s() + network.burst_s()
    assert stats["goodput_bps"] == pytest.approx(8 * 5 * per_round / span_s, rel=1e-3)
    assert stats["combined"]["ser"] == stats["combined"]["per"] == 0


@pytest.mark.parametrize("step", [1, 3, 100])
def test_blocks_follow_the_code_from_burst_to_burst(step):
    frames, marks, messages = [], [], []
    for number, code in enumerate(["1/3", "none", "1/3", "1/3", "5/6", "1/3"]):
        payloads = [bytes([number, n]) for n in range(3)]
        symbols = Framer(gdmrelay.PacketFormat(FMT, code), 3 * number).frame(payloads)
        if number == 2:  # this burst ends within a packet
            symbols, payloads = symbols[:-1], payloads[:-1]
        marks.append((len(frames), "burst", Burst(0, number, 0, len(symbols), code=code).to_pmt()))
        gains = np.full(len(symbols), {"none": 30, "1/3": 1.3, "5/6": 2.6}[code], np.complex64)
        frames += list(propagate(gdmrelay.modulate(FMT, symbols), gains, number))
        messages += payloads
    arrived, top = [], gr.top_block()
    source, relay = (
        ArraySource(np.array(frames), marks, step),
        gdmrelay.relay_df(FMT, reference="refined"),
    )
    combiner = gdmrelay.combiner(FMT, 0, **RECEIVER)
    soft = gdmrelay.demodulator(FMT, reference="refined", output="llr")
    for chain, kind in (
        ((combiner,), "symbols"),
        ((relay, gdmrelay.demodulator(FMT)), "symbols"),
        ((soft,), "llr"),
    ):
        arrived.append(found := [])
        top.connect(source, *chain, gdmrelay.packet_deframer(FMT, found.append, input=kind))
    gdmrelay.run_graph(top)
    assert [[message.payload for message in found] for found in arrived] == [messages] * 3


def test_a_burst_transmitter_names_the_code_and_sends_whole_packets():
    burst_format, messages = gdmrelay.BurstFormat(FMT), [b"a", b"b", b"c", b"d"]
    framer = gdmrelay.packet_framer(FMT, messages, code="1/3")
    top, found = gr.top_block(), []
    top.connect(
        framer,
        gdmrelay.modulator(FMT),
        gdmrelay.burst_tx(burst_format, 0, 3, code="1/3"),
        gdmrelay.burst_rx(burst_format),
        gdmrelay.combiner(FMT, 0),
        gdmrelay.packet_deframer(FMT, found.append),
    )
    gdmrelay.run_graph(top)
    assert [message.payload for message in found] == messages


def test_the_simulator_sends_a_users_strategy_real_coded_packets():
    links = {"fading": gdmrelay.Fading("awgn"), "relay_gain_db": 30}
    scenario = gdmrelay.Scenario(strategy=Checking(), code="1/2", **links)
    assert simulate_point(scenario, -10, max_frames=50).per is None


def test_an_experiments_prediction_decodes():
    def predicted(code):
        snr, relay = np.tile([0.5, 3], (20, 1)), RelayLog(0, "all", np.full(20, 3.0))
        receiver, logged = gdmrelay.ReceiverSettings(), np.ones(20, bool)
        measured = Run(GainSteps((0,), 19), FMT, 1, receiver, "air:", logged, snr, None, [relay])
        return predict(dataclasses.replace(measured, code=code), np.arange(20))

    coded, uncoded = predicted("1/2"), predicted("none")
    assert coded["combined"] == 0 < 0.05 < uncoded["combined"]
    assert coded["direct"] == pytest.approx(uncoded["direct"], rel=0.1)  # too weak to decode


def test_the_example_loses_about_one_packet_in_a_hundred(tmp_path):
    output = run_program(
        sys.executable, compile_flowgraph(ROOT / "apps/loopback_coded.grc", tmp_path)
    )
    assert 8 <= int(re.search(r"errors in (\d+) of 4003 frames", output)[1]) <= 55


def test_a_testbed_carries_a_coded_stream(tmp_path):
    data = some_bytes(3000)
    line = "testbed --code 1/3 --input - --output out --stats stats.json"
    run(tmp_path, line, ROOT / "hardware/simulated.toml", stdin=data)
    assert (tmp_path / "out").read_bytes() == data
    assert read_json(tmp_path / "stats.json")["code"] == "1/3"


def test_the_demo_delivers_far_more_with_a_code(tmp_path):
    (tmp_path / "in").write_bytes(some_bytes(20000))

    def delivered(code):
        table = run(tmp_path, f"demo in --snr 10 --code {code}")[0].decode()
        return [int(got) / int(sent) for got, sent in re.findall(r"(\d+) of (\d+)$", table, re.M)]

    coded, uncoded = delivered("1/2"), delivered("none")
    assert all(with_ > without + 0.2 for with_, without in zip(coded, uncoded, strict=True))
    assert coded[-1] > 0.97

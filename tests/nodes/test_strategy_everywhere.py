# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's class, unchanged, in flowgraphs, in Companion, in the nodes and in `experiment`."""

import json
import shutil
import sys

import pytest
import yaml
from gnuradio import gr
from node_tools import ROOT, SIMULATED, read_json, run, some_bytes

import gdmrelay as gdm
from bench.simulation_checks import deviation
from gdmrelay.sim import Scenario, simulate_point
from grc_tools import compile_flowgraph, run_program

EXAMPLE = ROOT / "examples" / "threshold.py"
FMT = gdm.FrameFormat(4, 16, 64)
BAD = (
    "import gdmrelay\nclass Bad(gdmrelay.Strategy):\n    def {}(self, fmt, x):\n        return 7\n"
)


class Selection(gdm.Strategy):
    """Believes the strongest link alone."""

    def combine(self, fmt, links):
        powers = [(abs(link.frames) ** 2).mean(axis=-1) for link in links]
        direct, relayed = (gdm.likelihoods(fmt, link.frames, link.noise_var) for link in links)
        return (
            direct * (first := powers[0] > powers[1])[:, None, None]
            + relayed * ~first[:, None, None]
        )


def loopback(strategy, frames):
    top, source, counter = (
        gr.top_block(),
        gdm.symbol_source(FMT, frames=frames),
        gdm.error_counter(FMT),
    )
    channel = gdm.relay_channel(FMT, 1, 12, strategy=strategy)
    combiner = gdm.combiner(FMT, 1, relay_snr_db=12, strategy=strategy)
    top.connect(source, gdm.modulator(FMT), channel, combiner, (counter, 1))
    top.connect((channel, 1), (combiner, 1))
    top.connect(source, counter)
    gdm.run_graph(top)
    return counter.counts


@pytest.mark.parametrize("strategy", ["af", f"{EXAMPLE}:Threshold", Selection()])
def test_a_flowgraph_gives_the_simulators_rate(strategy):
    counts = loopback(strategy, 15_000)
    point = simulate_point(Scenario(FMT, strategy=strategy), 12, precision=0.03)
    assert counts.frames == 15_000
    assert abs(deviation(point, counts.ser, counts.ser_standard_error)) < 4


@pytest.mark.parametrize("strategy", ["af", Selection()])
def test_the_last_frames_come_through_although_they_fill_no_packet(strategy):
    assert loopback(strategy, 10).frames == 10


@pytest.mark.parametrize("method", ["forward", "combine"])
def test_a_fault_ends_a_flowgraph_with_the_users_line(tmp_path, method):
    (tmp_path / "bad.py").write_text(BAD.format(method))
    with pytest.raises(gdm.StrategyError, match=r"bad\.py:4 \(`return 7`\)"):
        loopback(f"{tmp_path / 'bad.py'}:Bad", 300)


def test_companion_takes_a_file_from_the_flowgraphs_folder(tmp_path):
    graph = yaml.safe_load((ROOT / "apps/loopback.grc").read_text())
    kinds = ("gdmrelay_relay_df", "gdmrelay_relay_channel", "gdmrelay_combiner")
    for block in graph["blocks"]:
        if block["id"] in kinds:
            block["parameters"]["strategy"] = "loud.py:Loud"
    (tmp_path / "own.grc").write_text(yaml.safe_dump(graph))
    loud = (
        "\nclass Loud(Threshold):\n    def combine(self, fmt, links):\n        print('combining')\n"
    )
    (tmp_path / "loud.py").write_text(
        f"{EXAMPLE.read_text()}{loud}        return super().combine(fmt, links)\n"
    )
    said = run_program(
        sys.executable, compile_flowgraph(tmp_path / "own.grc", tmp_path), cwd=tmp_path
    )
    assert "combining" in said and "SER" in said


@pytest.mark.parametrize(
    "flags",
    ["--strategy af", "--strategy selective --code 1/2", "--strategy threshold.py:Threshold"],
)
def test_a_file_crosses_the_relays(tmp_path, flags):
    shutil.copy(EXAMPLE, tmp_path)
    (tmp_path / "in").write_bytes(some_bytes(5000))
    run(tmp_path, f"testbed --input in --output out --stats s.json {flags}", SIMULATED)
    assert read_json(tmp_path / "s.json")["bursts"][0] == 0  # there is no direct link
    assert (tmp_path / "out").read_bytes() == some_bytes(5000)


def test_a_relays_fault_is_one_message_and_status_2(tmp_path):
    (tmp_path / "bad.py").write_text(BAD.format("forward"))
    _, said = run(
        tmp_path,
        "testbed --pattern --rounds 3 --relays 1 --strategy bad.py:Bad",
        SIMULATED,
        status=2,
    )
    assert said.count("bad.py:4") == 1


def test_experiment_predicts_a_users_strategy_but_never_loads_it_from_a_log(tmp_path):
    (folder := tmp_path / "setup").mkdir()
    shutil.copy(EXAMPLE, folder)
    profile = (ROOT / "hardware/emulated-experiment.toml").read_text()
    profile = profile.replace("[network]", '[network]\nstrategy = "threshold.py:Threshold"')
    (folder / "p.toml").write_text(profile)
    links = "--set air.link=[{snr_db=7},{tx='source',rx='relay1',snr_db=-1}]"
    run(tmp_path, f"experiment out --profile setup/p.toml --back-off 0 --rounds 15 {links}")
    (point,) = json.loads((tmp_path / "out/experiment.json").read_text())["points"]
    # The relay hears too little to speak, so it neither helps nor harms.
    assert point["combined"]["ser"] == point["direct"]["ser"] > 0
    assert point["combined"]["predicted_ser"] == pytest.approx(point["direct"]["predicted_ser"])
    (folder / "threshold.py").write_text("raise SystemExit('loaded')")
    printed, _ = run(tmp_path, "experiment out --analyse")
    assert b"--strategy threshold.py:Threshold" in printed

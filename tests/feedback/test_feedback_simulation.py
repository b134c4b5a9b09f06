# SPDX-License-Identifier: GPL-3.0-or-later
"""`simulate --feedback`: its figures, its intervals and its files."""

import collections
import csv
import json
from pathlib import Path

import numpy as np
import pytest

from gdmrelay import Fading, Scenario, Strategy
from gdmrelay.cli.main import main
from gdmrelay.sim import Study, load_goodput, load_result, plot_goodput
from gdmrelay.sim.feedback import GoodputPoint
from gdmrelay.sim.feedback.transfer import Transfer, run_transfer

FROZEN = Path(__file__).parents[1] / "data" / "goodput_v3.json"
BEST = {"reference": "refined", "reliability": "reported"}


def test_clean_links_give_the_goodput_of_the_schedule_and_no_relay_speaks():
    study = Study(Scenario(relays=2, fading=Fading("awgn"), **BEST), transfer_bytes=100_000)
    transfer = run_transfer(study, 30, 0)
    # A message and 48 frames, an answer of two blocks, and two gaps; 107 bytes in 108 are data.
    burst_s, answer_s = 4e-6 * (526 + 49 * 545 - 17), 4e-6 * (526 + 821 + 32)
    round_s = 1.075 * (burst_s + answer_s) + 2 * 6.1e-3
    rounds = transfer.bits / (8 * 48 * 123 * 107 / 108)
    assert transfer.whole and not transfer.counts["relayed"] + transfer.counts["repeats"]
    assert 0.1 < transfer.seconds - rounds * round_s < 0.25  # the opening and the closing


class Strong(Strategy):
    def forward(self, fmt, link):
        snr = np.mean(np.abs(link.frames) ** 2, axis=-1) / link.noise_var - 1
        return super().forward(fmt, link).frames * (snr > 10)[:, None]


class Counted(Strategy):
    def combine(self, fmt, links):
        assert len(links) == 3
        return super().combine(fmt, links)


@pytest.mark.parametrize(
    "settings",
    [
        {"strategy": "af"},
        {"strategy": "selective"},
        {"strategy": Strong()},
        {"strategy": Counted()},
        {"waveform": True},
        {"fading": Fading("doppler", doppler=2e-5)},
    ],
)
def test_relays_alone_carry_a_transfer(settings):
    scenario = Scenario(relays=2, relay_gain_db=48, **BEST, **settings)
    transfer = run_transfer(Study(scenario, "auto", transfer_bytes=12_000), -30, 0)
    assert transfer.whole and transfer.bits >= 96_000
    assert transfer.counts["relayed"] >= transfer.counts["packets"]
    assert transfer.bits / transfer.seconds > 40e3


def test_intervals_cover_even_where_most_runs_see_no_loss():
    rng = np.random.default_rng(1)
    for loss in (0.002, 0.4):
        covered = 0
        for rounds in 50 + rng.negative_binomial(50, 1 - loss, (400, 8)):
            transfers = [Transfer(50, n, True, collections.Counter(rounds=n)) for n in rounds]
            point = GoodputPoint.of(0, transfers, 1)
            covered += point.goodput_low_bps <= 1 - loss <= point.goodput_high_bps
        assert covered >= 370


def test_the_command_writes_resumes_and_plots(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = "simulate --feedback --code auto --relays 0 --transfer-bytes 3k --precision 0.9"
    line += " --workers 1 --json a.json --csv a.csv --snr"
    assert main(f"{line} 20".split()) == 0
    (first,) = load_goodput("a.json").points
    assert main(f"{line} 8,20 --plot a.svg".split()) == 0
    weak, strong = json.loads(Path("a.json").read_text())["points"]
    assert GoodputPoint(**strong) == first
    assert weak["goodput_low_bps"] < weak["goodput_bps"] < strong["goodput_bps"]
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [float(row["goodput_bps"]) for row in rows] == [p["goodput_bps"] for p in (weak, strong)]
    assert main(f"{line} 8,20 --seed 2".split()) == 2
    assert "--overwrite" in capsys.readouterr().err

    plain = "simulate --relays 0 --snr 20 --max-frames 200 --workers 1 --json b.json --quiet"
    assert main(plain.split()) == main(["plot", "a.json", "b.json", "--output", "b.svg"]) == 0
    axes = plot_goodput([load_goodput("a.json"), load_result("b.json")]).axes[0]
    assert ["feedback on" in text.get_text() for text in axes.get_legend().texts] == [True, False]


def test_the_frozen_result_opens():
    result = load_goodput(FROZEN)
    assert (result.study.code, result.study.scenario.relays) == ("auto", 2)
    assert [point.snr_db for point in result.points] == [5, 15]
    assert json.loads(result.to_json())["points"] == json.loads(FROZEN.read_text())["points"]


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("--code auto", "add --feedback"),
        ("--guard 0.1", "add --feedback"),
        ("--feedback --hops 3", "hops must be 2"),
        ("--feedback --transfer-bytes 0", "transfer_bytes must be"),
    ],
)
def test_what_cannot_be_simulated_is_refused(flags, told, capsys):
    assert main(f"simulate {flags}".split()) == 2
    assert told in capsys.readouterr().err

# SPDX-License-Identifier: GPL-3.0-or-later
"""The gain experiment: on emulated USRPs, and its analysis on logs whose truth is known."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from radio_bench import HARDWARE, command

from gdmrelay import FrameFormat
from gdmrelay.cli.main import main
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.node.experiment.logs import RelayLog, Run, read_run
from gdmrelay.node.experiment.prediction import predict
from gdmrelay.node.experiment.results import summarise
from gdmrelay.node.experiment.steps import GainSteps
from gdmrelay.phy.theory import relay_ser

PROFILE = HARDWARE / "emulated-experiment.toml"
FROZEN = Path(__file__).parents[1] / "data" / "experiment_v1"
FMT = FrameFormat(4, 16, 512)


def test_steps_reach_the_air_and_the_rates_match_their_prediction(tmp_path):
    # Without fading the SNRs are known, and so is the scatter of the counts.
    links = "air.link=[{snr_db=9}, {tx='source', rx='relay1', snr_db=14}]"
    words = ["--back-off=0,3", "--rounds=25", "--profile", PROFILE, "--set", links]
    run = command("experiment", tmp_path, *words)
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "experiment.png").read_bytes().startswith(b"\x89PNG")
    points = json.loads((tmp_path / "experiment.json").read_text())["points"]
    assert [(point["back_off_db"], point["rounds"]) for point in points] == [(3, 25), (0, 25)]
    for point in points:
        snrs_db = np.array([*point["snr_db"], *point["relay_snr_db"]]) + point["back_off_db"]
        assert snrs_db == pytest.approx([9, 9, 14], abs=0.4)
        assert point["combined"]["ser"] < point["direct"]["ser"] / 2
    # Errors come in runs of up to L, so the 1000 or more in these make about 100 trials.
    for rates in (points[0]["direct"], points[0]["combined"]):
        assert rates["ser"] == pytest.approx(rates["predicted_ser"], rel=0.35)


def test_back_off_past_the_range_is_refused_before_anything_is_sent(tmp_path):
    run = command("experiment", tmp_path, "--back-off=0,70", "--profile", PROFILE)
    assert run.returncode == 2 and "Traceback" not in run.stderr
    assert "with a back-off of 70 dB, tx_gain_db = -10 is outside the range" in run.stderr


def made_up_run(steps, snr, wrong=None, relays=()):
    receiver = ReceiverSettings(reference="plain", crc_fallback=False)
    return Run(steps, FMT, 1, receiver, "air:", np.ones(len(snr), bool), snr, wrong, list(relays))


def test_prediction_for_rayleigh_links_is_the_papers_error_rate():
    count = 2000
    snr = -30 * np.log((np.arange(count)[:, None] + 0.5) / count)  # the law's own quantiles
    rates = predict(made_up_run(GainSteps((0,), count - 1), snr), np.arange(count))
    assert rates["direct"] == pytest.approx(relay_ser(FMT, 10 * np.log10(30)), rel=0.04)


def test_prediction_follows_a_chain_and_counts_missed_bursts():
    snr = np.array([[0, 0, 1e4], [0, 0, 0], [1e4, 0, 0], [0, 0, 1e4]])
    first = RelayLog(0, "all", np.array([1e4, 1e4, 1e4, 1e-3]))
    second = RelayLog(1, "all", np.full(4, 1e4))
    rates = predict(made_up_run(GainSteps((0,), 3), snr, relays=[first, second]), np.arange(4))
    assert rates == pytest.approx({"direct": 0.75, "combined": (1 + 0.75) / 4}, abs=0.02)


def test_cooperation_gain_is_the_distance_between_the_curves():
    steps = GainSteps((0, 5, 10, 15, 20), 3)
    gain_db = -np.array([steps.back_off_in(number) for number in range(steps.total_rounds)])
    wrong = {"direct": 10 ** (-2.3 - gain_db / 10), "combined": 10 ** (-2.3 - (gain_db + 7) / 10)}
    for values in wrong.values():
        values[::4] = 1  # the rounds in which the gain changes
    result = summarise(made_up_run(steps, np.ones((len(gain_db), 1)), wrong))
    assert result["cooperation_gain"] == {"ser": 0.01, "gain_db": 7, "low_db": 7, "high_db": 7}


@pytest.fixture
def logs(tmp_path):
    return shutil.copytree(FROZEN, tmp_path / "logs")


def test_version_1_logs_give_the_version_1_result(logs):
    frozen = json.loads((logs / "experiment.json").read_text())
    assert main(["experiment", str(logs), "--analyse"]) == 0
    fresh = json.loads((logs / "experiment.json").read_text())
    assert fresh.keys() == frozen.keys() and fresh["format"] == 1
    for new, old in zip(fresh["points"], frozen["points"], strict=True):
        assert new["snr_db"] == old["snr_db"]
        assert new["combined"]["ser"] == pytest.approx(old["combined"]["ser"])


def test_without_the_relays_log_only_the_direct_link_is_predicted(logs, capsys):
    (logs / "relay1.jsonl").unlink()
    assert main(["experiment", str(logs), "--analyse"]) == 0
    assert "copy relay1.jsonl there" in capsys.readouterr().out
    point = json.loads((logs / "experiment.json").read_text())["points"][0]
    assert point["direct"]["predicted_ser"] > 0 and point["combined"]["predicted_ser"] is None


def test_rounds_that_a_stopped_source_never_sent_are_no_errors(logs):
    (logs / "relay1.jsonl").unlink()
    text = (logs / "destination.jsonl").read_text().replace('"rounds":2,', '"rounds":20,')
    text += '{"kind":"missed","round":6,"rounds":36,"frames":72}\n'
    (logs / "destination.jsonl").write_text(text)
    assert read_run(logs).logged.sum() == 6


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("relay1", '"rounds":2,', '"rounds":3,', "does not belong with"),
        ("relay1", '"heard","round":3', '"heard","round":1', "does not belong with"),
        ("destination", '"round":4', '"round":1', "run the source once"),
        ("destination", '"steps"', '"notice"', "has no gain steps"),
        ("destination", '"links"', '"lynx"', "is damaged"),
    ],
)
def test_logs_that_do_not_fit_are_refused(logs, capsys, name, old, new, words):
    path = logs / f"{name}.jsonl"
    path.write_text(path.read_text().replace(old, new))
    assert main(["experiment", str(logs), "--analyse"]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "expected"),
    [([], "or --overwrite"), (["--back-off=-3"], "back-off"), (["--node=relay7"], "--node must")],
)
def test_bad_usage_loses_nothing(logs, capsys, words, expected):
    assert main(["experiment", str(logs), "--profile", str(PROFILE), *words]) == 2
    assert expected in capsys.readouterr().err
    assert (logs / "relay1.jsonl").read_text() == (FROZEN / "relay1.jsonl").read_text()

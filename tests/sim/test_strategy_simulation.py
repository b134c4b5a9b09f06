# SPDX-License-Identifier: GPL-3.0-or-later
"""`simulate` with other strategies, with codes and on waveforms; costs and fingerprints."""

import json
import math
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gdmrelay as gdm
from bench.simulation_checks import deviation
from gdmrelay.cli.main import main
from gdmrelay.sim import Scenario, Waveform, load_result, plot_results, simulate, simulate_point

ROOT = Path(__file__).parents[2]
EXAMPLE = f"{ROOT / 'examples' / 'threshold.py'}:Threshold"
BEST = {"reference": "refined", "reliability": "reported"}
SHORT = gdm.FrameFormat(4, 16, 160)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "path", list(sys.path))


def apart(one, other, rate="ser"):
    """In standard errors."""
    value, low, high = other.estimate(rate)
    return abs(deviation(one, value, (high - low) / 3.92, rate))


class Silent(gdm.Strategy):
    def forward(self, fmt, link):
        return 0 * link.frames


def test_decode_and_forward_gives_the_first_releases_counts_for_a_seed():
    point = simulate_point(Scenario(gdm.FrameFormat(4, 16, 64), 2, relay_gain_db=(0, 3)), 5)
    # Rounding may move a few decisions; other random numbers would move the count by 2%.
    assert point.frames == 4096 and point.symbol_errors == pytest.approx(28305, rel=1e-3)


@pytest.mark.parametrize(("relays", "snr_db", "ser"), [(1, 28, 1.6e-5), (2, 21, 1.9e-5)])
def test_amplify_and_forward_matches_a_separate_model(relays, snr_db, ser):
    point = simulate_point(Scenario(gdm.FrameFormat(4, 16, 320), relays, strategy="af"), snr_db)
    assert abs(deviation(point, ser, 0.04 * ser)) < 4


def test_a_selective_relay_helps_exactly_when_its_own_packet_is_right():
    lone = simulate_point(Scenario(SHORT, 0), 15, precision=0.03)
    helped = simulate_point(
        Scenario(SHORT, 1, strategy="selective", error_free=1), 15, precision=0.03
    )
    point = simulate_point(Scenario(SHORT, 1, strategy="selective"), 15, precision=0.03)
    expected = lone.fer * lone.ser + (1 - lone.fer) * helped.ser
    assert abs(deviation(point, expected, 0.03 * expected)) < 4


def test_a_silent_relay_gives_the_lone_link_and_spends_only_its_headers():
    lone, silent = (
        simulate_point(each, 20) for each in (Scenario(relays=0), Scenario(strategy=Silent()))
    )
    assert apart(silent, lone) < 4
    assert silent.throughput == pytest.approx(lone.throughput / 2, rel=0.05)
    # A burst of 12 frames sends 7021 symbols, of which 6144 are frames.
    assert silent.eb_n0_db - lone.eb_n0_db == pytest.approx(
        10 * math.log10(2 - 6144 / 7021), abs=0.25
    )


def test_costs_are_those_of_the_nodes_schedule():
    point = simulate_point(Scenario(relays=2, fading=gdm.Fading("awgn")), 30, max_frames=10)
    network = gdm.Network(relays=2)
    bits = 8 * 107 * network.slot_frames
    assert point.throughput == pytest.approx(bits / network.round_s() / 250e3)
    assert point.eb_n0_db == pytest.approx(30 + 10 * math.log10(3 * 7021 / bits), abs=1e-3)


@pytest.mark.parametrize("importance", [False, True])
def test_a_packet_of_several_frames_meets_one_fade(importance):
    fmt = gdm.FrameFormat(4, 16, 33)
    span, rng = gdm.PacketFormat(fmt).frames_per_packet, np.random.default_rng(1)
    sent = rng.integers(4, size=(20_000, span, fmt.data_len))
    gains, noise = (
        rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]
        for shape in ((20_000, 1, 1), (20_000, span, 33))
    )
    lost = (gdm.demodulate(fmt, 10 * gains * gdm.modulate(fmt, sent) + noise) != sent).any(
        axis=(1, 2)
    )
    point = simulate_point(Scenario(fmt, 0), 20, precision=0.04, importance=importance)
    assert span == 4 and point.fer < 0.8 * point.per
    assert abs(deviation(point, lost.mean(), lost.std() / 141, "per")) < 4


@pytest.mark.parametrize("strategy", ["df", "af", "selective", EXAMPLE])
def test_with_a_code_importance_sampling_agrees_with_plain_sampling(strategy):
    scenario = Scenario(SHORT, strategy=strategy, code="1/2", **BEST)
    weighted, plain = (
        simulate_point(scenario, 9, importance=on, precision=0.2, max_frames=3000)
        for on in (True, False)
    )
    assert weighted.importance and apart(weighted, plain, "per") < 4
    assert 0.01 < plain.per < 0.12 and plain.fer == plain.per and plain.ber < plain.per / 2


@pytest.mark.parametrize("settings", [{}, {"strategy": "af"}, {"code": "1/2"}])
def test_waveforms_are_within_a_decibel_of_the_symbol_level(settings):
    ideal, snr_db = Scenario(**BEST, **settings), 11 if "code" in settings else 19
    real = simulate_point(replace(ideal, waveform=True), snr_db, max_frames=250).estimate(
        ideal.main_rate
    )
    better, worse = (
        simulate_point(ideal, snr_db + step).estimate(ideal.main_rate) for step in (0.3, -1)
    )
    assert real.precision < 0.4 and better.low < real.high and real.low < worse.high


def test_a_missed_burst_is_wrong_in_every_symbol_and_a_deaf_relay_spends_nothing():
    scenario = Scenario(waveform=Waveform(frames_per_slot=2), fading=gdm.Fading("awgn"))
    point = simulate_point(scenario, -20, max_frames=10)
    assert (point.frames, point.ser, point.ber, point.per) == (10, 1, 1, 1)
    assert (point.throughput, point.eb_n0_db) == (0, None)
    deaf, lone = replace(scenario, relay_gain_db=-50), replace(scenario, relays=0)
    energies = [simulate_point(each, 25, max_frames=10).eb_n0_db for each in (deaf, lone)]
    assert energies[0] == pytest.approx(energies[1])


def test_every_waveform_flag_reaches_the_file_and_the_run_resumes(tmp_path, capsys):
    line = """simulate --waveform --strategy AF --code 2/3 --snr 20 --sample-rate 2M --workers 1
        --samples-per-symbol 2 --frames-per-slot 2 --max-offset 0.05 --ppm 5 --delay-profile epa
        --doppler-hz 10 --tone -30k:-20 --phase-noise-deg 1 --iq-gain-db 0.1 --iq-phase-deg 1
        --compression-db 3 --no-equalizer --no-cancel-tones --json a.json --csv a.csv"""
    assert main([*line.split(), "--max-frames=8"]) == 0
    radios = {"phase_noise_deg": 1, "iq_gain_db": 0.1, "iq_phase_deg": 1, "compression_db": 3}
    bursts = {"sample_rate": 2e6, "samples_per_symbol": 2, "frames_per_slot": 2, "max_offset": 0.05}
    off = {"equalizer": False, "cancel_tones": False}
    waveform = Waveform(**bursts, ppm=5, delay_profile="EPA", tones=[(-3e4, -20)], **radios, **off)
    fading = gdm.Fading("doppler", doppler=1e-5)
    scenario = Scenario(fading=fading, strategy="af", code="2/3", waveform=waveform)
    assert main([*line.split(), "--max-frames=20"]) == 0
    assert load_result("a.json") == simulate(scenario, 20, workers=1, max_frames=20)
    assert json.loads((tmp_path / "a.json").read_text())["format"] == 2


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--delay-profile ETU", "add --waveform"),
        ("--no-equalizer", "add --waveform"),
        ("--waveform --noise known", "estimates"),
        ("--waveform --delay-profile urban", "EPA"),
        ("--waveform --tone 9M:0", "tone"),
        ("--waveform --carrier-offset 0.2", "carrier_offset"),
        ("--waveform --code 1/3 --frames-per-slot 3", "multiple of 2"),
        ("--detector coherent --strategy af", "coherent"),
        ("--code 3/4", "5/6"),
        ("--strategy missing.py:X", "missing.py"),
    ],
)
def test_settings_that_cannot_go_together_are_refused(line, words, capsys):
    assert main(["simulate", *line.split()]) == 2
    assert words in capsys.readouterr().err


def user_files(folder, level=4.0, comment=""):
    (folder / "my_levels.py").write_text(f"def strong(snr):\n    return snr > {level}\n")
    (folder / "mine.py").write_text(
        f"{comment}import numpy as np\nimport gdmrelay\nfrom my_levels import strong\n"
        "open('was-run', 'w').close()\n"
        "class Mine(gdmrelay.Strategy):\n"
        "    def forward(self, fmt, link):\n"
        "        snr = np.mean(abs(link.frames) ** 2, axis=-1) / link.noise_var\n"
        "        return super().forward(fmt, link).frames * strong(snr)[:, None]\n"
    )


def program(line, status=0, **options):
    words = [sys.executable, "-B", "-P", "-m", "gdmrelay", *line.split()]
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    return done.stderr


def test_a_users_file_runs_on_every_core_and_its_result_knows_it(tmp_path):
    line = "simulate --strategy mine.py:Mine --frame-len 160 --snr 15 --json a.json"
    user_files(tmp_path)
    program(f"{line} --workers 2")
    before = (tmp_path / "a.json").read_bytes()
    user_files(tmp_path, comment="# a comment changes nothing\n")
    program(f"{line} --workers 1 --overwrite")
    assert (tmp_path / "a.json").read_bytes() == before
    user_files(tmp_path, level=5.0)
    assert "the strategy has changed" in program(line, status=2)
    assert (tmp_path / "a.json").read_bytes() == before

    (tmp_path / "was-run").unlink()
    stored = load_result("a.json")
    plot_results(stored, "a.png")
    with pytest.raises(ValueError, match="only names the strategy Mine"):
        simulate(stored.scenario, 15)
    assert not (tmp_path / "was-run").exists()


def test_dask_workers_need_none_of_the_users_files(tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        **local,
    ) as cluster:
        (folder := tmp_path / "own").mkdir()
        user_files(folder)
        scenario = Scenario(SHORT, strategy=f"{folder / 'mine.py'}:Mine")
        shutil.rmtree(folder)
        result = simulate(scenario, 15, scheduler=cluster.scheduler_address)
    assert result == simulate(scenario, 15, workers=1)
    del sys.modules["my_levels"]


def test_a_fault_on_a_worker_is_one_line(tmp_path):
    (tmp_path / "bad.py").write_text(
        "import gdmrelay\nclass Bad(gdmrelay.Strategy):\n"
        "    def combine(self, fmt, links):\n        return links[9]\n"
    )
    said = program("simulate --strategy bad.py:Bad --workers 2 --quiet", status=2)
    assert said.count("\n") == 1 and "bad.py:4 (`return links[9]`)" in said and "IndexError" in said


def test_an_attribute_is_part_of_the_fingerprint_and_a_lock_cannot_travel():
    one, other = Silent(), Silent()
    one.taps, other.taps = np.ones(3), np.zeros(3)
    run = {"snr_db": 5, "path": "a.json", "max_frames": 10}
    simulate(Scenario(strategy=one), workers=1, **run)
    with pytest.raises(ValueError, match="the strategy has changed"):
        simulate(Scenario(strategy=other), workers=1, **run)
    one.lock = threading.Lock()
    with pytest.raises(ValueError, match="--workers 1"):
        simulate(Scenario(strategy=one), 5, workers=2)


@pytest.mark.parametrize("changed", ["phy/combining.py", "kernels.sha256"])
def test_a_changed_detector_does_not_resume_the_old_run(tmp_path, changed):
    line = "simulate --snr 5 --max-frames 10 --workers 1 --json a.json"
    assert main(line.split()) == 0
    package = shutil.copytree(Path(gdm.__file__).parent, tmp_path / "other" / "gdmrelay")
    with (package / changed).open("a") as file:
        file.write("DEFAULT_RELAY_SER = 0.5\n")
    said = program(line, status=2, env={**os.environ, "PYTHONPATH": str(package.parent)})
    assert "gr-gdmrelay's code has changed" in said and "--overwrite" in said


def test_costs_and_the_packet_error_rate_are_axes():
    result = simulate(Scenario(SHORT), [10, 20], workers=1, path="a.json")
    for rate, x, fields in [
        ("per", "energy", ("eb_n0_db", "per")),
        ("throughput", "snr", ("snr_db", "throughput")),
        ("energy", "throughput", ("throughput", "eb_n0_db")),
    ]:
        (axes,) = plot_results(result, rate=rate, x=x).axes
        drawn = axes.containers[0][0].get_xydata().tolist()
        assert drawn == [[getattr(point, name) for name in fields] for point in result.points]
    assert main(["plot", "a.json", "--x", "energy", "--y", "per", "--output", "a.svg"]) == 0
    with pytest.raises(ValueError, match="simulate it again"):
        plot_results(load_result(ROOT / "tests/data/simulation_v1.json"), x="energy")


def test_the_second_file_format_still_loads():
    frozen = ROOT / "tests/data/simulation_v2.json"
    result = load_result(frozen)
    config = result.scenario.to_config()
    assert (config["strategy"], config["code"]) == ("Threshold()", "1/2")
    assert result.scenario.waveform == Waveform(delay_profile="EPA", tones=[(3e4, -10)])
    assert result.to_csv() == frozen.with_suffix(".csv").read_text()

# SPDX-License-Identifier: GPL-3.0-or-later
"""Stopping, intervals, result files and plots, through the Python interface."""

import csv
import doctest
import io
import json
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gdmrelay import Fading, FrameFormat
from gdmrelay.cli import curve_options
from gdmrelay.sim import (
    Scenario,
    curves,
    jobs,
    load_result,
    plot_results,
    scenario,
    simulate,
    simulate_point,
    sweep,
)
from gdmrelay.sim.intervals import Sums, binomial_interval, weighted_interval
from gdmrelay.sim.workers import Workers

SMALL = Scenario(FrameFormat(4, 8, 32))
SAMPLE = Path(__file__).parents[1] / "data" / "simulation_v1.json"


class Shuffled(Workers):
    """Finishes its jobs in a random order, and counts them."""

    slots = 7

    def __init__(self, seed=0):
        self.order, self.ended = random.Random(seed), 0

    def finished(self, under_way):
        self.ended += 1
        return {self.order.choice(list(under_way))}


@pytest.mark.parametrize("module", [curves, scenario, sweep, curve_options])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("errors", [0, 1, 7])
def test_few_whole_frames_in_error_give_the_exact_poisson_interval(errors):
    _, low, high = weighted_interval(Sums(errors, errors, 1), 10**6, errors, 1.0)
    assert low * 1e6 == pytest.approx(stats.chi2.ppf(0.025, 2 * errors) / 2 if errors else 0)
    assert high * 1e6 == pytest.approx(stats.chi2.ppf(0.975, 2 * errors + 2) / 2)


@pytest.mark.parametrize(("errors", "frames"), [(0, 1), (0, 90), (7, 90), (90, 90)])
def test_the_frame_interval_is_clopper_and_pearsons(errors, frames):
    exact = stats.binomtest(errors, frames).proportion_ci()
    assert binomial_interval(errors, frames)[1:] == pytest.approx(exact, abs=1e-9)


@given(st.lists(st.one_of(st.just(0.0), st.floats(1e-30, 10)), min_size=1, max_size=200))
def test_an_interval_holds_its_own_rate(values):
    frames = np.array(values)
    rate, low, high = weighted_interval(Sums.of(frames), len(frames), np.count_nonzero(frames), 10)
    assert (rate is None) == (not frames.any())
    assert 0 <= low <= (rate or 0) <= high <= 1


@settings(max_examples=25)
@given(
    order=st.sampled_from([2, 8, 64]),
    block_len=st.sampled_from([1, 3, 100]),
    frame_len=st.sampled_from([2, 3, 17]),
    relays=st.sampled_from([0, 1, 3]),
    detector=st.sampled_from(scenario.DETECTORS),
    reliability=st.sampled_from(["average", "reported"]),
    fading=st.sampled_from(
        [Fading(), Fading("awgn"), Fading("rician", 1e9), Fading("doppler", doppler=0.1)]
    ),
    snr_db=st.sampled_from([-100, 0, 25, 120]),
)
def test_extreme_settings_give_sound_points(order, block_len, frame_len, snr_db, **others):
    extreme = Scenario(FrameFormat(order, block_len, frame_len), **others)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        point = simulate_point(extreme, snr_db, max_frames=300)
    assert 0 <= point.ser_low <= (point.ser or 0) <= point.ser_high <= 1
    assert (point.ber or 0) <= (point.ser or 0) <= (point.fer or 0)
    assert Scenario.from_config(json.loads(json.dumps(extreme.to_config()))) == extreme


def test_each_point_says_why_it_stopped_and_no_errors_give_only_a_bound():
    result = simulate(SMALL, [10, 25, 70], workers=1, importance=False, max_frames=10_000)
    easy, hard, clean = result.points
    assert easy.stopped == "precision" and easy.precision <= 0.1 and easy.frames < 10_000
    assert hard.stopped == "budget" and hard.precision > 0.1 and hard.frames == 10_000
    assert (clean.ser, clean.ber, clean.fer, clean.ser_low) == (None, None, None, 0)
    assert clean.ser_high == pytest.approx(3.69e-4, rel=0.01)
    assert result.to_table().splitlines()[-1].split()[1:5] == ["<", "3.7e-04", "no", "errors"]
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [row["ser"] for row in rows] == [str(easy.ser), str(hard.ser), ""]


def test_the_result_depends_on_the_seed_and_not_on_the_order_of_batches_or_points():
    alone = simulate(SMALL, [12, 30], workers=1, precision=0.03)
    assert simulate(SMALL, [12, 30], workers=Shuffled(), precision=0.03) == alone
    assert simulate_point(SMALL, 30, precision=0.03) == alone.points[1]
    assert simulate_point(SMALL, 30, precision=0.03, seed=2).ser != alone.points[1].ser


def test_a_run_that_is_stopped_again_and_again_loses_no_finished_batch(tmp_path):
    run = {"precision": 1e-3, "max_frames": 50_000, "path": tmp_path / "run.json"}
    whole = Shuffled()
    expected = simulate(SMALL, [12, 30], workers=whole, **{**run, "path": None})
    ended, result = 0, None
    while result is None:
        workers = Shuffled(ended)

        def stop_soon(_, workers=workers):
            if workers.ended == 4:
                raise KeyboardInterrupt

        try:
            result = simulate(SMALL, [12, 30], workers=workers, on_progress=stop_soon, **run)
        except KeyboardInterrupt:
            assert load_result(run["path"]).config == expected.config
        ended += workers.ended
    assert ended == whole.ended > 20
    assert result == expected == load_result(run["path"])
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"]


@pytest.mark.parametrize("first", [{"precision": 0.2}, {"max_frames": 5000}, {"snr_db": [30]}])
def test_a_run_can_be_taken_further_and_equals_a_fresh_one(tmp_path, first):
    final = {"snr_db": [12, 30], "precision": 0.03, "max_frames": 20_000, "workers": 1}
    earlier = simulate(SMALL, path=tmp_path / "run.json", **{**final, **first})
    shown = []
    result = simulate(SMALL, path=tmp_path / "run.json", on_progress=shown.append, **final)
    assert result == simulate(SMALL, **final) != earlier
    assert shown[0].points[1].frames >= 4096


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"scenario": replace(SMALL, detector="pld")}, "detector nmld, not pld"),
        ({"seed": 2}, "seed 1, not 2"),
        ({"snr_db": [11]}, "snr_db 10.0, not 11.0"),
        ({"precision": 0.2}, "precision 0.1, not 0.2"),
        ({"importance": False}, "importance"),
    ],
)
def test_other_settings_neither_mix_with_a_file_nor_replace_it(tmp_path, change, named):
    run = {"scenario": SMALL, "snr_db": [10], "workers": 1, "path": tmp_path / "run.json"}
    simulate(**run)
    before = run["path"].read_bytes()
    with pytest.raises(ValueError, match=named):
        simulate(**{**run, **change})
    assert run["path"].read_bytes() == before
    assert simulate(**{**run, **change}, overwrite=True) == load_result(run["path"])


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:200],
        lambda text: "[1, 2]",
        lambda text: text.replace('"format": 1', '"format": 3'),
        lambda text: text.replace('"version": "', '"version": "9'),
        lambda text: text.replace('"fingerprint": "', '"fingerprint": "9'),
        lambda text: text.replace('"tally": [', '"tally": [-'),
        lambda text: text.replace('"table": [[', '"table": [[0.5, '),
        lambda text: text.replace('"table": [[0.', '"table": [[5.'),
        lambda text: text.replace('"state"', '"other"'),
    ],
)
def test_a_damaged_or_foreign_file_is_named_and_left_alone(tmp_path, damage):
    path = tmp_path / "run.json"
    simulate(SMALL, 25, workers=1, path=path)
    path.write_text(damaged := damage(path.read_text()))
    with pytest.raises(ValueError, match=r"run\.json"):
        simulate(SMALL, 25, workers=1, path=path)
    assert path.read_text() == damaged


def test_two_runs_cannot_share_a_file(tmp_path):
    def second_run(_):
        with pytest.raises(OSError, match="another run is writing"):
            simulate(SMALL, 10, workers=1, path=tmp_path / "run.json")

    assert simulate(SMALL, 10, workers=1, path=tmp_path / "run.json", on_progress=second_run)


def test_a_worker_with_another_version_refuses_the_job():
    with pytest.raises(ValueError, match="same version"):
        jobs.run_batch(jobs.Job(SMALL, 10.0, 1, "0.0.1"), None, 0, 10)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_first_file_format_still_loads(tmp_path, encoding):
    (tmp_path / "run.json").write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    result = load_result(tmp_path / "run.json")
    assert result.scenario == Scenario(FrameFormat(4, 16, 64), 2, relay_gain_db=(0, 3))
    assert [point.snr_db for point in result.points] == [5, 25]
    assert result.to_csv() == SAMPLE.with_suffix(".csv").read_text()


def test_a_plot_shows_rates_intervals_bounds_theory_and_labels_as_typed(tmp_path):
    ours = simulate(SMALL, [5, 10, 70], workers=1, importance=False, max_frames=2000)
    other = simulate(replace(SMALL, detector="mrc"), [5], workers=1)
    (axes,) = plot_results([ours, other], tmp_path / "plot.pdf").axes
    curve, _, (bars,) = axes.containers[0]
    assert curve.get_xydata().tolist() == [[p.snr_db, p.ser] for p in ours.points[:2]]
    first = ours.points[0]
    assert bars.get_segments()[0][:, 1] == pytest.approx([first.ser_low, first.ser_high])
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend == ["detector nmld", "detector mrc", "theory", "no errors: upper bound"]
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")
    (axes,) = plot_results(other, tmp_path / "plot.png", labels=[r"_$\bad{$"], rate="fer").axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [r"_$\bad{$"]


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: Scenario(relays=2, hops=(2, 3, 4)), "hops"),
        (lambda: Scenario(relays=1, error_free=2), "error_free"),
        (lambda: Scenario(detector="coherent", reference="refined"), "differential"),
        (lambda: Scenario(fading="rician"), "fading"),
        (lambda: simulate(SMALL, []), "snr_db"),
        (lambda: simulate(SMALL, "20"), "snr_db"),
        (lambda: simulate(SMALL, iter(int, 1)), "snr_db"),
        (lambda: simulate(replace(SMALL, relay_gain_db=100), 30), "gains"),
        (lambda: simulate(SMALL, 10, precision=0), "precision"),
        (lambda: simulate(SMALL, 10, workers=0), "workers"),
        (lambda: simulate(FrameFormat(), 10), "scenario"),
    ],
)
def test_nonsense_is_refused_by_name(call, named):
    with pytest.raises((ValueError, TypeError), match=named):
        call()

# SPDX-License-Identifier: GPL-3.0-or-later
"""`simulate`, `theory`, `plot` and `reproduce`, as users run them: signals and a cluster too."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from gdmrelay import Fading, FrameFormat
from gdmrelay.cli.main import main
from gdmrelay.sim import Scenario, load_result, simulate
from gdmrelay.sim.paper import PARTS

FRAMES = 300_000
LONG_RUN = f"simulate --frame-len 64 --snr 15,30 --precision 1e-4 --max-frames {FRAMES}"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))


@pytest.fixture(scope="module")
def undisturbed():
    scenario = Scenario(FrameFormat(frame_len=64))
    return simulate(scenario, [15, 30], workers=1, precision=1e-4, max_frames=FRAMES)


def command(line):
    return main(line.split())


@contextmanager
def started(line, module="gdmrelay", output=subprocess.PIPE):
    """A process in a group of its own, which is killed at the end."""
    words = [sys.executable, "-m", module, *line.split()]
    options = {"stdout": output, "stderr": output, "text": True, "start_new_session": True}
    with subprocess.Popen(words, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def frames_in(folder, pattern):
    return sum(point.frames for path in folder.glob(pattern) for point in load_result(path).points)


def test_simulate_writes_every_output(tmp_path, capsys):
    line = "simulate --frame-len 64 --snr -5:10:5 --workers 1 --json a.json --csv a.csv"
    assert command(f"{line} --plot a.png --plot a.PDF") == 0
    document = json.loads((tmp_path / "a.json").read_text())
    assert document["format"] == 1 and document["version"] and document["config"]["seed"] == 1
    assert [point["snr_db"] for point in document["points"]] == [-5, 0, 5, 10]
    result = simulate(Scenario(FrameFormat(frame_len=64)), [-5, 0, 5, 10], workers=1)
    assert result.to_table() in capsys.readouterr().out
    assert (tmp_path / "a.csv").read_text() == result.to_csv()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "a.PDF").read_bytes().startswith(b"%PDF")
    assert command(line) == 0
    assert command("simulate --frame-len 32 --snr -5:10:5 --csv a.csv") == 2
    assert (tmp_path / "a.csv").read_text() == result.to_csv()
    assert command("plot a.json a.json --label one --label two --output both.svg") == 0
    assert "two" in (tmp_path / "both.svg").read_text()


def test_every_flag_reaches_the_scenario(tmp_path):
    flags = """--order 8 --block-len 4 --frame-len 40 --rho-normal 0.9 --relays 2 --snr 9
        --relay-gain-db -2,3 --last-hop-gain-db 1 --hops 2,3 --error-free 1 --k-factor 2
        --carrier-offset -1e-4 --noise estimated --detector amld --reference refined
        --reliability reported --precision 0.2 --max-frames 1e3 --seed 5 --no-importance"""
    assert command(f"simulate {flags} --workers 1 --json a.json") == 0
    receiver = ("amld", "refined", "reported", "estimated")
    fading = Fading("rician", 2, carrier_offset=-1e-4)
    scenario = Scenario(FrameFormat(8, 4, 40, 0.9), 2, *receiver, fading, (-2, 3), 1, (2, 3), 1)
    sampling = {"precision": 0.2, "max_frames": 1000, "seed": 5, "importance": False}
    assert load_result(tmp_path / "a.json") == simulate(scenario, 9, workers=1, **sampling)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("simulate --snr 10:0:5", "empty"),
        ("simulate --snr 0:10:0", "empty"),
        ("simulate --snr 0:10", "START:STOP:STEP"),
        ("simulate --snr nan", "neither"),
        ("simulate --snr 0:30:1e-9", "at most 1000"),
        ("simulate --snr 500", "snr_db"),
        ("simulate --order 3", "order"),
        ("simulate --relays 1000000", "relays"),
        ("simulate --relays 3 --relay-gain-db 1,2", "each of the 3 relays"),
        ("simulate --precision 10", "precision"),
        ("simulate --max-frames inf", "max-frames"),
        ("simulate --seed -1", "seed"),
        ("simulate --workers 0", "workers"),
        ("simulate --fading awgn --doppler 1e-3", "--fading doppler"),
        ("simulate --json missing/a.json", "missing"),
        ("simulate --csv missing/a.csv", "missing"),
        ("simulate --plot missing/a.png", "missing"),
        ("simulate --json .", "not a regular file"),
        ("simulate --plot a.docx", ".png"),
        ("simulate --json a --csv a", "two outputs"),
        ("theory --order 3", "order"),
        ("theory --error-free 2", "error_free"),
        ("plot missing.json --output a.png", "missing.json"),
        ("reproduce everything", "schemes"),
    ],
)
def test_nonsense_is_refused_before_any_work(line, named, tmp_path, capsys):
    assert command(line) == 2
    printed = capsys.readouterr()
    assert named in printed.err and not printed.out
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_after_kill_9_the_workers_end_and_the_same_command_resumes(tmp_path, undisturbed, capsys):
    with started(f"{LONG_RUN} --workers 2 --json a.json", output=subprocess.DEVNULL) as run:
        wait_until(lambda: frames_in(tmp_path, "a.json"))
        workers = psutil.Process(run.pid).children()
        run.kill()
        run.wait()
        saved = frames_in(tmp_path, "a.json")
        assert saved < 2 * FRAMES and len(workers) >= 2
        wait_until(lambda: not any(map(is_alive, workers)))
    assert command(f"{LONG_RUN} --workers 3 --json a.json") == 0
    assert f"resuming after {saved} frames" in capsys.readouterr().err
    assert load_result(tmp_path / "a.json") == undisturbed


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_after_ctrl_c_a_run_without_a_file_resumes_too(tmp_path, undisturbed, capsys):
    with started(f"{LONG_RUN} --workers 2 --quiet") as run:
        wait_until(lambda: frames_in(tmp_path, "cache/*/simulate*.json"))
        os.killpg(run.pid, signal.SIGINT)
        table, message = run.communicate()
    assert run.returncode == 130 and "unfinished" in table
    assert message == "interrupted; the same command resumes\n"
    assert command(f"{LONG_RUN} --workers 1") == 0
    printed = capsys.readouterr()
    assert undisturbed.to_table() in printed.out and "resuming" in printed.err
    assert not list(tmp_path.glob("cache/gr-gdmrelay/*"))


def test_a_dask_cluster_without_gnu_radio_survives_a_lost_worker(
    tmp_path, monkeypatch, undisturbed
):
    (tmp_path / "gnuradio.py").write_text("raise ImportError('this machine has no GNU Radio')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    quiet = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file at"
    with ExitStack() as stack:

        def dask(program, flags):
            module = f"distributed.cli.dask_{program}"
            return stack.enter_context(started(f"{quiet} {flags}", module, subprocess.DEVNULL))

        def run_went_past(frames):
            assert run.poll() is None, run.communicate()
            return frames_in(tmp_path, "a.json") > frames

        dask("scheduler", "--port 0")
        first = dask("worker", "--nthreads 1 --no-nanny")
        at = tmp_path / "at"
        address = wait_until(lambda: at.exists() and re.search(r'"(tcp:.*?)"', at.read_text()))[1]
        run = stack.enter_context(started(f"{LONG_RUN} --scheduler {address} --json a.json"))
        wait_until(lambda: run_went_past(0))
        # Stopped, the worker keeps the jobs that it was given until it is killed.
        first.send_signal(signal.SIGSTOP)
        dask("worker", "--nthreads 2 --no-nanny")
        assert frames_in(tmp_path, "a.json") < 2 * FRAMES
        first.kill()
        _, message = run.communicate()
    assert run.returncode == 0, message
    assert load_result(tmp_path / "a.json") == undisturbed


def test_theory_prints_and_saves_the_check_values(tmp_path, capsys):
    assert command("theory --snr 20 --json t.json") == 0
    assert re.search(r"20 .* 1\.270178e-02 +9\.0734\d\de-04", capsys.readouterr().out)
    (point,) = json.loads((tmp_path / "t.json").read_text())["points"]
    assert point["ser"] == pytest.approx(9.07348e-4, rel=5e-6)
    assert command("theory --snr 21 --json t.json") == 2
    assert command("theory --order 8 --relays 12 --error-free 12 --snr 80") == 0
    printed = capsys.readouterr().out
    assert "84.39%" in printed and "diversity order: 13" in printed and "no SER" in printed


@pytest.mark.timeout(1200)
def test_reproduce_draws_every_figure_judges_the_claims_and_keeps_its_points(tmp_path, capsys):
    assert command("reproduce --quick --workers 1 --output out") == 0
    folder = tmp_path / "out"
    for suffix in (".png", ".pdf"):
        assert {path.stem for path in folder.glob(f"*{suffix}")} == set(PARTS)
    claims = json.loads((folder / "claims.json").read_text())["claims"]
    printed = capsys.readouterr().out
    assert all(claim["measured"] in printed for claim in claims)

    def claim(subject):
        (found,) = (claim for claim in claims if re.search(subject, claim["subject"]))
        value, margin = map(float, re.findall(r"\d+\.\d+", found["measured"])[:2])
        return value, 2 * margin, found["verdict"]

    gain_db, tolerance, verdict = claim("Gain of L = 16")
    assert gain_db == pytest.approx(1.4, abs=tolerance) and verdict == "differs"
    gap_db, tolerance, _ = claim("Gap.*L = 256")
    assert gap_db == pytest.approx(0.5, abs=tolerance)
    assert claim("Diversity of the NMLD, 8-DPSK, N = 2")[2] == "agrees"
    assert claim("Closed form.*N = 6")[2] == "differs"
    kept = {path: path.read_bytes() for path in (folder / "data").iterdir()}
    assert command("reproduce schemes --quick --workers 1 --output out") == 0
    assert command("reproduce schemes --quick --workers 1 --output out --seed 2") == 2
    assert kept == {path: path.read_bytes() for path in (folder / "data").iterdir()}


def test_without_loky_a_run_uses_one_core_and_says_so(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "loky", None)
    assert command("simulate --snr 5") == 0
    out, err = capsys.readouterr()
    assert "precision" in out and "pip install loky" in err

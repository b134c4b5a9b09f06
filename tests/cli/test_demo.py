# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo, from its command line to the files that it leaves."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from gdmrelay.cli.main import main
from gdmrelay.demo.pictures import draw_picture

pytestmark = pytest.mark.timeout(300, method="thread")
NAMES = ("direct", "naive", "nmld", "enhanced")
PAYLOAD_LEN = 116


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(output):
    """Symbol errors, packets delivered and packets sent, each for the four receivers."""
    return np.array(re.findall(r"(\d+) +\S+ +(\d+) of (\d+)\n", output), int).T


def demo(capfd, *words):
    assert main(["demo", *map(str, words)]) == 0
    output, errors = capfd.readouterr()
    assert errors == ""
    return table(output)


def test_the_picture_arrives_better_with_each_receiver(tmp_path, capfd):
    errors, delivered, _ = demo(capfd)
    assert errors[0] > errors[1] > 5 * errors[2] > 5 * errors[3] > 0
    for name, count in zip(NAMES, delivered, strict=True):
        picture = np.rint(255 * imread(tmp_path / "demo-output" / f"{name}.png")[..., :3])
        right = np.count_nonzero(picture == draw_picture())
        assert count * PAYLOAD_LEN - PAYLOAD_LEN < right <= count * PAYLOAD_LEN
    assert imread(tmp_path / "demo-output/comparison.png").std() > 0.1


def test_each_packet_of_a_file_is_right_or_zeros_and_the_table_counts_them(tmp_path, capfd):
    data = np.random.default_rng(1).integers(1, 256, (400, PAYLOAD_LEN), np.uint8)
    data.tofile(tmp_path / "a.bin")
    options = ("--require-crc", "--try-branches", "--estimate-noise")
    _, delivered, sent = demo(capfd, "a.bin", "--snr", 14, "--output-dir", "x/y", *options)
    assert sent.tolist() == [400] * 4 and delivered[0] < delivered[2] < delivered[3] < 400
    for name, count in zip(NAMES, delivered, strict=True):
        arrived = np.fromfile(tmp_path / f"x/y/{name}.bin", np.uint8).reshape(data.shape)
        right = (arrived == data).all(axis=1)
        assert right.sum() == count and not arrived[~right].any()


def test_all_receivers_meet_the_same_fades(tmp_path, capfd):
    (tmp_path / "a").write_bytes(bytes(20_000))
    paper = ("--reference", "plain", "--reliability", "average")
    errors, _, _ = demo(capfd, "a", "--snr", 10, *paper)
    assert errors[2] == errors[3] > 0


@pytest.mark.parametrize(("data", "relays"), [(b"", 2), (b"x", 0)])
def test_empty_and_one_byte_files_arrive(tmp_path, capfd, data, relays):
    (tmp_path / "a.txt").write_bytes(data)
    demo(capfd, "a.txt", "--snr", 60, "--relays", relays, "--frame-len", 2)
    assert [(tmp_path / f"demo-output/{name}.txt").read_bytes() for name in NAMES] == [data] * 4


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent"], "No such file"),
        (["."], "regular file"),
        (["huge"], "at most"),
        (["nmld.bin", "--output-dir", "."], "overwritten"),
        (["--output-dir", "nmld.bin"], "nmld.bin"),
        (["--relays", "33"], "--relays"),
        (["--snr", "nan"], "--snr"),
        (["--order", "3"], "order"),
        (["--seed", "-1"], "seed"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, capfd, words, cause):
    (tmp_path / "nmld.bin").write_bytes(b"mine")
    with open("huge", "wb") as file:
        file.truncate(2**30 + 1)
    assert main(["demo", *words]) == 2
    assert cause in capfd.readouterr().err
    assert sorted(os.listdir()) == ["huge", "nmld.bin"]
    assert (tmp_path / "nmld.bin").read_bytes() == b"mine"


def test_ctrl_c_gives_no_half_counted_table_and_no_half_sent_copies():
    with open("large", "wb") as file:
        file.truncate(2**29)
    with subprocess.Popen(
        [sys.executable, "-u", "-m", "gdmrelay", "demo", "large"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline().startswith(b"Sending")
        process.send_signal(signal.SIGINT)
        assert process.stdout.read() == b""
    assert process.returncode == 130
    assert os.listdir("demo-output") == []

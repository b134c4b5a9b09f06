# SPDX-License-Identifier: GPL-3.0-or-later
"""The programs on recordings that others made: WAV, pipes, and files that end too soon."""

import os
import signal
import subprocess
import wave

import numpy as np
import pytest
from node_tools import read_json, run, some_bytes, wait_until
from scipy.signal import resample_poly

from gdmrelay.link.schedule import Network

NETWORK = Network(relays=1, frames_per_slot=4)
FLAGS = "--relays 1 --frames-per-slot 4"
PACKET_BYTES = 107
DATA = some_bytes(12 * PACKET_BYTES)


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """Three bursts of four frames, with noise, ending with the last one's last sample."""
    folder = tmp_path_factory.mktemp("heard")
    (folder / "in").write_bytes(DATA)
    run(folder, f"source {FLAGS} --radio file:s.cf32 --input in")
    clean = np.fromfile(folder / "s.cf32", np.complex64)
    noise = np.random.default_rng(1).normal(0, 0.01, 2 * len(clean)).view(complex)
    return (clean + noise).astype(np.complex64)


def write_wav(path, channels, rate, parts):
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, 2, rate, 0, "NONE", ""))
        file.writeframes((16000 * parts).astype("<i2").tobytes())


def test_a_wav_beside_the_signal_at_another_rate_delivers_the_file(tmp_path, heard):
    faster = resample_poly(np.pad(heard, 100), 12, 5)
    shifted = faster * np.exp(2j * np.pi * 400e3 / 2.4e6 * np.arange(len(faster)))
    write_wav(tmp_path / "baseband_914600000Hz.wav", 2, 2_400_000, shifted.view(float))
    line = f"destination {FLAGS} --frequency 915M --radio file:baseband_914600000Hz.wav --output -"
    output, messages = run(tmp_path, line)
    assert output == DATA
    assert (
        "reading baseband_914600000Hz.wav: WAV, ci16 (header), 2.4 MS/s (header),"
        " centre 914.6 MHz (name), signal 400 kHz from the centre"
    ) in messages.splitlines()


def test_mono_audio_in_a_pipe_is_refused_as_such(tmp_path):
    write_wav(tmp_path / "x.wav", 1, 48000, np.sin(np.arange(4801)))
    audio = (tmp_path / "x.wav").read_bytes()
    messages = run(tmp_path, "destination --radio file:- --pattern", stdin=audio, status=2)[1]
    assert "standard input: it is mono" in messages


def test_a_pipe_that_never_ends_delivers_what_has_come(tmp_path, heard, start):
    node = start(
        f"destination {FLAGS} --radio file:-,format=cu8 --output out", stdin=subprocess.PIPE
    )
    with node.process.stdin as pipe:
        pipe.write((100 * np.pad(heard, 300_000).view(np.float32) + 128).astype("u1").tobytes())
        pipe.flush()
        node.ends_with(0)
    assert (tmp_path / "out").read_bytes() == DATA


def test_ctrl_c_ends_a_node_that_waits_for_a_pipes_writer(tmp_path, start):
    os.mkfifo(tmp_path / "radio")
    node = start("relay --radio file:radio --tx-radio file:r.cf32")
    wait_until((tmp_path / "r.cf32").exists)
    node.process.send_signal(signal.SIGINT)
    node.ends_with(0)


def test_a_recording_that_ends_inside_a_burst_gives_its_whole_frames(tmp_path, heard):
    frame_samples = (NETWORK.burst_s(4) - NETWORK.burst_s(3)) * NETWORK.sample_rate
    (tmp_path / "cut.cf32").write_bytes(bytes(heard[: -round(1.5 * frame_samples)]) + b"odd")
    run(tmp_path, f"relay {FLAGS} --radio file:cut.cf32 --tx-radio file:r.cf32")
    for name in ("cut.cf32", "r.cf32"):
        line = f"destination {FLAGS} --radio file:{name} --output {name}.out --stats s.json"
        run(tmp_path, line, status=1)
        assert read_json(tmp_path / "s.json")["packets_ok"] == 10
        assert (tmp_path / f"{name}.out").read_bytes().rstrip(b"\0") == DATA[: 10 * PACKET_BYTES]

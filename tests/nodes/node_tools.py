# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the programs as a user would: as processes."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
SIMULATED = ROOT / "hardware" / "simulated.toml"
PATIENCE_S = 240


def some_bytes(size, seed=1):
    """No byte is zero, so a hole cannot pass for data."""
    return np.random.default_rng(seed).integers(1, 256, size, np.uint8).tobytes()


def command(*words):
    return [sys.executable, "-m", "gdmrelay", *map(str, words)]


def run(folder, line, *more, status=0, stdin=b""):
    """Run `line` in `folder`. Returns what it wrote to its two outputs."""
    result = subprocess.run(
        command(*line.split(), *more),
        cwd=folder,
        input=stdin,
        capture_output=True,
        timeout=PATIENCE_S,
    )
    errors = result.stderr.decode()
    assert result.returncode == status, errors + result.stdout.decode(errors="replace")[-3000:]
    assert "Traceback" not in errors
    return result.stdout, errors


def read_json(path):
    return json.loads(Path(path).read_text())


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def count_in(path, text):
    return Path(path).read_text().count(text) if os.path.exists(path) else 0


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


class Running:
    """A program in the background, whose messages are collected in a file."""

    def __init__(self, folder, line, *more, **streams):
        self._path = Path(folder) / f"{line.split()[0]}-{time.monotonic_ns()}.txt"
        with self._path.open("wb") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file} | streams
            self.process = subprocess.Popen(command(*line.split(), *more), cwd=folder, **streams)

    @property
    def text(self):
        return self._path.read_text()

    def wait_for(self, words):
        wait_until(lambda: self.process.poll() is not None or words in self.text)
        assert words in self.text, self.text
        return self

    def ends_with(self, status):
        assert self.process.wait(PATIENCE_S) == status, self.text
        assert "Traceback" not in self.text, self.text

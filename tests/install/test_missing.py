# SPDX-License-Identifier: GPL-3.0-or-later
"""Where something is not installed, a command names it and the way to get it."""

import re
import subprocess
import sys
import tomllib

import pytest

from gdmrelay import requirements
from gdmrelay.radio import emulated
from grc_tools import ROOT

# Python treats a module that is None in sys.modules as one that it cannot find.
WITHOUT = """
import sys
sys.modules.update(dict.fromkeys(sys.argv[1].split(",")))
from gdmrelay.cli.main import main
sys.exit(main(sys.argv[2:]))
"""
GNU_RADIO = "gnuradio,pmt"


def run_without(modules, line, folder):
    words = [sys.executable, "-c", WITHOUT, modules, *line.split()]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=240)


@pytest.mark.parametrize(
    ("modules", "line", "words"),
    [
        (GNU_RADIO, "demo", "needs GNU Radio"),
        (GNU_RADIO, "source --radio file:x.cf32 --pattern --rounds 1", "needs GNU Radio"),
        (GNU_RADIO, "testbed simulated --pattern --rounds 1", "needs GNU Radio"),
        (GNU_RADIO, "experiment out --profile simulated --rounds 1", "needs GNU Radio"),
        ("tqdm", "simulate", "apt-get install python3-tqdm"),
        ("zmq", "source --radio file:x.cf32 --input zmq:ipc://in", "pip install pyzmq"),
    ],
)
def test_a_command_says_in_one_line_what_it_needs(tmp_path, modules, line, words):
    result = run_without(modules, line, tmp_path)
    assert result.returncode == 2 and words in result.stderr and result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("modules", "status", "words"),
    [
        (GNU_RADIO, 1, "FAIL  blocks and radios need GNU Radio"),
        ("numpy", 1, "python3-numpy"),
        ("tqdm", 1, "FAIL  the Python package tqdm is missing"),
        ("loky", 0, "warn  the Python package loky is missing"),
    ],
)
def test_doctor_names_what_is_missing(tmp_path, modules, status, words):
    result = run_without(modules, "doctor", tmp_path)
    assert result.returncode == status and words in result.stdout, result.stdout + result.stderr


def test_every_requirement_can_be_named():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["radio"]
    known = {package.pip for package in requirements.PACKAGES.values()}
    assert {re.match(r"[\w-]+", line)[0] for line in wanted} == known


def test_an_emulated_device_that_cannot_be_built_names_its_packages(tmp_path, monkeypatch):
    monkeypatch.setattr(emulated, "_CHECKOUT", tmp_path)
    monkeypatch.setenv("CXX", "c++ -nostdinc")
    with pytest.raises(OSError, match=r"^[^\n]*sudo apt-get install libzmq3-dev .*libhackrf-dev"):
        emulated.child_environment([emulated.HACKRF], "ipc://air", "source")

# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands of the tutorial and of the page on strategies, run as they are printed."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gdmrelay.sim import load_result

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


@pytest.fixture
def follow(tmp_path):
    """Runs a page's commands in a copy of the checkout's files, and gives their statuses."""
    for name in ("README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    def run(page):
        for line in "".join(blocks(page, "sh")).splitlines():
            words = shlex.split(line)
            if words[1] == "grc":  # a window; the examples' own tests run the flowgraph
                assert (ROOT / "apps" / words[2]).exists()
                continue
            if words[0] == "./gr-gdmrelay":
                words[:1] = [sys.executable, "-P", "-m", "gdmrelay"]
            done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
            yield line, done

    return run


def last_ser(path):
    return load_result(path).points[-1].ser


def test_the_tutorial(tmp_path, follow):
    (tmp_path / "gentle.py").write_text(*blocks("tutorial.md", "python"))
    for line, done in follow("tutorial.md"):
        lossy = "rayleigh" in line and "--feedback" not in line
        assert done.returncode == lossy, line + done.stderr
    rates = {path.stem: last_ser(path) for path in tmp_path.glob("*.json")}
    assert rates["best"] < rates["gentle"] < rates["paper"] / 2 < rates["alone"] / 100


def test_the_page_on_strategies(tmp_path, follow):
    (code,) = blocks("strategies.md", "python")
    assert (ROOT / "examples/threshold.py").read_text().endswith(code)
    for line, done in follow("strategies.md"):
        assert done.returncode == 0, line + done.stderr
    assert last_ser(tmp_path / "threshold.json") < last_ser(tmp_path / "df.json") / 2

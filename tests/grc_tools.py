# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs grcc, and what it makes, without touching the user's home."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@functools.cache
def _home():
    home = tempfile.TemporaryDirectory(prefix="gdmrelay-home-")
    run_program(sys.executable, ROOT / "tools/first_flowgraph.py", env=_environment(home.name))
    return home


def _environment(home):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("XDG_")}
    return {**inherited, "HOME": home, "XDG_RUNTIME_DIR": home}


def companion_environment(**more):
    """One home serves a whole test process, so that Companion reads its block library once."""
    return {
        **_environment(_home().name),
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
        **{name: str(value) for name, value in more.items()},
    }


def run_program(*words, env=None, cwd=None):
    """Its output and errors together. It has to succeed."""
    done = subprocess.run(
        list(map(str, words)),
        env=env or companion_environment(),
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=550,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def compile_flowgraph(path, out_dir):
    """The program that grcc makes of a flowgraph, which must give no warning."""
    output = run_program(sys.executable, shutil.which("grcc"), "-o", out_dir, path)
    assert "warning" not in output.lower() and "error" not in output.lower(), output
    return Path(output.rpartition(">>> Generating: ")[2].splitlines()[0])

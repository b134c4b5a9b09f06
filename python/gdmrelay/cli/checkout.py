# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the source checkout, for the commands whose files are not installed."""

from pathlib import Path


def checkout_root() -> Path:
    root = Path(__file__).resolve().parents[3]
    if not (root / "gr-gdmrelay").is_file() or not (root / "tests").is_dir():
        raise ValueError("this command needs the sources: run ./gr-gdmrelay in a clone")
    return root

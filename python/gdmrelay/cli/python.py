# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the Python interpreter that has this module."""

import os
import sys


def run(words: list[str]) -> int:
    os.execv(sys.executable, [sys.executable, *words])

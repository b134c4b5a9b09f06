# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the test suite. Arguments go to pytest; without any, it uses every core."""

import os

from gdmrelay.cli import python
from gdmrelay.cli.checkout import checkout_root


def run(words: list[str]) -> int:
    os.chdir(checkout_root())
    return python.run(["-m", "pytest", *(words or ["-n", "auto", "--dist", "worksteal"])])

# SPDX-License-Identifier: GPL-3.0-or-later
"""What the channel emulator costs, since every end-to-end run goes through it."""

import time
from collections.abc import Iterator
from pathlib import Path

from bench.harness import Row
from gdmrelay.node.profile import load_profile
from gdmrelay.node.testbed import run_testbed

_HARDWARE = Path(__file__).parents[1] / "hardware"


def rows(quick: bool) -> Iterator[Row]:
    for name, rounds in (("simulated", 200), ("emulated-usrp", 200), ("emulated-hackrf", 12)):
        path, rounds = _HARDWARE / f"{name}.toml", rounds // 4 if quick else rounds
        words = ["--pattern", f"--rounds={rounds}"]
        cpu_s, wall_s = time.process_time(), time.perf_counter()
        outcome = run_testbed(path, words, words, {"air": {"fault": []}}, say=lambda line: None)
        cpu_s, wall_s = time.process_time() - cpu_s, time.perf_counter() - wall_s
        if outcome.status:
            raise OSError(f"the testbed of {path.name} ended with status {outcome.status}")
        air_s = rounds * load_profile(path).network.round_s()
        detail = f"{air_s:.1f} s of rounds took {wall_s:.1f} s, start-up included"
        yield Row(
            f"the emulator's CPU time for each emulated second, {name}",
            cpu_s / air_s,
            "s",
            detail=detail,
        )

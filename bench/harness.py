# SPDX-License-Identifier: GPL-3.0-or-later
"""What every benchmark shares: a result row, interleaved timing and the machine's description."""

import os
import platform
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gdmrelay import _kernels

# Not ru_maxrss, which a process inherits from its parent.
_MEASURED = (
    "import sys; from gdmrelay.cli.main import main; status = main(sys.argv[1:]);"
    "print(open('/proc/self/status').read()); sys.exit(status)"
)


@dataclass(frozen=True)
class Row:
    """One figure, its target if it has one, and the raw measurements behind it."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool | None:
        if self.at_least is None and self.at_most is None:
            return None
        high_enough = self.at_least is None or self.value >= self.at_least
        return bool(high_enough and (self.at_most is None or self.value <= self.at_most))

    def __str__(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = {None: "", True: "met", False: "MISSED"}[self.met]
        figure = f"{self.value:>9.4g} {self.unit:<7}"
        return f"  {self.name:<58}{figure} {target:<8} {verdict:<6} {self.detail}".rstrip()


def interleaved(
    *jobs: Callable[[], object], repeats: int = 21, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Median seconds of each job. They take turns, so a change in load meets them all alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, taken in zip(jobs, times, strict=True):
            start = clock()
            job()
            taken.append(clock() - start)
    # The first turn only warms caches.
    return [statistics.median(taken[1:]) for taken in times]


def peak_mb(folder: Path | str, line: str) -> float:
    """The most memory that one of our commands holds, when it is run in `folder`."""
    words = [sys.executable, "-c", _MEASURED, *line.split()]
    result = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    peak = re.search(r"VmHWM:\s*(\d+) kB", result.stdout)
    if result.returncode or not peak:
        raise OSError(f"`{line}` failed: {result.stderr}")
    return int(peak[1]) * 1024 / 1e6


def stolen_s() -> float:
    """How long, so far, the host of a virtual machine has kept each core waiting."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def machine() -> dict[str, object]:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return {
        "cpu": model[1] if model else platform.machine(),
        "cores": os.cpu_count(),
        "instruction_set": _kernels.instruction_set(),
    }

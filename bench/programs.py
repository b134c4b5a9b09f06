# SPDX-License-Identifier: GPL-3.0-or-later
"""The programs as processes: their memory, and a megabyte through the testbed."""

import os
import re
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from bench.harness import Row, peak_mb
from gdmrelay.node.testbed import run_testbed

_PROFILE = Path(__file__).resolve().parents[1] / "hardware" / "simulated.toml"
_NODES = ("source", "relay", "destination")


def _peak_mb(folder: Path, line: str) -> float:
    # Few samples to a symbol, and of 8 bits, keep the recordings small.
    return peak_mb(folder, f"{line} --samples-per-symbol=2 --guard=0 --quiet")


def _peaks_mb(folder: Path, sent: str, received: str, flags: str = "") -> list[float]:
    """The destination hears the source alone, so that every round has a dead relay."""
    source = _peak_mb(folder, f"source --radio file:s.ci8 {sent} {flags}")
    lines = (
        f"relay --radio file:s.ci8 --tx-radio file:r.ci8 {flags}",
        f"destination --radio file:s.ci8 {received} --log log {flags}",
    )
    with ThreadPoolExecutor() as pool:
        return [source, *pool.map(lambda line: _peak_mb(folder, line), lines)]


def _write_input(folder: Path, size: int) -> bytes:
    data = np.random.default_rng(1).bytes(size)
    (folder / "in").write_bytes(data)
    return data


def _growth(title: str, small: list[float], large: list[float]) -> Row:
    pairs = list(zip(_NODES, small, large, strict=True))
    detail = ", ".join(f"{node} {before:.0f} to {after:.0f} MB" for node, before, after in pairs)
    ratio = max(after / before for _, before, after in pairs)
    return Row(f"peak memory, {title}", ratio, "×", at_most=1.05, detail=detail)


def _memory(folder: Path, quick: bool) -> Iterator[Row]:
    size, rounds = (100_000, 300) if quick else (1_000_000, 10_000)
    peaks = []
    for factor in (1, 10):
        _write_input(folder, factor * size)
        peaks.append(_peaks_mb(folder, "--input in", "--output out"))
    for node, peak in zip(_NODES, peaks[1], strict=True):
        yield Row(f"peak memory of the {node}, {size / 1e5:g} MB file", peak, "MB", at_most=300)
    yield _growth("at ten times the input", *peaks)
    short = "--frame-len 160 --frames-per-slot 1"
    peaks = [
        _peaks_mb(folder, f"--pattern --rounds {n * rounds}", "--pattern", short) for n in (1, 10)
    ]
    yield _growth(f"{10 * rounds:,} rounds against {rounds:,}", *peaks)


def _transfer(folder: Path, size: int, *, kill: bool) -> Row:
    data, output = _write_input(folder, size), folder / "copy"
    output.unlink(missing_ok=True)
    over = threading.Event()

    def kill_half_way(pid: int) -> None:
        while not over.wait(0.02):
            if output.exists() and output.stat().st_size > size / 2:
                os.kill(pid, signal.SIGKILL)
                return

    def say(line: str) -> None:
        if kill and (match := re.fullmatch(r"relay2: process (\d+)", line)):
            threading.Thread(target=kill_half_way, args=[int(match[1])]).start()

    began_s = time.perf_counter()
    try:
        outcome = run_testbed(_PROFILE, [f"--input={folder}/in"], [f"--output={output}"], say=say)
    finally:
        over.set()
    copy = output.read_bytes().ljust(size, b"\0") if output.exists() else bytes(size)
    wrong = np.count_nonzero(np.frombuffer(copy, np.uint8) != np.frombuffer(data, np.uint8))
    bursts = outcome.stats["destination"]["bursts"]
    return Row(
        f"{size / 1e6:g} MB, two relays, no direct link{', one killed' * kill}: wrong",
        wrong,
        "bytes",
        at_most=0,
        detail=f"bursts {bursts}, statuses {list(outcome.statuses.values())}, "
        f"{time.perf_counter() - began_s:.0f} s",
    )


def rows(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _memory(Path(folder), quick)
        for kill in (False, True):
            yield _transfer(Path(folder), 100_000 if quick else 1_000_000, kill=kill)

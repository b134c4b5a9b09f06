# SPDX-License-Identifier: GPL-3.0-or-later
"""The combiner block against GNU Radio's own differential receiver, and the demo's memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr

import gdmrelay
from bench.harness import Row, interleaved
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import propagate

FMT = gdmrelay.FrameFormat(order=4, block_len=16, frame_len=512)
_LOOP_FRAMES = 64


def _link(top: gr.top_block, seed: int, frames: int, item_len: int) -> Any:
    """The last block of a source of noisy frames, in items of `item_len` samples."""
    sent = gdmrelay.modulate(FMT, random_symbols(FMT.order, 1, 0, _LOOP_FRAMES, FMT.data_len))
    heard = propagate(sent, np.full((_LOOP_FRAMES, 1), 10, np.complex64), seed)
    source = blocks.vector_source_c(heard.ravel().tolist(), True, item_len)
    head = blocks.head(8 * item_len, frames * FMT.frame_len // item_len)
    top.connect(source, head)
    return head


def _ours(frames: int) -> gr.top_block:
    top, combiner = gr.top_block(), gdmrelay.combiner(FMT, 1, relay_snr_db=20)
    for port in range(2):
        top.connect(_link(top, port, frames, FMT.frame_len), (combiner, port))
    top.connect(combiner, blocks.null_sink(FMT.data_len))
    return top


def _theirs(frames: int) -> gr.top_block:
    top = gr.top_block()
    decoder = digital.constellation_decoder_cb(digital.constellation_qpsk().base())
    top.connect(_link(top, 0, frames, 1), digital.diff_phasor_cc(), decoder, blocks.null_sink(1))
    return top


def _combiner_rows(quick: bool) -> Iterator[Row]:
    frames, repeats = (30_000, 3) if quick else (200_000, 7)
    millions = frames * FMT.data_len / 1e6
    for unit, clock, target in (("s", time.perf_counter, 2), ("CPU-s", time.process_time, None)):
        ours, theirs = interleaved(
            lambda: _ours(frames).run(), lambda: _theirs(frames).run(), repeats=repeats, clock=clock
        )
        yield Row(
            f"combiner block, N = 1, over diff_phasor + decoder, per {unit}",
            theirs / ours,
            "×",
            at_least=target,
            detail=f"{millions / ours:.0f} against {millions / theirs:.0f} Msym/{unit}",
        )


def _demo_peak_mb(size: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(np.random.default_rng(1).bytes(size))
        words = [sys.executable, "-m", "gdmrelay", "demo", "file"]
        process = subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise ChildProcessError(f"the demo ended with status {process.returncode}")
    return usage.ru_maxrss / 1024


def rows(quick: bool) -> Iterator[Row]:
    yield from _combiner_rows(quick)
    size = 1 if quick else 5
    small, large = (_demo_peak_mb(n * 10**6) for n in (size, 10 * size))
    yield Row(
        "demo: peak memory with a file ten times the size",
        large / small,
        "×",
        at_most=1.1,
        detail=f"{small:.0f} MB for {size} MB, {large:.0f} MB for {10 * size} MB",
    )

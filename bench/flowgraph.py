# SPDX-License-Identifier: GPL-3.0-or-later
"""The combiner block against GNU Radio's own differential receiver, and the demo's memory."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr

import gdmrelay
from bench.harness import Row, interleaved, peak_mb
from gdmrelay.blocks.base import DONE, Items, SyncBlock
from gdmrelay.blocks.combining import INPUT_BYTES
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import propagate

FMT = gdmrelay.FrameFormat(order=4, block_len=16, frame_len=512)
_LOOP_FRAMES = 64

Feed = Callable[[gr.top_block, np.ndarray, int], Any]


class _loop_source(SyncBlock):
    """Copies `items` out again and again, `count` in all: about the least that a source can do."""

    def __init__(self, items: np.ndarray, count: int) -> None:
        super().__init__("loop", [], [(np.complex64, items.shape[1])])
        self._items, self._count, self._done = items, count, 0

    def work(self, _: Items, outputs: Items) -> int:
        out, filled = outputs[0][: self._count - self._done], 0
        while filled < len(out):
            part = self._items[(self._done + filled) % len(self._items) :][: len(out) - filled]
            out[filled : filled + len(part)] = part
            filled += len(part)
        self._done += filled
        return filled or DONE


def _copied(top: gr.top_block, items: np.ndarray, count: int) -> Any:
    return _loop_source(items, count)


def _stock(top: gr.top_block, items: np.ndarray, count: int) -> Any:
    """GNU Radio's own way. It costs more than the combiner, which needs it twice."""
    head = blocks.head(items[0].nbytes, count)
    top.connect(blocks.vector_source_c(items.ravel().tolist(), True, items.shape[1]), head)
    return head


def _heard(seed: int) -> np.ndarray:
    sent = gdmrelay.modulate(FMT, random_symbols(FMT.order, 1, 0, _LOOP_FRAMES, FMT.data_len))
    return propagate(sent, np.full((_LOOP_FRAMES, 1), 10, np.complex64), seed)


def _ours(feed: Feed, frames: int) -> None:
    top, combiner = gr.top_block(), gdmrelay.combiner(FMT, 1, relay_snr_db=20)
    for port in range(2):
        top.connect(feed(top, _heard(port), frames), (combiner, port))
    top.connect(combiner, blocks.null_sink(FMT.data_len))
    gdmrelay.run_graph(top)


def _theirs(feed: Feed, frames: int, large_buffers: bool) -> None:
    top, phasor = gr.top_block(), digital.diff_phasor_cc()
    decoder = digital.constellation_decoder_cb(digital.constellation_qpsk().base())
    link = feed(top, _heard(0).reshape(-1, 1), frames * FMT.frame_len)
    if large_buffers:
        for block in (link, phasor, decoder):
            block.set_min_output_buffer(0, INPUT_BYTES // 2 // gr.sizeof_gr_complex)
    top.connect(link, phasor, decoder, blocks.null_sink(1))
    gdmrelay.run_graph(top)


def _combiner_rows(quick: bool) -> Iterator[Row]:
    frames, repeats = (30_000, 3) if quick else (150_000, 7)
    millions = frames * FMT.data_len / 1e6
    wall, cpu = time.perf_counter, time.process_time
    # A call into either receiver is costly, so only equal buffers compare the receivers.
    for name, feed, large_buffers, clock in (
        ("combiner, N = 1, over diff_phasor + decoder, equal buffers", _copied, True, wall),
        ("  for each CPU-second", _copied, True, cpu),
        ("  with the baseline's default buffers", _copied, False, wall),
        ("  with those, and vector_source + head on each link", _stock, False, wall),
    ):
        jobs = (partial(_ours, feed, frames), partial(_theirs, feed, frames, large_buffers))
        ours, theirs = interleaved(*jobs, repeats=repeats, clock=clock)
        detail = f"{millions / ours:.0f} against {millions / theirs:.0f} Msym/s"
        yield Row(name, theirs / ours, "×", detail=detail)


def _demo_peak_mb(size: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(np.random.default_rng(1).bytes(size))
        return peak_mb(folder, "demo file")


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

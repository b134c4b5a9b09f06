# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC decoder: its speed beside gr-fec's decoders."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, fec, gr

from bench.belief_propagation import noisy_words
from bench.harness import Row, interleaved
from gdmrelay.link.codec import Codec
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.ldpc import LdpcCode

_OUR_SNR_DB = 1.6  # where one word in a hundred fails
_THEIR_SNR_DB = 4.0  # where gr-fec's decoders have it much easier
_GR_FEC_CODES = ("n_1100_k_0442_gap_24", "n_1800_k_0902_gap_28")


def _gr_fec(decoder: Any, words: int, as_bytes: bool) -> tuple[Callable[[], None], int]:
    """A job that decodes the all-zero word in noise, and the information bits that it gives."""
    size, noise_var = fec.get_decoder_input_size(decoder), 10 ** (-_THEIR_SNR_DB / 10)
    soft = noise_var**0.5 * np.random.default_rng(1).standard_normal(words * size) - 1
    if as_bytes:
        source = blocks.vector_source_b(np.clip(128 + 48 * soft, 0, 255).astype(np.uint8).tolist())
    else:
        source = blocks.vector_source_f(soft.tolist())
    top, sink = gr.top_block(), blocks.vector_sink_b()
    block = fec.decoder(decoder, 1 if as_bytes else gr.sizeof_float, 1)
    top.connect(source, block, sink)

    def job() -> None:
        source.rewind()
        sink.reset()
        top.run()

    job()
    if not sink.data() or np.mean(sink.data()) > 1e-3:
        raise OSError("gr-fec's decoder does not decode, so its rate would mean nothing")
    return job, len(sink.data())


def _decoders(quick: bool) -> Iterator[Row]:
    code, words = LdpcCode(512, 1022), 1000 if quick else 5000
    data, llrs = noisy_words(code, _OUR_SNR_DB, words, 1)
    per = (code.decode(llrs).data != data).any(axis=1).mean()
    viterbi = fec.cc_decoder.make(4096, 7, 2, [79, 109], 0, -1, fec.CC_TERMINATED, False)
    jobs = [(lambda: code.decode(llrs), words * code.k), _gr_fec(viterbi, words // 8, True)]
    for name in _GR_FEC_CODES:
        path = Path(gr.prefix(), "share/gnuradio/fec/ldpc", f"{name}.alist")
        decoder = fec.ldpc_decoder.make(str(path), max_iterations=50)
        jobs.append(_gr_fec(decoder, 3 if quick else 10, False))
    seconds = interleaved(*(job for job, _ in jobs), repeats=3, clock=time.process_time)
    ours, cc, *ldpc = (bits / s / 1e6 for (_, bits), s in zip(jobs, seconds, strict=True))
    yield Row("LDPC (1022, 512), one core", ours, "Mbit/s", detail=f"word error rate {per:.3f}")
    for name, rate, least in (("LDPC", max(ldpc), 10), ("Viterbi", cc, 0.5)):
        title = f"  over gr-fec's {name} decoder"
        yield Row(title, ours / rate, "×", at_least=least, detail=f"{rate:.3g} Mbit/s")


def _on_noise() -> Row:
    codec = Codec(FrameFormat(), "1/2")
    noise = np.random.default_rng(1).standard_normal((500, 1022), np.float32)
    jobs = [lambda scale=scale: codec.decode(scale * noise) for scale in (0.1, 2, 4, 100)]
    worst_s = max(interleaved(*jobs, repeats=3, clock=time.process_time)) / len(noise)
    return Row("a word of noise, at the worst of four scales", 1e6 * worst_s, "µs")


def rows(quick: bool) -> Iterator[Row]:
    yield from _decoders(quick)
    yield _on_noise()

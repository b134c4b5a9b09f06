# SPDX-License-Identifier: GPL-3.0-or-later
"""How near the decoder is to exact belief propagation, and that no wrong packet passes."""

import math
from collections.abc import Iterator

import numpy as np

from bench.belief_propagation import noisy_words, word_errors
from bench.harness import Row
from gdmrelay.link.chain import Chain
from gdmrelay.link.codec import Codec
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.strategy import Link
from gdmrelay.phy.fading import propagate
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.ldpc import LdpcCode
from gdmrelay.phy.modem import modulate

_BATCH = 500
# Each rate's k and n in the default format, and an Es/N0 at which a few words in a hundred fail.
_CODES = {
    "1/3": (680, 2044, -1.2),
    "1/2": (512, 1022, 1.4),
    "2/3": (680, 1022, 3.3),
    "5/6": (848, 1022, 5.5),
}


def _gap(rate: str, words: int) -> Row:
    """The SNR at which ours fails as often as exact belief propagation, on the same noise."""
    k, n, snr_db = _CODES[rate]
    code, steps_db, seeds = LdpcCode(k, n), np.arange(-2, 7) * 0.05, range(words // _BATCH)
    exact = sum(word_errors(code, *noisy_words(code, snr_db, _BATCH, seed)) for seed in seeds)
    ours = np.zeros(len(steps_db))
    for (index, step_db), seed in ((step, seed) for step in enumerate(steps_db) for seed in seeds):
        data, llrs = noisy_words(code, snr_db + step_db, _BATCH, seed)
        decoded = code.decode(llrs)
        ours[index] += (~decoded.converged | (decoded.data != data).any(axis=1)).sum()
    gap_db = float(np.interp(-math.log(exact + 0.5), -np.log(ours + 0.5), steps_db))
    detail = f"at {snr_db} dB, {exact} and {ours[2]:.0f} of {words} words fail"
    return Row(
        f"rate {rate}: loss to exact belief propagation", gap_db, "dB", at_most=0.2, detail=detail
    )


def _wrong_packets(packets: int) -> Row:
    chain, rng = Chain(Codec(FrameFormat(), "1/2"), ReceiverSettings()), np.random.default_rng(1)
    wrong = lost = 0
    for seed in range(packets // _BATCH):
        rows = rng.integers(256, size=(_BATCH, chain.codec.data_len), dtype=np.uint8)
        gains = 10 ** (1.9 / 20) * np.exp(2j * np.pi * rng.random(_BATCH))
        frames = propagate(modulate(chain.fmt, chain.codec.encode(rows)), gains, seed)
        decoded, ok = chain.decode([Link(frames, 1.0)])
        wrong += np.count_nonzero((decoded != rows).any(axis=1) & ok)
        lost += np.count_nonzero(~ok)
    detail = f"of {packets} at 1.9 dB without fading, where {lost} were lost"
    return Row("wrong packets delivered", wrong, "", at_most=0, detail=detail)


def rows(quick: bool) -> Iterator[Row]:
    for rate in _CODES:
        yield _gap(rate, 500 if quick else 3000)
    yield _wrong_packets(20_000 if quick else 1_000_000)

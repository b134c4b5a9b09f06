# SPDX-License-Identifier: GPL-3.0-or-later
"""Known data to send, and the count of what came back wrong."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdmrelay import _kernels
from gdmrelay.phy import arrays, checks, streams
from gdmrelay.phy.arrays import Symbols
from gdmrelay.phy.frame import MAX_FRAME_LEN, check_order


def random_symbols(order: int, seed: int, first_frame: int, count: int, data_len: int) -> Symbols:
    """Uniform symbols, uint8 (count, data_len), for the frames from `first_frame` on."""
    count = checks.integer("count", count, 0, 2**31)
    out = np.empty((count, checks.integer("data_len", data_len, 1, MAX_FRAME_LEN)), np.uint8)
    stream = streams.stream(seed, streams.SYMBOLS, first_frame)
    _kernels.random_symbols(check_order(order), *stream, out)
    return out


def count_errors(
    sent: ArrayLike, decided: ArrayLike
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Symbol errors and Gray bit errors in each frame of two arrays (..., data_len).

    >>> [int(count) for count in count_errors([0, 1, 2], [0, 3, 1])]
    [2, 3]
    """
    truth = arrays.symbols("sent", sent, 256, None)
    guess = arrays.symbols("decided", decided, 256, None)
    if guess.shape != truth.shape:
        raise ValueError(f"decided must have the shape of sent, {truth.shape}, not {guess.shape}")
    counts = np.empty((2, *truth.shape[:-1]), np.int64)
    _kernels.count_errors(truth, guess, counts)
    return counts[0], counts[1]

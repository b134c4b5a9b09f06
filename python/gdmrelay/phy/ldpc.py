# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR low-density parity-check (LDPC) code of 3GPP TS 38.212, and a layered decoder."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdmrelay import _ldpc
from gdmrelay.phy import arrays, checks
from gdmrelay.phy.arrays import Floats, Symbols

MAX_INFO_BITS: int = _ldpc.MAX_INFO_BITS
MAX_ITERATIONS = 40


class Decoded(NamedTuple):
    """What the decoder makes of each word."""

    #: uint8 (words, data_len), its best guess even where it has not converged.
    data: Symbols
    #: Whether all parity checks hold. A wrong word can satisfy them too, so add a CRC.
    converged: NDArray[np.bool_]
    iterations: NDArray[np.int32]
    #: If asked for, what the code adds to each sent bit's LLR. The sum is the posterior LLR.
    extrinsic: Floats | None


class LdpcCode:
    """`k` information bits in `n` sent ones, with the standard's rate matching and interleaver.

    The base graph and lifting size are the standard's choice, and the redundancy version is 0.

    Args:
        k: a multiple of 8 from 24 to 8448.
        n: a multiple of `bits_per_symbol`, for a rate from 0.2 to 0.95.
        bits_per_symbol: the depth of the bit interleaver, 1 to 8.
        places: makes a word of several code blocks, or reorders one. Symbol i of the blocks, laid
            end to end, is symbol `places[i]` of the word.
        whitening: a bit for each bit of the word, which is inverted where this is 1.

    >>> code = LdpcCode(k=32, n=96)
    >>> bits = code.encode([list(b"LDPC")])
    >>> llrs = 8.0 * bits - 4
    >>> llrs[0, :20] = 0
    >>> code.decode(llrs).data.tobytes()
    b'LDPC'
    """

    def __init__(
        self,
        k: int,
        n: int,
        bits_per_symbol: int = 1,
        *,
        places: np.ndarray | None = None,
        whitening: np.ndarray | None = None,
    ) -> None:
        self.k = checks.integer("k", k, 24, MAX_INFO_BITS)
        self.n = checks.integer("n", n, -(-20 * self.k // 19), 5 * self.k)
        self.bits_per_symbol = checks.integer("bits_per_symbol", bits_per_symbol, 1, 8)
        if k % 8 or n % bits_per_symbol:
            raise ValueError(
                f"k must be a multiple of 8 and n of {bits_per_symbol}, not {k} and {n}"
            )
        if places is None:
            places = np.arange(n // bits_per_symbol)
        if whitening is None:
            whitening = np.zeros(len(places) * bits_per_symbol)
        self._layout = places.astype(np.int32), (whitening != 0).astype(np.uint8)
        self._core = _ldpc.Code(self.k, self.n, self.bits_per_symbol, *self._layout)
        self.data_len: int = len(places) * self.bits_per_symbol // self.n * self.k // 8
        self.word_bits: int = len(whitening)
        self.base_graph: int = self._core.base_graph
        self.lifting: int = self._core.lifting

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_core"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._core = _ldpc.Code(self.k, self.n, self.bits_per_symbol, *self._layout)

    def encode(self, data: ArrayLike) -> Symbols:
        """Bytes (words, data_len), highest bit first, to uint8 (words, symbols).

        Each number holds `bits_per_symbol` sent bits, the first one highest.
        """
        labels: Symbols = self._core.encode(byte_rows("data", data, self.data_len))
        return labels

    def decode(
        self, llrs: ArrayLike, max_iterations: int = MAX_ITERATIONS, *, soft: bool = False
    ) -> Decoded:
        """Decode ln P(1)/P(0) of the sent bits, (words, word_bits). `soft` asks for `extrinsic`.

        A word stops early when its checks hold, or when they stop improving. A NaN counts as 0,
        and a magnitude above 62.5 as 62.5.
        """
        checks.integer("max_iterations", max_iterations, 1, 1000)
        rows = llr_rows(llrs, self.word_bits)
        return Decoded(*self._core.decode(rows, max_iterations, soft))

    def parity_checks(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One code block's graph, for other decoders: the check and the variable of each edge,
        and the variable of each sent bit. Variables from `k` to the first parity bit are zero."""
        row, column, shift = np.array(self._core.circulants).T[:, :, None]
        lane = np.arange(self.lifting)
        variables = column * self.lifting + (lane + shift) % self.lifting
        return (row * self.lifting + lane).ravel(), variables.ravel(), np.array(self._core.sent)


def _rows(name: str, array: np.ndarray, length: int) -> np.ndarray:
    if array.ndim != 2 or array.shape[1] != length:
        raise ValueError(f"{name} must have shape (n, {length}), not {array.shape}")
    return array


def byte_rows(name: str, value: ArrayLike, length: int) -> Symbols:
    """`value` as contiguous uint8 (n, length)."""
    array = _rows(name, arrays.numbers(name, value, "ui", "bytes"), length)
    if array.dtype == np.uint8:
        return np.ascontiguousarray(array)
    return arrays.below(name, array, 256)


def llr_rows(value: ArrayLike, length: int) -> Floats:
    """`value` as contiguous float32 (n, length)."""
    array = _rows("llrs", arrays.numbers("llrs", value, "fi", "real numbers"), length)
    return arrays.contiguous(array, np.float32)

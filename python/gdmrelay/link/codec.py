# SPDX-License-Identifier: GPL-3.0-or-later
"""Words: rows of bytes to whole frames and back, with a CRC-32 and a channel code.

A word knows nothing of packet headers. docs/coding.md gives its layout.
"""

import functools
import math
import zlib
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdmrelay.phy import arrays, checks, gray, ldpc
from gdmrelay.phy.arrays import Floats, Symbols
from gdmrelay.phy.frame import FrameFormat, check_format

#: A code's place here is its number in a burst's header.
CODES = ("none", "1/3", "1/2", "2/3", "5/6")
CRC_LEN = 4
# A word spans as many frames as it needs for this many information bits. A shorter code would
# be weaker, and would spend too much on headers.
_MIN_UNCODED_BITS, _MIN_CODED_BITS = 256, 508
_SYMBOL_OF_LABEL = gray.to_symbols(np.arange(256)).tobytes()
_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2

Flags = NDArray[np.bool_]


class SoftWords(NamedTuple):
    rows: Symbols
    ok: Flags
    #: What the code adds to each LLR, in their shape. The sum is the posterior LLR.
    extrinsic: Floats


def check_code(code: object) -> str:
    """`code`, which has to be one of CODES."""
    return checks.choice("code", code, CODES)


@functools.cache
def _whitening_period() -> np.ndarray:
    """PRBS-15: w[n] = w[n-14] xor w[n-15], after fifteen ones."""
    bits = [1] * 15
    for _ in range(2**15 - 1 - 15):
        bits.append(bits[-14] ^ bits[-15])
    return np.array(bits, np.uint8)


def whitening(bits: int) -> np.ndarray:
    return np.resize(_whitening_period(), bits)


def _spread(symbols: int) -> np.ndarray:
    """A permutation that takes neighbours far apart: a wrong reference spoils a run of symbols."""
    stride = round(_GOLDEN_SECTION * symbols)
    while math.gcd(stride, symbols) != 1:
        stride += 1
    return np.arange(symbols, dtype=np.int64) * stride % symbols


@functools.lru_cache(maxsize=32)
def _ldpc_code(symbols: int, bits_per_symbol: int, rate: Fraction) -> ldpc.LdpcCode:
    """The fewest equal code blocks that fill a word of `symbols`."""
    blocks = math.ceil(symbols * bits_per_symbol * rate / ldpc.MAX_INFO_BITS)
    each = symbols // blocks
    n = each * bits_per_symbol
    return ldpc.LdpcCode(
        8 * math.floor(n * rate / 8 + Fraction(1, 2)),
        n,
        bits_per_symbol,
        places=_spread(symbols)[: blocks * each],
        whitening=whitening(symbols * bits_per_symbol),
    )


def _crcs(rows: np.ndarray) -> np.ndarray:
    """uint8 (n, 4), big-endian."""
    crcs = np.fromiter(map(zlib.crc32, rows), ">u4", len(rows))
    return crcs.view(np.uint8).reshape(-1, CRC_LEN)


def check_crcs(words: np.ndarray) -> tuple[Symbols, Flags]:
    """Rows of bytes without the CRC-32 at their end, and whether it is theirs."""
    rows = np.ascontiguousarray(words[:, :-CRC_LEN])
    return rows, np.asarray((_crcs(rows) == words[:, -CRC_LEN:]).all(axis=1))


class Codec:
    """Protects `data_len` bytes in each word of `frames_per_word` frames of `fmt`.

    `code` is `none`, or the rate of the 5G NR LDPC code: `1/3`, `1/2`, `2/3` or `5/6`. A codec
    has no state, so threads may share one.

    >>> from gdmrelay import combine_llr, modulate
    >>> codec = Codec(FrameFormat(), "1/2")
    >>> codec.frames_per_word, codec.data_len
    (1, 60)
    >>> sent = modulate(codec.fmt, codec.encode(np.full((1, 60), 7)))
    >>> sent[:, 100:200] = 0
    >>> rows, ok = codec.decode(combine_llr(codec.fmt, sent, noise_var=0.1))
    >>> ok.tolist(), rows[0, :3].tolist()
    ([True], [7, 7, 7])
    """

    def __init__(self, fmt: FrameFormat, code: str = "none") -> None:
        self.fmt = check_format(fmt)
        self.code = check_code(code)
        rate = Fraction(1 if code == "none" else code)
        self._frame_bits = fmt.data_len * fmt.bits_per_symbol
        least = _MIN_UNCODED_BITS if code == "none" else _MIN_CODED_BITS
        self.frames_per_word: int = math.ceil(least / (self._frame_bits * rate))
        self._word_bits = self.frames_per_word * self._frame_bits
        self._whitening = whitening(self._word_bits)
        self.ldpc: ldpc.LdpcCode | None = None
        if code != "none":
            self.ldpc = _ldpc_code(self.frames_per_word * fmt.data_len, fmt.bits_per_symbol, rate)
        self.data_len: int = (self.ldpc.data_len if self.ldpc else self._word_bits // 8) - CRC_LEN
        labels = gray.to_labels(np.arange(fmt.order))
        bits = np.unpackbits(labels[:, None], axis=1)[:, -fmt.bits_per_symbol :]
        self._llrs_of_symbol = np.where(bits, 4, -4).astype(np.float32)

    def __repr__(self) -> str:
        return f"Codec({self.fmt!r}, {self.code!r})"

    def encode(self, rows: ArrayLike) -> Symbols:
        """Bytes (n, data_len) to symbols, uint8 (n · frames_per_word, fmt.data_len)."""
        data = ldpc.byte_rows("rows", rows, self.data_len)
        words = np.concatenate([data, _crcs(data)], axis=1)
        labels = self.ldpc.encode(words) if self.ldpc else self._uncoded_labels(words)
        symbols = bytearray(labels.data).translate(_SYMBOL_OF_LABEL)  # faster than indexing
        return np.frombuffer(symbols, np.uint8).reshape(-1, self.fmt.data_len)

    def decode(
        self, llrs: ArrayLike, max_iterations: int = ldpc.MAX_ITERATIONS
    ) -> tuple[Symbols, Flags]:
        """The bytes (n, data_len) of whole words, and whether each passed its CRC.

        `llrs` is (n · frames_per_word, bits of a frame), as `combine_llr` gives them. A row that
        failed holds the decoder's best guess. A word of zeros, which is an erasure, never passes.
        """
        rows, ok, _ = self._decode(llrs, max_iterations, soft=False)
        return rows, ok

    def decode_soft(self, llrs: ArrayLike, max_iterations: int = ldpc.MAX_ITERATIONS) -> SoftWords:
        """As `decode`, and with what the code says of each sent bit."""
        rows, ok, extrinsic = self._decode(llrs, max_iterations, soft=True)
        if extrinsic is None:
            extrinsic = np.zeros((len(rows), self._word_bits), np.float32)
        return SoftWords(rows, ok, extrinsic.reshape(-1, self._frame_bits))

    def frames_of(self, words: Flags) -> Flags:
        """A flag for each word, as one for each of their frames."""
        return words.repeat(self.frames_per_word)

    def hard_llrs(self, symbols: ArrayLike) -> Floats:
        """LLRs for decided symbols (frames, fmt.data_len). They decode about 2 dB worse."""
        decided = arrays.symbols("symbols", symbols, self.fmt.order, self.fmt.data_len)
        return self._llrs_of_symbol.take(decided, axis=0).reshape(-1, self._frame_bits)

    def intact(self, symbols: ArrayLike) -> Flags:
        """For each frame of decided symbols, whether its word passes the CRC."""
        return np.repeat(self.decode(self.hard_llrs(symbols))[1], self.frames_per_word)

    def _decode(
        self, llrs: ArrayLike, max_iterations: int, soft: bool
    ) -> tuple[Symbols, Flags, Floats | None]:
        frames = ldpc.llr_rows(llrs, self._frame_bits)
        if len(frames) % self.frames_per_word:
            raise ValueError(
                f"llrs must hold whole words of {self.frames_per_word} frames, not {len(frames)}"
            )
        received = frames.reshape(-1, self._word_bits)
        if self.ldpc:
            words, ok, _, extrinsic = self.ldpc.decode(received, max_iterations, soft=soft)
        else:
            ones = received > 0
            words = np.packbits(ones ^ self._whitening, axis=1)[:, : self.data_len + CRC_LEN]
            ok, extrinsic = np.asarray((ones | (received < 0)).any(axis=1)), None
        rows, passed = check_crcs(words)
        return rows, ok & passed, extrinsic

    def _uncoded_labels(self, words: np.ndarray) -> np.ndarray:
        bits = np.zeros((len(words), self._word_bits), np.uint8)
        bits[:, : 8 * words.shape[1]] = np.unpackbits(words, axis=1)
        bits ^= self._whitening
        labels = np.zeros(bits.size // self.fmt.bits_per_symbol, np.uint8)
        for column in bits.reshape(-1, self.fmt.bits_per_symbol).T:
            labels += labels + column
        return labels

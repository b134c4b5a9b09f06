# SPDX-License-Identifier: GPL-3.0-or-later
"""What the samples' values alone tell: clipping, and which sample type their bytes really have."""

from typing import NamedTuple

import numpy as np

from gdmrelay.phy.arrays import Samples

#: SigMF's names of the usual sample types, with the type of I and of Q.
SAMPLE_TYPES = {
    "cu8": "u1",
    "ci8": "i1",
    "ci16_le": "<i2",
    "ci16_be": ">i2",
    "cu16_le": "<u2",
    "ci32_le": "<i4",
    "cf32_le": "<f4",
    "cf32_be": ">f4",
    "cf64_le": "<f8",
}
_BLOCK = 1 << 12  # values
_SPIKE = 4  # how much more often than its neighbour the outermost level of a clipped signal comes
_NONSENSE_BITS = 7.3  # in each byte; received samples take fewer, random bytes more
_TEST_BYTES, _TESTS, _TEST_BINS = 1 << 12, 24, 64


class Reading(NamedTuple):
    """Bytes that were read as the type `assumed`, if they are of the type `actual`."""

    assumed: str
    actual: str
    samples: Samples
    #: The bits saved in each byte when they are described as this type.
    gain_bits: float
    #: Whether the bytes make sense as this type, and none as the assumed one.
    is_plain: bool


def clipped_share(samples: Samples) -> float:
    """The share of I and Q values that sit at a limit, where that share is highest."""
    parts = samples.view(np.float32)
    parts = parts[np.isfinite(parts)]
    if len(parts) < _BLOCK:
        return 0.0
    low, high = float(parts.min()), float(parts.max())
    at_limit, inner = (parts == low) | (parts == high), parts[(parts > low) & (parts < high)]
    if len(inner):
        nearest = np.count_nonzero((inner == inner.min()) | (inner == inner.max()))
        # Bytes of the wrong sign crowd at the limits too, but leave the middle empty.
        has_middle = (np.abs(inner - np.float32((high + low) / 2)) < (high - low) / 4).any()
        if np.count_nonzero(at_limit) < _SPIKE * nearest or not has_middle:
            return 0.0
    elif not 0.1 < np.mean(parts == high) < 0.9:
        return 0.0
    if high < low + 0.9 and len(np.unique(inner)) < 32:  # faint noise has few levels too
        return 0.0
    return float(at_limit[: len(parts) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1).max())


def crowds_full_scale(samples: Samples) -> bool:
    """A quick sign of clipping, or of bytes of the wrong sign."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(samples.view(np.float32))
        return np.count_nonzero(sizes > 0.93) > 0.002 * len(sizes) and not (sizes > 1.01).any()


def possible_bytes(samples: Samples) -> list[tuple[str, bytes]]:
    """The narrowest types that give exactly these samples, each with the bytes it takes."""
    for names in (("ci8", "cu8"), ("ci16_le",)):
        found = []
        for name in names:
            part = np.dtype(SAMPLE_TYPES[name])
            with np.errstate(all="ignore"):
                levels = samples.view(np.float32) * np.float64(_full_scale(part))
                levels += _full_scale(part) * (part.kind == "u")
                whole = levels.astype(part)
                found += [(name, whole.tobytes())] * np.array_equal(whole, levels)
        if found:
            return found
    return [("cf32_le", samples.tobytes())]


def better_readings(assumed: str, raw: bytes) -> list[Reading]:
    """Other types that make more sense of `raw` than the assumed one, the likeliest first."""
    blocks = np.frombuffer(raw, np.uint8, len(raw) // _TEST_BYTES * _TEST_BYTES)
    blocks = blocks.reshape(-1, _TEST_BYTES)
    blocks = blocks[(blocks[:, 16:] != blocks[:, :-16]).mean(axis=1) > 0.05]  # not silence
    if not len(blocks):
        return []
    blocks = blocks[:: -(-len(blocks) // _TESTS)].copy()
    costs = {name: _bits_per_byte(blocks, np.dtype(part)) for name, part in SAMPLE_TYPES.items()}
    limit = costs.get(assumed, 8.0)
    names = sorted((name for name in costs if costs[name] < limit), key=costs.__getitem__)
    plain = {name for name in names if costs[name] + 0.5 < _NONSENSE_BITS < limit}
    return [
        Reading(assumed, name, _decode(raw, name), limit - costs[name], name in plain)
        for name in names[:2]
    ]


def _full_scale(part: np.dtype) -> float:
    return 1.0 if part.kind == "f" else 2.0 ** (8 * part.itemsize - 1)


def _decode(raw: bytes, name: str) -> Samples:
    part = np.dtype(SAMPLE_TYPES[name])
    values = np.frombuffer(raw, part, len(raw) // (2 * part.itemsize) * 2)
    with np.errstate(all="ignore"):
        scaled = values.astype(np.float32) / np.float32(_full_scale(part))
        return (scaled - np.float32(part.kind == "u")).view(np.complex64)


def _bits_per_byte(blocks: np.ndarray, part: np.dtype) -> float:
    """What it takes to describe each row as Gaussian samples of any spectrum: at most about 8."""
    with np.errstate(all="ignore"):
        values = blocks.view(part).astype(float)
        step_bits = np.zeros(len(values))
        if part.kind == "f":
            if not (np.abs(values) < 1e18).all():
                return 16.0
            sizes = np.log2(np.where(values == 0, 1, np.abs(values))).sum(axis=1)
            sizes /= np.maximum(np.count_nonzero(values, axis=1), 1)
            step_bits = sizes - np.finfo(part).nmant - 0.5
        rows = values.view(complex).reshape(len(values), -1, _TEST_BINS)
        rows = rows - rows.mean(axis=(1, 2), keepdims=True)
        powers = (np.abs(np.fft.fft(rows)) ** 2).mean(axis=1) / (2 * _TEST_BINS)
        least = 4.0 ** step_bits[:, None] / 12
        spread_bits = np.log2(2 * np.pi * np.e * (powers + least)).mean(axis=1) / 2
    return float(np.mean(spread_bits - step_bits)) / part.itemsize

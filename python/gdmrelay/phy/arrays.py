# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' arrays, checked and put in the form that the kernels take."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdmrelay import _kernels
from gdmrelay.phy.frame import FrameFormat

Samples = NDArray[np.complex64]
Symbols = NDArray[np.uint8]
Floats = NDArray[np.float32]


@lru_cache(maxsize=64)
def kernel_format(fmt: FrameFormat) -> Any:
    return _kernels.Format(
        fmt.order, fmt.block_len, fmt.frame_len, fmt.rho_normal, fmt.rho_reference, True
    )


def numbers(name: str, value: object, kinds: str, wanted: str) -> np.ndarray:
    """`value` as an array whose dtype is of one of numpy's `kinds`."""
    if isinstance(value, np.ndarray):
        array = value
    else:
        try:
            array = np.asarray(value, dtype=complex if _is_ragged(value) else None)
        except ValueError:
            raise ValueError(f"{name} must be an array of {wanted}, with equal rows") from None
    if array.dtype.kind not in kinds and array.size:
        raise TypeError(f"{name} must hold {wanted}, not {array.dtype.name}")
    return array


def _is_ragged(value: object) -> bool:
    # NumPy before 1.24 only warns of such a list, unless it is given a dtype.
    rows = value if isinstance(value, (list, tuple)) else ()
    return len({len(row) if is_sequence(row) else -1 for row in rows}) > 1


def _check_rows(name: str, array: np.ndarray, length: int | None, unit: str) -> None:
    if array.ndim == 0 or array.shape[-1] == 0 or length not in (None, array.shape[-1]):
        raise ValueError(
            f"{name} must have shape (..., {length or 'n'}), one frame of {unit} in each row, "
            f"not {array.shape}"
        )


def samples(name: str, value: ArrayLike, frame_len: int | None) -> Samples:
    """`value` as contiguous complex64 (..., frame_len)."""
    array = numbers(name, value, "c", "complex samples")
    _check_rows(name, array, frame_len, "samples")
    return contiguous(array, np.complex64)


def contiguous(array: np.ndarray, dtype: type) -> np.ndarray:
    """`array` as the kernels take it, copied only if it has to be."""
    if array.dtype == dtype and (flags := array.flags).c_contiguous and flags.aligned:
        return array
    # What is too large for a float becomes infinite, which the kernels expect.
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(array, dtype, order="C")


def symbols(name: str, value: ArrayLike, order: int, data_len: int | None) -> Symbols:
    """`value` as contiguous uint8 (..., data_len), each in 0 … order−1."""
    array = numbers(name, value, "ui", "whole numbers")
    _check_rows(name, array, data_len, "symbols")
    return below(name, array, order)


def below(name: str, array: np.ndarray, limit: int) -> Symbols:
    """An integer array as contiguous uint8, each in 0 … limit−1."""
    may_exceed = array.size and (array.dtype != np.uint8 or limit < 256)
    if may_exceed and (int(array.max()) >= limit or (array.dtype.kind == "i" and array.min() < 0)):
        wide = array.astype(float)
        where = tuple(map(int, np.argwhere((wide < 0) | (wide >= limit))[0]))
        raise ValueError(
            f"{name} must be from 0 to {limit - 1}, but has {array[where]} at index {where}"
        )
    return np.asarray(array, np.uint8, order="C")


def output(out: np.ndarray | None, shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """A new array, or the caller's `out` if the kernels can fill that."""
    if out is None:
        return np.empty(shape, dtype)
    if not isinstance(out, np.ndarray) or out.dtype != dtype:
        raise TypeError(f"out must be an array of {np.dtype(dtype).name}")
    if out.shape != shape or not out.flags.carray:
        raise ValueError(f"out must be writable, C-contiguous and of shape {shape}")
    return out


def is_sequence(value: object) -> bool:
    return isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0)


def link_table(
    name: str,
    value: Any,
    links: int,
    shape: tuple[int, ...],
    limits: tuple[float, float],
    missing: float,
    each: str = "link",
) -> Floats:
    """One row for each link, with one column or one for each frame.

    `value` is one entry for all links or a sequence with one for each. An entry is a number,
    None (which becomes `missing`), or an array of `shape` with a number for each frame.
    """
    entries = value if is_sequence(value) else [value] * links
    if len(entries) != links:
        raise ValueError(
            f"{name} must be one number, or one for each {each} ({links}), not {len(entries)}"
        )
    rows = [missing if entry is None else _entry(name, entry, shape, limits) for entry in entries]
    if np.ndarray not in map(type, rows):
        return np.array(rows, np.float32)[:, None]
    table = np.empty((links, math.prod(shape)), np.float32)
    for link, row in enumerate(rows):
        table[link] = row
    return table


def _entry(
    name: str, entry: object, shape: tuple[int, ...], limits: tuple[float, float]
) -> float | np.ndarray:
    low, high = limits
    if isinstance(entry, float) and low <= entry <= high:
        return entry
    array = numbers(name, entry, "fiu", "real numbers")
    outside = ~((array >= low) & (array <= high))
    if outside.any():
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {array[outside].flat[0]}")
    if array.ndim == 0:
        return float(array)
    if array.shape != shape:
        raise ValueError(
            f"{name} for one link must be a number or have the frames' shape {shape}, "
            f"not {array.shape}"
        )
    return np.asarray(array).reshape(-1)

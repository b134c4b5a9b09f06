# SPDX-License-Identifier: GPL-3.0-or-later
"""Calls a user's strategy, and turns each of its faults into one error with the user's line."""

import contextlib
import functools
import linecache
import os
import site
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from gdmrelay.link.strategy import Link, Setup, Strategy, active_setup
from gdmrelay.phy.arrays import Floats
from gdmrelay.phy.estimation import estimate_link
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import Forwarded
from gdmrelay.phy.reports import NO_REPORT

_LIBRARIES = tuple(
    os.path.join(str(folder), "")
    for folder in (
        Path(__file__).parents[1],
        Path(os.__file__).parent,
        Path(np.__file__).parents[1],
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
)
_IMPOSSIBLE = -1e30  # stands for −∞, and leaves room for sums in single precision
_MAX_AMPLITUDE = 1e6


class StrategyError(ValueError):
    """A fault in a user's strategy."""


class _BadResult(Exception):
    """Says what was returned, and what should have been."""


def is_library(file: str) -> bool:
    """Whether code belongs to Python, to an installed package or to us, and not to the user."""
    return file.startswith((*_LIBRARIES, "<frozen", "<__array_function__"))


def _place(file: str, line: int | None) -> str:
    text = linecache.getline(file, line or 0).strip()
    return f"{file}:{line}" + (f" (`{text}`)" if text else "")


@contextlib.contextmanager
def blame_user(what: str, called: CodeType | None = None) -> Iterator[None]:
    """`called` is blamed if none of the user's lines ran, as with a wrong number of arguments."""
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [(x.filename, x.lineno) for x in traceback.extract_tb(error.__traceback__)]
        lines += [(called.co_filename, called.co_firstlineno)] if called and len(lines) <= 2 else []
        own = [line for line in lines if not is_library(line[0])] or lines
        place, reason = _place(*own[-1]), str(error)
        if isinstance(error, SyntaxError) and error.filename:
            place, reason = _place(error.filename, error.lineno), error.msg
        reason = " ".join(reason.split())
        raise StrategyError(f"{what} raised {type(error).__name__} at {place}: {reason}") from error


def guarded_forward(strategy: Strategy, setup: Setup, link: Link) -> Forwarded:
    fmt = setup.codec.fmt
    check = functools.partial(_checked_forwarded, fmt, _is_heard(link))
    return _call(strategy, "forward", setup, lambda: _own_copy(fmt, link), check)


def guarded_combine(strategy: Strategy, setup: Setup, links: Sequence[Link]) -> Floats:
    fmt = setup.codec.fmt
    check = functools.partial(
        _checked_likelihoods, fmt, np.any(list(map(_is_heard, links)), axis=0)
    )
    return _call(strategy, "combine", setup, lambda: [_own_copy(fmt, x) for x in links], check)


def _call(
    strategy: Strategy,
    name: str,
    setup: Setup,
    argument: Callable[[], Any],
    check: Callable[[Any], Any],
) -> Any:
    what, method = f"strategy {type(strategy).__name__}.{name}", getattr(strategy, name)
    code = getattr(method, "__code__", None)
    line = code and code.co_firstlineno

    def note_return(frame: Any, event: str, _: object) -> None:
        nonlocal line
        if event == "return" and frame.f_code is code:
            line = frame.f_lineno

    def run() -> Any:
        # A division by an erased frame's power is harmless, and the result is checked anyway.
        with blame_user(what, code), np.errstate(all="ignore"):
            return method(setup.codec.fmt, argument())

    token = active_setup.set(setup)
    try:
        return check(run())
    except _BadResult as fault:
        # Watching for the return costs time, so it is done only in a second call.
        profiler = sys.getprofile()
        sys.setprofile(note_return)
        try:
            run()
        finally:
            sys.setprofile(profiler)
        place = f" at {_place(code.co_filename, line)}" if code else ""
        raise StrategyError(f"{what}{place} returned {fault}") from None
    finally:
        active_setup.reset(token)


def _is_heard(link: Link) -> np.ndarray:
    parts = link.frames.view(np.float32)
    power = np.einsum("fk,fk->f", parts, parts)
    return np.isfinite(power) & (power > 0)


def _own_copy(fmt: FrameFormat, link: Link) -> Link:
    """The same form wherever the strategy runs, and nothing that others still read."""
    frames, count = link.frames.copy(), len(link.frames)
    frames[~_is_heard(link)] = 0
    noise_var = link.noise_var
    if noise_var is None:
        noise_var = np.nan_to_num(estimate_link(fmt, frames).noise_var, nan=1.0)
    reports = NO_REPORT if link.reports is None else link.reports
    return Link(frames, np.full(count, noise_var, np.float32), np.full(count, reports, np.uint8))


def _array(value: object, what: str, kinds: str, shape: tuple[int, ...]) -> np.ndarray:
    wanted = f"it has to return {what}, an array of shape {shape} here"
    try:
        array = np.asarray(value)
    except ValueError:
        raise _BadResult(f"a ragged {type(value).__name__}; {wanted}") from None
    if array.dtype == object or not array.ndim:
        raise _BadResult(f"{'None' if value is None else f'a {type(value).__name__}'}; {wanted}")
    if array.shape != shape:
        raise _BadResult(f"the shape {array.shape}; {wanted}")
    if array.dtype.kind not in kinds:
        raise _BadResult(f"{array.dtype.name} values; {wanted}")
    return array


def _codes(value: object, what: str, shape: tuple[int, ...], limit: int) -> np.ndarray:
    codes = _array(value, f"{what} as integers", "ui", shape)
    if codes.size and not 0 <= codes.min() <= codes.max() < limit:
        raise _BadResult(f"{what} outside 0 to {limit - 1}")
    return codes.astype(np.uint8)


def _checked_forwarded(fmt: FrameFormat, heard: np.ndarray, result: object) -> Forwarded:
    sent, symbols, reports = result if isinstance(result, Forwarded) else (result, None, None)
    count = len(heard)
    sent = _array(sent, "complex frames", "cf", (count, fmt.frame_len))
    with np.errstate(over="ignore", invalid="ignore"):
        frames = np.array(sent, np.complex64, order="C")
    frames[~heard] = 0
    largest = np.abs(frames.view(np.float32)).max(initial=0)
    if not np.isfinite(largest):
        raise _BadResult("NaN or infinite samples; a frame of zeros is silence")
    if largest > _MAX_AMPLITUDE:
        raise _BadResult(f"samples as large as {largest:.1e}; the source's mean power is 1")
    if symbols is not None:
        symbols = _codes(symbols, "symbols", (count, fmt.data_len), fmt.order)
    if reports is None:
        reports = np.full(count, NO_REPORT)
    reports = _codes(reports, "report codes (see encode_report)", (count,), NO_REPORT + 1)
    return Forwarded(frames, symbols, reports)


def _checked_likelihoods(fmt: FrameFormat, heard: np.ndarray, result: object) -> Floats:
    """With the best value of each symbol at 0."""
    shape = (len(heard), fmt.data_len, fmt.order)
    values = _array(result, "real log-likelihoods", "fiu", shape)
    values = values.astype(np.result_type(values.dtype, np.float32))
    values[~heard] = 0
    best = functools.reduce(np.maximum, np.moveaxis(values, -1, 0))  # far faster than max(axis=-1)
    if not np.isfinite(best).all():
        raise _BadResult(
            "NaN or infinite log-likelihoods; note that a frame that was not heard is all zeros"
        )
    values -= best[..., None]
    return np.maximum(values, _IMPOSSIBLE, out=values).astype(np.float32, copy=False)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags that the commands for error-rate curves share."""

import argparse
import math
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import TypeVar

from gdmrelay.sim.results import MAX_POINTS

T = TypeVar("T")


def snr_values(text: str) -> list[float]:
    """SNRs from a value, a range that includes its stop, or a comma list of either.

    >>> snr_values("-5:10:5,0.1:0.3:0.1")
    [-5.0, 0.0, 5.0, 10.0, 0.1, 0.2, 0.3]
    """
    values: list[float] = []
    for item in text.replace("−", "-").split(","):
        try:
            numbers = [Decimal(part) for part in item.split(":")]
        except InvalidOperation:
            numbers = []
        if len(numbers) not in (1, 3) or not all(n.is_finite() and abs(n) < 1e6 for n in numbers):
            raise argparse.ArgumentTypeError(
                f"{item!r} is neither a number of dB nor START:STOP:STEP, such as 0:30:5"
            )
        start, stop, step = numbers if len(numbers) == 3 else (*numbers, *numbers, Decimal(1))
        if not step or (stop - start) * step < 0:
            raise argparse.ArgumentTypeError(
                f"the range {item} is empty: its step has to lead from START to STOP"
            )
        if abs(stop - start) >= abs(step) * (MAX_POINTS - len(values)):
            raise argparse.ArgumentTypeError(f"a curve has at most {MAX_POINTS} points")
        values += [float(start + n * step) for n in range(math.floor((stop - start) / step) + 1)]
    return values


def comma_list(convert: Callable[[str], T]) -> Callable[[str], tuple[T, ...]]:
    def listed(text: str) -> tuple[T, ...]:
        return tuple(convert(item) for item in text.split(","))

    listed.__name__ = f"{convert.__name__} or list"  # argparse quotes it in its error
    return listed


def add_network_options(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Add the flags that `simulate` and `theory` share. Returns the group's `add_argument`."""
    add = parser.add_argument_group("network").add_argument
    add("--relays", type=int, default=1, metavar="N", help="0 to 32 (default 1)")
    add(
        "--snr",
        type=snr_values,
        default="0:30:5",
        metavar="DB",
        help="mean Es/N0 of the direct link: a value, a list or START:STOP:STEP (default 0:30:5)",
    )
    add(
        "--relay-gain-db",
        type=comma_list(float),
        metavar="DB",
        help="added on every link of a relay's branch (default 0)",
    )
    add(
        "--last-hop-gain-db",
        type=comma_list(float),
        metavar="DB",
        help="added besides on the link from a relay to the destination (default 0)",
    )
    add("--error-free", type=int, metavar="R", help="so many relays never err (default 0)")
    return add


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("workers")
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="processes to use (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers instead")

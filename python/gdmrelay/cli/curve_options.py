# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags that the commands for error-rate curves share."""

import argparse
import itertools
import math
from collections.abc import Callable
from decimal import Decimal

from gdmrelay.cli.parsing import Listed
from gdmrelay.phy import units
from gdmrelay.sim.results import MAX_POINTS


def _levels(item: str) -> list[float]:
    """A number of dB, or a range that includes its stop.

    >>> _levels("0.1:0.3:0.1")
    [0.1, 0.2, 0.3]
    """
    try:
        numbers = [Decimal(repr(units.real("level_db", part))) for part in item.split(":")]
    except ValueError:
        numbers = []
    if not 0 < len(numbers) <= 3 or not all(n.is_finite() and abs(n) < 1e6 for n in numbers):
        raise ValueError(f"{item!r} is neither a number of dB nor START:STOP:STEP, such as 0:30:5")
    if len(numbers) == 1:
        return [float(numbers[0])]
    if len(numbers) == 2:
        meant = _written(*numbers, Decimal(1).copy_sign(numbers[1] - numbers[0]))
        raise ValueError(f"a range is START:STOP:STEP, and {item} lacks one; did you mean {meant}?")
    start, stop, step = numbers
    _check_order(item, start, stop, step)
    if not (points := _points(start, stop, step)):
        raise ValueError(f"the range {item} is empty: its step has to lead from START to STOP")
    _check_size(points)
    return [float(start + n * step) for n in range(points)]


def _points(start: Decimal, stop: Decimal, step: Decimal) -> int:
    return max(0, math.floor((stop - start) / step) + 1) if step else 0


def _written(*numbers: Decimal) -> str:
    return ":".join(f"{number.normalize():f}" for number in numbers)


def _check_order(item: str, start: Decimal, stop: Decimal, step: Decimal) -> None:
    """Refuse a range that makes more sense as MATLAB's START:STEP:STOP."""
    points, swapped = _points(start, stop, step), _points(start, step, stop)
    if swapped <= max(points, 1):
        return
    only_ours_ends_on_stop = (
        points > 1 and start + (points - 1) * step == stop and start + (swapped - 1) * stop != step
    )
    if not only_ours_ends_on_stop:
        raise ValueError(
            f"a range is START:STOP:STEP, so {item} has {points} point{'s' * (points != 1)}; "
            f"did you mean {_written(start, step, stop)}? If not, list the values"
        )


def _check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise ValueError(f"a curve has at most {MAX_POINTS} points")


def _curve(ranges: list[list[float]]) -> list[float]:
    _check_size(sum(map(len, ranges)))
    return list(itertools.chain(*ranges))


#: The type of a flag that takes levels in dB: values and ranges.
snr_values = Listed(_levels, _curve)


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
        type=Listed(float),
        metavar="DB",
        help="added on every link of a relay's branch (default 0)",
    )
    add(
        "--last-hop-gain-db",
        type=Listed(float),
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

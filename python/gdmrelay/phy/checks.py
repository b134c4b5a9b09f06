# SPDX-License-Identifier: GPL-3.0-or-later
"""Argument checks whose errors name the argument and what it accepts."""

import math
import numbers
from collections.abc import Collection


def integer(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int in low … high."""
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {value}")
    return int(value)


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float in low … high."""
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {value}")
    if not low <= number <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value}")
    return number


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """`value`, which has to be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value

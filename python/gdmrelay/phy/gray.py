# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray labels: neighbouring PSK symbols differ in one bit."""

import numpy as np
from numpy.typing import ArrayLike

from gdmrelay.phy import arrays
from gdmrelay.phy.arrays import Symbols


def _checked(name: str, value: ArrayLike) -> Symbols:
    return arrays.below(name, arrays.numbers(name, value, "ui", "whole numbers"), 256)


def to_labels(symbols: ArrayLike) -> Symbols:
    """The bits, as one number, that each symbol index carries.

    >>> to_labels([0, 1, 2, 3]).tolist()
    [0, 1, 3, 2]
    """
    indices = _checked("symbols", symbols)
    return indices ^ (indices >> np.uint8(1))


_SYMBOL_OF_LABEL = np.argsort(to_labels(np.arange(256))).astype(np.uint8)


def to_symbols(labels: ArrayLike) -> Symbols:
    """The symbol index that carries each label."""
    return _SYMBOL_OF_LABEL[_checked("labels", labels)]

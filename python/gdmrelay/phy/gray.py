# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray labels: neighbouring PSK symbols differ in one bit."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from gdmrelay.phy import arrays
from gdmrelay.phy.arrays import Floats, Symbols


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


def to_llrs(likelihoods: Floats) -> Floats:
    """ln P(1)/P(0) of each label's bits, highest first, from log-likelihoods (..., symbols, M).

    >>> to_llrs(np.log([[0.1, 0.1, 0.4, 0.4]])).round(2).tolist()[1]
    0.0
    """
    *shape, symbols, order = likelihoods.shape
    bits, labels = order.bit_length() - 1, to_labels(np.arange(order))
    llrs = np.empty((*shape, symbols, bits), np.float32)
    for place in range(bits):
        is_one = labels >> (bits - 1 - place) & 1
        zero, one = (
            functools.reduce(
                np.logaddexp, (likelihoods[..., x] for x in np.flatnonzero(is_one == bit))
            )
            for bit in (0, 1)
        )
        llrs[..., place] = one - zero
    return llrs.reshape(*shape, symbols * bits)

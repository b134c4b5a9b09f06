# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame format: PSK order, block length, frame length and the two symbol powers."""

import math
from dataclasses import dataclass, field

from gdmrelay.phy import checks

ORDERS = (2, 4, 8, 16, 32, 64)
MAX_FRAME_LEN = 65536
MAX_RELAYS = 32


def check_order(order: object) -> int:
    """`order` as one of the supported PSK orders."""
    value = checks.integer("order", order, ORDERS[0], ORDERS[-1])
    if value not in ORDERS:
        raise ValueError(f"order must be one of {', '.join(map(str, ORDERS))}, not {order}")
    return value


def best_powers(block_len: int, max_peak_db: float | None = None) -> tuple[float, float]:
    """(ρ_R, ρ_N) with the lowest error rate at a mean power of 1.

    Without a limit, ρ_R = L/(1+√(L−1)). The error rate has one minimum in ρ_R, so under a limit
    on the peak-to-mean ratio the best choice is the limit itself.

    >>> round(best_powers(8)[1], 5)
    0.82938
    """
    block_len = checks.integer("block_len", block_len, 1, MAX_FRAME_LEN)
    reference = block_len / (1 + math.sqrt(block_len - 1))
    if max_peak_db is not None:
        reference = min(reference, 10 ** (checks.real("max_peak_db", max_peak_db, 0, 100) / 10))
    return reference, (block_len - reference) / (block_len - 1) if block_len > 1 else 1.0


@dataclass(frozen=True, init=False)
class FrameFormat:
    """How a GDM frame is laid out. Every node of a network needs the same one.

    Args:
        order: PSK order M, a power of two from 2 to 64.
        block_len: L, one reference symbol and L−1 normal symbols. 1 is ordinary DPSK.
        frame_len: transmitted symbols, 2 to 65536. The first carries no data.
        rho_normal: power of a normal symbol; 1 gives equal powers. By default the best one.
        max_peak_db: instead of `rho_normal`, the best powers whose peak stays within this
            many dB of the mean.

    >>> round(FrameFormat(order=4, block_len=16, frame_len=512).peak_db, 1)
    5.2
    """

    order: int
    block_len: int
    frame_len: int
    rho_normal: float
    rho_reference: float = field(init=False, repr=False, compare=False)

    def __init__(
        self,
        order: int = 4,
        block_len: int = 16,
        frame_len: int = 512,
        rho_normal: float | None = None,
        max_peak_db: float | None = None,
    ) -> None:
        block_len = checks.integer("block_len", block_len, 1, MAX_FRAME_LEN)
        if rho_normal is None:
            rho_normal = best_powers(block_len, max_peak_db)[1]
        elif max_peak_db is not None:
            raise ValueError("rho_normal and max_peak_db both set the powers: give only one")
        else:
            rho_normal = _checked_rho_normal(rho_normal, block_len)
        vars(self).update(
            order=check_order(order),
            block_len=block_len,
            frame_len=checks.integer("frame_len", frame_len, 2, MAX_FRAME_LEN),
            rho_normal=rho_normal,
            rho_reference=block_len - (block_len - 1) * rho_normal,
        )

    @property
    def data_len(self) -> int:
        """Data symbols in a frame."""
        return self.frame_len - 1

    @property
    def bits_per_symbol(self) -> int:
        return self.order.bit_length() - 1

    @property
    def peak_db(self) -> float:
        """How far the strongest symbol lies above the mean power."""
        return 10 * math.log10(max(self.rho_reference, self.rho_normal))


def _checked_rho_normal(value: float, block_len: int) -> float:
    rho_normal = checks.real("rho_normal", value)
    if block_len == 1:
        if rho_normal != 1:
            raise ValueError("rho_normal must be 1 when block_len is 1: there is no normal symbol")
    elif min(rho_normal, block_len - (block_len - 1) * rho_normal) < 1e-6:
        raise ValueError(
            f"rho_normal must be above 0 and below {block_len / (block_len - 1):.6g} when "
            f"block_len is {block_len}, to leave both kinds of symbol some power, not {value}"
        )
    return rho_normal


def check_format(fmt: object) -> FrameFormat:
    """`fmt`, which has to be a FrameFormat."""
    if not isinstance(fmt, FrameFormat):
        raise TypeError(f"fmt must be a gdmrelay.FrameFormat, not {type(fmt).__name__}")
    return fmt

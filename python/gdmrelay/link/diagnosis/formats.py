# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds a sender's frame format from the check value in its headers.

Many formats share each value. They are tried in the order of how likely a user is to choose
them, and a packet that passes its CRC proves one.
"""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gdmrelay.link.burst import Fields, checked_bits, format_check
from gdmrelay.link.diagnosis.probe import Sighting, Tuning, probe
from gdmrelay.phy.frame import MAX_FRAME_LEN, ORDERS, FrameFormat, best_powers

_BLOCK_LENS = sorted({*range(1, 65), *(2**n for n in range(13)), 80, 96, 100, 160, 200, 320})
_PEAKS_DB = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_TRIALS = 40
_LEAST_SYMBOLS = 3000  # of a burst, to hold a few packets
_SPARE_BITS = 5  # an unproven guess is wrong about once in 2⁵


def guess_format(
    fields: Fields, ours: FrameFormat, sighting: Sighting | None
) -> tuple[FrameFormat | None, bool]:
    """The format that `fields` stand for, if one can be named, and whether a packet proved it."""
    ranked = sorted(set(_candidates(fields, ours)))[:_TRIALS]
    formats = [FrameFormat(*numbers[1:]) for numbers in ranked]
    if sighting:
        for fmt in formats:
            samples = sighting.samples[: 4 * (_LEAST_SYMBOLS + 2 * fmt.frame_len)]
            if (again := probe(samples, Tuning(4, 0), fmt)) and again.has_packet:
                return fmt, True
    likely = ranked and ranked[0][0] <= checked_bits(fields).bit_length() - _SPARE_BITS
    return formats[0] if likely else None, False


def has_best_powers(fmt: FrameFormat) -> bool:
    return fmt.rho_normal == best_powers(fmt.block_len)[1]


def _candidates(fields: Fields, ours: FrameFormat) -> Iterator[tuple[float, int, int, int, float]]:
    """Formats with the right check value, each after the bits that it takes to describe."""
    mask = checked_bits(fields)
    by_effect = np.argsort(_length_effects() & mask, kind="stable").reshape(mask + 1, -1)
    for order in ORDERS:
        for block_len in {*_BLOCK_LENS, ours.block_len}:
            round_block = block_len & (block_len - 1) == 0
            cost = 2.5 * (order != ours.order)
            cost += (block_len != ours.block_len) * (3.5 if round_block else 8)
            for rho, rho_cost in _powers(block_len, ours, any_power=not cost):
                # The check is linear in the bits of frame_len, so it can be solved for them.
                wanted = (fields.format_check ^ format_check(order, block_len, 0, rho)) & mask
                for frame_len in by_effect[wanted].tolist():
                    total = cost + rho_cost + _length_cost(frame_len, ours)
                    if frame_len > 1 and total < 24:
                        yield total, order, block_len, frame_len, rho


def _powers(block_len: int, ours: FrameFormat, any_power: bool) -> Iterator[tuple[float, float]]:
    usual = has_best_powers(ours)
    yield best_powers(block_len)[1], 0.0 if usual else 1.0
    if block_len == 1:
        return
    yield 1.0, 2.0
    for peak_db in _PEAKS_DB:
        yield best_powers(block_len, peak_db)[1], 6.0
    highest = block_len / (block_len - 1) - 1e-3
    if ours.rho_normal < highest:
        yield ours.rho_normal, 6.0 if usual else 0.0
    if any_power:
        for thousandths in range(1, int(1000 * highest)):
            yield thousandths / 1000, 11.0 if thousandths % 10 else 8.0


def _length_cost(frame_len: int, ours: FrameFormat) -> float:
    if frame_len == ours.frame_len:
        return 0
    if frame_len & (frame_len - 1) == 0:
        return 3.5
    return frame_len.bit_length() + 2 - 4 * (frame_len % 32 < 2 or frame_len % 50 == 0)


@functools.cache
def _length_effects() -> NDArray[np.int64]:
    """How each frame_len below 2¹⁶ changes the check value."""
    effects = np.zeros(1, np.int64)
    while len(effects) < MAX_FRAME_LEN:
        bit_effect = format_check(0, 0, len(effects), 0) ^ format_check(0, 0, 0, 0)
        effects = np.concatenate([effects, effects ^ bit_effect])
    return effects

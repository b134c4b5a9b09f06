# SPDX-License-Identifier: GPL-3.0-or-later
"""Counter-based random numbers: a frame's depend on the seed and its index, and on nothing else.

So neither the scheduler's cuts nor the number of workers can change a result. One seed may serve
all three purposes, whose streams are independent.
"""

from gdmrelay.phy import checks

NOISE, GAINS, SYMBOLS = range(3)
MAX_SEED = 2**64 - 1


def stream(seed: int, purpose: int, first_frame: int) -> tuple[int, int, int]:
    """The arguments that name a stream to a kernel."""
    seed = checks.integer("seed", seed, 0, MAX_SEED)
    return seed, purpose, checks.integer("first_frame", first_frame, 0, 2**63)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Which gain goes with which round. Every node works that out from the round's number alone."""

from dataclasses import dataclass

from gdmrelay.phy import checks

MAX_STEPS = 100


@dataclass(frozen=True)
class GainSteps:
    """Each transmitter sends `back_off_db[k]` below its own `tx_gain_db` in step k, never above.

    The weakest step comes first, so that the last round is the likeliest to be heard. A step has
    one round in which the gains change, which is not counted, and then `rounds` that are.
    """

    back_off_db: tuple[float, ...]
    rounds: int

    def __post_init__(self) -> None:
        checks.integer("the number of steps", len(self.back_off_db), 1, MAX_STEPS)
        checks.integer("rounds", self.rounds, 1, 10**6)
        values = {checks.real("a back-off in dB", value, 0, 200) for value in self.back_off_db}
        vars(self).update(back_off_db=tuple(sorted(values, reverse=True)))

    @property
    def total_rounds(self) -> int:
        return len(self.back_off_db) * (self.rounds + 1)

    def back_off_in(self, round_number: int) -> float:
        return self.back_off_db[min(round_number, self.total_rounds - 1) // (self.rounds + 1)]

    def counted_rounds(self, step: int) -> range:
        first = step * (self.rounds + 1) + 1
        return range(first, first + self.rounds)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds and undoes swapped I and Q, which mirror the spectrum and conjugate every symbol.

The preamble, the header and the pilots are real, so they pass either way. The report words and the
packets' CRC can tell. Each slot is judged alone, since the swap may lie in one transmitter.
"""

import collections
from collections.abc import Callable

import numpy as np

from gdmrelay.link.burst import Header
from gdmrelay.link.packet_check import codec_for, holds_packet
from gdmrelay.phy.arrays import Samples, Symbols
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.reports import NO_REPORT

#: What lib/burst adds to the code of a report word that arrives conjugated.
MIRRORED = 64
_SURE_WORDS = 3  # noise passes for one word in 50
_SURE_SNR_DB = 3.0  # from here on, hardly a word is missed
# Frames that are no packets never settle the matter, so the CRC is tried ever more rarely.
_EAGER_TRIALS, _LATER_TRIAL_PERIODS = 32, (16, 128)


class SwapCorrector:
    """`notify` hears once of each slot that is swapped.

    Attributes:
        swapped: for each slot of which it is known, whether its I and Q are swapped.
    """

    def __init__(self, fmt: FrameFormat, notify: Callable[[str], None]) -> None:
        self._fmt, self._notify = fmt, notify
        self.swapped: dict[int, bool] = {}
        self._announced: set[int] = set()
        self._trials: collections.Counter[int] = collections.Counter()
        self._best_snr_db: dict[int, float] = {}
        codec_for(fmt, "none")  # made now, so that a relay's first answer is not late

    def correct(
        self, header: Header, frames: Samples, reports: Symbols, noise_var: float, snr_db: float
    ) -> None:
        """Put a burst's frames and its report codes right, in place."""
        slot, words = header.slot, len(reports) - 1
        mirrored = int(np.count_nonzero(reports >= MIRRORED)) if words else 0
        hint = True if 2 * mirrored > words else False if words and not mirrored else None
        known = self.swapped.get(slot)
        if known is None or hint not in (None, known):
            sure = mirrored >= _SURE_WORDS if hint else words >= _SURE_WORDS
            if hint is not None and sure and (hint or snr_db >= _SURE_SNR_DB):
                self._settle(slot, hint)
            elif self._worth_a_trial(slot, snr_db):
                self._try_both(header, frames, noise_var, bool(hint))
        if self.swapped.get(slot):
            np.conjugate(frames, out=frames)
            reports %= MIRRORED
        elif mirrored:
            reports[reports >= MIRRORED] = NO_REPORT

    def _worth_a_trial(self, slot: int, snr_db: float) -> bool:
        self._trials[slot] += 1
        stronger = snr_db > self._best_snr_db.get(slot, -np.inf) + 1
        if stronger:
            self._best_snr_db[slot] = snr_db
        count = self._trials[slot]
        period = _LATER_TRIAL_PERIODS[count > _LATER_TRIAL_PERIODS[1]]
        return stronger or count <= _EAGER_TRIALS or count % period == 0

    def _try_both(self, header: Header, frames: Samples, noise_var: float, first: bool) -> None:
        for swapped in (first, not first):
            if holds_packet(self._fmt, header, frames.conj() if swapped else frames, noise_var):
                self._settle(header.slot, swapped)
                return

    def _settle(self, slot: int, swapped: bool) -> None:
        self.swapped[slot] = swapped
        if swapped and slot not in self._announced:
            self._announced.add(slot)
            sender = f"relay {slot}" if slot else "the source"
            alone = not all(self.swapped.values())
            self._notify(
                f"I and Q are swapped in the bursts of {sender}, by "
                f"{'its transmitter' if alone else 'this receiver or by that transmitter'}; "
                "this is corrected"
            )

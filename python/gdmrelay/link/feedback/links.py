# SPDX-License-Identifier: GPL-3.0-or-later
"""What the source learns of each link, and the code that it chooses from that."""

import collections
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from gdmrelay.link.feedback.messages import NOTHING, UNHEARD_DB, Numbers
from gdmrelay.link.feedback.timing import Timing

_HISTORY = 64  # bursts
_SMOOTHING = 0.15
_SILENT_SLOTS = 3  # in a row, before a relay counts as gone
_WATERFALL_DB = 0.5  # the scale of a packet's chance around its code's threshold
_COMBINING_GAIN = 0.8  # of a failed copy's SNR, since detection is not coherent
_CAUTION_DB = 6.0  # over the number of bursts measured
_SWITCH_GAIN = 1.03
_REPEAT_COST = 1.15  # as a power: a failure also takes slots for asking, and leaves bursts short
_MARGIN_STEP_DB, _MARGIN_DECAY = 0.5, 0.995


class Trend:
    """A mean that follows changes. `initial` holds until the first value."""

    def __init__(self, initial: float) -> None:
        self.mean, self.count = initial, 0

    def add(self, value: float) -> None:
        self.count += 1
        self.mean += max(1 / self.count, _SMOOTHING) * (value - self.mean)


class Path:
    """One direction of one link. `level_db` counts a burst that was not heard as UNHEARD_DB."""

    def __init__(self) -> None:
        self.snrs_db: collections.deque[int] = collections.deque(maxlen=_HISTORY)
        self.level_db, self.heard = Trend(UNHEARD_DB), Trend(0.0)

    def add(self, snr_db: int) -> None:
        self.snrs_db.append(snr_db)
        self.level_db.add(snr_db)
        self.heard.add(snr_db > UNHEARD_DB)


@dataclass
class Helper:
    """A relay, as the source knows it."""

    from_source: Path = field(default_factory=Path)
    to_destination: Path = field(default_factory=Path)
    from_destination: Path = field(default_factory=Path)
    to_source: Path = field(default_factory=Path)
    offers: Numbers = NOTHING
    silent_slots: int = _SILENT_SLOTS
    #: The last round in which it had a slot before the destination's.
    called: int = -1

    @property
    def alive(self) -> bool:
        return self.silent_slots < _SILENT_SLOTS


def _chance(snr_db: float, threshold_db: float) -> float:
    return 0.5 + 0.5 * math.tanh((snr_db - threshold_db) / (2 * _WATERFALL_DB))


def _yield(snrs_db: Sequence[float], threshold_db: float) -> float:
    """The packets completed for each copy sent at these SNRs, with failed copies combined."""
    threshold_db += _CAUTION_DB / (len(snrs_db) + 1)
    completed = kept = 0.0
    for snr_db in snrs_db:
        if snr_db > UNHEARD_DB:
            kept += 10 ** (snr_db / 10)
            chance = _chance(10 * math.log10(kept), threshold_db)
            completed += chance
            kept = (1 - chance) * (kept - (1 - _COMBINING_GAIN) * 10 ** (snr_db / 10))
    return (completed + 1e-3) / (len(snrs_db) + 1e-3) if snrs_db else 1e-3


class CodeChooser:
    """Picks the code that would have carried the most over the SNRs of the latest bursts.

    Args:
        thresholds_db: for each code to choose from, the SNR at which half its packets decode.
    """

    def __init__(self, timing: Timing, thresholds_db: Mapping[str, float]) -> None:
        self._thresholds_db = thresholds_db
        self._margins_db = dict.fromkeys(thresholds_db, 0.0)
        codecs = timing.codecs
        self._rates = {
            code: codecs[code].data_len * timing.capacity(code, timing.frames)
            for code in thresholds_db
        }
        self.code = min(thresholds_db, key=thresholds_db.__getitem__)

    def _threshold_db(self, code: str) -> float:
        return self._thresholds_db[code] + self._margins_db[code]

    def observe(self, code: str, snr_db: int, share: float) -> None:
        """Learn what an SNR does not show, such as fast fading, from a share of first copies."""
        if code in self._margins_db and snr_db > UNHEARD_DB:
            surprise = _chance(snr_db, self._threshold_db(code)) - share
            self._margins_db[code] += _MARGIN_STEP_DB * surprise

    def predicted(self, path: Path) -> float:
        """The packets of the present code that each copy on `path` completes."""
        return _yield(path.snrs_db, self._threshold_db(self.code))

    def choose(self, direct: Path, relayed: Iterable[tuple[Path, Path]]) -> None:
        """`relayed` has the two hops of each relay that can help."""
        if len(self._rates) == 1:
            return
        hops = list(relayed)
        goodputs = {}
        for code, rate in self._rates.items():
            self._margins_db[code] *= _MARGIN_DECAY
            copies = self._copies(self._threshold_db(code), direct, hops)
            goodputs[code] = rate / copies**_REPEAT_COST
        best = max(goodputs, key=goodputs.__getitem__)
        if goodputs[best] > _SWITCH_GAIN * goodputs[self.code]:
            self.code = best

    @staticmethod
    def _copies(threshold_db: float, direct: Path, hops: list[tuple[Path, Path]]) -> float:
        """The copies that a packet is expected to take."""
        alone = _yield(direct.snrs_db, threshold_db)
        if not hops:
            return 1 / alone
        nobody = (1 - alone) * math.prod(1 - _yield(a.snrs_db, threshold_db) for a, _ in hops)
        onward = max(_yield(second.snrs_db, threshold_db) for _, second in hops)
        return min(1 / alone, (1 + (1 - nobody - alone) / onward) / (1 - nobody))

# SPDX-License-Identifier: GPL-3.0-or-later
"""Stands by a node's burst receiver until the first packet, and explains if none comes."""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterable

from gdmrelay.link.burst_receiver import BurstReceiver, Reception
from gdmrelay.link.diagnosis.advice import Cause
from gdmrelay.link.diagnosis.causes import QUIET, diagnose, spoilers
from gdmrelay.link.diagnosis.evidence import Setting, Stored, Tried, join
from gdmrelay.link.diagnosis.excerpt import Excerpt
from gdmrelay.link.diagnosis.levels import crowds_full_scale
from gdmrelay.link.packet_check import holds_packet
from gdmrelay.link.schedule import Network
from gdmrelay.phy.arrays import Samples

#: Seconds between the first examinations. They grow rarer, and need something new to look at.
PERIOD_S = 3.0
_LONGEST_PERIOD_S = 24.0
_QUIET_PERIODS = 3  # a node is often started before its source


class PacketWatch:
    """Call `hear` from one thread. A running node is examined in another, so that it keeps up.

    Attributes:
        setting: what the advice is based on. A program replaces it before the start.
        delivered: says whether packets have arrived in a way that no single burst shows.
        explains_at_stop: whether `stopped` calls `finish`. A program does that itself.
    """

    def __init__(
        self, network: Network, receiver: BurstReceiver, notify: Callable[[str], None]
    ) -> None:
        self.setting = Setting(network)
        self.delivered: Callable[[], bool] = lambda: False
        self.explains_at_stop = True
        self._receiver, self._notify = receiver, notify
        self._lock = threading.Lock()  # a recording's samples come from its own thread
        self._examiner: threading.Thread | None = None
        self._begin()

    def restart(self) -> None:
        """Begin a new stream, if one has been heard or finished."""
        if self._excerpt is None or self._started_s is not None:
            self._begin()

    def _begin(self) -> None:
        self._excerpt: Excerpt | None = Excerpt()
        self._suspect: list[list[Samples]] = []  # of a recording that has given a packet
        self._unchecked: list[Reception] = []
        self._best: tuple[float, str] | None = None  # a burst's SNR and code
        self._causes: list[Cause] = []  # of the latest examination
        self._counts = dict(self._receiver.counts)  # at that time
        self._said: list[str] = []
        self._period_s = self._due_s = max(PERIOD_S, 2 * self.setting.network.round_s())
        self._heard_s = 0.0
        self._started_s: float | None = None

    def hear_stored(self, stored: Stored, samples: Samples) -> None:
        """Take a recording's own samples, which are then examined in place of the node's."""
        if self.setting.stored is None:
            self.setting = dataclasses.replace(self.setting, stored=stored)
        self._keep(samples)

    def hear(self, samples: Samples, receptions: Iterable[Reception]) -> None:
        """Take what the receiver was fed, and what it returned."""
        # A burst is checked one call later, when a relay's answer to it has left.
        if self._excerpt is None or self._packet_has_come():
            return
        self._unchecked += receptions
        if not self.setting.stored:
            self._keep(samples)
        self._started_s = self._started_s or time.monotonic()
        self._heard_s += len(samples) / self.setting.network.sample_rate
        # A recording that plays faster than real time is judged at its end.
        waited_s = min(self._heard_s, time.monotonic() - self._started_s)
        if waited_s < self._due_s or (self._examiner and self._examiner.is_alive()):
            return
        self._due_s = waited_s + self._period_s
        if self._has_news() or (not self._said and waited_s >= _QUIET_PERIODS * PERIOD_S):
            self._examiner = threading.Thread(
                target=self._examine_live, args=(waited_s,), name="diagnosis", daemon=True
            )
            self._examiner.start()

    def finish(self) -> list[Cause]:
        """At the stream's end: say why no packet has arrived, unless one has."""
        if self._examiner:
            self._examiner.join()
        causes = [] if self._excerpt is None or self._packet_has_come() else self._examine()
        self._excerpt = None
        for cause in causes:
            self._notify(f"no packet arrived: {cause.text}")
        suspect, self._suspect = self._suspect, []
        for cause in spoilers(join(suspect), self.setting) if suspect else ():
            self._notify(cause.text)
        return causes

    def stopped(self) -> None:
        """The flowgraph has stopped."""
        if self.explains_at_stop:
            self.finish()

    def _keep(self, samples: Samples) -> None:
        if (excerpt := self._excerpt) is not None:
            with self._lock:
                excerpt.add(samples)

    def _packet_has_come(self) -> bool:
        unchecked, self._unchecked = self._unchecked, []
        fmt = self.setting.network.fmt
        if self.delivered() or any(
            holds_packet(fmt, heard.header, heard.frames, heard.noise_var) for heard in unchecked
        ):
            pieces, self._excerpt = self._take() if self.setting.stored else [], None
            self._suspect = [each for each in pieces if any(map(crowds_full_scale, each))][:1]
            return True
        for heard in unchecked:
            if heard.header.kind != "control" and (not self._best or heard.snr_db > self._best[0]):
                self._best = heard.snr_db, heard.header.code
        return False

    def _take(self) -> list[list[Samples]]:
        with self._lock:
            return excerpt.take() if (excerpt := self._excerpt) else []

    def _has_news(self) -> bool:
        excerpt = self._excerpt
        return bool(excerpt and excerpt.has_step) or self._counts != self._receiver.counts

    def _examine(self) -> list[Cause]:
        # The bursts that have explained it may have left the excerpt since.
        explained = not _only_quiet(self._causes)
        if explained and not self._has_news():
            return self._causes
        receiver, (snr_db, code) = self._receiver, self._best or (None, "none")
        self._counts = dict(receiver.counts)
        tried = Tried(self._counts, dict(receiver.refused), snr_db, code, receiver.equalizer)
        causes = diagnose(join(self._take()), self.setting, tried)
        if not (explained and _only_quiet(causes)):
            self._causes = causes
        return self._causes

    def _examine_live(self, waited_s: float) -> None:
        causes = self._examine()
        if not _only_quiet(causes):
            self._period_s = max(self._period_s, min(2 * self._period_s, _LONGEST_PERIOD_S))
        elif self._said or waited_s < _QUIET_PERIODS * PERIOD_S:
            return
        outdated = self._excerpt is None or (self._unchecked and not self._best)
        if not outdated and (kinds := [cause.kind for cause in causes]) != self._said:
            self._said = kinds
            for cause in causes:
                self._notify(f"no packet after {waited_s:.0f} s: {cause.text}")


def _only_quiet(causes: list[Cause]) -> bool:
    return all(cause.kind in QUIET for cause in causes)

# SPDX-License-Identifier: GPL-3.0-or-later
"""A burst receiver on a radio's time line. It is a plain object, which blocks own."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gdmrelay.blocks.tags import Burst
from gdmrelay.link.burst_receiver import BurstReceiver, Reception
from gdmrelay.link.diagnosis.watch import PacketWatch
from gdmrelay.link.schedule import Network
from gdmrelay.link.transfer.base import Notify
from gdmrelay.phy import checks


class Heard(NamedTuple):
    """One burst: its facts in seconds and Hz, and its frames."""

    burst: Burst
    reception: Reception

    def without_erased_end(self, multiple: int = 1) -> Heard | None:
        """The frames up to the last one that arrived, in a whole `multiple`; None for none."""
        arrived = np.flatnonzero(self.reception.frames.any(axis=1))
        count = int(arrived[-1] + 1) // multiple * multiple if len(arrived) else 0
        if not count:
            return None
        frames, reports = self.reception.frames[:count], self.reception.reports[:count]
        return Heard(
            dataclasses.replace(self.burst, frames=count),
            dataclasses.replace(self.reception, frames=frames, reports=reports),
        )


class TimedReceiver:
    """Gives each burst of `receiver` its time, and treats a jump in time as a gap.

    Args:
        trusted_frames: a longer burst counts only if its frames really follow.
        drop_at_gaps: drop a burst that a gap cuts off, instead of erasing its rest.
        watch: hears everything too, to explain why no packet arrives.

    Attributes:
        listening_since_s: the time of the first sample; None before it.
        timed: whether that sample came with a time. Without one, time counts from 0.
    """

    def __init__(
        self,
        receiver: BurstReceiver,
        sample_rate: float,
        *,
        trusted_frames: int | None = None,
        drop_at_gaps: bool = False,
        watch: PacketWatch | None = None,
    ) -> None:
        self.receiver, self.watch = receiver, watch
        self.sample_rate = checks.real("sample_rate", sample_rate, 1e-3, 1e12)
        self._trusted_frames = trusted_frames or receiver.max_frames
        self._drop_at_gaps = drop_at_gaps
        self.reset()

    @classmethod
    def for_network(
        cls,
        network: Network,
        notify: Notify,
        slots: Iterable[int] | None = None,
        *,
        drop_at_gaps: bool = False,
        **options: Any,
    ) -> TimedReceiver:
        """A node's receiver. `options` go to the BurstReceiver."""
        receiver = BurstReceiver(
            network.burst_format, network.max_offset, None, slots, notify, **options
        )
        return cls(
            receiver,
            network.sample_rate,
            # A header that lies would make a relay jam the air, and a destination count errors.
            trusted_frames=network.slot_frames,
            drop_at_gaps=drop_at_gaps,
            watch=PacketWatch(network, receiver, notify),
        )

    def reset(self) -> None:
        """Begin a new stream."""
        if self.receiver.position:
            self.receiver.flush()
        if self.watch:
            self.watch.restart()
        self.listening_since_s: float | None = None
        self.timed = False
        self._anchor = (self.receiver.position, 0.0)  # a sample and its time

    @property
    def settled_s(self) -> float:
        """Every burst that starts before this time has been returned."""
        return self._time_of(self.receiver.settled)

    @property
    def position_s(self) -> float:
        """The time of the next sample."""
        return self._time_of(self.receiver.position)

    def feed(self, samples: np.ndarray, times: Sequence[tuple[int, float]] = ()) -> list[Heard]:
        """The bursts that end in `samples`. `times` has (index, time in seconds), in order."""
        if self.listening_since_s is None and len(samples):
            self.timed = bool(times) and times[0][0] == 0
            self.listening_since_s = times[0][1] if self.timed else 0.0
        heard, done = [], 0
        for index, time_s in times:
            heard += self._dated(self.receiver.feed(samples[done:index]))
            # A time that only repeats the running one marks no gap.
            if abs(time_s - self.position_s) * self.sample_rate > 0.5:
                cut = self.flush()
                heard += [h for h in cut if not self._drop_at_gaps or h.reception.frames[-1].any()]
            done, self._anchor = index, (self.receiver.position, time_s)
        return self._watched(samples, heard + self._dated(self.receiver.feed(samples[done:])))

    def flush(self) -> list[Heard]:
        """End the stream. Returns an unfinished burst, with its missing frames erased."""
        return self._watched(np.empty(0, np.complex64), self._dated(self.receiver.flush()))

    def _watched(self, samples: np.ndarray, heard: list[Heard]) -> list[Heard]:
        if self.watch:
            self.watch.hear(samples, (each.reception for each in heard))
        return heard

    def _time_of(self, sample: float) -> float:
        return self._anchor[1] + (sample - self._anchor[0]) / self.sample_rate

    def _dated(self, receptions: list[Reception]) -> list[Heard]:
        return [
            Heard(self._facts(reception), reception)
            for reception in receptions
            if reception.header.frames <= self._trusted_frames or _has_signal(reception)
        ]

    def _facts(self, reception: Reception) -> Burst:
        header, burst_format = reception.header, self.receiver.burst_format
        return Burst(
            burst_format.network_id,
            header.round,
            header.slot,
            header.frames,
            self._time_of(reception.start),
            reception.snr_db,
            reception.offset * self.sample_rate / burst_format.samples_per_symbol,
            header.last,
            header.code,
            reception.delay_spread,
        )


def _has_signal(reception: Reception) -> bool:
    """Whether a quarter of the frames, at least, stand out from the noise."""
    powers = np.mean(np.abs(reception.frames) ** 2, axis=1)
    return bool(np.quantile(powers, 0.75) > 1.5 * reception.noise_var)

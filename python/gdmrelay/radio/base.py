# SPDX-License-Identifier: GPL-3.0-or-later
"""The interface that every kind of radio offers to a node."""

from __future__ import annotations

import abc
import collections
import math
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from gdmrelay.radio import safety
from gdmrelay.radio.ranges import DeviceInfo
from gdmrelay.radio.settings import RadioSettings

if TYPE_CHECKING:
    from gdmrelay.link.diagnosis.evidence import Stored

EVENT_KINDS = ("late", "underflow", "overflow", "clipping", "lost", "dropped", "packet_loss")
HORIZON_S = 0.25  # a transmitter waits rather than queue bursts further ahead than this
_SAME_TIME_S = 1e-6
_FULL_SCALE = (0.99, 1.01)  # as drivers scale it; a stream that goes past this was never clipped


@dataclass(frozen=True)
class Traits:
    """What a slot schedule has to know about a radio."""

    timed: bool = True  # bursts leave at their `tx_time`, to the sample
    full_duplex: bool = True  # it receives while it transmits, and so hears itself
    live: bool = True  # its clock runs by itself; a recording's does not
    lead_s: float = 0.0  # a first burst is due this long after `now_s()`, or later
    guard_s: float = 0.0  # the least gap between slots, if this radio is to transmit in one
    deaf_s: float = 0.0  # reception lost around each burst, beyond the burst itself
    clock_ppm: float = 0.0  # how far off its crystal may be, where that is known


def _print_event(kind: str, message: str) -> None:
    print(f"radio: {message}", file=sys.stderr, flush=True)


class Events:
    """Counts of what went wrong. `listener` hears of the 1st, 2nd, 4th, 8th... of each kind."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(EVENT_KINDS, 0)
        self.worst_late_s = 0.0
        self.guard_s: float | None = None  # the schedule's, so that a message can name a better one
        self.failure: str | None = None
        self.listener: Callable[[str, str], None] = _print_event
        #: Hears what is no fault, such as the sample format that a recording is read in.
        self.inform: Callable[[str], None] = lambda message: _print_event("", message)
        #: Hears a recording's samples as they are stored, before any resampling.
        self.on_stored: Callable[[Stored, NDArray[np.complex64]], None] | None = None
        self._lock = threading.Lock()
        self._keeper = self  # of the counts

    @property
    def unsent(self) -> int:
        """How many bursts were handed to the radio and did not leave it whole."""
        return self.counts["late"] + self.counts["dropped"]

    def forward_to(self, other: Events) -> None:
        """Count in `other` from now on, and let it know of a failure."""
        self._keeper = other
        if self.failure:
            other.lost(self.failure)

    def add(self, kind: str, message: str) -> None:
        keeper = self._keeper
        with keeper._lock:
            count = keeper.counts[kind] = keeper.counts[kind] + 1
        if count & (count - 1) == 0:
            keeper.listener(kind, message if count == 1 else f"{message} ({count} so far)")

    def late(self, late_s: float, fate: str = "was dropped") -> None:
        worst_s = self._keeper.worst_late_s = max(self._keeper.worst_late_s, late_s)
        self.add(
            "late",
            f"a burst came {1e3 * late_s:.3g} ms late and {fate}; "
            f"{self._longer_guard(worst_s)} would have cured it",
        )

    def dropped(self) -> None:
        self.add("dropped", "a burst was dropped, since an overflow left its slot unknown")

    def packet_loss(self) -> None:
        self.add(
            "packet_loss",
            "packets were lost on the way to the transmitter, which damages a burst; check the "
            "cable, and on Ethernet the MTU and net.core.wmem_max",
        )

    def underflow(self, burst_s: float | None = None) -> None:
        """`burst_s` is given where more notice helps: the whole burst can then be made ahead."""
        cure = "lower the sample rate"
        if burst_s is not None:
            cure = f"try {self._longer_guard(burst_s)}, or {cure}"
        self.add("underflow", f"underflow: the transmitter ran dry inside a burst; {cure}")

    def _longer_guard(self, extra_s: float) -> str:
        if (guard_s := self._keeper.guard_s) is None:
            return f"a guard_s longer by {math.ceil(1e4 * extra_s) / 10:g} ms"
        return f"guard_s = {math.ceil(1e4 * (guard_s + extra_s)) / 1e4:g} on every node"

    def overflow(self) -> None:
        self.add(
            "overflow", "overflow: received samples were lost; if it recurs, lower the sample rate"
        )

    def check_level(self, samples: NDArray[np.complex64]) -> None:
        """Count a block of a receiver's samples as clipping if it reaches full scale."""
        parts = samples.view(np.float32)
        if _FULL_SCALE[0] <= max(parts.max(), -parts.min()) <= _FULL_SCALE[1]:
            self.add("clipping", "the receiver is clipping; lower rx_gain_db or add attenuation")

    def lost(self, message: str) -> None:
        with self._lock:
            first, self.failure = self.failure is None, self.failure or message
        if self._keeper is not self:
            self._keeper.lost(message)
        elif first:
            self.add("lost", message)


class Radio(abc.ABC):
    """An open radio: GNU Radio blocks at the node's sample rate, a clock, and event counters.

    `source` gives a continuous stream, with an `rx_time` tag at its start and after each gap.
    `sink` takes bursts, each with `packet_len` and `tx_time` tags on its first sample. One
    that answers another also has `heard_time`, and is dropped if the clock has slipped since.
    """

    _gain_is_analogue = True  # so a change also reaches bursts that are already queued

    def __init__(
        self, address: str, settings: RadioSettings, *, receive: bool, transmit: bool
    ) -> None:
        self.address = address
        self.settings = settings
        self.traits = self.traits_for(address, settings)
        self.events = Events()
        #: What is amiss although the radio runs, each as "cause: fix". They are printed too.
        self.cautions: list[str] = []
        self.source: Any = None
        self.sink: Any = None
        self.closed = False
        self.busy_until_s = 0.0  # when the last burst handed over ends
        self._reading_s, self._read_at = math.nan, 0.0
        self._planned_gains: collections.deque[tuple[float, float]] = collections.deque()

    @classmethod
    @abc.abstractmethod
    def traits_for(cls, address: str, settings: RadioSettings) -> Traits:
        """The traits that such a radio would have. Opens nothing."""

    @classmethod
    def describe(cls, address: str) -> DeviceInfo:
        """The device's name and ranges. Never transmits."""
        raise ValueError(f"{address!r} is not a device, so it has no ranges to show")

    @abc.abstractmethod
    def now_s(self) -> float:
        """The time on the radio's own clock, which `rx_time` and `tx_time` refer to."""

    def slipped_s(self) -> float:
        """When the clock last fell behind by an unknown time, as a count of samples can."""
        return -math.inf

    def set_tx_gain(self, gain_db: float) -> None:
        """Change the transmit gain for the bursts to come."""
        raise ValueError(f"{self.address!r} has no transmit gain")

    def plan_tx_gain(self, time_s: float, gain_db: float) -> None:
        """Change the gain for the bursts due from `time_s` on. Earlier ones leave first."""
        self._planned_gains.append((time_s, gain_db))

    @property
    def failure(self) -> str | None:
        """Why the radio has stopped for good, or None while it works."""
        return self.events.failure

    def drain(self) -> None:
        """Wait until the bursts that the sink has taken have left the antenna."""
        while (
            self.traits.live
            and not (self.closed or self.failure)
            and self.now_s() < self.busy_until_s
        ):
            time.sleep(0.002)

    def close(self) -> None:
        """Stop the transmitter at once, and let go of the device. Safe to call again."""
        if not self.closed:
            self.closed = True
            safety.forget(self)
            self._release()

    def _caution(self, message: str) -> None:
        if message not in self.cautions:
            self.cautions.append(message)
            _print_event("caution", message)

    def _check_clock(self, now_s: float) -> None:
        """Give up a device whose clock reads the same for too long."""
        if now_s != self._reading_s:
            self._reading_s, self._read_at = now_s, time.monotonic()
        elif time.monotonic() - self._read_at > (timeout_s := self.settings.timeout_s):
            self.events.lost(
                f"the radio's clock has stood still for {timeout_s:g} s: power-cycle it"
            )

    def _drop_if_slipped(self, heard_s: float | None) -> bool:
        """Whether the answer to a burst heard at `heard_s` has lost its slot. It is counted."""
        if heard_s is None or heard_s >= self.slipped_s():
            return False
        self.events.dropped()
        return True

    def _book(self, length: int, time_s: float | None) -> float:
        """Note a burst of `length` samples. Returns its time: if it has none, the earliest."""
        if time_s is None:
            time_s = max(self.now_s() + self.traits.lead_s, self.busy_until_s + self.traits.guard_s)
        while self._planned_gains and self._planned_gains[0][0] <= time_s + _SAME_TIME_S:
            if self._gain_is_analogue:
                self.drain()
            self.set_tx_gain(self._planned_gains.popleft()[1])
        self.busy_until_s = max(self.busy_until_s, time_s + length / self.settings.sample_rate)
        return time_s

    @abc.abstractmethod
    def _release(self) -> None:
        """Do the work of `close`; called once."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

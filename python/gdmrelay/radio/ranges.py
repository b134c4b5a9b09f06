# SPDX-License-Identifier: GPL-3.0-or-later
"""What a device can do, and the checks of settings against it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from gdmrelay.radio.settings import RadioSettings


@dataclass(frozen=True)
class Range:
    """A union of closed intervals; a single value is an interval of no width."""

    spans: tuple[tuple[float, float], ...]

    @classmethod
    def between(cls, low: float, high: float) -> Range:
        return cls(((low, high),))

    @property
    def low(self) -> float:
        return min(low for low, _ in self.spans)

    @property
    def high(self) -> float:
        return max(high for _, high in self.spans)

    def __contains__(self, value: float) -> bool:
        slack = 1e-9 * abs(value)
        return any(low - slack <= value <= high + slack for low, high in self.spans)

    def __str__(self) -> str:
        return ", ".join(
            f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in self.spans
        )

    def check(self, name: str, value: float, device: str) -> None:
        if value not in self:
            raise ValueError(f"{name} = {value:g} is outside the range of the {device}: {self}")


@dataclass(frozen=True)
class Direction:
    """The ranges of a device's receiver or transmitter."""

    sample_rate: Range
    frequency_hz: Range
    gain_db: Range
    antennas: tuple[str, ...] = ()
    stages_db: dict[str, Range] = field(default_factory=dict)


@dataclass(frozen=True)
class DeviceInfo:
    """A device's name and ranges. A direction that it lacks is None."""

    name: str
    rx: Direction | None
    tx: Direction | None
    clock_sources: tuple[str, ...] = ()
    time_sources: tuple[str, ...] = ()

    def spelled(self, settings: RadioSettings) -> RadioSettings:
        """`settings` with each name in the letter case that this device gives it."""

        def own(name: str, names: Collection[str]) -> str:
            alike = (each for each in names if each.lower() == name.lower())
            return name if name in names else next(alike, name)

        stages, gains_db = self.rx.stages_db if self.rx else {}, settings.stage_gains_db()
        return replace(
            settings,
            rx_gain_stages=",".join(f"{own(n, stages)}={db:f}" for n, db in gains_db.items()),
            rx_antenna=own(settings.rx_antenna, self.rx.antennas if self.rx else ()),
            tx_antenna=own(settings.tx_antenna, self.tx.antennas if self.tx else ()),
            clock_source=own(settings.clock_source, self.clock_sources),
            time_source=own(settings.time_source, self.time_sources),
        )

    def check(
        self, settings: RadioSettings, device_rate: float, *, receive: bool, transmit: bool
    ) -> None:
        """Refuse, with the range, any setting that this device cannot honour."""
        for prefix, direction, wanted in (("rx", self.rx, receive), ("tx", self.tx, transmit)):
            if not wanted:
                continue
            if direction is None:
                raise ValueError(
                    f"the {self.name} cannot {'receive' if prefix == 'rx' else 'transmit'}"
                )
            rate_name = "sample_rate" if device_rate == settings.sample_rate else "device_rate"
            direction.sample_rate.check(rate_name, device_rate, self.name)
            for name, limits in (
                ("frequency_hz", direction.frequency_hz),
                (f"{prefix}_gain_db", direction.gain_db),
            ):
                if getattr(settings, name) is not None:
                    limits.check(name, getattr(settings, name), self.name)
            self._check_choice(
                f"{prefix}_antenna", getattr(settings, f"{prefix}_antenna"), direction.antennas
            )
        if receive and self.rx:
            for stage, gain_db in settings.stage_gains_db().items():
                self._check_choice("rx_gain_stages", stage, tuple(self.rx.stages_db))
                self.rx.stages_db[stage].check(f"gain stage {stage}", gain_db, self.name)
        self._check_choice("clock_source", settings.clock_source, self.clock_sources)
        self._check_choice("time_source", settings.time_source, self.time_sources)

    def check_tx_gain(self, gain_db: float) -> None:
        if self.tx is None:
            raise ValueError(f"the {self.name} is not open for transmitting")
        self.tx.gain_db.check("tx_gain_db", gain_db, self.name)

    def rx_gain_db(self, settings: RadioSettings) -> float:
        """The user's receive gain, or else one a third of the way up the range."""
        if settings.rx_gain_db is not None or self.rx is None:
            return settings.rx_gain_db or 0.0
        return round(self.rx.gain_db.low + (self.rx.gain_db.high - self.rx.gain_db.low) / 3)

    def _check_choice(self, name: str, value: str, choices: tuple[str, ...]) -> None:
        if value and value not in choices:
            raise ValueError(
                f"{name}: the {self.name} has no {value!r}; it offers "
                f"{', '.join(choices) or 'no choice'}"
            )


def require_tuning(settings: RadioSettings, *, transmit: bool) -> None:
    """A device is never tuned, and never transmits, on a default."""
    if settings.frequency_hz is None:
        raise ValueError(
            "this radio needs frequency_hz, which has no default: give one that you may use"
        )
    if transmit and settings.tx_gain_db is None:
        raise ValueError(
            "nothing is transmitted without tx_gain_db, which has no default: give one, "
            "starting low"
        )

# SPDX-License-Identifier: GPL-3.0-or-later
"""Power delay profiles: when a link's echoes arrive, and how strong they are."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gdmrelay.phy import checks

MAX_TAPS = 64
MAX_DELAY_NS = 1e7

#: 3GPP's extended pedestrian A, vehicular A and typical urban models: delays in ns, powers in dB.
STANDARD_PROFILES = {
    "EPA": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "EVA": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "ETU": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}
FORMS = "EPA, EVA, ETU, or taps as DELAY:POWER_DB such as 0:0,1.5us:-3,4us:-10"

_NS_PER_UNIT = {"s": 1e9, "ms": 1e6, "us": 1e3, "µs": 1e3, "μs": 1e3, "ns": 1.0}
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_TAP = re.compile(
    rf"{_NUMBER}\s*([muµμn]?s)?\s*:\s*{_NUMBER}(?:\s*db)?(?:\s*@\s*{_NUMBER})?(?:[\s,;]+|$)"
)


@dataclass(frozen=True)
class DelayProfile:
    """The taps of a multipath channel. Only the powers' ratios count: they are scaled to sum to 1.

    Args:
        delays_ns: up to 64 delays, each from 0 to 10 ms.
        powers_db: the mean power of each tap.
        phases_deg: the phase of each tap, which matters where the taps do not fade.

    >>> profile = DelayProfile.parse("0:0, 2 us:-3")
    >>> profile.delays_ns, str(profile), round(1e9 * DelayProfile.parse("etu").rms_spread_s)
    ((0.0, 2000.0), '0ns:0,2000ns:-3', 991)
    """

    delays_ns: tuple[float, ...]
    powers_db: tuple[float, ...]
    phases_deg: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        delays = _numbers("delays_ns", self.delays_ns, 0, MAX_DELAY_NS)
        powers = _numbers("powers_db", self.powers_db, -200, 200)
        phases = _numbers("phases_deg", self.phases_deg, -360, 360) or (0.0,) * len(delays)
        if not 1 <= len(delays) <= MAX_TAPS:
            raise ValueError(f"a delay profile must have 1 to {MAX_TAPS} taps, not {len(delays)}")
        for name, values in (("powers_db", powers), ("phases_deg", phases)):
            if len(values) != len(delays):
                raise ValueError(
                    f"{name} must have a value for each of {len(delays)} delays, not {len(values)}"
                )
        vars(self).update(delays_ns=delays, powers_db=powers, phases_deg=phases)

    @classmethod
    def parse(cls, value: object) -> DelayProfile:
        """From a name, from text like `0:0,1.5us:-3@90`, or from a table of this class's fields.

        A table may give `delays_us` or `delays_s` in place of `delays_ns`.
        """
        if isinstance(value, DelayProfile):
            return value
        if isinstance(value, Mapping):
            return cls._from_table(dict(value))
        if not isinstance(value, str):
            raise TypeError(
                f"a delay profile must be {FORMS}, or a table such as "
                f"{{delays_ns = [0, 1500], powers_db = [0, -3]}}, not {value!r}"
            )
        if standard := STANDARD_PROFILES.get(value.strip().upper()):
            return cls(*standard)
        return cls._from_text(value)

    @classmethod
    def _from_text(cls, text: str) -> DelayProfile:
        rest = text.strip().lower().replace("−", "-")
        taps: list[tuple[float, float, float]] = []
        while (rest or not taps) and len(taps) <= MAX_TAPS:
            if not (match := _TAP.match(rest)):
                raise ValueError(f"a delay profile must be {FORMS}, not {text[:80]!r}")
            delay, unit, power, phase = match.groups()
            if not unit and float(delay) >= 1e-3:  # smaller ones can only be seconds
                raise ValueError(f"the delay {delay} needs a unit: write {delay}ns or {delay}us")
            delay_ns = round(float(delay) * _NS_PER_UNIT[unit or "s"], 6)
            taps.append((delay_ns, float(power), float(phase or 0)))
            rest = rest[match.end() :]
        return cls(*zip(*taps, strict=True))

    @classmethod
    def _from_table(cls, table: dict[str, Any]) -> DelayProfile:
        units = [unit for unit in _NS_PER_UNIT if f"delays_{unit}" in table]
        if len(units) != 1 or set(table) - {"phases_deg"} != {f"delays_{units[0]}", "powers_db"}:
            raise ValueError(
                "a delay profile's table needs delays_ns (or delays_us, or delays_s) and "
                f"powers_db, and may have phases_deg, but it has {', '.join(table) or 'no key'}"
            )
        key, scale = f"delays_{units[0]}", _NS_PER_UNIT[units[0]]
        delays = _numbers(key, table.pop(key), 0, MAX_DELAY_NS / scale)
        return cls(tuple(round(delay * scale, 6) for delay in delays), **table)

    def __str__(self) -> str:
        """Text that `parse` reads back: the standard name, if there is one."""
        for name, standard in STANDARD_PROFILES.items():
            if self == DelayProfile(*standard):
                return name
        return ",".join(
            f"{delay:.15g}ns:{power:.15g}" + (f"@{phase:.15g}" if phase else "")
            for delay, power, phase in zip(
                self.delays_ns, self.powers_db, self.phases_deg, strict=True
            )
        )

    @property
    def delays_s(self) -> NDArray[np.float64]:
        return 1e-9 * np.array(self.delays_ns)

    @property
    def powers(self) -> NDArray[np.float64]:
        """Each tap's share of the mean power."""
        powers = 10 ** (np.array(self.powers_db) / 10)
        return powers / powers.sum()

    @property
    def amplitudes(self) -> NDArray[np.complex128]:
        """The taps' gains without fading."""
        return np.sqrt(self.powers) * np.exp(1j * np.radians(self.phases_deg))

    @property
    def rms_spread_s(self) -> float:
        """The RMS delay spread."""
        return math.sqrt(self.powers @ (self.delays_s - self.powers @ self.delays_s) ** 2)


def read_taps(value: object) -> DelayProfile | None:
    """As `DelayProfile.parse`, but None, "none" and "flat" stand for a channel without echoes."""
    if value is None or (isinstance(value, str) and value.strip().lower() in ("none", "flat")):
        return None
    return DelayProfile.parse(value)


def _numbers(name: str, values: object, low: float, high: float) -> tuple[float, ...]:
    if isinstance(values, (str, bytes)) or not isinstance(values, (Sequence, np.ndarray)):
        raise TypeError(f"{name} must be a list of numbers, not {values!r}")
    return tuple(checks.real(f"each of {name}", value, low, high) for value in values)


FLAT = DelayProfile((0.0,), (0.0,))

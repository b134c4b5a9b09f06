# SPDX-License-Identifier: GPL-3.0-or-later
"""What a node asks of its radio."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from gdmrelay.phy import checks, units

MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 1e3, 1e9
MAX_FREQUENCY_HZ = 1e12
MAX_GAIN_DB = 200.0


def check_node_name(argument: str, name: object) -> None:
    """Names end up in logs and on the channel emulator's socket, so they are kept plain."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9_.-]{1,32}", name):
        raise ValueError(
            f"{argument} must be 1 to 32 letters, digits, '_', '.' or '-', not {name!r}"
        )


def check_numbers(settings: object, **ranges: tuple[float, float]) -> None:
    """Check fields of a dataclass against their ranges. One that defaults to None may be None."""
    for name, (low, high) in ranges.items():
        value = getattr(settings, name)
        if value is not None or getattr(type(settings), name, 0) is not None:
            checks.real(name, value, low, high)


@dataclass(frozen=True)
class RadioSettings:
    """Settings for any kind of radio. Each kind ignores those it has no use for.

    A device needs `frequency_hz`, and `tx_gain_db` too before it transmits: neither has a default.
    """

    sample_rate: float = 1e6
    name: str = "node"  # the node's name on the channel emulator
    frequency_hz: float | None = None
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None  # None: a third of the way up the device's range
    rx_gain_stages: str = ""  # such as "LNA=24,VGA=20", set after rx_gain_db
    tx_antenna: str = ""
    rx_antenna: str = ""
    clock_source: str = ""  # such as "external" for a 10 MHz reference
    time_source: str = ""  # such as "external" for PPS
    device_rate: float | None = None  # a whole multiple of sample_rate; None chooses one
    tune_offset_hz: float | None = None  # how far the oscillator sits below the signal
    timeout_s: float = 30.0  # a radio that is silent for this long is lost
    signal_bandwidth_hz: float | None = None  # what a burst fills, and a recording must hold

    def __post_init__(self) -> None:
        check_node_name("name", self.name)
        check_numbers(
            self,
            sample_rate=(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE),
            frequency_hz=(1.0, MAX_FREQUENCY_HZ),
            tx_gain_db=(-MAX_GAIN_DB, MAX_GAIN_DB),
            rx_gain_db=(-MAX_GAIN_DB, MAX_GAIN_DB),
            device_rate=(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE),
            tune_offset_hz=(-MAX_SAMPLE_RATE, MAX_SAMPLE_RATE),
            timeout_s=(0.1, 86_400.0),
            signal_bandwidth_hz=(1.0, MAX_SAMPLE_RATE),
        )
        for name in ("rx_gain_stages", "tx_antenna", "rx_antenna", "clock_source", "time_source"):
            if not isinstance(getattr(self, name), str):
                raise TypeError(f"{name} must be text, not {getattr(self, name)!r}")
        if self.device_rate is not None:
            ratio = self.device_rate / self.sample_rate
            if round(ratio) < 1 or not math.isclose(ratio, round(ratio)):
                raise ValueError(
                    f"device_rate must be a whole multiple of sample_rate ({self.sample_rate:g}), "
                    f"not {self.device_rate:g}"
                )
        self.stage_gains_db()

    @property
    def has_reference(self) -> bool:
        """Whether the device is locked to a clock other than its own crystal."""
        return self.clock_source.strip().lower() not in ("", "internal")

    def stage_gains_db(self) -> dict[str, float]:
        """`rx_gain_stages` as a mapping from a stage's name to its gain."""
        gains = {}
        for item in filter(str.strip, re.split("[,;]", self.rx_gain_stages)):
            match = re.fullmatch(r"\s*(\w+)\s*=\s*([-+−]?\d[^=]*)", item)
            if not match:
                raise ValueError(
                    f"rx_gain_stages must look like 'LNA=24,VGA=20', not {self.rx_gain_stages!r}"
                )
            gains[match[1]] = units.real(f"{match[1]} in rx_gain_stages", match[2], "db")
        return gains

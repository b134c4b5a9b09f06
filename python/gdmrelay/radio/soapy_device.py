# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening and setting up a device through SoapySDR's own Python API."""

from __future__ import annotations

import functools
import math
import sys
from typing import Any

from gdmrelay.radio.claims import MaybeClaimed
from gdmrelay.radio.frontend import Frontend
from gdmrelay.radio.ranges import DeviceInfo, Direction, Range
from gdmrelay.radio.settings import RadioSettings

# SoapySDR's constants, spelt out so that this module loads without it.
TX, RX = 0, 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, OVERFLOW, TIME_ERROR, UNDERFLOW = -1, -2, -4, -6, -7
_WARNING = 4


@functools.cache
def soapy() -> Any:
    try:
        import SoapySDR
    except ImportError:
        raise OSError("SoapySDR's Python module is missing: install python3-soapysdr") from None

    def log(level: int, text: str) -> None:
        if level <= _WARNING:  # the rest includes a bare O or U for what we count ourselves
            print(f"SoapySDR: {text}", file=sys.stderr)

    SoapySDR.registerLogHandler(log)
    return SoapySDR


def open_device(arguments: str) -> Any:
    try:
        return soapy().Device(arguments)
    except RuntimeError as error:
        raise MaybeClaimed(
            f"cannot open the device {arguments!r} ({error}): check its cable and permissions, "
            "that its soapysdr-module package is installed, and that no other program uses it"
        ) from None


def read_info(device: Any) -> DeviceInfo:
    def union(*ranges: Any) -> Range:
        return Range(
            tuple((each.minimum(), each.maximum()) for each in ranges) or ((0.0, math.inf),)
        )

    def direction(side: int) -> Direction | None:
        if not device.getNumChannels(side):
            return None
        return Direction(
            union(*device.getSampleRateRange(side, 0)),
            union(*device.getFrequencyRange(side, 0)),
            union(device.getGainRange(side, 0)),
            tuple(device.listAntennas(side, 0)),
            {name: union(device.getGainRange(side, 0, name)) for name in device.listGains(side, 0)},
        )

    sources = tuple(device.listClockSources()), tuple(device.listTimeSources())
    return DeviceInfo(
        device.getHardwareKey() or device.getDriverKey(), direction(RX), direction(TX), *sources
    )


def tune(device: Any, side: int, settings: RadioSettings, frontend: Frontend) -> None:
    """Set the rate, frequency and antenna of one direction."""
    device.setSampleRate(side, 0, frontend.device_rate)
    if not math.isclose(
        granted := device.getSampleRate(side, 0), frontend.device_rate, rel_tol=1e-6
    ):
        raise ValueError(
            f"the device cannot run at {frontend.device_rate:.10g} samples a second; the "
            "nearest it grants is "
            f"{granted:.10g}: change sample_rate or device_rate"
        )
    device.setFrequency(side, 0, (settings.frequency_hz or 0.0) - frontend.offset_hz)
    if antenna := settings.rx_antenna if side == RX else settings.tx_antenna:
        device.setAntenna(side, 0, antenna)

# SPDX-License-Identifier: GPL-3.0-or-later
"""USRPs, HackRFs, other SoapySDR devices, recordings and the channel emulator: one interface.

A driver is imported only when a RADIO string names it, so none is needed to use another.
"""

from __future__ import annotations

import importlib

from gdmrelay.radio import safety
from gdmrelay.radio.base import Events, Radio, Traits
from gdmrelay.radio.ranges import DeviceInfo
from gdmrelay.radio.settings import RadioSettings

__all__ = [
    "DeviceInfo",
    "Events",
    "Radio",
    "RadioSettings",
    "Traits",
    "describe",
    "is_device",
    "open_radio",
    "traits_of",
]

# prefix of the RADIO string: module, class, and how the string is written
FAMILIES = {
    "uhd": ("usrp", "Usrp", "uhd:ARGS"),
    "hackrf": ("hackrf", "HackRF", "hackrf:[SERIAL]"),
    "soapy": ("soapy", "SoapyRadio", "soapy:ARGS"),
    "air": ("air.radio", "AirRadio", "air:ENDPOINT"),
    "file": ("recording.radio", "FileRadio", "file:PATH"),
}


def _family(spec: str) -> tuple[type[Radio], str]:
    prefix, colon, address = str(spec).strip().partition(":")
    prefix = prefix.lower()
    if not colon or prefix not in FAMILIES:
        forms = ", ".join(form for _, _, form in FAMILIES.values())
        raise ValueError(f"unknown radio {spec!r}: write one of {forms}")
    if prefix == "soapy" and "driver=hackrf" in address.replace(" ", "").split(","):
        raise ValueError(
            "write hackrf:[SERIAL] for a HackRF: it needs handling that soapy: does not give"
        )
    module, name, _ = FAMILIES[prefix]
    return getattr(importlib.import_module(f"{__name__}.{module}"), name), address


def traits_of(spec: str, settings: RadioSettings) -> Traits:
    """The traits of the radio that `spec` names, without opening it or needing its driver."""
    family, address = _family(spec)
    return family.traits_for(address, settings)


def is_device(spec: str) -> bool:
    """Whether a driver stands behind `spec`, which then has ranges and needs a frequency."""
    return spec.strip().lower().startswith(("uhd:", "hackrf:", "soapy:"))


def describe(spec: str) -> DeviceInfo:
    """Open the device that `spec` names and read its ranges. Never transmits."""
    family, address = _family(spec)
    return family.describe(address)


def open_radio(
    spec: str,
    settings: RadioSettings,
    *,
    receive: bool = True,
    transmit: bool = False,
    tx_radio: str | None = None,
) -> Radio:
    """Open the radio that a RADIO string names.

    With `tx_radio`, that second unit transmits; `tx_time` still refers to the first one's clock.
    Raises ValueError for a setting out of range, and OSError if the device cannot be opened.
    """
    family, address = _family(spec)
    if not (tx_radio and transmit):
        radio = family(address, settings, receive=receive, transmit=transmit)
        safety.close_at_exit(radio, transmits=transmit)
        return radio
    from gdmrelay.radio.pair import RadioPair

    transmitter = open_radio(tx_radio, settings, receive=False, transmit=True)
    try:
        return RadioPair(open_radio(spec, settings), transmitter)
    except BaseException:
        transmitter.close()
        raise

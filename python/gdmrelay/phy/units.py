# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads numbers as radio users write them: 915M, 1 MS/s, 5 ms, 20 dB, QPSK.

A setting's name gives its unit: it ends in _hz, _s, _db, _deg, _ppm or _bps, or is a sample
rate or `order`. Any letter case is read, so an "m" that could mean two things is refused.
"""

import re
from contextlib import suppress
from decimal import Decimal

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?"
_PREFIXES = {"": "1", "k": "1e3", "m": "1e6", "g": "1e9"}


def _multiples(*symbols: str) -> dict[str, str]:
    return {prefix + symbol: scale for prefix, scale in _PREFIXES.items() for symbol in symbols}


_SECONDS = {"": "1", "m": "1e-3", "u": "1e-6", "μ": "1e-6", "n": "1e-9"}
# For each unit, what may follow the number (in lower case) with its scale, and examples.
_UNITS = {
    "hz": (_multiples("", "hz"), "a frequency such as 915M, 2.4 GHz or 250e3"),
    "rate": (
        _multiples("", "hz", "sps", "s/s", "sa/s", "samples/s"),
        "a rate such as 2.4e6, 2.4M or 250 kS/s",
    ),
    "bps": (_multiples("", "bps", "bit/s"), "a bit rate such as 250k or 1 Mbit/s"),
    "s": (
        {prefix + s: scale for prefix, scale in _SECONDS.items() for s in ("", "s", "sec")}
        | {"second": "1", "seconds": "1", "min": "60", "h": "3600"},
        "a time such as 0.5, 5 ms or 2 min",
    ),
    "db": ({"": "1", "db": "1"}, "a level such as 20 or -3 dB"),
    "deg": ({"": "1", "deg": "1", "°": "1"}, "an angle such as 2 or 0.5 deg"),
    "ppm": ({"": "1", "ppm": "1", "ppb": "1e-3"}, "a number such as 4 or -2.5 ppm"),
    "count": (_multiples(""), "a whole number such as 16, 250k or 2e6"),
    "": (_multiples("") | {"%": "1e-2"}, "a number with no unit, such as 3, 1e-4 or 5%"),
}
_SUFFIXES = {suffix for scales, _ in _UNITS.values() for suffix in scales} - {""}
# Millihertz is out of the question for these, and possible for an offset or a Doppler shift.
_NEVER_MILLI = re.compile("(frequency|center|centre|bandwidth|rate)(_hz)?$")
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def unit_of(name: str) -> str:
    """The unit that a setting's name implies, or "" for none."""
    if name in ("rate", "device_rate") or name.endswith(("sample_rate", "samp_rate")):
        return "rate"
    ending = re.split(r"[_.]", name)[-1]
    return ending if ending in ("hz", "s", "db", "deg", "ppm", "bps") else ""


def is_unit(word: str) -> bool:
    """Whether `word` may follow a number. It need not suit the setting."""
    return word.casefold().rstrip(",;]") in _SUFFIXES | {"psk", "dpsk", "dbm"}


def _read(name: str, text: str, unit: str) -> Decimal:
    scales, expected = _UNITS[unit]
    match = re.fullmatch(rf"({_NUMBER})\s*(\D*)", text.replace("−", "-").strip(), re.IGNORECASE)
    if not match or match[2].casefold() not in scales:
        comma = "; write a decimal point, and no commas" * bool(re.search(r"\d,\d", text))
        raise ValueError(f"{name} must be {expected}, not {text!r}{comma}")
    digits, suffix = match.groups()
    if unit == "s" and suffix.lower() == "m":
        raise ValueError(f"{name} is ambiguous as {text!r}: write {digits} ms or {digits} min")
    could_be_milli = unit == "" or (unit == "hz" and not _NEVER_MILLI.search(name))
    if suffix in ("m", "mHz") and could_be_milli:
        milli = float(Decimal(digits) / 1000)
        raise ValueError(f"{name} is ambiguous as {text!r}: write {digits}M or {milli:g}")
    return Decimal(digits) * Decimal(scales[suffix.casefold()])


def real(name: str, text: str, unit: str | None = None) -> float:
    """`text` as a number of the unit that `name` implies, unless `unit` names another.

    >>> real("frequency_hz", "2.4 GHz"), real("guard_s", "5ms")
    (2400000000.0, 0.005)
    """
    with suppress(ValueError):
        return float(text)
    return float(_read(name, text, unit_of(name) if unit is None else unit))


def integer(name: str, text: str, unit: str | None = None) -> int:
    """`text` as a whole number. `order` may be the name of a constellation."""
    with suppress(ValueError):
        return int(text)
    if re.split(r"[-_.]", name)[-1] == "order":
        return _psk_order(name, text)
    number = _read(name, text, (unit_of(name) if unit is None else unit) or "count")
    if number != int(number):
        raise ValueError(f"{name} must be a whole number, not {text!r}")
    return int(number)


def _psk_order(name: str, text: str) -> int:
    word = re.sub(r"[-_\s]", "", text.lower())
    if match := re.fullmatch(r"d?(b|q|\d{1,4})d?psk|d?psk(\d{1,4})", word):
        size = match[1] or match[2]
        return {"b": 2, "q": 4}.get(size) or int(size)
    raise ValueError(f"{name} must be a PSK order such as 4, BPSK, QPSK or 8PSK, not {text!r}")


def truth(name: str, text: str) -> bool:
    if text.strip().lower() not in _TRUTHS:
        raise ValueError(f"{name} must be true or false, not {text!r}")
    return _TRUTHS[text.strip().lower()]


def split_numbers(name: str, text: str) -> list[str]:
    """The items of a list with commas, semicolons or spaces. A unit stays with its number.

    >>> split_numbers("snr_db", "[0 dB, 5 10 : 20 : 5]")
    ['0 dB', '5', '10:20:5']
    """
    bare = re.sub(r"\s*:\s*", ":", " ".join(text.split())).strip(" []()").rstrip(",;")
    if re.search(r"\d,\d", bare) and re.search(r";|\w [-+−.\d]", bare):
        raise ValueError(f"{name} is ambiguous as {text!r}: write decimal points, not commas")
    items = re.split(r" ?[,;] ?| (?=[-+−.\d])", bare)
    # In "1 2 3 MHz" the unit is meant for all three.
    scaled = re.search(r"\d ?(?!(db|s|hz|ppm)$)[^\d\s.]+$", items[-1], re.IGNORECASE)
    if scaled and any(re.fullmatch(_NUMBER, item) and float(item) for item in items[:-1]):
        raise ValueError(f"{name} is ambiguous as {text!r}: give each number its unit, or none")
    return items

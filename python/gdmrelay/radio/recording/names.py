# SPDX-License-Identifier: GPL-3.0-or-later
"""What SDR programs state outside a recording: in its name, or in the PortaPack's .TXT file."""

from __future__ import annotations

import contextlib
import json
import re
from pathlib import Path

from gdmrelay.phy import units
from gdmrelay.radio.recording.layout import Facts, stated_hz
from gdmrelay.radio.recording.samples import SampleFormat, is_format_name
from gdmrelay.radio.settings import MIN_SAMPLE_RATE

PORTAPACK_ENDINGS = (".c16", ".c8")
MAX_SIDECAR_BYTES = 1 << 16

_NUMBER = r"\d+(?:\.\d+)?(?:e\+?\d{1,2})?"
_START, _END = r"(?<![\d.])", r"(?![a-z\d])"
_URH_NUMBER = r"\d+(?:[_.]\d{1,3})?[kmg]?"  # its decimal point is "_"
_GQRX = r"gqrx_\d+_\d+_(\d+)_(\d+)_fc"
#: Each gives the centre, then the rate.
_SCHEMES = (
    _GQRX,
    rf"-f({_NUMBER})-s({_NUMBER})(?:-t|\.cfile)",  # osmocom_fft
    rf"-({_URH_NUMBER})hz-({_URH_NUMBER})sps",  # URH
    rf"{_START}({_NUMBER}m)_({_NUMBER}k){_END}",  # rtl_433
)
#: Below this, "250kHz" in a raw file's name is more likely a bandwidth or an offset.
_LOWEST_CENTRE_HZ = 24e6
#: rtl_433 takes "250k" alone for a rate; so do we, where an RTL-SDR could have written the file.
_RTL_RATES = (225e3, 3.2e6)


def _hertz(text: str) -> float | None:
    return stated_hz(units.real("rate", text.replace("_", ".")))


def _find(pattern: str, name: str) -> float | None:
    match = re.search(rf"{_START}({_NUMBER}{pattern}){_END}", name)
    return _hertz(match[1]) if match else None


def _format(name: str) -> SampleFormat | None:
    """From the ending, or else from a word such as the cs16 in x_cs16.bin."""
    if is_format_name(ending := name.rpartition(".")[2]) and "." in name:
        return SampleFormat.named(ending)
    if re.search(_GQRX, name):
        return SampleFormat.named("cf32")
    words = re.findall(r"(?<![a-z\d])(c[fisu]\d+|[sf]c\d+)(?![a-z\d])", name)
    return next((SampleFormat.named(word) for word in words if is_format_name(word)), None)


def name_facts(path: Path, *, is_raw: bool, typed: bool = False) -> Facts:
    """`is_raw`: it has no header. `typed`: its format is known, so even .f32 is not refused."""
    name = path.name.lower()
    form = _format(name) if is_raw and not typed else None
    for scheme in _SCHEMES:
        match = re.search(scheme, name)
        if match and (rate := _hertz(match[2])) and rate >= MIN_SAMPLE_RATE:
            return Facts("name", form, rate, _hertz(match[1]))
    rate, centre_hz = _find("[kmg]?sps", name), _find("[kmg]?hz", name)
    if not rate and name.endswith(".cu8") and (bare := _find("k", name)):
        rate = bare if _RTL_RATES[0] <= bare <= _RTL_RATES[1] else None
    if is_raw and centre_hz and centre_hz < _LOWEST_CENTRE_HZ and not rate:
        centre_hz = None
    return Facts("name", form, rate, centre_hz)


def portapack_facts(name: str, raw: bytes) -> Facts:
    """From lines such as sample_rate=500000, in the file called `name`."""
    text = raw.decode(json.detect_encoding(raw), "replace")
    values: dict[str, float | None] = {}
    for line in text.splitlines():
        key, value = [*re.split("[=:]", line, maxsplit=1), ""][:2]
        key = re.sub(r"[\s-]+", "_", key.strip().lower()).replace("centre", "center")
        if key in ("sample_rate", "center_frequency"):
            number = None
            with contextlib.suppress(ValueError):
                number = units.real("rate", value.partition("#")[0].strip().strip("\"'"))
            if number is None or (number and not stated_hz(number)):
                raise ValueError(f"in {name}, {key} must be a number of hertz, not {value[:40]!r}")
            if values.setdefault(key, stated_hz(number)) != stated_hz(number):
                raise ValueError(f"{name} gives two values of {key}: remove one")
    return Facts(name, None, values.get("sample_rate"), values.get("center_frequency"))

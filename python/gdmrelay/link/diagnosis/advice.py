# SPDX-License-Identifier: GPL-3.0-or-later
"""A cause and its cure in words, for each setting in which a burst differs from the node."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gdmrelay.link.burst import Fields, Header, Refusal, read_header
from gdmrelay.link.burst_receiver import MAX_OFFSET
from gdmrelay.link.diagnosis.evidence import Setting
from gdmrelay.link.diagnosis.formats import guess_format, has_best_powers
from gdmrelay.link.diagnosis.levels import Reading
from gdmrelay.link.diagnosis.probe import Sighting

_RATE_TOLERANCE = 220e-6  # the receiver follows clocks that are 200 ppm apart
_ROUNDING = 130e-6  # of a measured rate: two crystals, and the measurement
_LEAST_REACH = 0.1  # the search never covers less, whatever max_offset
_ARGUMENTS = {"frequency": "frequency_hz"}


class Cause(NamedTuple):
    """`kind` is a word for scripts. `text` says "probably" wherever it is not proven."""

    kind: str
    text: str


def option(setting: Setting, name: str, value: object) -> str:
    if setting.flags:
        return f"--{name.replace('_', '-')} {value}"
    return f"{_ARGUMENTS.get(name, name)}={value}"


def kilohertz(hertz: float, sign: str = "") -> str:
    scale, unit = (1e3, "kHz") if abs(hertz) < 999e3 else (1e6, "MHz")
    return f"{hertz / scale:{sign}.3g} {unit}"


def _rounded(value: float, tolerance: float) -> str:
    """The number with the fewest digits within `tolerance` of `value`."""
    candidates = (float(f"{value:.{digits}e}") for digits in range(17))
    return f"{next(near for near in candidates if abs(near - value) <= tolerance):.12g}"


def sample_type(setting: Setting, reading: Reading, proven: bool) -> Cause:
    assumed, actual = (name.removesuffix("_le") for name in (reading.assumed, reading.actual))
    are = "are" if proven else "are probably"
    if not setting.stored and {assumed, actual} == {"ci8", "cu8"}:
        text = f"signed and unsigned bytes {are} mixed up: read ci8 as cu8, or cu8 as ci8"
        return Cause("sample_type", text)
    if not setting.stored:
        cure = (
            f"convert them from {actual}, or play the file as the radio file:PATH,format={actual}"
        )
    else:
        cure = f"add ,format={actual} to the radio"
    return Cause("sample_type", f"the samples {are} {actual}, but are read as {assumed}: {cure}")


def tuning(setting: Setting, sighting: Sighting) -> Iterator[Cause]:
    """A wrong rate and a carrier out of reach."""
    found, expected = sighting.tuning, setting.tuning
    ratio = found.samples_per_symbol / expected.samples_per_symbol
    rate, symbol_rate = setting.sample_rate, setting.symbol_rate
    if abs(ratio - 1) > _RATE_TOLERANCE:
        file_is_wrong = bool(setting.stored and not setting.stored.rate_is_stated)
        yield _rate(setting, ratio, file_is_wrong)
        rate, symbol_rate = (
            (rate * ratio, symbol_rate) if file_is_wrong else (rate, symbol_rate / ratio)
        )
    centre_hz = found.centre * rate
    offset_hz = centre_hz - expected.centre * setting.sample_rate
    if abs(offset_hz) > max(setting.network.max_offset, _LEAST_REACH) * symbol_rate:
        yield _carrier(setting, offset_hz, centre_hz, symbol_rate, sighting.swapped)


def _rate(setting: Setting, ratio: float, file_is_wrong: bool) -> Cause:
    network = setting.network
    sps, node_rate = network.samples_per_symbol * ratio, network.sample_rate / ratio
    whole = 2 <= round(sps) <= 32 and abs(sps / round(sps) - 1) < _ROUNDING
    other = option(setting, "samples_per_symbol", round(sps))
    if file_is_wrong:
        rate = _rounded(setting.sample_rate * ratio, _ROUNDING * setting.sample_rate * ratio)
        return Cause(
            "rate",
            f"the bursts fit a recording of {rate} samples a second, not {setting.sample_rate:.12g}"
            f": add ,rate={rate} to the radio" + f", or give the sender's {other}" * whole,
        )
    cure = option(setting, "sample_rate", _rounded(node_rate, _ROUNDING * node_rate))
    symbol_rate = setting.symbol_rate / ratio
    return Cause(
        "rate",
        f"the bursts have {_rounded(symbol_rate, _ROUNDING * symbol_rate)} symbols a second, and "
        f"this node expects {setting.symbol_rate:.12g}: give {cure}" + f", or {other}" * whole,
    )


def _carrier(
    setting: Setting, offset_hz: float, centre_hz: float, symbol_rate: float, swapped: bool
) -> Cause:
    share, slack_hz = abs(offset_hz) / symbol_rate, 0.002 * symbol_rate
    if setting.stored:
        cure = f"add ,offset={_rounded(centre_hz, slack_hz)} to the radio"
    elif setting.frequency_hz:
        retuned = _rounded(setting.frequency_hz + offset_hz, slack_hz)
        cure = f"give {option(setting, 'frequency', retuned)}"
    else:
        way = "higher" if offset_hz > 0 else "lower"
        cure = f"tune the receiver {kilohertz(abs(offset_hz))} {way}"
    if swapped and not setting.stored:
        cure += " (as far the other way if it is this receiver that swaps I and Q)"
    if share < MAX_OFFSET - 0.005:
        wider = min(MAX_OFFSET, math.ceil(20 * share + 0.3) / 20)
        cure = f"give {option(setting, 'max_offset', wider)}, or {cure}"
    return Cause(
        "carrier",
        f"the carrier frequency offset is {kilohertz(offset_hz, '+')}, or {share:.2f} symbol "
        f"rates, and max_offset is {setting.network.max_offset:g}: {cure}",
    )


def other_network(setting: Setting, fields: Fields, sighting: Sighting | None) -> Iterator[Cause]:
    """Another network id, burst version or frame format."""
    network = setting.network
    if fields.network_id != network.network_id:
        yield Cause(
            "network",
            f"the bursts belong to network {fields.network_id}, and this node to network "
            f"{network.network_id}: give {option(setting, 'network_id', fields.network_id)} if "
            "they are yours",
        )
    header = read_header(network.burst_format, fields._replace(network_id=network.network_id))
    if isinstance(header, Header):
        return
    assert isinstance(header, Refusal)
    if header.cause != "other_format":
        yield Cause("version", f"the bursts cannot be read: {header.why}")
        return
    ours = network.fmt
    fmt, proven = guess_format(fields, ours, sighting)
    cure = "give every node the same order, block_len, frame_len and powers"
    if fmt:
        names = ("order", "block_len", "frame_len")
        cures = [
            option(setting, n, getattr(fmt, n))
            for n in names
            if getattr(fmt, n) != getattr(ours, n)
        ]
        if not (has_best_powers(fmt) and has_best_powers(ours)):
            cures.append(option(setting, "rho_normal", f"{fmt.rho_normal:.6g}"))
        cure = f"{'give' if proven else 'it is probably'} {' '.join(cures)}"
    yield Cause("format", f"the sender has another frame format: {cure}")

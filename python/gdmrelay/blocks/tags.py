# SPDX-License-Identifier: GPL-3.0-or-later
"""The stream tags that our blocks exchange. An index counts from the first item of this call."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from gdmrelay.link.codec import check_code
from gdmrelay.phy.arrays import Symbols
from gdmrelay.phy.reports import NO_REPORT

#: A relay's report (an integer code) on this frame alone.
REPORT = pmt.intern("report")
#: The link's noise variance, from this frame until the next such tag.
NOISE_VAR = pmt.intern("noise_var")
#: A `Burst`, on the first frame of each burst.
BURST = pmt.intern("burst")
# Sample streams follow gr-uhd.
RX_TIME = pmt.intern("rx_time")
TX_TIME = pmt.intern("tx_time")
PACKET_LEN = pmt.intern("packet_len")
#: On a relay's answer: the start of the burst that its `tx_time` was counted from.
HEARD_TIME = pmt.intern("heard_time")

_REPORT_VALUES = [pmt.from_long(code) for code in range(NO_REPORT + 1)]


@dataclass(frozen=True)
class Burst:
    """Who sent a burst and, from a receiver, how it arrived. As a PMT it is a dict."""

    network_id: int
    round: int
    slot: int
    frames: int
    time_s: float | None = None
    snr_db: float | None = None
    offset_hz: float | None = None
    #: The source's final round.
    last: bool = False
    #: The error-correcting code of its frames. The dict has it only if there is one.
    code: str = "none"
    #: The link's RMS delay spread, in symbols.
    delay_spread: float | None = None

    def to_pmt(self) -> Any:
        facts = _lasting_facts(int(self.network_id), int(self.slot), int(self.frames), self.code)
        facts = pmt.dict_add(facts, _KEYS["round"], pmt.from_long(int(self.round)))
        for name in _MEASURED:
            if (fact := getattr(self, name)) is not None:
                facts = pmt.dict_add(facts, _KEYS[name], pmt.from_double(fact))
        return pmt.dict_add(facts, _LAST, pmt.PMT_T) if self.last else facts

    @classmethod
    def from_pmt(cls, facts: Any) -> Burst:
        if not pmt.is_dict(facts) or not all(pmt.dict_has_key(facts, _KEYS[n]) for n in _COUNTS):
            raise ValueError(f"a burst tag must be a dict with {', '.join(_COUNTS)}, not {facts}")
        found: dict[str, Any] = {}
        for name, key in _KEYS.items():
            value = pmt.dict_ref(facts, key, pmt.PMT_NIL)
            if not pmt.is_null(value):
                number = to_number(value, f"a burst tag's {name}")
                found[name] = int(number) if name in _COUNTS else number
        found["code"] = code_of(facts) or "none"
        return cls(**found, last=pmt.is_true(pmt.dict_ref(facts, _LAST, pmt.PMT_F)))


_COUNTS = ("network_id", "round", "slot", "frames")
_MEASURED = ("time_s", "snr_db", "offset_hz", "delay_spread")
_KEYS = {name: pmt.intern(name) for name in (*_COUNTS, *_MEASURED)}
_LAST, _CODE = pmt.intern("last"), pmt.intern("code")


@functools.lru_cache(maxsize=256)  # PMT's calls are slow, and its dicts never change
def _lasting_facts(network_id: int, slot: int, frames: int, code: str) -> Any:
    facts = pmt.make_dict()
    for name, count in (("network_id", network_id), ("slot", slot), ("frames", frames)):
        facts = pmt.dict_add(facts, _KEYS[name], pmt.from_long(count))
    return facts if code == "none" else pmt.dict_add(facts, _CODE, pmt.intern(code))


def code_of(facts: Any) -> str | None:
    """The code that a burst tag names, if it does."""
    value = pmt.dict_ref(facts, _CODE, pmt.PMT_NIL) if pmt.is_dict(facts) else pmt.PMT_NIL
    return None if pmt.is_null(value) else check_code(str(value))


def to_number(value: Any, what: str) -> float:
    if pmt.is_integer(value) or pmt.is_real(value):
        return float(pmt.to_double(value))
    if pmt.is_uint64(value):
        return float(pmt.to_uint64(value))
    raise TypeError(f"{what} must be a real number, not {value}")


def time_to_pmt(time_s: float) -> Any:
    """gr-uhd's form of a time that is not negative: whole seconds and their fraction."""
    whole_s = math.floor(time_s)
    return pmt.make_tuple(pmt.from_uint64(whole_s), pmt.from_double(time_s - whole_s))


def time_from_pmt(value: Any) -> float:
    return float(pmt.to_uint64(pmt.tuple_ref(value, 0)) + pmt.to_double(pmt.tuple_ref(value, 1)))


def read(block: Any, port: int, count: int, key: Any) -> list[tuple[int, Any]]:
    """The (index, value) of each `key` tag on the next `count` items of an input, in order."""
    first = block.gateway.nitems_read(port)
    found = block.gateway.get_tags_in_range(port, first, first + count, key)
    return sorted(((tag.offset - first, tag.value) for tag in found), key=lambda tag: tag[0])


def write(block: Any, port: int, index: int, key: Any, value: Any) -> None:
    block.gateway.add_item_tag(port, block.gateway.nitems_written(port) + int(index), key, value)


def read_bursts(block: Any, port: int, count: int) -> list[tuple[int, Burst]]:
    return [(index, Burst.from_pmt(value)) for index, value in read(block, port, count, BURST)]


def read_times(block: Any, port: int, count: int) -> list[tuple[int, float]]:
    return [(index, time_from_pmt(value)) for index, value in read(block, port, count, RX_TIME)]


def read_reports(block: Any, port: int, count: int) -> np.ndarray:
    """One code for each frame, uint8 (count,), with NO_REPORT where there is no tag."""
    codes = np.full(count, NO_REPORT, np.uint8)
    for index, value in read(block, port, count, REPORT):
        code = pmt.to_long(value) if pmt.is_integer(value) else -1
        if not 0 <= code <= NO_REPORT:
            raise ValueError(f"a report tag must be an integer from 0 to {NO_REPORT}, not {value}")
        codes[index] = code
    return codes


def write_reports(block: Any, port: int, codes: Symbols, start: int = 0) -> None:
    """Tag the frames from index `start` on with `codes`. NO_REPORT needs no tag."""
    add_tag = block.gateway.add_item_tag
    first = block.gateway.nitems_written(port) + start
    for offset, code in enumerate(codes.ravel().tolist(), first):
        if code != NO_REPORT:
            add_tag(port, offset, REPORT, _REPORT_VALUES[code])


def pass_on(block: Any, count: int) -> None:
    """Copy input 0's tags to output 0, except those that describe the link that ends here.

    Where input 0 has no burst tag, because the source was not heard, another input's is used.
    """
    gateway = block.gateway
    bursts = set()
    first = gateway.nitems_read(0)
    for tag in gateway.get_tags_in_range(0, first, first + count):
        key = tag.key
        if not (pmt.eq(key, REPORT) or pmt.eq(key, NOISE_VAR)):
            gateway.add_item_tag(0, tag)
            if pmt.eq(key, BURST):
                bursts.add(tag.offset)
    for port in range(1, gateway.input_signature().max_streams()):
        for tag in gateway.get_tags_in_range(port, first, first + count, BURST):
            if tag.offset not in bursts:
                bursts.add(tag.offset)
                gateway.add_item_tag(0, tag)

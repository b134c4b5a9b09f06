# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts what each link, and the combination of them all, delivered."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gdmrelay.link.burst import ROUNDS
from gdmrelay.link.schedule import Network
from gdmrelay.link.transfer.base import Collector
from gdmrelay.link.transfer.pattern import PatternCollector
from gdmrelay.phy.errors import count_errors

Record = dict[str, Any]
_RECENT = 0.1  # weight of the latest burst in the level that is shown live


class Copy(NamedTuple):
    """One link's burst: the decisions on it alone, and how it arrived.

    With a code, `decodes` takes a flag for each frame and says which of those packets decode.
    """

    symbols: np.ndarray
    snr_db: float
    offset_hz: float
    decodes: Callable[[np.ndarray], np.ndarray] | None = None
    delay_spread: float = 0.0


@dataclass
class Levels:
    """How the bursts of one link arrive. Delay spreads are RMS, in symbols."""

    bursts: int = 0
    snr_sum: float = 0.0
    offset_sum_hz: float = 0.0
    recent_snr: float = 0.0
    recent_offset_hz: float = 0.0
    delay_spread_sum: float = 0.0
    recent_delay_spread: float = 0.0

    def add(self, snr_db: float, offset_hz: float, delay_spread: float = 0.0) -> None:
        snr = 10 ** (snr_db / 10)
        self.bursts += 1
        self.snr_sum += snr
        self.offset_sum_hz += offset_hz
        self.delay_spread_sum += delay_spread
        weight = max(_RECENT, 1 / self.bursts)
        self.recent_snr += weight * (snr - self.recent_snr)
        self.recent_offset_hz += weight * (offset_hz - self.recent_offset_hz)
        self.recent_delay_spread += weight * (delay_spread - self.recent_delay_spread)

    def summary(self) -> Record:
        """The means over the bursts that were heard. The SNR's is of powers, not of dB."""
        return {
            "bursts": self.bursts,
            "snr_db": decibels(self.snr_sum / self.bursts) if self.bursts else None,
            "offset_hz": self.offset_sum_hz / self.bursts if self.bursts else None,
            "delay_spread": self.delay_spread_sum / self.bursts if self.bursts else None,
        }


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-10))


@dataclass
class Errors:
    """The errors in the frames that were heard."""

    frames: int = 0
    symbol_errors: int = 0
    bit_errors: int = 0
    packets_ok: int = 0


@dataclass
class Link:
    levels: Levels = field(default_factory=Levels)
    errors: Errors = field(default_factory=Errors)


class Tally:
    """Takes each round at the destination, gives its packets to `collector` and counts errors.

    A burst that was missed counts as wrong in every symbol, bit and packet. With a code, a packet
    that decodes has no wrong symbol. `on_record` gets the lines of the log.
    """

    def __init__(
        self,
        network: Network,
        collector: Collector,
        on_record: Callable[[Record], None] | None = None,
    ) -> None:
        self.network = network
        self.collector = collector
        self.links = [Link() for _ in range(network.relays + 1)]
        self.combined = Errors()
        self.rounds = self.rounds_missed = self.frames = self.packets = 0
        self.pattern = isinstance(collector, PatternCollector)
        self.last_heard = False
        #: When the receiver began to listen, if that is known.
        self.listening_since_s: float | None = None
        self._on_record = on_record or (lambda record: None)
        self._packets = network.packet_format
        self._previous: tuple[int, float] | None = None
        self._full_frames = 0
        self._first_s, self._end_s = math.inf, -math.inf

    def add(
        self,
        number: int,
        start_s: float,
        last: bool,
        combined: np.ndarray,
        copies: Sequence[Copy | None],
        code: str = "none",
    ) -> None:
        """Take a round. `combined` and each copy's symbols are uint8 (frames, data_len)."""
        self._packets = self.network.packet_format.for_code(code)
        packets = self._packets.decode(combined)
        self.collector.follow(code)
        self.collector.put([packet for packet in packets if packet])
        self._full_frames = max(self._full_frames, len(combined))
        missed = self._missed_before(number, start_s)
        self._miss((number - missed) % ROUNDS, missed)
        self._previous, self.last_heard = (number, start_s), last
        self.rounds += 1
        self.frames += len(combined)
        self.packets += len(packets)

        sent = self.collector.expected(number, len(combined))
        passed = np.array([packet is not None for packet in packets], bool)
        together = self._count(self.combined, sent, combined, passed)
        links: list[Record | None] = [None] * len(copies)
        slot_s, burst_s = self.network.slot_s(len(combined)), self.network.burst_s(len(combined))
        for slot, copy in enumerate(copies):
            if copy is not None:
                self.links[slot].levels.add(copy.snr_db, copy.offset_hz, copy.delay_spread)
                alone = self._passed(copy, combined, passed)
                began_s = start_s + slot * slot_s
                self._first_s, self._end_s = min(self._first_s, began_s), began_s + burst_s
                links[slot] = {
                    "snr_db": round(copy.snr_db, 2),
                    "offset_hz": round(copy.offset_hz, 1),
                    "delay_spread": round(copy.delay_spread, 2),
                    **self._count(self.links[slot].errors, sent, copy.symbols, alone),
                }
        when = {"round": number, "time_s": round(start_s, 6), "frames": len(combined)}
        self._log({"kind": "round", **when, "links": links, "combined": together})

    def finish(self, until_s: float) -> int | None:
        """Count the source's final rounds as missed, as far as they were due before `until_s`.

        Returns how many, or None if the number that it sent is not known.
        """
        sent = self.collector.rounds if isinstance(self.collector, PatternCollector) else None
        if self.last_heard or sent is None:
            return 0 if self.last_heard else None
        previous, previous_s = self._previous or (-1, self.listening_since_s or 0.0)
        due = math.floor((until_s - previous_s) / self.network.round_s(self._full_frames or None))
        missed = max(0, min(sent - previous - 1, due))
        self._miss(previous + 1, missed)
        return missed

    def _missed_before(self, number: int, start_s: float) -> int:
        """The rounds of which nothing was heard, although this node was listening."""
        network, frames = self.network, self._full_frames
        since_s = self.listening_since_s
        if self._previous is not None:
            previous, previous_s = self._previous
            gap = (number - previous - 1) % ROUNDS
            if gap * network.burst_s(1) <= start_s - previous_s:
                return gap
            # That many cannot have been sent, so the source has started again.
            since_s = previous_s + network.round_s(frames)
        if since_s is None:
            return 0
        return min(number, math.floor((start_s - since_s) / network.round_s(frames) + 0.01))

    def _miss(self, first: int, count: int) -> None:
        if count > 0:
            frames = count * (self._full_frames or self.network.slot_frames)
            self.rounds += count
            self.rounds_missed += count
            self.frames += frames
            self.packets += frames // self._packets.frames_per_packet
            self._log({"kind": "missed", "round": first, "rounds": count, "frames": frames})

    def _log(self, record: Record) -> None:
        self._on_record(record | {"code": self._packets.code} if self._packets.coded else record)

    def _passed(self, copy: Copy, combined: np.ndarray, passed: np.ndarray) -> np.ndarray:
        """Which packets of one link pass the CRC. Those equal to the combined need no check."""
        symbols, span = copy.symbols, self._packets.frames_per_packet
        shape = (len(passed), span * symbols.shape[1])
        mine, theirs = (each[: len(passed) * span].reshape(shape) for each in (symbols, combined))
        differ = (mine != theirs).any(axis=1)
        alone = passed.copy()
        if differ.any() and copy.decodes:
            alone[differ] = copy.decodes(differ.repeat(span))
        elif differ.any():
            decoded = self._packets.decode(mine[differ].reshape(-1, symbols.shape[1]))
            alone[differ] = [packet is not None for packet in decoded]
        return alone

    def _count(
        self, errors: Errors, sent: np.ndarray | None, decided: np.ndarray, passed: np.ndarray
    ) -> Record:
        good = int(np.count_nonzero(passed))
        errors.frames += len(decided)
        errors.packets_ok += good
        record = {"packet_errors": len(passed) - good}
        if sent is not None:
            wrong = ~self._packets.codec.frames_of(passed) if self._packets.coded else slice(None)
            symbols, bits = (int(counts[wrong].sum()) for counts in count_errors(sent, decided))
            errors.symbol_errors += symbols
            errors.bit_errors += bits
            record |= {"symbol_errors": symbols, "bit_errors": bits}
        return record

    def rates(self, errors: Errors) -> Record:
        """The counts and error rates of a link, or of the combination. No trial gives None."""
        fmt, packets = self.network.fmt, self.packets
        lost = packets - errors.packets_ok
        rates: Record = {"packets": packets, "packet_errors": lost, "per": _ratio(lost, packets)}
        if self.pattern:
            symbols, heard = self.frames * fmt.data_len, errors.frames * fmt.data_len
            wrong = errors.symbol_errors + symbols - heard
            wrong_bits = errors.bit_errors + (symbols - heard) * fmt.bits_per_symbol
            rates |= {
                "symbols": symbols,
                "symbol_errors": wrong,
                "ser": _ratio(wrong, symbols),
                "ser_heard": _ratio(errors.symbol_errors, heard),
                "ber": _ratio(wrong_bits, symbols * fmt.bits_per_symbol),
            }
        return rates

    def summary(self) -> Record:
        combined, span_s = self.rates(self.combined), self._end_s - self._first_s
        return {
            "packets_ok": self.combined.packets_ok,
            "packets_lost": combined["packet_errors"],
            **self.collector.summary(),
            "code": self._packets.code,
            "goodput_bps": 8 * self.collector.bytes_delivered / span_s if span_s > 0 else 0.0,
            "bursts": [link.levels.bursts for link in self.links],
            "rounds": self.rounds,
            "rounds_missed": self.rounds_missed,
            "links": [link.levels.summary() | self.rates(link.errors) for link in self.links],
            "combined": combined,
        }


def _ratio(errors: int, trials: int) -> float | None:
    return errors / trials if trials else None

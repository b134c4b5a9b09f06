# SPDX-License-Identifier: GPL-3.0-or-later
"""What a node shows while it runs. It goes to standard error, since the output may be data."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable

from gdmrelay.link.schedule import Network
from gdmrelay.link.tally import Levels, Record, Tally, decibels

_REDRAW_S = 0.5
_REPEAT_S = 3.0  # where the status cannot be drawn over itself


class Display:
    """Messages, with a status below them that a terminal redraws in place."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._terminal = sys.stderr.isatty()
        self._lock = threading.Lock()
        self._shown: list[str] = []
        self._last_written: list[str] = []
        self._drawn = 0
        self._due = time.monotonic() + (0 if self._terminal else _REPEAT_S)

    def warn(self, message: str) -> None:
        self._write([message], stays=True)

    def tell(self, *lines: str) -> None:
        # Where nothing is erased, a final status may be the last thing written already.
        if not self._quiet and (self._terminal or list(lines) != self._last_written):
            self._write(list(lines), stays=True)

    def refresh(self, status: Callable[[], list[str]]) -> None:
        if self._quiet or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + (_REDRAW_S if self._terminal else _REPEAT_S)
        lines = status()
        if lines != self._shown or (self._terminal and not self._drawn):
            self._shown = lines
            self._write(lines, stays=not self._terminal)

    def _write(self, lines: list[str], *, stays: bool) -> None:
        if not stays:  # a line that wraps or scrolls away could not be erased
            width, height = shutil.get_terminal_size()
            lines = [line[: width - 1] for line in lines[1 - height :]]
        # A terminal that has hung up must not keep the node from stopping in good order.
        with self._lock, contextlib.suppress(OSError):
            erase = f"\r\x1b[{self._drawn}A\x1b[J" if self._drawn else ""
            self._drawn, self._last_written = 0 if stays else len(lines), lines
            sys.stderr.write(erase + "".join(f"{line}\n" for line in lines))
            sys.stderr.flush()


def describe_schedule(network: Network) -> str:
    return (
        f"relays {network.relays}, frames_per_slot {network.slot_frames} "
        f"({1e3 * network.burst_s():.4g} ms), guard_s {network.slot_guard_s():.3g}"
    ) + ", with feedback" * network.feedback


def link_name(slot: int) -> str:
    return f"relay {slot}" if slot else "direct"


def _level(levels: Levels, live: bool) -> tuple[str, str, str]:
    if not levels.bursts:
        return "-", "-", "-"
    mean = levels.summary()
    snr_db = decibels(levels.recent_snr) if live else mean["snr_db"]
    offset_hz = levels.recent_offset_hz if live else mean["offset_hz"]
    spread = levels.recent_delay_spread if live else mean["delay_spread"]
    return f"{snr_db:.1f}", f"{round(offset_hz):+d}", f"{spread:.2f}"


def describe_link(levels: Levels, live: bool) -> str:
    snr_db, offset_hz, spread = _level(levels, live)
    how = f" at {snr_db} dB and {offset_hz} Hz, delay spread {spread}" if levels.bursts else ""
    return f"heard {levels.bursts} bursts{how}"


def _rate(errors: int, trials: int) -> str:
    """No errors give no rate, only the number of trials."""
    if not trials:
        return "-"
    return f"{errors / trials:.2e}" if errors else f"0/{trials}"


def link_table(tally: Tally, live: bool) -> list[str]:
    """Each link and the combination. Levels are recent ones if `live`, else means."""

    def row(name: str, bursts: object, level: tuple[str, str, str], per: str, ser: str) -> str:
        snr, offset, spread = level
        heard = f"{name:<9}{bursts:>9}{snr:>8}{offset:>11}{spread:>8}"
        return f"{heard}{per:>15}{ser * tally.pattern:>15}".rstrip()

    def rates(counts: Record) -> tuple[str, str]:
        per = _rate(counts["packet_errors"], counts["packets"])
        return per, _rate(counts.get("symbol_errors", 0), counts.get("symbols", 0))

    lines = [
        row("link", "bursts", ("SNR dB", "offset Hz", "spread"), "packet errors", "symbol errors")
    ]
    for slot, link in enumerate(tally.links):
        level, errors = _level(link.levels, live), rates(tally.rates(link.errors))
        lines.append(row(link_name(slot), link.levels.bursts, level, *errors))
    heard = f"{tally.rounds - tally.rounds_missed}/{tally.rounds}"
    return [*lines, row("combined", heard, ("", "", ""), *rates(tally.rates(tally.combined)))]

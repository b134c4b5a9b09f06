# SPDX-License-Identifier: GPL-3.0-or-later
"""`uhd:ARGS`: a USRP through gr-uhd's own source and sink."""

from __future__ import annotations

import collections
import contextlib
import math
import os
import threading
import time
from collections.abc import Iterator
from typing import Any

from gdmrelay.radio.base import HORIZON_S, Radio, Traits
from gdmrelay.radio.claims import MaybeClaimed, open_when_free
from gdmrelay.radio.ranges import DeviceInfo, Direction, Range, require_tuning
from gdmrelay.radio.settings import RadioSettings

_TRANSPORT_S = 1e-3  # allowed for a burst to get from gr-uhd to the device
_PACKET_SAMPLES = 2048  # a receiver hands over whole packets of about this size
_RECENT = 1024  # bursts remembered, since gr-uhd's reports come up to 0.2 s afterwards
_WATCH_S = 0.25
_LOCK_WAIT_S = 3.0
IMAGES_FIX = "run `sudo uhd_images_downloader`"


def _uhd() -> Any:
    # We count what UHD would print as O, U and L, and its banner is no news.
    os.environ.setdefault("UHD_LOG_FASTPATH_DISABLE", "1")
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    try:
        import gnuradio.uhd as uhd
    except ImportError as error:
        raise OSError(
            f"this GNU Radio has no gr-uhd ({error}): install one that was built with UHD"
        ) from None
    return uhd


@contextlib.contextmanager
def _explained(address: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        cause = f"cannot open uhd:{address} ({' '.join(str(error).split())})"
        if images_missing(cause):
            raise OSError(f"{cause}: {IMAGES_FIX}") from None
        fix = "check the cable and the arguments, and that no other program uses the USRP"
        if "addr" in address:  # it is not on USB
            raise OSError(f"{cause}: {fix}") from None
        raise MaybeClaimed(f"{cause}: {fix}; if UHD warned of an image, {IMAGES_FIX}") from None


def images_missing(said: str) -> bool:
    """Whether UHD's words mean that it lacks a firmware or FPGA image."""
    return "Could not find path for image" in said or "Could not find the image" in said


def _open(address: str, *, transmit: bool) -> Any:
    return open_when_free(lambda _: _try_to_open(address, transmit))


def _try_to_open(address: str, transmit: bool) -> Any:
    uhd = _uhd()
    with _explained(address):
        if not transmit:
            return uhd.usrp_source(address, uhd.stream_args("fc32"))
        # A B2xx or an N2xx then drops all of a late burst. An X3xx sends what is not yet late.
        return uhd.usrp_sink(
            address, uhd.stream_args("fc32", args="underflow_policy=next_burst"), "packet_len"
        )


def _info(rx: Any, tx: Any) -> DeviceInfo:
    def span(limits: Any) -> Range:
        return Range.between(limits.start(), limits.stop())

    def direction(usrp: Any) -> Direction | None:
        if usrp is None:
            return None
        return Direction(
            span(usrp.get_samp_rates()),
            span(usrp.get_freq_range(0)),
            span(usrp.get_gain_range(0)),
            tuple(usrp.get_antennas(0)),
            {name: span(usrp.get_gain_range(name, 0)) for name in usrp.get_gain_names(0)},
        )

    either = tx if rx is None else rx
    return DeviceInfo(
        "USRP",
        direction(rx),
        direction(tx),
        tuple(either.get_clock_sources(0)),
        tuple(either.get_time_sources(0)),
    )


class Usrp(Radio):
    """Timed bursts on the device's own clock, so nodes need no shared reference."""

    def __init__(
        self, address: str, settings: RadioSettings, *, receive: bool, transmit: bool
    ) -> None:
        from gdmrelay.radio import usrp_blocks

        super().__init__(address, settings, receive=receive, transmit=transmit)
        require_tuning(settings, transmit=transmit)
        self._last_s = 0.0
        self._recent: collections.deque[tuple[float, float]] = collections.deque(maxlen=_RECENT)
        self._blamed_s: float | None = None
        with _explained(address):
            self._rx: Any = _open(address, transmit=False) if receive else None
            self._tx: Any = _open(address, transmit=True) if transmit else None
            self._usrp: Any = self._rx if receive else self._tx
            self._configure()
        if receive:
            self.source = usrp_blocks.receiver(self._rx, self.events)
        if transmit:
            self.sink = usrp_blocks.transmitter(self._tx, self._admit, self._on_report)
        self._stopping = threading.Event()
        self._watchdog = threading.Thread(target=self._watch, name="usrp watchdog", daemon=True)
        self._watchdog.start()

    @classmethod
    def traits_for(cls, address: str, settings: RadioSettings) -> Traits:
        return Traits(
            lead_s=0.1,
            guard_s=2 * _TRANSPORT_S + _PACKET_SAMPLES / settings.sample_rate,
            clock_ppm=0.0 if settings.has_reference else 2.5,
        )

    @classmethod
    def describe(cls, address: str) -> DeviceInfo:
        with _explained(address):  # a sink sends nothing until a flowgraph starts it
            return _info(_open(address, transmit=False), _open(address, transmit=True))

    def _configure(self) -> None:
        settings, uhd = self.settings, _uhd()
        sides = {"rx": self._rx, "tx": self._tx}
        sides = {prefix: usrp for prefix, usrp in sides.items() if usrp is not None}
        # The rate comes first, as a B2xx picks its master clock, and so its range, by it.
        for usrp in sides.values():
            usrp.set_samp_rate(settings.sample_rate)
        self._info = info = _info(self._rx, self._tx)
        self.settings = settings = info.spelled(settings)
        info.check(settings, settings.sample_rate, receive="rx" in sides, transmit="tx" in sides)
        self._set_references()
        for prefix, usrp in sides.items():
            if not math.isclose(
                granted := usrp.get_samp_rate(), settings.sample_rate, rel_tol=1e-6
            ):
                raise ValueError(
                    f"the USRP cannot run at sample_rate = {settings.sample_rate:.10g}; the "
                    "nearest it grants is "
                    f"{granted:.10g}: give every node a rate that all their radios grant"
                )
            offset_hz = settings.tune_offset_hz
            request = (settings.frequency_hz, -offset_hz) if offset_hz else (settings.frequency_hz,)
            usrp.set_center_freq(uhd.tune_request(*request), 0)
            usrp.set_gain(info.rx_gain_db(settings) if prefix == "rx" else settings.tx_gain_db, 0)
            if antenna := getattr(settings, f"{prefix}_antenna"):
                usrp.set_antenna(antenna, 0)
        for stage, gain_db in settings.stage_gains_db().items() if "rx" in sides else ():
            self._rx.set_gain(gain_db, stage, 0)

    def _set_references(self) -> None:
        usrp, settings, zero = self._usrp, self.settings, _uhd().time_spec(0.0)
        if settings.clock_source:
            usrp.set_clock_source(settings.clock_source, 0)
        if settings.has_reference and "ref_locked" in usrp.get_mboard_sensor_names(0):
            deadline = time.monotonic() + _LOCK_WAIT_S
            while not usrp.get_mboard_sensor("ref_locked", 0).to_bool():
                if time.monotonic() > deadline:
                    raise OSError(
                        f"the USRP does not lock to its {settings.clock_source} clock: check "
                        "the 10 MHz cable"
                    )
                time.sleep(0.05)
        if settings.time_source:
            usrp.set_time_source(settings.time_source, 0)
            usrp.set_time_unknown_pps(zero)
        else:
            usrp.set_time_now(zero, 0)

    def now_s(self) -> float:
        usrp = self._usrp  # another thread may be closing
        if not (self.closed or self.failure):
            try:
                self._last_s = usrp.get_time_now(0).get_real_secs()
            except RuntimeError as error:
                self.events.lost(
                    f"the USRP has vanished ({error}): check its cable and power, then start again"
                )
        return self._last_s

    def set_tx_gain(self, gain_db: float) -> None:
        self._info.check_tx_gain(gain_db)
        if not (self.closed or self.failure):
            self._tx.set_gain(gain_db, 0)

    def _admit(self, length: int, time_s: float | None) -> float | None:
        time_s = self._book(length, time_s)
        # A burst that UHD has taken cannot be recalled, so it gets none far ahead of its time.
        while (late_s := self.now_s() - time_s) < -HORIZON_S and not (self.closed or self.failure):
            time.sleep(0.01)
        if self.closed or self.failure:
            return None
        if late_s > 0:
            self.events.late(late_s + _TRANSPORT_S)
            return None
        self._recent.append((time_s, length / self.settings.sample_rate))
        return time_s

    def _on_report(self, event: str, at_s: float | None) -> None:
        """`at_s` is when the device met the trouble, which tells what burst it was in."""
        if event == "burst_ack":
            return
        at_s = self.now_s() if at_s is None else at_s
        begun = (burst for burst in reversed(self._recent.copy()) if burst[0] <= at_s)
        start_s, burst_s = next(begun, (at_s, 0.0))
        if event.startswith("seq_error"):
            self.events.packet_loss()
        elif event != "time_error":
            self.events.underflow(burst_s)
        elif start_s != self._blamed_s:  # each part of a burst has a time, and can be reported
            self._blamed_s = start_s
            self.events.late(at_s - start_s + _TRANSPORT_S, "was dropped or cut short")

    def _watch(self) -> None:
        """gr-uhd's source takes silence for normal, so a lost device has to be noticed here."""
        while not self._stopping.wait(_WATCH_S) and not self.failure:
            self._check_clock(self.now_s())
            # A clock that has stopped as well is the better explanation, so it gets its turn first.
            if (
                self.source is not None
                and self.source.silence_s() > self.settings.timeout_s + 2 * _WATCH_S
            ):
                self.events.lost(
                    f"the USRP answers, but has sent no samples for {self.settings.timeout_s:g} s: "
                    "on Ethernet, check the MTU of the port and of any switch, and the firewall; "
                    "on USB, try another port"
                )

    def _release(self) -> None:
        self._stopping.set()
        if self._info.tx and not self.failure:
            # UHD cannot recall a burst that the device has queued, so it is turned right down.
            with contextlib.suppress(RuntimeError):
                self._tx.set_gain(self._info.tx.gain_db.low, 0)
        self._watchdog.join()
        self._rx = self._tx = self._usrp = None

# SPDX-License-Identifier: GPL-3.0-or-later
"""`soapy:ARGS`: any other SoapySDR device, such as an RTL-SDR as the destination."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from gdmrelay.phy.resample import Samples
from gdmrelay.radio import soapy_device as sdr
from gdmrelay.radio.base import Radio, Traits
from gdmrelay.radio.frontend import Frontend
from gdmrelay.radio.ranges import DeviceInfo, require_tuning
from gdmrelay.radio.settings import RadioSettings

_CHUNK = 2**15  # samples in one call to the driver
_CALL_US = 100_000
_MARGIN_S = 0.025  # a burst without a timestamp may leave this late; the guard time covers it


class SoapyRadio(Radio):
    """Uses the device's timestamps if it has them, else a count of samples or the host's clock."""

    def __init__(
        self, address: str, settings: RadioSettings, *, receive: bool, transmit: bool
    ) -> None:
        from gdmrelay.radio.streams import burst_sink

        super().__init__(address, settings, receive=receive, transmit=transmit)
        require_tuning(settings, transmit=transmit)
        self._device = sdr.open_device(address)
        self._streams: dict[int, Any] = {}
        # These keep `close` out of a driver call.
        self._locks = {sdr.RX: threading.Lock(), sdr.TX: threading.Lock()}
        self._opened_at = self._heard_at = time.monotonic()
        self._received_s = self._last_s = 0.0
        try:
            self._configure(receive, transmit)
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError):
                raise OSError(f"the device refused its settings: {error}") from None
            raise
        self.traits = dataclasses.replace(self.traits, timed=self._device.hasHardwareTime())
        if receive:
            self.source = self._frontend.source(self, on_gap=lambda: None)
        if transmit:
            self.sink = burst_sink(self._send)

    @classmethod
    def traits_for(cls, address: str, settings: RadioSettings) -> Traits:
        return Traits(timed=False, lead_s=0.1, guard_s=2 * _MARGIN_S)

    @classmethod
    def describe(cls, address: str) -> DeviceInfo:
        with contextlib.closing(sdr.open_device(address)) as device:
            return sdr.read_info(device)

    def _configure(self, receive: bool, transmit: bool) -> None:
        device, settings = self._device, self.settings
        self._info = info = sdr.read_info(device)
        self.settings = settings = info.spelled(settings)
        direction, rate = info.rx if receive else info.tx, settings.sample_rate
        rates = (
            rate * factor
            for factor in range(1, 257)
            if direction and rate * factor in direction.sample_rate
        )
        self._frontend = Frontend.plan(settings, next(rates, rate), dc_spike=False)
        info.check(settings, self._frontend.device_rate, receive=receive, transmit=transmit)
        if receive and transmit and not device.getFullDuplex(sdr.RX, 0):
            raise ValueError(
                f"the {info.name} cannot receive while it transmits: give the relay a --tx-radio"
            )
        if settings.clock_source:
            device.setClockSource(settings.clock_source)
        if settings.time_source:
            device.setTimeSource(settings.time_source)
        for side in [sdr.RX] * receive + [sdr.TX] * transmit:
            sdr.tune(device, side, settings, self._frontend)
            device.setGain(
                side, 0, info.rx_gain_db(settings) if side == sdr.RX else settings.tx_gain_db
            )
            self._streams[side] = device.setupStream(side, "CF32")
        for stage, gain_db in settings.stage_gains_db().items() if receive else ():
            device.setGain(sdr.RX, 0, stage, gain_db)
        if transmit:
            device.activateStream(self._streams[sdr.TX])

    @contextlib.contextmanager
    def _driver(self, side: int) -> Iterator[None]:
        with self._locks[side]:
            try:
                yield
            except RuntimeError as error:
                self._lose(str(error))

    def _lose(self, cause: str) -> None:
        if not self.closed:
            self.events.lost(
                f"the {self._info.name} has vanished ({cause}): check its cable, then start again"
            )

    @property
    def _ended(self) -> bool:
        return self.closed or self.failure is not None

    def now_s(self) -> float:
        if not self.traits.timed:
            return (
                self._received_s if sdr.RX in self._streams else time.monotonic() - self._opened_at
            )
        try:
            if not self._ended:
                self._last_s = 1e-9 * self._device.getHardwareTime()
        except RuntimeError as error:
            self._lose(str(error))
        return self._last_s

    def set_tx_gain(self, gain_db: float) -> None:
        self._info.check_tx_gain(gain_db)
        with self._driver(sdr.TX):
            if not self._ended:
                self._device.setGain(sdr.TX, 0, gain_db)

    def listen(self, listening: bool) -> None:
        with self._driver(sdr.RX):
            self._heard_at = time.monotonic()
            if not self._ended:
                (self._device.activateStream if listening else self._device.deactivateStream)(
                    self._streams[sdr.RX]
                )

    def read(self, timeout_s: float) -> tuple[float, Samples] | None:
        samples = np.empty(_CHUNK, np.complex64)
        with self._driver(sdr.RX):
            if self._ended:
                raise EOFError
            result = self._device.readStream(
                self._streams[sdr.RX], [samples], _CHUNK, timeoutUs=int(1e6 * timeout_s)
            )
            if result.ret > 0:
                self._heard_at = time.monotonic()
                time_s = 1e-9 * result.timeNs if result.flags & sdr.HAS_TIME else self._received_s
                self._received_s = time_s + result.ret / self._frontend.device_rate
                self.events.check_level(samples[: result.ret])
                return time_s, samples[: result.ret]
            if result.ret == sdr.OVERFLOW:
                self.events.overflow()
                # The length is a guess, but it marks the gap.
                self._received_s += _CHUNK / self._frontend.device_rate
            elif result.ret not in (0, sdr.TIMEOUT):
                self._lose(sdr.soapy().errToStr(result.ret))
            elif time.monotonic() - self._heard_at > self.settings.timeout_s:
                self._lose(f"no samples for {self.settings.timeout_s:g} s")
            else:
                self.now_s()  # a device with a clock shows at once that it is gone
        return None

    def _send(self, burst: Samples, time_s: float | None) -> None:
        time_s, timed = self._book(len(burst), time_s), self.traits.timed
        if not timed:  # it leaves a little late, and the driver holds its end for a while
            self.busy_until_s += 4 * _MARGIN_S
        while not (timed or self._ended) and (wait_s := time_s - self.now_s()) > 0:
            time.sleep(min(wait_s, 0.01))
        if (late_s := self.now_s() - time_s) > (0 if timed else _MARGIN_S):
            self.events.late(late_s)
            return
        sent, total = 0, len(burst) * self._frontend.factor
        while sent < total and not self._ended:
            chunk = self._frontend.upconvert(burst, sent, min(_CHUNK, total - sent))
            last = sent + len(chunk) == total
            flags = sdr.HAS_TIME * (timed and not sent) | sdr.END_BURST * last
            with self._driver(sdr.TX):
                if not self._ended:
                    sent += self._write(chunk, flags, time_s)

    def _write(self, chunk: Samples, flags: int, time_s: float) -> int:
        stream = self._streams[sdr.TX]
        written = self._device.writeStream(
            stream, [chunk], len(chunk), flags, math.floor(1e9 * time_s + 0.5), _CALL_US
        ).ret
        if written < 0 and written not in (sdr.TIMEOUT, sdr.UNDERFLOW):
            self._lose(sdr.soapy().errToStr(written))
        for status in (written, self._device.readStreamStatus(stream, 0).ret):
            if status == sdr.UNDERFLOW:
                self.events.underflow()
            elif status == sdr.TIME_ERROR:
                self.events.late(1e-3)
        return int(max(0, written))

    def _release(self) -> None:
        with self._locks[sdr.TX], self._locks[sdr.RX], contextlib.closing(self._device):
            for side in sorted(self._streams):  # the transmitter first
                with contextlib.suppress(RuntimeError):
                    self._device.deactivateStream(self._streams[side])
                    self._device.closeStream(self._streams[side])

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
from gdmrelay.radio.claims import open_when_free
from gdmrelay.radio.frontend import Frontend
from gdmrelay.radio.ranges import DeviceInfo, require_tuning
from gdmrelay.radio.settings import RadioSettings

_CHUNK = 2**15
_CALL_US = 100_000
_MARGIN_S = 0.025  # a burst without a timestamp may leave this late; the guard time covers it
# How far off a crystal may be, by the start of the driver's name. An RTL-SDR's is the worst.
_CLOCK_PPM = {"pluto": 25.0, "lime": 4.0, "bladerf": 2.5, "uhd": 2.5, "b200": 2.5, "x310": 2.5}
_OTHER_CLOCK_PPM = 50.0


def _clock_ppm(address: str) -> float:
    arguments = dict(
        item.partition("=")[::2] for item in "".join(address.lower().split()).split(",")
    )
    name = arguments.get("driver", "")
    if name == "gdmrelay_emulated":
        name = arguments.get("model", "b200")
    return next((ppm for key, ppm in _CLOCK_PPM.items() if name.startswith(key)), _OTHER_CLOCK_PPM)


def _open(address: str) -> Any:
    return open_when_free(lambda _: sdr.open_device(address))


class SoapyRadio(Radio):
    """Uses the device's timestamps if it has them, else a count of samples or the host's clock.

    A transmitter keeps its receiver running where it can, heard or not: that gives the count, and a
    LimeSDR's timestamps stand still without it.
    """

    def __init__(
        self, address: str, settings: RadioSettings, *, receive: bool, transmit: bool
    ) -> None:
        from gdmrelay.radio.streams import burst_sink

        super().__init__(address, settings, receive=receive, transmit=transmit)
        require_tuning(settings, transmit=transmit)
        self._device = _open(address)
        self._streams: dict[int, Any] = {}
        self._chunks: dict[int, int] = {}  # samples in one call to the driver
        # These keep `close` out of a driver call.
        self._locks = {sdr.RX: threading.Lock(), sdr.TX: threading.Lock()}
        self._opened_at = self._heard_at = time.monotonic()
        self._received_s = self._last_s = 0.0
        self._slipped_s = -math.inf
        self._block_s = 0.0  # the most that the driver has delivered at once
        self._listening = self._keeps_receiving = False
        self._changed = threading.Condition()  # the count of samples, or whether anyone listens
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
        if self._keeps_receiving:
            threading.Thread(target=self._keep_time, name="soapy clock", daemon=True).start()

    @classmethod
    def traits_for(cls, address: str, settings: RadioSettings) -> Traits:
        clock_ppm = 0.0 if settings.has_reference else _clock_ppm(address)
        return Traits(timed=False, lead_s=0.1, guard_s=2 * _MARGIN_S, clock_ppm=clock_ppm)

    @classmethod
    def describe(cls, address: str) -> DeviceInfo:
        with contextlib.closing(_open(address)) as device:
            return sdr.read_info(device)

    def _configure(self, receive: bool, transmit: bool) -> None:
        device = self._device
        self._info = info = sdr.read_info(device)
        self.settings = settings = info.spelled(self.settings)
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
        self._keeps_receiving = transmit and (receive or self._can_receive_too())
        if receive or self._keeps_receiving:
            self._set_up(
                sdr.RX, settings if receive else dataclasses.replace(settings, rx_antenna="")
            )
        if transmit:
            self._set_up(sdr.TX, settings)
            device.setGain(sdr.TX, 0, settings.tx_gain_db)
        if receive:
            if device.hasGainMode(sdr.RX, 0):  # a bladeRF 2 starts with automatic gain control
                device.setGainMode(sdr.RX, 0, False)
            device.setGain(sdr.RX, 0, info.rx_gain_db(settings))
            for stage, gain_db in settings.stage_gains_db().items():
                device.setGain(sdr.RX, 0, stage, gain_db)
        for side in [sdr.RX] * self._keeps_receiving + [sdr.TX] * transmit:
            device.activateStream(self._streams[side])
        self._heard_at = time.monotonic()

    def _can_receive_too(self) -> bool:
        rx = self._info.rx
        return bool(
            rx
            and self._device.getFullDuplex(sdr.RX, 0)
            and self._frontend.device_rate in rx.sample_rate
            and (self.settings.frequency_hz or 0.0) - self._frontend.offset_hz in rx.frequency_hz
        )

    def _set_up(self, side: int, settings: RadioSettings) -> None:
        sdr.tune(self._device, side, settings, self._frontend)
        self._streams[side] = self._device.setupStream(side, "CF32")
        # A whole buffer is read at once, so that the count is right as soon as it has come.
        mtu = self._device.getStreamMTU(self._streams[side]) or _CHUNK
        self._chunks[side] = max(mtu, _CHUNK) if side == sdr.RX else min(mtu, _CHUNK)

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
                if sdr.RX not in self._streams:  # so no lack of samples would show it
                    self._check_clock(self._last_s)
        except RuntimeError as error:
            self._lose(str(error))
        return self._last_s

    def slipped_s(self) -> float:
        return self._slipped_s

    def set_tx_gain(self, gain_db: float) -> None:
        self._info.check_tx_gain(gain_db)
        with self._driver(sdr.TX):
            if not self._ended:
                self._device.setGain(sdr.TX, 0, gain_db)

    def listen(self, listening: bool) -> None:
        self._listening = listening
        self._notify()
        if self._keeps_receiving:
            return
        with self._driver(sdr.RX):
            self._heard_at = time.monotonic()
            if not self._ended:
                (self._device.activateStream if listening else self._device.deactivateStream)(
                    self._streams[sdr.RX]
                )

    def read(self, timeout_s: float) -> tuple[float, Samples] | None:
        with self._driver(sdr.RX):
            if self._ended:
                raise EOFError
            if block := self._receive(timeout_s):
                self.events.check_level(block[1])
            return block
        return None

    def _keep_time(self) -> None:
        """Receive, and throw it away, while no flowgraph does."""
        while not self._ended:
            with self._changed:
                self._changed.wait_for(lambda: self._ended or not self._listening)
            with self._driver(sdr.RX):
                if not (self._ended or self._listening):
                    self._receive(1e-6 * _CALL_US)

    def _notify(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _receive(self, timeout_s: float) -> tuple[float, Samples] | None:
        samples, rate = np.empty(self._chunks[sdr.RX], np.complex64), self._frontend.device_rate
        result = self._device.readStream(
            self._streams[sdr.RX], [samples], len(samples), timeoutUs=int(1e6 * timeout_s)
        )
        if result.ret > 0:
            self._heard_at = time.monotonic()
            time_s = 1e-9 * result.timeNs if result.flags & sdr.HAS_TIME else self._received_s
            self._received_s = time_s + result.ret / rate
            self._block_s = max(self._block_s, result.ret / rate)
            if not self.traits.timed:
                self._notify()
            return time_s, samples[: result.ret]
        if result.ret == sdr.OVERFLOW:
            self._received_s += len(samples) / rate  # a guess, but it marks the gap
            if not self.traits.timed:
                self._slipped_s = self._received_s
            if self._listening:
                self.events.overflow()
        elif result.ret not in (0, sdr.TIMEOUT):
            self._lose(sdr.soapy().errToStr(result.ret))
        elif time.monotonic() - self._heard_at > self.settings.timeout_s:
            self._lose(f"no samples for {self.settings.timeout_s:g} s")
        else:
            self.now_s()  # a device with a clock shows at once that it is gone
        return None

    def _await_turn(self, time_s: float) -> None:
        """Wait for the last step of the clock before `time_s`. Zeros can fill the rest."""
        with self._changed:
            while not self._ended and (wait_s := time_s - self.now_s()) > self._block_s:
                self._changed.wait(min(wait_s, 0.1))

    def _send(self, burst: Samples, time_s: float | None) -> None:
        time_s, timed = self._book(len(burst), time_s), self.traits.timed
        if not timed:  # it leaves a little late, and the driver holds its end for a while
            end_s = time_s + len(burst) / self.settings.sample_rate
            self.busy_until_s = max(self.busy_until_s, end_s + 4 * _MARGIN_S)
            self._await_turn(time_s)
        if self._ended or self._drop_if_slipped(self.sink.heard_s):
            return
        if (late_s := self.now_s() - time_s) > (0 if timed else _MARGIN_S):
            self.events.late(late_s)
            return
        sent = 0 if timed else min(0, round(late_s * self._frontend.device_rate))
        total = len(burst) * self._frontend.factor
        while sent < total and not self._ended:
            chunk = self._frontend.upconvert(burst, sent, min(self._chunks[sdr.TX], total - sent))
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
        elif written == sdr.TIMEOUT:
            self.now_s()
        for status in (written, self._device.readStreamStatus(stream, 0).ret):
            if status == sdr.STREAM_ERROR and written >= 0:
                self.events.packet_loss()
            elif status == sdr.UNDERFLOW:
                self.events.underflow()
            elif status == sdr.TIME_ERROR:
                self.events.late(1e-3, "was dropped or cut short")
        return int(max(0, written))

    def _release(self) -> None:
        self._notify()
        with self._locks[sdr.TX], self._locks[sdr.RX], contextlib.closing(self._device):
            for side in sorted(self._streams):  # the transmitter first
                with contextlib.suppress(RuntimeError):
                    self._device.deactivateStream(self._streams[side])
                    self._device.closeStream(self._streams[side])

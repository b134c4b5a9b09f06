# SPDX-License-Identifier: GPL-3.0-or-later
"""`hackrf:[SERIAL]`: finding a HackRF, its ranges and its gain stages."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from typing import Any

from gdmrelay.phy.resample import Samples
from gdmrelay.radio import soapy_device as sdr
from gdmrelay.radio.base import Radio, Traits
from gdmrelay.radio.claims import MaybeClaimed, open_when_free
from gdmrelay.radio.frontend import Frontend
from gdmrelay.radio.hackrf_stream import BUFFER, HackRFStream
from gdmrelay.radio.ranges import DeviceInfo, Direction, Range, require_tuning
from gdmrelay.radio.settings import RadioSettings

_AMP_DB, _LNA_DB, _RX_VGA_DB, _TX_VGA_DB = 11, 40, 62, 47
_QUOTED_AMP_DB = 14  # what SoapyHackRF and older documents call the amplifier's gain
_LEAST_FIRMWARE = "2022.09.1"
_RECOMMENDED_RATE = 8e6
# A burst is heard up to one buffer after it ends, and the answer is seen after the next one. Four
# empty buffers then leave before it. The last two allow for the host, and for switching back.
_GUARD_BUFFERS = 8
_DEAF_BUFFERS = 7


def _steps(top: int, step: int) -> Range:
    return Range(tuple((value, value) for value in range(0, top + 1, step)))


# SoapyHackRF lists whole megasamples from 1 MS/s, and 0 to 7.25 GHz: neither is what the device is
# made for.
_RATES, _FREQUENCIES = Range.between(2e6, 20e6), Range.between(1e6, 6e9)
INFO = DeviceInfo(
    "HackRF",
    Direction(
        _RATES,
        _FREQUENCIES,
        Range.between(0, _LNA_DB + _RX_VGA_DB + _AMP_DB),
        ("TX/RX",),
        {
            "LNA": _steps(_LNA_DB, 8),
            "VGA": _steps(_RX_VGA_DB, 2),
            "AMP": Range(tuple((value, value) for value in (0, _AMP_DB, _QUOTED_AMP_DB))),
        },
    ),
    Direction(_RATES, _FREQUENCIES, Range.between(0, _TX_VGA_DB + _AMP_DB), ("TX/RX",)),
)


def rx_stages(gain_db: float) -> dict[str, float]:
    """Share a gain evenly between LNA and VGA, rounding down. The fragile amplifier comes last."""
    amp = _AMP_DB * (gain_db > _LNA_DB + _RX_VGA_DB)
    lna = min(_LNA_DB, 8 * ((gain_db - amp) // 16))
    return {"LNA": lna, "VGA": 2 * ((gain_db - amp - lna) // 2), "AMP": amp}


def tx_stages(gain_db: float) -> dict[str, float]:
    amp = _AMP_DB * (gain_db > _TX_VGA_DB)
    return {"VGA": (gain_db - amp) // 1, "AMP": amp}


def _frontend(settings: RadioSettings) -> Frontend:
    return Frontend.plan(settings, _RECOMMENDED_RATE, dc_spike=True)


def _firmware_fault(device: Any) -> str | None:
    """A build that is not named after a release cannot be judged."""
    version = str(dict(device.getHardwareInfo()).get("version", ""))
    release = re.search(r"20\d\d\.\d\d\.\d", version)
    if not release or release[0] >= _LEAST_FIRMWARE:
        return None
    return (
        f"the HackRF's firmware {version} can lock up when it turns between receiving and "
        f"transmitting: install {_LEAST_FIRMWARE} or later with hackrf_spiflash"
    )


def _open(serial: str) -> Any:
    return open_when_free(lambda attempt: _try_to_open(serial.strip(), attempt))


def _try_to_open(serial: str, attempt: int) -> Any:
    """As with the HackRF's own tools, the end of a serial number is enough."""
    # The driver ignores `attempt`, which keeps SoapySDR from repeating its last answer.
    units = sdr.soapy().Device.enumerate(f"driver=hackrf,attempt={attempt}")
    serials = sorted({unit["serial"] for unit in units})
    matches = [each for each in serials if each.endswith(serial.lower())]
    if not serials:
        raise MaybeClaimed(
            "no free HackRF was found: check its cable, that soapysdr-module-hackrf is installed, "
            "that you are in the plugdev group, and that no other program uses it"
        )
    if len(matches) != 1:
        raise (OSError if matches else MaybeClaimed)(
            f"hackrf:{serial} fits {len(matches)} of the free HackRFs; name one of "
            f"{', '.join(serials)}"
        )
    return sdr.open_device(f"driver=hackrf,serial={matches[0]}")


class HackRF(Radio):
    """Half duplex, and without timestamps: its clock is the count of buffers received and sent."""

    def __init__(
        self, address: str, settings: RadioSettings, *, receive: bool, transmit: bool
    ) -> None:
        from gdmrelay.radio.streams import burst_sink

        super().__init__(address, settings, receive=receive, transmit=transmit)
        require_tuning(settings, transmit=transmit)
        frontend = _frontend(settings)
        self.settings = settings = dataclasses.replace(
            INFO.spelled(settings),
            rx_gain_db=self._true_gain_db("rx", settings.rx_gain_db),
            tx_gain_db=self._true_gain_db("tx", settings.tx_gain_db),
        )
        INFO.check(settings, frontend.device_rate, receive=True, transmit=transmit)
        device = _open(address)
        try:
            fault = _firmware_fault(device) if transmit else None
            if fault:
                self._caution(fault)
            for side in (sdr.TX, sdr.RX):
                sdr.tune(device, side, settings, frontend)
                device.setBandwidth(side, 0, 0.75 * frontend.device_rate)
            gains = {sdr.RX: rx_stages(INFO.rx_gain_db(settings)) | settings.stage_gains_db()}
            gains[sdr.TX] = tx_stages((settings.tx_gain_db or 0.0) * transmit)
            self._stream = HackRFStream(
                device, frontend, gains, self.events, settings.timeout_s, fault
            )
        except (RuntimeError, ValueError) as error:
            device.close()
            raise OSError(f"the HackRF refused its settings: {error}") from None
        if receive:
            self.source = frontend.source(self._stream, on_gap=lambda: None)
        if transmit:
            self.sink = burst_sink(self._send)

    @classmethod
    def traits_for(cls, address: str, settings: RadioSettings) -> Traits:
        buffer_s = BUFFER / _frontend(settings).device_rate
        guard_s = _GUARD_BUFFERS * buffer_s
        return Traits(
            timed=False,
            full_duplex=False,
            lead_s=guard_s,
            guard_s=guard_s,
            deaf_s=_DEAF_BUFFERS * buffer_s,
            clock_ppm=20.0,
        )

    @classmethod
    def describe(cls, address: str) -> DeviceInfo:
        with contextlib.closing(_open(address)):
            return INFO

    def now_s(self) -> float:
        return self._stream.now_s

    def slipped_s(self) -> float:
        return self._stream.slipped_s()

    def set_tx_gain(self, gain_db: float) -> None:
        gain_db = self._true_gain_db("tx", gain_db) or 0.0
        INFO.check_tx_gain(gain_db)
        self._stream.set_tx_gains(tx_stages(gain_db))

    def _true_gain_db(self, side: str, gain_db: float | None) -> float | None:
        """The top of the range as it is often quoted means the true top."""
        top_db: float = getattr(INFO, side).gain_db.high
        if gain_db is None or not top_db < gain_db <= top_db + _QUOTED_AMP_DB - _AMP_DB:
            return gain_db
        self._caution(
            f"{side}_gain_db = {gain_db:g} is taken as {top_db:g}, since the HackRF's amplifier "
            f"gives {_AMP_DB} dB and not {_QUOTED_AMP_DB}: write {top_db:g}"
        )
        return top_db

    def _send(self, burst: Samples, time_s: float | None) -> None:
        self._stream.write(burst, self._book(len(burst), time_s), self.sink.heard_s)

    def _release(self) -> None:
        self._stream.close()

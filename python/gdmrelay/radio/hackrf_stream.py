# SPDX-License-Identifier: GPL-3.0-or-later
"""The one thread that drives a HackRF: it receives, and breaks off for each burst that is due.

Every call to SoapyHackRF moves exactly one buffer. A part of one would wait in the driver, and a
time-out after a part loses or repeats samples.
"""

from __future__ import annotations

import collections
import contextlib
import math
import threading
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdmrelay.phy.resample import Samples
from gdmrelay.radio import soapy_device as sdr
from gdmrelay.radio.base import Events
from gdmrelay.radio.frontend import Frontend

BUFFER = 131_072  # samples in one USB transfer
_IN_FLIGHT = 4  # transfers: so many empty ones lead a transmission, and stopping cancels so many
_TX_RING = 8  # buffers written ahead, so that a hiccup of this thread does not split a burst
_FULL_SCALE = 127
_CALL_US = 100_000
_MAX_UNREAD = 16  # buffers kept for a flowgraph that lags
_MAX_WAITING = 2  # bursts


class _Ended(Exception):
    """The radio was closed, or is lost."""


class _Burst(NamedTuple):
    start: float  # on the count of the device's samples
    samples: Samples
    answers: bool


class HackRFStream:
    """Takes over an open, tuned device. `gains` holds each direction's stages.

    `suspect` is the likely cause, with its fix, should the device fall silent.
    """

    def __init__(
        self,
        device: Any,
        frontend: Frontend,
        gains: dict[int, dict[str, float]],
        events: Events,
        timeout_s: float,
        suspect: str | None = None,
    ) -> None:
        self._device = device
        self._frontend = frontend
        self._events = events
        self._timeout_s = timeout_s
        self._gains, self._suspect = gains, suspect
        # The device's samples, heard or not. From 0, the filter's delay would give negative times.
        self._position = BUFFER
        self._slipped_s = 0.0  # the last overflow
        self._listening = self._ended = False
        self._behind = False  # buffers, or news of an overflow, may be waiting in the driver
        self._unheard = 0  # those of a transmission, which count once it is over
        self._unread: collections.deque[tuple[int, NDArray[np.int8]]] = collections.deque()
        self._waiting: collections.deque[_Burst] = collections.deque()
        self._changed = threading.Condition()
        self._rx = device.setupStream(sdr.RX, "CS8")
        self._tx = device.setupStream(sdr.TX, "CS8", [0], {"buffers": str(_TX_RING)})
        if device.activateStream(self._rx):
            raise RuntimeError("it does not start to receive")
        self._apply_gains(sdr.RX)
        self._thread = threading.Thread(target=self._run, name="hackrf", daemon=True)
        self._thread.start()

    @property
    def now_s(self) -> float:
        return self._position / self._frontend.device_rate

    def slipped_s(self) -> float:
        """When the last overflow was. It waits until `now_s` has caught up with the device."""
        with self._changed:
            self._changed.wait_for(lambda: not self._behind or self._ended)
            return self._slipped_s

    def set_tx_gains(self, stages: dict[str, float]) -> None:
        """For the bursts that have not yet begun."""
        self._gains[sdr.TX] = stages

    def listen(self, listening: bool) -> None:
        with self._changed:
            self._listening = listening
            self._unread.clear()

    def read(self, timeout_s: float) -> tuple[float, Samples] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._unread or self._ended, timeout_s)
            if self._ended:
                raise EOFError
            if not self._unread:
                return None
            position, raw = self._unread.popleft()
        samples = np.multiply(raw, 1 / _FULL_SCALE, dtype=np.float32).view(np.complex64)
        self._events.check_level(samples)
        samples -= samples.mean()  # the DC spike, which the filter spares at a low device rate
        return position / self._frontend.device_rate, samples

    def write(self, burst: Samples, time_s: float, heard_s: float | None = None) -> None:
        """Queue a burst, unless the clock has slipped since `heard_s`, which it was timed from."""
        with self._changed:
            self._changed.wait_for(lambda: len(self._waiting) < _MAX_WAITING or self._ended)
            if self._ended:
                return
            if heard_s is None or heard_s >= self._slipped_s:
                start = time_s * self._frontend.device_rate
                self._waiting.append(_Burst(start, burst, heard_s is not None))
                return
        self._events.dropped()

    def close(self) -> None:
        self._end()
        self._thread.join()

    def _end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _apply_gains(self, side: int) -> None:
        """Call it once `side` is running, as one amplifier switch serves both directions.

        The firmware turns that off at every stop, and the driver restores it only if the two
        directions' values differ.
        """
        for stage, gain_db in self._gains[side].items():
            self._device.setGain(side, 0, stage, gain_db)

    def _run(self) -> None:
        try:
            while True:
                self._receive()
                self._catch_up()
                self._transmit_if_due()
        except _Ended:
            pass
        except TimeoutError as error:
            cure = self._suspect or "check its cable, press its reset button, then start again"
            self._events.lost(f"the HackRF has stalled ({error}); {cure}")
        except Exception as error:
            self._events.lost(
                f"the HackRF has vanished ({error}): check its cable, then start again"
            )
        finally:
            with contextlib.suppress(RuntimeError), contextlib.closing(self._device):
                self._device.deactivateStream(self._tx)
                self._device.deactivateStream(self._rx)
            self._end()

    def _move(self, call: Any, stream: Any, raw: NDArray[np.int8]) -> bool:
        """Read or write one buffer. Returns False on an overflow."""
        deadline = time.monotonic() + self._timeout_s
        while not self._ended:
            result = call(stream, [raw], BUFFER, timeoutUs=_CALL_US).ret
            if result in (BUFFER, sdr.OVERFLOW):
                return bool(result == BUFFER)
            if result != sdr.TIMEOUT:
                raise OSError(sdr.soapy().errToStr(result))
            # The driver reports an unplugged device as time-outs, for ever; only a request shows
            # it.
            if self._device.getHardwareKey() in ("undetected", "Invalid Board ID"):
                raise OSError("it no longer answers")
            if time.monotonic() > deadline:
                raise TimeoutError(f"no samples for {self._timeout_s:g} s")
        raise _Ended

    def _receive(self) -> None:
        """Take in one buffer. After a transmission, the read itself turns the device round."""
        raw = np.empty(2 * BUFFER, np.int8)
        while not self._move(self._device.readStream, self._rx, raw):
            self._note_overflow()
        if self._unheard:
            self._apply_gains(sdr.RX)
        self._keep(raw)

    def _catch_up(self) -> None:
        """Take in what waits in the driver. Until then, our clock is behind the device's."""
        while not self._ended:
            raw = np.empty(2 * BUFFER, np.int8)
            result = self._device.readStream(self._rx, [raw], BUFFER, timeoutUs=0).ret
            if result == sdr.OVERFLOW:
                self._note_overflow()
            elif result == BUFFER:
                self._keep(raw)
            else:
                break
        with self._changed:
            self._behind = False
            self._changed.notify_all()

    def _note_overflow(self) -> None:
        with self._changed:
            self._position += BUFFER  # at least
            self._slipped_s, self._behind = self.now_s, True
            # A radio that only sends keeps its own time. Others' slots were counted on this clock.
            before = len(self._waiting)
            self._waiting = collections.deque(
                burst for burst in self._waiting if not (self._listening or burst.answers)
            )
            dropped = before - len(self._waiting)
            self._changed.notify_all()
        if self._listening or dropped:
            self._events.overflow()
        for _ in range(dropped):
            self._events.dropped()

    def _keep(self, raw: NDArray[np.int8]) -> None:
        with self._changed:
            self._position += self._unheard + BUFFER
            self._unheard, self._behind = 0, True
            full = len(self._unread) == _MAX_UNREAD
            if full:
                self._unread.clear()
            if self._listening:
                self._unread.append((self._position - BUFFER, raw))
                self._changed.notify_all()
        if full:
            self._events.overflow()

    def _transmit_if_due(self) -> None:
        """Send the next burst if it cannot wait for another buffer."""
        earliest = self._position + _IN_FLIGHT * BUFFER
        while self._waiting and self._waiting[0].start < earliest + BUFFER:
            with self._changed:
                start, burst, _ = self._waiting.popleft()
                self._changed.notify_all()
            if start >= earliest:
                self._transmit(burst, start - earliest)
                return
            self._events.late((earliest - start) / self._frontend.device_rate)

    def _transmit(self, burst: Samples, delay: float) -> None:
        ran_dry = False
        buffers = math.ceil((delay + len(burst) * self._frontend.factor) / BUFFER)
        for index in range(buffers):
            samples = self._frontend.upconvert(burst, index * BUFFER - delay, BUFFER)
            raw = np.rint(_FULL_SCALE * samples.view(np.float32)).astype(np.int8)
            self._move(self._device.writeStream, self._tx, raw)
            if not index:  # the driver has turned round, and the empty buffers leave first
                self._apply_gains(sdr.TX)
            # The leading empty buffers raise the same flag.
            ran_dry |= self._device.readStreamStatus(self._tx, 0).ret == sdr.UNDERFLOW and index > 0
        if ran_dry:
            self._events.underflow()
        # Zeros push the burst through the transfers in flight, and one more through the device.
        for _ in range(_IN_FLIGHT + 1):
            self._move(self._device.writeStream, self._tx, np.zeros(2 * BUFFER, np.int8))
        # The driver turns round once the last of them has left its ring.
        self._unheard = (buffers + _IN_FLIGHT + 1) * BUFFER

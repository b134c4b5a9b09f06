# SPDX-License-Identifier: GPL-3.0-or-later
"""An order of events that the emulated HackRF gives only now and then."""

import queue
from concurrent.futures import ThreadPoolExecutor, wait
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from gdmrelay.radio import Events
from gdmrelay.radio import soapy_device as sdr
from gdmrelay.radio.frontend import Frontend
from gdmrelay.radio.hackrf_stream import BUFFER, HackRFStream


@pytest.mark.parametrize(
    ("heard_buffer", "queued", "sent"), [(1, True, False), (1, False, False), (3, False, True)]
)
def test_an_answer_that_was_timed_before_an_overflow_is_dropped(heard_buffer, queued, sent):
    results, buffer_s = queue.Queue(), BUFFER / 8e6

    def read_stream(*_, timeoutUs):  # SoapySDR's name
        try:
            return SimpleNamespace(ret=results.get(timeout=timeoutUs / 1e6))
        except queue.Empty:
            return SimpleNamespace(ret=sdr.TIMEOUT)

    def hear(*outcomes):
        for outcome in outcomes:
            results.put(outcome)
        assert stream.read(60) is not None

    device = Mock(readStream=read_stream)
    device.activateStream.return_value = 0
    device.writeStream.return_value.ret = BUFFER
    events = Events()
    stream = HackRFStream(device, Frontend(8e6, 1, 0.0), {sdr.RX: {}, sdr.TX: {}}, events, 60)
    try:
        stream.listen(True)
        hear(BUFFER)
        if not queued:
            hear(sdr.OVERFLOW, BUFFER)
        stream.write(np.full(100, 0.5, np.complex64), 12.5 * buffer_s, heard_buffer * buffer_s)
        if queued:
            hear(sdr.OVERFLOW, BUFFER)
        for _ in range(10):
            hear(BUFFER)
    finally:
        stream.close()
    assert device.writeStream.called == sent and events.unsent == (not sent)


def test_the_last_slip_is_told_only_once_the_backlog_has_been_read():
    """A second unit must not be timed from a clock that is still catching up."""
    results = queue.Queue()
    device = Mock(readStream=lambda *_, **__: SimpleNamespace(ret=results.get(timeout=60)))
    device.activateStream.return_value = 0
    stream = HackRFStream(device, Frontend(8e6, 1, 0.0), {sdr.RX: {}, sdr.TX: {}}, Mock(), 60)
    with ThreadPoolExecutor(1) as pool:
        try:
            stream.listen(True)
            results.put(BUFFER)
            assert stream.read(60) is not None
            asked = pool.submit(stream.slipped_s)
            assert not wait([asked], 0.05).done
            for outcome in (sdr.OVERFLOW, BUFFER, sdr.TIMEOUT):
                results.put(outcome)
            assert asked.result(60) == 3 * BUFFER / 8e6
        finally:
            results.put(sdr.STREAM_ERROR)
            stream.close()

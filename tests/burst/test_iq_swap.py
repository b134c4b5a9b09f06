# SPDX-License-Identifier: GPL-3.0-or-later
"""Swapped I and Q are found and undone, from the first burst on."""

import numpy as np
import pytest

from gdmrelay import BurstFormat, BurstReceiver, BurstTransmitter, FrameFormat, demodulate, modulate
from gdmrelay.link.burst import Header
from gdmrelay.link.codec import Codec
from gdmrelay.phy.channel import BurstChannel, Channel


class Bench:
    def __init__(self, order=4, code="none"):
        self.codec = Codec(FrameFormat(order), code)
        self.format, self.notices = BurstFormat(self.codec.fmt), []
        self.receiver = BurstReceiver(self.format, on_problem=self.notices.append)
        self.rng = np.random.default_rng(1)

    def carry(self, frames, swapped, snr_db=25, slot=0, packets=True):
        """The symbol error rate of one burst, and whether its reports arrived."""
        fmt, rng = self.codec.fmt, self.rng
        symbols = rng.integers(fmt.order, size=(frames, fmt.data_len))
        if packets:
            symbols = self.codec.encode(rng.integers(256, size=(frames, self.codec.data_len)))
        reports = rng.integers(64, size=frames)
        header = Header(0, slot, frames, code=self.codec.code)
        burst = BurstTransmitter(self.format).send(header, modulate(fmt, symbols), reports)
        burst = burst.imag + 1j * burst.real if swapped else burst
        link, seed = Channel(offset_hz=9e3), int(rng.integers(2**32))
        heard = BurstChannel(1e6, 4, self.format.power_db).send(burst, link, snr_db, seed, pad=300)
        (got,) = self.receiver.feed(heard.samples) + self.receiver.flush()
        assert got.reports.max() < 64
        return np.mean(demodulate(fmt, got.frames) != symbols), np.array_equal(got.reports, reports)


@pytest.mark.parametrize(
    ("order", "frames", "packets"),
    [(4, 1, True), (8, 2, True), (2, 2, True), (4, 12, True), (8, 4, False)],
)
def test_the_first_burst_is_corrected_with_one_notice(order, frames, packets):
    bench = Bench(order)
    assert [bench.carry(frames, True, packets=packets) for _ in range(3)] == [(0, True)] * 3
    assert len(bench.notices) == 1 and "swapped" in bench.notices[0]


@pytest.mark.parametrize(("code", "frames"), [("1/2", 1), ("none", 8)])
def test_a_link_with_many_symbol_errors_is_corrected(code, frames):
    assert 0.01 < Bench(code=code).carry(frames, True, snr_db=6)[0] < 0.2


@pytest.mark.parametrize("frames", [1, 6])
def test_one_transmitter_alone(frames):
    bench = Bench()
    for slot in (0, 1, 2, 0, 1, 2):
        assert bench.carry(frames, slot == 1, slot=slot) == (0, True)
    assert len(bench.notices) == 1 and "relay 1, by its transmitter" in bench.notices[0]


@pytest.mark.parametrize("frames", [2, 6])
def test_a_transmitter_that_is_exchanged_is_followed(frames):
    bench = Bench()
    for swapped in (False, True, False):
        assert bench.carry(frames, swapped) == (0, True)


def test_a_weak_link_is_never_taken_for_a_swapped_one():
    bench = Bench()
    rates = [bench.carry(1 + n % 5, False, snr_db=0, packets=False)[0] for n in range(150)]
    assert max(rates) < 0.55 and not bench.notices

# SPDX-License-Identifier: GPL-3.0-or-later
"""What the burst receiver finds, and what it must not."""

import math
from dataclasses import replace

import numpy as np

from bench.burst_channel import NOISE_RMS, Path, add_noise, arrive, digitise
from gdmrelay.link.burst import BurstFormat, Header
from gdmrelay.link.burst_receiver import BurstReceiver
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import Fading, draw_gains
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import modulate
from gdmrelay.phy.resample import add_resampled

FORMAT = BurstFormat(FrameFormat())
_FRAME = modulate(FORMAT.fmt, random_symbols(4, 1, 0, 1, FORMAT.fmt.data_len))


def found_percent(snr_db: float, max_offset: float, bursts: int, doppler: float = 0) -> float:
    """Bursts that come out with the right header. With `doppler`, they fade as they go."""
    rng = np.random.default_rng(2)
    transmitter, receiver = BurstTransmitter(FORMAT), BurstReceiver(FORMAT, max_offset)
    right = 0
    for n in range(bursts):
        header = Header(int(rng.integers(2**32)), int(rng.integers(33)), 1, rng.random() < 0.5)
        sent = transmitter.send(header, _FRAME)
        if doppler:
            fades = draw_gains(Fading("doppler", doppler=doppler), n, 0, 1, FORMAT.symbol_count(1))
            sent *= np.repeat(fades, FORMAT.samples_per_symbol)
        air = arrive(FORMAT, sent, Path.draw(rng, snr_db, max_offset))
        right += [burst.header for burst in receiver.feed(digitise(add_noise(air, rng)))] == [
            header
        ]
    return 100 * right / bursts


def weak_after_strong(pairs: int, apart_db: float = 30, weak_db: float = 3) -> tuple[float, float]:
    """Two relays' bursts in turn, with no guard, in 8 bits.

    Returns the percentage of all bursts found, and by how many dB the errors in the weak relay's
    frames are stronger than the noise alone.
    """
    rng = np.random.default_rng(3)
    transmitter, receiver = BurstTransmitter(FORMAT), BurstReceiver(FORMAT)
    found, errors = 0, []
    for n in range(pairs):
        paths = [Path.draw(rng, snr_db) for snr_db in (weak_db + apart_db, weak_db)]
        air = [
            arrive(
                FORMAT, transmitter.send(Header(n, slot, 1), _FRAME), replace(p, delay=p.delay % 1)
            )
            for slot, p in enumerate(paths, 1)
        ]
        gain = 0.5  # so that the strong one fits the converter
        for burst in receiver.feed(digitise(gain * add_noise(np.concatenate(air), rng))):
            found += 1
            if burst.header.slot == 2:
                error = burst.frames / (gain * paths[1].gain(FORMAT)) - _FRAME
                errors.append(np.mean(np.abs(error) ** 2))
    return 100 * found / (2 * pairs), 10 * math.log10(np.mean(errors)) + weak_db


def _foreign_signal(kind: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Nothing, a few tones, or PSK at our symbol rate or another; from −10 to 50 dB over noise."""
    out = np.zeros(length, np.complex64)
    level = NOISE_RMS * 10 ** rng.uniform(-0.5, 2.5)
    if kind == 1:
        for turn in rng.uniform(-0.1, 0.1, rng.integers(1, 4)):
            fast, slow = (np.arange(n) * step for n, step in ((1024, 1), (length // 1024, 1024)))
            parts = (np.exp(2j * np.pi * turn * k).astype(np.complex64) for k in (slow, fast))
            out += np.float32(level) * np.outer(*parts).ravel()
    elif kind == 2:
        order, sps = rng.choice([2, 4, 8]), rng.choice([4, 4, 12, rng.uniform(2, 16)])
        points = np.exp(2j * np.pi * np.arange(order) / order).astype(np.complex64)
        symbols = rng.choice(points, math.ceil(length / sps))
        add_resampled(out, symbols, 0.0, 1 / sps, level, rng.uniform(-0.03, 0.03))
    return out


def false_headers(samples: int) -> int:
    """Headers that pass their CRC, of any network, in noise, tones and PSK that is not ours."""
    rng, length = np.random.default_rng(4), 1 << 18
    receiver = BurstReceiver(FORMAT)
    for piece in range(math.ceil(samples / length)):
        receiver.feed(add_noise(_foreign_signal(piece % 3, length, rng), rng))
    receiver.flush()
    return sum(receiver.counts.values()) - receiver.counts["bad_header"]

# SPDX-License-Identifier: GPL-3.0-or-later
"""A source's bursts as a radio hears them, and a listening node without GNU Radio."""

import numpy as np

from gdmrelay import BurstReceiver, BurstTransmitter, Network, modulate
from gdmrelay.link.burst import Header
from gdmrelay.link.codec import Codec
from gdmrelay.link.diagnosis.evidence import Setting
from gdmrelay.link.diagnosis.watch import PacketWatch
from gdmrelay.phy.impairments import add_noise
from gdmrelay.phy.resample import add_resampled

NOISE_VAR = 1e-3


def heard(network=None, snr_db=25, *, stretch=1.0, cycles=0.0, frames=6, lead=5000, seed=1, slot=0):
    """Three bursts. `stretch` times the network's samples make a symbol, `cycles` off centre."""
    network, rng = network or Network(), np.random.default_rng(seed)
    codec, burst_format = Codec(network.fmt, network.code), network.burst_format
    sent = []
    for number in range(3):
        symbols = codec.encode(rng.integers(256, size=(frames, codec.data_len)))
        header = Header(number, slot, len(symbols), code=network.code)
        sent += [BurstTransmitter(burst_format).send(header, modulate(network.fmt, symbols))]
        sent += [np.zeros(9001, np.complex64)]
    clean = np.concatenate(sent)
    out = np.zeros(lead + int(len(clean) * stretch), np.complex64)
    power = NOISE_VAR * 10 ** (snr_db / 10) / (network.samples_per_symbol * stretch)
    add_resampled(out[lead:], clean, 0.0, 1 / stretch, power**0.5 / burst_format.amplitude)
    out *= np.exp(2j * np.pi * cycles * np.arange(len(out)))
    return add_noise(out, NOISE_VAR, seed)


def listen(samples, network=None, **receiver_options):
    """The causes that a program names at the end of these samples."""
    network = network or Network()
    receiver = BurstReceiver(
        network.burst_format, network.max_offset, on_problem=lambda _: None, **receiver_options
    )
    watch = PacketWatch(network, receiver, lambda _: None)
    watch.setting = Setting(network, frequency_hz=915e6, flags=True)
    for first in range(0, len(samples), 50_001):
        piece = np.ascontiguousarray(samples[first : first + 50_001], np.complex64)
        watch.hear(piece, receiver.feed(piece))
    watch.hear(samples[:0], receiver.flush())
    return watch.finish()


def stored_as(samples, part):
    """The bytes of a file whose I and Q have this NumPy type."""
    part, values = np.dtype(part), samples.astype(np.complex64).view(np.float32).astype(float)
    if part.kind != "f":
        levels = np.rint((values + (part.kind == "u")) * 2.0 ** (8 * part.itemsize - 1))
        values = np.clip(levels, np.iinfo(part).min, np.iinfo(part).max)
    return values.astype(part).tobytes()


def read_as(raw, part):
    part = np.dtype(part)
    values = np.frombuffer(raw, part, len(raw) // (2 * part.itemsize) * 2).astype(np.float32)
    if part.kind != "f":
        values = values / np.float32(2.0 ** (8 * part.itemsize - 1)) - np.float32(part.kind == "u")
    return values.view(np.complex64)

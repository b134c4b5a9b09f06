# SPDX-License-Identifier: GPL-3.0-or-later
"""How much of each impairment one link tolerates: uncoded QPSK, in the default format."""

import cmath
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bench.harness import Row
from gdmrelay import BurstReceiver, BurstTransmitter, Network, demodulate, modulate
from gdmrelay.link.burst import Header
from gdmrelay.phy.channel import BurstChannel, Channel, Tone
from gdmrelay.phy.delay_profile import DelayProfile
from gdmrelay.phy.impairments import Impairments

_NETWORK = Network()
_FORMAT, _FRAMES = _NETWORK.burst_format, _NETWORK.slot_frames
_SYMBOL_RATE = _NETWORK.sample_rate / _NETWORK.samples_per_symbol
_LOST = 0.1  # the share of frames at which levels are compared
_STRONG_DB = 25.0
_STEPS = 7


class Flaw(NamedTuple):
    """`channel` takes a level and a number from 0 to 1, which is drawn for each burst."""

    name: str
    unit: str
    harmless: float
    fatal: float
    channel: Callable[[float, float], Channel]
    costs_at_once: bool = False  # so that no level costs just 1 dB
    sets_gain: bool = False  # the level is the signal's, in dB full scale


def _both_ends(**flaws: float) -> Channel:
    radio = Impairments(**flaws)  # type: ignore[arg-type]
    return Channel(transmitter=radio, receiver=radio)


def _image(level_db: float, chance: float) -> Channel:
    image = cmath.rect(10 ** (level_db / 20), math.tau * chance)
    size, angle = cmath.polar((1 - image) / (1 + image))
    return _both_ends(iq_gain_db=20 * math.log10(size), iq_phase_deg=math.degrees(angle))


def _echo(symbols: float, power_db: float, chance: float) -> Channel:
    taps = DelayProfile((0, 1e9 * symbols / _SYMBOL_RATE), (0, power_db), (0, 360 * chance))
    return Channel(fading="awgn", delay_profile=taps)


FLAWS = (
    Flaw("phase noise, 10 kHz wide", "° RMS", 0, 16, lambda x, _: _both_ends(phase_noise_deg=x)),
    Flaw(
        "phase noise, 100 Hz wide",
        "° RMS",
        0,
        64,
        lambda x, _: _both_ends(phase_noise_deg=x, phase_noise_bandwidth_hz=100),
    ),
    Flaw("IQ imbalance, its image", "dB", -38, -6, _image),
    Flaw(
        "mean power over the compression point",
        "dB",
        -12,
        20,
        lambda x, _: Channel(transmitter=Impairments(compression_db=_FORMAT.power_db - x)),
    ),
    Flaw(
        "mean power over an 8-bit converter's full scale",
        "dB",
        -12,
        20,
        lambda *_: Channel(receiver=Impairments(bits=8)),
        sets_gain=True,
    ),
    Flaw(
        "a tone in the band, over the signal",
        "dB",
        -30,
        66,
        lambda x, chance: Channel(tones=(Tone((chance - 0.5) * _SYMBOL_RATE, x),)),
    ),
    Flaw("sample clocks apart", "ppm", 0, 1280, lambda x, _: Channel(ppm=x)),
    Flaw("an echo 2.5 symbols late", "dB", -32, 0, lambda x, chance: _echo(2.5, x, chance)),
    Flaw("the delay of an echo at -6 dB", "symbols", 1, 65, lambda x, c: _echo(x, -6, c), True),
    Flaw(
        "Doppler shift, flat Rayleigh",
        "Hz",
        1,
        257,
        lambda x, _: Channel(fading="doppler", doppler_hz=x),
        True,
    ),
    Flaw(
        "Doppler shift, ETU",
        "Hz",
        1,
        257,
        lambda x, _: Channel(delay_profile=DelayProfile.parse("ETU"), doppler_hz=x),
        True,
    ),
)
_NONE = Flaw("none", "", 0, 0, lambda *_: Channel())


def lost_share(flaw: Flaw, level: float, snr_db: float, bursts: int) -> float:
    """Of the frames, missed bursts included. Every call meets the same data, offsets and noise."""
    rng, fmt, good = np.random.default_rng(1), _NETWORK.fmt, 0
    sps = _NETWORK.samples_per_symbol
    noise_db = level - snr_db + 10 * math.log10(sps) if flaw.sets_gain else -40.0
    bench = BurstChannel(_NETWORK.sample_rate, sps, _FORMAT.power_db, noise_db)
    transmitter = BurstTransmitter(_FORMAT)
    for seed in range(bursts):
        symbols = rng.integers(fmt.order, size=(_FRAMES, fmt.data_len))
        burst = transmitter.send(Header(seed, 0, _FRAMES), modulate(fmt, symbols))
        channel = dataclasses.replace(
            flaw.channel(level, rng.random()),
            offset_hz=rng.uniform(-0.1, 0.1) * _SYMBOL_RATE,
            delay_s=rng.random() / _SYMBOL_RATE,
        )
        # The lead gives the tone canceller the time that it has on a running radio.
        samples = bench.send(burst, channel, snr_db, seed, pad=20_000 if channel.tones else 500)[0]
        receiver = BurstReceiver(_FORMAT, on_problem=lambda _: None)
        for heard in (receiver.feed(samples) + receiver.flush())[:1]:
            decided = demodulate(fmt, heard.frames, reference="refined", noise_var=heard.noise_var)
            good += int((decided == symbols).all(axis=1).sum())
    return 1 - good / (bursts * _FRAMES)


def _edge(holds: Callable[[float], bool], good: float, bad: float) -> float:
    """The last level on the way from `good` to `bad` that holds, by bisection."""
    for _ in range(_STEPS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def tolerated(flaw: Flaw, snr_db: float, bursts: int) -> float:
    """The level at which a tenth of the frames is lost."""
    return _edge(lambda x: lost_share(flaw, x, snr_db, bursts) <= _LOST, flaw.harmless, flaw.fatal)


def rows(quick: bool) -> Iterator[Row]:
    bursts = 8 if quick else 60
    clean_db = _edge(lambda snr_db: lost_share(_NONE, 0, snr_db, bursts) <= _LOST, 14, 10)
    yield Row("Es/N0 at which a perfect link loses 10% of its frames", clean_db, "dB")
    for flaw in FLAWS:
        cases = {"costs 1 dB": clean_db + 1, f"loses 10% at {_STRONG_DB:g} dB": _STRONG_DB}
        for effect, snr_db in list(cases.items())[flaw.costs_at_once :]:
            level = tolerated(flaw, snr_db, bursts)
            at_end = abs(level - flaw.fatal) < 1.5 * abs(flaw.fatal - flaw.harmless) / 2**_STEPS
            yield Row(flaw.name, level, flaw.unit, detail=effect + " (or more)" * at_end)

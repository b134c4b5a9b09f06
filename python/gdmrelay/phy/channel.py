# SPDX-License-Identifier: GPL-3.0-or-later
"""One burst's samples through one link. The channel emulator streams through the same parts.

transmitter's impairments → taps → delay, clock and carrier offset → tones → noise → receiver's
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gdmrelay.phy import arrays, checks, streams
from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.impairments import AnalogueRadio, Impairments, add_noise, add_tone
from gdmrelay.phy.propagation import Propagation, fade
from gdmrelay.phy.resample import HALF_WIDTH, add_resampled

MAX_TONES = 64
MAX_SAMPLES = 1 << 26
_PERFECT = Impairments()
_Settings = TypeVar("_Settings")


@dataclass(frozen=True)
class Tone:
    """An interferer, `offset_hz` from the receiver's centre, `power_db` above the mean signal."""

    offset_hz: float
    power_db: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            offset_hz=checks.real("a tone's offset_hz", self.offset_hz, -1e9, 1e9),
            power_db=checks.real("a tone's power_db", self.power_db, -200, 200),
        )


@dataclass(frozen=True, kw_only=True)
class Channel(Propagation):
    """All of a link but its SNR. `Channel(**dataclasses.asdict(channel))` equals `channel`.

    Args:
        offset_hz: the carrier frequency offset at the receiver.
        ppm: how much faster the transmitter's sample clock runs than the receiver's.
    """

    offset_hz: float = 0.0
    ppm: float = 0.0
    tones: tuple[Tone, ...] = ()
    transmitter: Impairments = _PERFECT
    receiver: Impairments = _PERFECT

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.tones, (tuple, list)) or len(self.tones) > MAX_TONES:
            raise ValueError(f"tones must be a list of at most {MAX_TONES} Tones")
        vars(self).update(
            offset_hz=checks.real("offset_hz", self.offset_hz, -1e9, 1e9),
            ppm=checks.real("ppm", self.ppm, -1e4, 1e4),
            tones=tuple(_settings("each of tones", tone, Tone) for tone in self.tones),
            transmitter=_settings("transmitter", self.transmitter, Impairments),
            receiver=_settings("receiver", self.receiver, Impairments),
        )


def _settings(name: str, value: Any, kind: type[_Settings]) -> _Settings:
    if isinstance(value, Mapping):
        return kind(**value)
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be of type {kind.__name__}, not {value!r}")
    return value


def path_gain_db(
    snr_db: float, noise_db: float, power_db: float, samples_per_symbol: float
) -> float:
    """The gain that gives samples of mean power `power_db` an Es/N0 of `snr_db`."""
    return snr_db + noise_db - power_db - 10 * math.log10(samples_per_symbol)


class Arrival(NamedTuple):
    """What a receiver gets, and the taps' gains (taps,) at the burst's start."""

    samples: Samples
    gains: Samples


@dataclass(frozen=True)
class BurstChannel:
    """Carries single bursts. Levels are in dB full scale.

    Args:
        power_db: the mean power of a burst as sent: `BurstFormat.power_db`.
        noise_db: the receiver's noise. The signal is scaled against it.

    >>> bench = BurstChannel(sample_rate=1e6, samples_per_symbol=4, power_db=0)
    >>> burst = np.ones(1000, np.complex64)
    >>> bench.send(burst, Channel(delay_profile="ETU"), snr_db=20, seed=1).gains.shape
    (9,)
    """

    sample_rate: float
    samples_per_symbol: float
    power_db: float
    noise_db: float = -40.0

    def __post_init__(self) -> None:
        vars(self).update(
            sample_rate=checks.real("sample_rate", self.sample_rate, 1e-3, 1e10),
            samples_per_symbol=checks.real("samples_per_symbol", self.samples_per_symbol, 1, 1e4),
            power_db=checks.real("power_db", self.power_db, -200, 200),
            noise_db=checks.real("noise_db", self.noise_db, -200, 200),
        )

    def send(
        self,
        burst: ArrayLike,
        channel: Channel,
        snr_db: float,
        seed: int,
        *,
        gains: ArrayLike | None = None,
        pad: int = 0,
    ) -> Arrival:
        """The receiver's samples, from `pad` before the burst is sent to `pad` after its echoes.

        Args:
            snr_db: the mean Es/N0. What the amplifier compresses away is lost from it.
            seed: fixes the fading, the noise and all phases; give each burst its own.
            gains: the flat gain, or one for each tap, in place of the drawn ones. Their powers
                should add up to 1 on average.
        """
        samples = arrays.samples("burst", burst, None)
        if samples.ndim != 1:
            raise ValueError(f"burst must be one row of samples, not of shape {samples.shape}")
        rate, pace = self.sample_rate, 1 + 1e-6 * channel.ppm
        pad = checks.integer("pad", pad, 0, MAX_SAMPLES)
        length = math.ceil(channel.last_delay_s * rate + len(samples) / pace) + HALF_WIDTH + 2 * pad
        if length > MAX_SAMPLES:
            raise ValueError(f"the burst, its delay and its padding pass {MAX_SAMPLES} samples")
        sequence = np.random.SeedSequence(checks.integer("seed", seed, 0, streams.MAX_SEED))
        seeds = sequence.generate_state(4 + len(channel.tones), np.uint64).tolist()
        fade_seed, noise_seed, tx_seed, rx_seed, *tone_seeds = seeds
        snr_db = checks.real("snr_db", snr_db, -200, 200)
        gain_db = path_gain_db(snr_db, self.noise_db, self.power_db, self.samples_per_symbol)

        sent = AnalogueRadio(channel.transmitter, tx_seed).send(samples, 0.0, rate)
        faded = fade(sent, channel, rate * pace, fade_seed, tap_gains=_tap_gains(gains, channel))
        out = np.zeros(length, np.complex64)
        if abs(channel.offset_hz) <= rate / 2:  # beyond that, the receiver's filter stops it
            start = faded.lead - (pad + channel.delay_s * rate) * pace
            gain = faded.gain * 10 ** (gain_db / 20)
            add_resampled(out, faded.samples, start, pace, gain, channel.offset_hz / rate)
        for tone, tone_seed in zip(channel.tones, tone_seeds, strict=True):
            if abs(tone.offset_hz) <= rate / 2:
                amplitude = 10 ** ((self.power_db + gain_db + tone.power_db) / 20)
                phasor = cmath.rect(amplitude, math.tau * tone_seed / 2**64)
                add_tone(out, phasor, tone.offset_hz / rate)
        out = add_noise(out, 10 ** (self.noise_db / 10), noise_seed)
        out = AnalogueRadio(channel.receiver, rx_seed).receive(out, 0.0, rate)
        return Arrival(out, faded.tap_gains)


def _tap_gains(gains: ArrayLike | None, channel: Channel) -> Samples | None:
    if gains is None:
        return None
    array = np.ravel(arrays.numbers("gains", gains, "cfiu", "complex gains")).astype(np.complex64)
    if len(array) != (taps := len(channel.taps.delays_ns)):
        raise ValueError(f"gains must have a value for each of {taps} taps, not {len(array)}")
    return array

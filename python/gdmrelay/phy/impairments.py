# SPDX-License-Identifier: GPL-3.0-or-later
"""What a radio's analogue parts and its converter do to the samples. Full scale is 1."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gdmrelay.phy import checks
from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.fading import propagate

_UNITY = np.ones((1, 1), np.complex64)
_RAPP_AT_1_DB = 10**0.2 - 1  # (|x|/saturation)⁴ where the gain is 1 dB down


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """One radio's flaws. The defaults are a perfect radio.

    Args:
        phase_noise_deg: the RMS of the oscillator's phase, sending and receiving.
        phase_noise_bandwidth_hz: its spectrum is flat up to here, and then falls by 20 dB a
            decade, like that of a phase-locked loop.
        iq_gain_db: the gain of Q over that of I, sending and receiving.
        iq_phase_deg: how far I and Q are from a right angle.
        compression_db: the transmit amplifier's input 1 dB compression point, in dB full scale.
        dc: added to I and to Q in the receiver.
        bits: the receiver quantises to this many, and clips at full scale.
    """

    phase_noise_deg: float = 0.0
    phase_noise_bandwidth_hz: float = 1e4
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    compression_db: float | None = None
    dc: float = 0.0
    bits: int | None = None

    def __post_init__(self) -> None:
        ranges = {
            "phase_noise_deg": (0.0, 3600.0),
            "phase_noise_bandwidth_hz": (1e-2, 1e8),
            "iq_gain_db": (-20.0, 20.0),
            "iq_phase_deg": (-60.0, 60.0),
            "dc": (-1.0, 1.0),
        } | ({} if self.compression_db is None else {"compression_db": (-200.0, 200.0)})
        for name, limits in ranges.items():
            vars(self)[name] = checks.real(name, getattr(self, name), *limits)
        if self.bits is not None:
            vars(self).update(bits=checks.integer("bits", self.bits, 2, 24))


class PhaseNoise:
    """An oscillator's phase error: Gaussian, with the correlation exp(−2π·bandwidth·|τ|)."""

    def __init__(self, rms_deg: float, bandwidth_hz: float, seed: int) -> None:
        self._rms = math.radians(rms_deg)
        self._decay_per_s = 2 * math.pi * bandwidth_hz
        self._rng = np.random.default_rng(seed)
        self._last_s, self._last_phase = -math.inf, 0.0

    def phases(self, start_s: float, count: int, sample_rate: float) -> NDArray[np.float32]:
        """The phase at `count` samples from `start_s` on. It runs on from the previous call."""
        from scipy.signal import lfilter  # slow to import, and most links do without

        kept = math.exp(-self._decay_per_s / sample_rate)
        kept_over_gap = math.exp(-self._decay_per_s * abs(start_s - self._last_s))
        steps = self._rng.standard_normal(count)
        first = (
            kept_over_gap * self._last_phase
            + self._rms * math.sqrt(1 - kept_over_gap**2) * steps[0]
        )
        steps *= self._rms * math.sqrt(1 - kept**2)
        steps[0] = first
        phases = lfilter([1.0], [1.0, -kept], steps)
        self._last_s, self._last_phase = start_s + (count - 1) / sample_rate, phases[-1]
        return phases.astype(np.float32)


class AnalogueRadio:
    """Applies a radio's impairments to what it sends and hears, one stretch after another."""

    def __init__(self, impairments: Impairments, seed: int) -> None:
        self._flaws = impairments
        # Transmitter and receiver have a synthesiser each.
        self._oscillators = [
            PhaseNoise(impairments.phase_noise_deg, impairments.phase_noise_bandwidth_hz, own_seed)
            for own_seed in (2 * seed, 2 * seed + 1)
            if impairments.phase_noise_deg
        ]

    def send(self, samples: Samples, start_s: float, sample_rate: float) -> Samples:
        """Through the mixer and the amplifier. `samples` is left as it is."""
        flaws = self._flaws
        samples = unbalance(samples, flaws.iq_gain_db, flaws.iq_phase_deg)
        samples = self._jitter(0, samples, start_s, sample_rate)
        return samples if flaws.compression_db is None else compress(samples, flaws.compression_db)

    def receive(self, samples: Samples, start_s: float, sample_rate: float) -> Samples:
        """Through the mixer and the converter. `samples`, with their noise, may be overwritten."""
        flaws = self._flaws
        samples = self._jitter(1, samples, start_s, sample_rate)
        samples = unbalance(samples, flaws.iq_gain_db, flaws.iq_phase_deg)
        return digitise(samples, complex(flaws.dc, flaws.dc), flaws.bits)

    def _jitter(self, side: int, samples: Samples, start_s: float, sample_rate: float) -> Samples:
        if not self._oscillators or not len(samples):
            return samples
        phases = self._oscillators[side].phases(start_s, len(samples), sample_rate)
        rotation = np.empty(len(samples), np.complex64)
        rotation.real, rotation.imag = np.cos(phases), np.sin(phases)
        return samples * rotation


def unbalance(samples: Samples, gain_db: float, phase_deg: float) -> Samples:
    """μ·x + ν·conj(x), with ν/μ = (1 − g·e^{jφ})/(1 + g·e^{jφ}) and the power kept."""
    if not gain_db and not phase_deg:
        return samples
    mismatch = cmath.rect(10 ** (gain_db / 20), math.radians(phase_deg))
    scale = math.sqrt(2 + 2 * abs(mismatch) ** 2)
    direct, image = np.complex64((1 + mismatch) / scale), np.complex64((1 - mismatch) / scale)
    return direct * samples + image * samples.conj()


def compress(samples: Samples, compression_db: float) -> Samples:
    """Rapp's solid-state amplifier of smoothness 2: x / (1 + (|x|/saturation)⁴)^¼."""
    power = np.abs(samples).astype(np.float64) ** 2 / 10 ** (compression_db / 10)
    return samples / np.sqrt(np.sqrt(1 + _RAPP_AT_1_DB * power**2)).astype(np.float32)


def add_noise(samples: Samples, noise_var: float, seed: int) -> Samples:
    """`samples` plus white complex Gaussian noise."""
    if not len(samples):
        return samples
    return propagate(samples[None], _UNITY, seed, noise_var=noise_var).ravel()


def add_tone(samples: Samples, phasor: complex, cycles_per_sample: float) -> None:
    """Add phasor·exp(2πj·cycles_per_sample·n) to `samples`."""
    width = math.isqrt(len(samples)) + 1  # an outer product takes far fewer exponentials
    steps = 2j * np.pi * cycles_per_sample * np.arange(width)
    coarse, fine = phasor * np.exp(width * steps), np.exp(steps)
    samples += np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[
        : len(samples)
    ]


def digitise(samples: Samples, dc: complex = 0, bits: int | None = None) -> Samples:
    """Add DC, then clip and quantise I and Q, in place."""
    if dc:
        samples += np.complex64(dc)
    if bits:
        parts, top = samples.view(np.float32), 2 ** (bits - 1) - 1
        np.clip(parts, -1, 1, out=parts)
        parts *= top
        np.rint(parts, out=parts)
        parts /= top
    return samples

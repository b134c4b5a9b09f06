# SPDX-License-Identifier: GPL-3.0-or-later
"""What happens between two antennas: delay, echoes and fading, as a tapped delay line."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gdmrelay.phy import checks
from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.delay_profile import FLAT, DelayProfile, read_taps
from gdmrelay.phy.fading import KINDS, Fading, draw_gains
from gdmrelay.phy.resample import HALF_WIDTH, add_resampled

DEFAULT_DOPPLER_HZ = 10.0
_DOPPLER_PER_POINT = 0.01  # Doppler fading is drawn at 100 points a cycle, and interpolated
_DOPPLER = Fading("doppler", doppler=_DOPPLER_PER_POINT)
_TAP_STRIDE = 0x9E3779B97F4A7C15  # sets the taps' seeds far apart


@dataclass(frozen=True, kw_only=True)
class Propagation:
    """One direction of a link, with a mean power gain of 1. Its taps fade independently.

    Args:
        fading: `awgn` does not fade. `rayleigh` and `rician` are block fading, with new gains for
            each burst. `doppler` is Rayleigh fading that moves all the time (Clarke's model).
            Left out, it is `awgn`; with a delay profile, `rayleigh`.
        k_factor: for `rician`, the first tap's line of sight over its scatter, in power.
        doppler_hz: the largest Doppler shift of `doppler`, by default 10 Hz. With a delay profile,
            giving it turns `rayleigh` into `doppler`.
        delay_profile: a DelayProfile, or what its `parse` takes. None or "flat" has no echoes.
        delay_s: added to every tap's delay.
    """

    fading: str = ""
    k_factor: float = 3.0
    doppler_hz: float | None = None
    delay_profile: DelayProfile | None = None
    delay_s: float = 0.0

    def __post_init__(self) -> None:
        profile = read_taps(self.delay_profile)
        usual = "rayleigh" if profile else "awgn"
        fading = checks.choice("fading", usual if self.fading == "" else self.fading, KINDS)
        if self.doppler_hz is not None:
            vars(self).update(doppler_hz=checks.real("doppler_hz", self.doppler_hz, 0, 1e4))
        if profile and self.doppler_hz:
            if fading not in ("rayleigh", "doppler"):
                raise ValueError(f"{fading} taps do not move: leave out fading or doppler_hz")
            fading = "doppler"
        if fading == "doppler" and self.doppler_hz == 0:
            raise ValueError("fading by doppler needs a doppler_hz above 0")
        vars(self).update(
            fading=fading,
            k_factor=checks.real("k_factor", self.k_factor, 0, 1e6),
            delay_profile=profile,
            delay_s=checks.real("delay_s", self.delay_s, 0, 1),
        )

    @property
    def taps(self) -> DelayProfile:
        return self.delay_profile or FLAT

    @property
    def last_delay_s(self) -> float:
        """When the last echo arrives."""
        return self.delay_s + 1e-9 * max(self.taps.delays_ns)

    def block_gains(self, seed: int, burst_index: int) -> Samples:
        """The gains (taps,) that one burst meets in block fading."""
        fades = [
            draw_gains(self._tap_fading(tap), _tap_seed(seed, tap), burst_index, 1, 2)[0, 0]
            for tap in range(len(self.taps.delays_ns))
        ]
        return (self.taps.amplitudes * fades).astype(np.complex64)

    def moving_gain(self, seed: int, tap: int, times_s: NDArray[np.float64]) -> Samples:
        """One tap's gain in Doppler fading, at rising times from 0 on."""
        points = times_s * ((self.doppler_hz or DEFAULT_DOPPLER_HZ) / _DOPPLER_PER_POINT)
        first_pair = int(points[0] // 2)
        pairs = int(points[-1] // 2) - first_pair + 2
        gains = draw_gains(_DOPPLER, _tap_seed(seed, tap), first_pair, pairs, 2).ravel()
        gains = gains * self.taps.amplitudes[tap]
        return np.interp(points - 2 * first_pair, np.arange(len(gains)), gains).astype(np.complex64)

    def _tap_fading(self, tap: int) -> Fading:
        scattered = self.fading == "doppler" or (self.fading == "rician" and tap > 0)
        return Fading("rayleigh" if scattered else self.fading, k_factor=self.k_factor)


@dataclass(frozen=True)
class Faded:
    """A signal after the taps: `gain` times `samples`, which begin `lead` samples before it."""

    samples: Samples
    gain: complex
    lead: int
    tap_gains: Samples  # at the first sample


def fade(
    samples: Samples,
    link: Propagation,
    sample_rate: float,
    seed: int,
    *,
    burst_index: int = 0,
    start_s: float = 0.0,
    tap_gains: Samples | None = None,
) -> Faded:
    """Σ_i g_i(t − τ_i)·x(t − τ_i), without the link's `delay_s`.

    It is linear, so the results for the parts of a burst add up to that for the whole. Block
    fading follows `burst_index`, and Doppler fading `start_s`; `tap_gains` replace either.
    """
    if tap_gains is None and link.fading == "doppler":
        times_s = max(0.0, start_s) + np.arange(len(samples)) / sample_rate
        first_gains = np.empty(len(link.taps.delays_ns), np.complex64)
        out, lead = _room(samples, link, sample_rate)
        for tap, delay_s in enumerate(link.taps.delays_s):
            gains = link.moving_gain(seed, tap, times_s)
            first_gains[tap] = gains[0]
            if link.delay_profile is None:
                return Faded(samples * gains, 1, 0, first_gains)
            add_resampled(out, samples * gains, -lead - delay_s * sample_rate, 1.0)
        return Faded(out, 1, lead, first_gains)
    if tap_gains is None:
        tap_gains = link.block_gains(seed, burst_index)
    if link.delay_profile is None:
        return Faded(samples, complex(tap_gains[0]), 0, tap_gains)
    out, lead = _room(samples, link, sample_rate)
    for gain, delay_s in zip(tap_gains, link.taps.delays_s, strict=True):
        add_resampled(out, samples, -lead - delay_s * sample_rate, 1.0, gain)
    return Faded(out, 1, lead, tap_gains)


def _room(samples: Samples, link: Propagation, sample_rate: float) -> tuple[Samples, int]:
    """Zeros that hold every echo with the interpolator's tails, and the length of the first."""
    spread = math.ceil((link.last_delay_s - link.delay_s) * sample_rate)
    return np.zeros(len(samples) + spread + 2 * HALF_WIDTH, np.complex64), HALF_WIDTH


def _tap_seed(seed: int, tap: int) -> int:
    return (seed + tap * _TAP_STRIDE) % 2**64

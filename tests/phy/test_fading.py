# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel's statistics. Each bound is four standard errors, or a p-value of 1e-4."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import KINDS, Fading, draw_gains, propagate


def test_noise_is_white_circular_and_gaussian():
    noise = propagate(np.zeros((2000, 500), np.complex64), 1, seed=7, noise_var=3.0).astype(complex)
    assert stats.kstest(abs(noise.ravel()) ** 2, stats.expon(scale=3).cdf).pvalue > 1e-4
    bound = 4 * 3 * np.sqrt(2 / noise.size)
    assert abs(np.mean(noise**2)) < bound
    for axis, lag in ((0, 1), (1, 1), (1, 16), (1, 32)):
        assert abs(np.mean(noise * np.roll(noise, lag, axis).conj())) < bound
    expected = noise.size * np.exp(-9)
    assert abs(np.sum(abs(noise) ** 2 > 27) - expected) < 4 * np.sqrt(expected)


def test_symbols_are_uniform():
    counts = np.bincount(random_symbols(64, 1, 0, 500, 511).ravel(), minlength=64)
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize(("kind", "k_factor"), [("rayleigh", 0), ("rician", 3), ("doppler", 0)])
def test_envelope(kind, k_factor):
    gains = draw_gains(Fading(kind, k_factor), 3, 0, 50_000, 20, independent=True)[:, -1]
    law = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(0.5 / (1 + k_factor)))
    assert stats.kstest(abs(gains), law.cdf).pvalue > 1e-4


@pytest.mark.parametrize("independent", [False, True])
def test_doppler_has_clarkes_correlation(independent):
    fading, draws = Fading("doppler", doppler=0.01), 2000
    gains = np.concatenate(
        [draw_gains(fading, seed, 5, 1, 100, independent=independent) for seed in range(draws)]
    )
    correlation = np.mean(gains * gains[:, :1].conj(), axis=0)
    assert_allclose(correlation, special.j0(0.02 * np.pi * np.arange(100)), atol=4 / np.sqrt(draws))


def test_moving_gains_run_on_from_frame_to_frame():
    fading = Fading("doppler", doppler=0.003, carrier_offset=0.02)
    assert_allclose(
        draw_gains(fading, 1, 6, 6, 50).ravel(), draw_gains(fading, 1, 1, 1, 300)[0], atol=1e-5
    )
    turning = draw_gains(Fading("awgn", carrier_offset=0.01), 1, 0, 3, 7).ravel()
    assert_allclose(turning, np.exp(0.02j * np.pi * np.arange(21)), atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_cuts_change_nothing_and_seeds_do(kind):
    def received(first, count, seed=9):
        gains = draw_gains(Fading(kind, carrier_offset=1e-3), seed, first, count, 37)
        return propagate(np.ones((count, 37), np.complex64), gains, seed, first)

    whole = received(0, 30)
    assert_array_equal(np.concatenate([received(0, 1), received(1, 18), received(19, 11)]), whole)
    assert not np.any(received(0, 30, seed=10) == whole)

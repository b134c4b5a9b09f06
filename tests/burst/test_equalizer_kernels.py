# SPDX-License-Identifier: GPL-3.0-or-later
"""The equaliser's and the canceller's kernels against their equations, on every instruction set."""

import burst_spec
import numpy as np
import pytest
from burst_tools import noise
from gdmrelay._burst import instruction_sets, kernels
from hypothesis import given, settings
from hypothesis import strategies as st

pytestmark = [pytest.mark.kernels, pytest.mark.parametrize("isa", instruction_sets())]
seeds = st.integers(0, 2**32)
few = settings(max_examples=20)


def raised_cosine(symbols):
    t = symbols + 1e-9
    return np.sinc(t) * np.cos(0.35 * np.pi * t) / (1 - (0.7 * t) ** 2) * (np.abs(symbols) <= 12)


@few
@given(seeds, st.sampled_from([64, 128, 512, 4096]), st.integers(1, 12), st.floats(1e-3, 1))
def test_the_equaliser_is_the_mmse_filter(isa, seed, size, paths, noise_var):
    rng = np.random.default_rng(seed)
    delays = rng.choice(np.arange(-30, 31), paths, replace=False)  # in half symbols
    taps, symbols = noise(rng, paths) / np.sqrt(2 * paths), noise(rng, size)
    # Two values a symbol, around a circle.
    places, response = np.arange(-size, size), np.zeros(2 * size, complex)
    response[delays] = taps
    channel = np.fft.fft(response)
    pulse = np.fft.fft(np.fft.ifftshift(raised_cosine(places / 2))).real
    signal = np.fft.ifft(np.tile(np.fft.fft(symbols), 2) * channel * pulse)
    halves = signal.reshape(size, 2).T.astype(np.complex64)
    out, nulled, gain, error_var = kernels.equalize(isa, delays, taps, noise_var, halves)

    folded = np.maximum((np.abs(channel) ** 2 * pulse).reshape(2, size).mean(axis=0), 0)
    kept = folded / (folded + noise_var)
    np.testing.assert_allclose(out, np.fft.ifft(kept * np.fft.fft(symbols)), atol=3e-3)
    np.testing.assert_allclose(nulled, 0, atol=3e-3)
    assert gain == pytest.approx(kept.mean(), abs=1e-4)
    assert error_var == pytest.approx(gain * (1 - gain), rel=1e-2)


@few
@given(seeds, st.sampled_from([2, 3, 4, 8, 32]), st.floats(-0.01, 0.01), st.integers(1, 100))
def test_the_matched_filter_at_two_values_a_symbol(isa, seed, sps, offset, count):
    rng = np.random.default_rng(seed)
    samples, dc, time = noise(rng, 140 * sps), 0.3 - 2j, rng.integers(14 * sps, 60 * sps) / 2
    got = kernels.matched_filter_pair(isa, samples, sps, offset, dc, time, count).T.ravel()
    places = time / sps + np.arange(2 * count) / 2
    pulses = burst_spec.pulse(np.arange(len(samples)) / sps - places[:, None])
    expected = (pulses * (samples - dc)).sum(axis=1) / sps * np.exp(-2j * np.pi * offset * places)
    np.testing.assert_allclose(got, expected, atol=1e-2)  # the pulse's ends jump by 0.003


@few
@given(seeds, st.sampled_from([32, 100, 256, 498, 944, 4096]))
def test_the_strongest_bin(isa, seed, count):
    values = noise(np.random.default_rng(seed), count)
    size = 1 << (count - 1).bit_length()
    power = np.abs(np.fft.fft(values, size)[1:]) ** 2
    ratio = power.max() / (power.sum() - power.max()) * size
    assert kernels.strongest_tone(isa, values, 1.01 * ratio) is None
    frequency = kernels.strongest_tone(isa, values, 0.99 * ratio)
    assert frequency % 1 == pytest.approx((1 + power.argmax()) / size, abs=1e-6)


@few
@given(seeds, st.integers(1, 300), st.floats(-1, 1), st.floats(-1, 1))
def test_rotating_adding_and_measuring_a_tone_and_fading_across(isa, seed, count, phase, step):
    values, k = noise(np.random.default_rng(seed), count), np.arange(count)
    wave, line = np.exp(2j * np.pi * (phase + step * k)), (1 - 2j, 0.01j)
    rotated, added, sums, faded = kernels.tone(isa, values, phase, step, line)
    np.testing.assert_allclose(rotated, values * wave, atol=1e-3)
    np.testing.assert_allclose(added, values + (line[0] + k * line[1]) * wave, atol=1e-3)
    terms = values * wave.conj()
    expected = [terms.sum(), ((k - count // 2) * terms).sum()]
    np.testing.assert_allclose(sums, expected, rtol=1e-3, atol=1e-4 * count)
    np.testing.assert_allclose(faded, values + values * (wave - 1) * k / count, atol=1e-3)


@few
@given(seeds, st.integers(1, 300), st.integers(1, 50), st.integers(1, 4))
def test_slide(isa, seed, count, tap_count, step):
    rng = np.random.default_rng(seed)
    values, taps = noise(rng, count + (tap_count - 1) * step).real, noise(rng, tap_count).real
    expected = sum(tap * values[i * step :][:count] for i, tap in enumerate(taps))
    np.testing.assert_allclose(kernels.slide(isa, values, taps, step), expected, atol=1e-4)


@few
@given(seeds, st.integers(1, 20), st.integers(0, 40), st.integers(0, 3))
def test_add_rows(isa, seed, count, width, spare):
    rng = np.random.default_rng(seed)
    weights, start = noise(rng, count).astype(complex), noise(rng, width)
    rows = noise(rng, count * (width + spare)).reshape(count, width + spare)
    got = kernels.add_rows(isa, weights, rows.ravel(), start)
    np.testing.assert_allclose(got, start + weights @ rows[:, :width], atol=1e-12)

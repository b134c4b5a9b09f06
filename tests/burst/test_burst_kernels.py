# SPDX-License-Identifier: GPL-3.0-or-later
"""Each receive kernel against its equation in numpy, on every instruction set."""

import itertools

import burst_spec
import numpy as np
import pytest
from burst_tools import noise
from gdmrelay._burst import instruction_sets, kernels
from hypothesis import given
from hypothesis import strategies as st

pytestmark = [pytest.mark.kernels, pytest.mark.parametrize("isa", instruction_sets())]
seeds = st.integers(0, 2**32)


@given(
    seeds,
    st.sampled_from([2, 3, 4, 8, 13, 32]),
    st.sampled_from([0, 0.1, -0.25, 1e-3]),
    st.integers(1, 150),
)
def test_matched_filter(isa, seed, sps, offset, count):
    rng = np.random.default_rng(seed)
    samples, dc = noise(rng, 200 * sps), 0.3 - 2j
    pieces = np.split(samples, np.sort(rng.integers(len(samples), size=3)))
    time = rng.integers(14 * sps, 60 * sps) / 2
    got = kernels.matched_filter(isa, pieces, sps, offset, dc, time, count)

    n = np.arange(len(samples))
    tuned = (samples - dc) * np.exp(-2j * np.pi * offset * n / sps)
    pulses = burst_spec.pulse((n - time) / sps - np.arange(count)[:, None])
    np.testing.assert_allclose(got, (pulses * tuned).sum(axis=1) / sps, atol=3e-5)


@pytest.mark.parametrize("sps", [3, 4])
@pytest.mark.parametrize("spoilt", [np.nan, np.inf, -2e9])
def test_wild_samples_count_as_zero(isa, sps, spoilt):
    clean = noise(np.random.default_rng(1), 1000)
    clean[100::37] = 0
    dirty = np.where(clean == 0, np.complex64(complex(spoilt, spoilt)), clean)
    first, second = (kernels.matched_filter(isa, [x], sps, 0.1, 0, 50, 200) for x in (clean, dirty))
    np.testing.assert_array_equal(first, second)


@given(seeds, st.sampled_from([32, 64, 352, 1024]), st.sampled_from([0, 5, -5]))
def test_correlate(isa, seed, count, centre):
    rng = np.random.default_rng(seed)
    symbols = noise(rng, count + 96) + 3
    blocks = symbols.reshape(-1, 32)
    turn = np.exp(-2j * np.pi * centre * np.arange(32) / 32)
    y = ((blocks - blocks.mean(axis=1, keepdims=True)) * turn).ravel()
    windows = np.lib.stride_tricks.sliding_window_view(y, 96)[:count]
    triples = (windows * burst_spec.PREAMBLE).reshape(count, 32, 3).sum(axis=2)
    bins = np.fft.fft(triples)[:, np.arange(-10, 11)]
    best = np.max(np.abs(np.c_[bins, np.diff(bins) / np.sqrt(2)]) ** 2, axis=1)
    score = best / np.sum(np.abs(triples) ** 2, axis=1)

    (got, excess), clear = kernels.correlate(isa, symbols, centre, 4), np.abs(score - 4) > 1e-3
    np.testing.assert_allclose(excess, np.maximum(score - 4.5, 0), atol=1e-3)
    np.testing.assert_allclose(got[clear], np.where(score > 4, best, 0)[clear], rtol=1e-4)


@given(seeds, st.integers(1, 100), st.floats(-1, 1), st.floats(0, 0.1), st.sampled_from([16, 96]))
def test_spectrum(isa, seed, count, first, step, points):
    values = noise(np.random.default_rng(seed), count)
    waves = np.exp(-2j * np.pi * np.outer(first + step * np.arange(points), np.arange(count)))
    got = kernels.spectrum(isa, values, first, step, points)
    np.testing.assert_allclose(np.sqrt(got), np.abs((waves * values).sum(axis=1)), atol=1e-3)


def best_metric(soft):
    """The highest correlation that any codeword has with `soft`, by dynamic programming."""
    registers = np.array(list(itertools.product([0, 1], repeat=7)))  # oldest bit first
    outputs = np.array([1 - 2 * burst_spec.convolve(bits)[18:21] for bits in registers])
    metrics = np.where(np.arange(64) == 0, 0, -np.inf)
    for received in soft.reshape(-1, 3):
        metrics = (np.repeat(metrics, 2) + outputs @ received).reshape(2, 64).max(axis=0)
    return metrics[0]


@pytest.mark.parametrize("noise_rms", [0, 0.7, 1.2, 100])
def test_viterbi_finds_the_best_codeword(isa, noise_rms):
    rng = np.random.default_rng(1)
    for _ in range(5):
        sent = 1 - 2 * burst_spec.convolve(rng.integers(2, size=128))
        soft = (sent + noise_rms * rng.standard_normal(402)).astype(np.float32)
        decided = 1 - 2 * burst_spec.convolve(kernels.viterbi(isa, soft).astype(int))
        assert decided @ soft == pytest.approx(best_metric(soft), rel=1e-5)

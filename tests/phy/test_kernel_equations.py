# SPDX-License-Identifier: GPL-3.0-or-later
"""Each kernel, on each instruction set, against its equation."""

import literal
import literal_refined
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from phy_cases import (
    assert_best,
    data,
    faded,
    formats,
    gaussian,
    held,
    instruction_set,  # noqa: F401
    seeds,
)

import gdmrelay as gdm
from gdmrelay.phy import coherent, errors, fading, gray

pytestmark = pytest.mark.kernels

relay_sers = st.lists(st.sampled_from([0.0, 1e-12, 1e-4, 0.02, 0.3, 1.0]), max_size=4)


def network(rng, fmt, sers, snr_db=12):
    """Received links and their noise variances. The relays get one symbol in five wrong."""
    symbols = data(rng, fmt, 3)
    sent = [np.where(rng.random(symbols.shape) < 0.2, data(rng, fmt, 3), symbols) for _ in sers]
    noise = rng.uniform(0.2, 5, len(sers) + 1)
    links = [
        faded(rng, literal.modulate(fmt, each), snr_db) * np.float32(np.sqrt(variance))
        for each, variance in zip([symbols, *sent], noise, strict=True)
    ]
    ells = [literal.likelihoods(fmt, y, variance) for y, variance in zip(links, noise, strict=True)]
    return links, noise, ells


@given(formats(), seeds)
def test_modulator(fmt, seed):
    symbols = data(np.random.default_rng(seed), fmt, 3)
    frames = gdm.modulate(fmt, symbols)
    assert frames.dtype == np.complex64
    assert_allclose(frames, literal.modulate(fmt, symbols), rtol=1e-6)


@pytest.mark.parametrize("block_len", [1, 16, 65536])
@pytest.mark.parametrize("reference", gdm.REFERENCES)
def test_the_longest_frame_comes_back_whole(block_len, reference):
    fmt = gdm.FrameFormat(8, block_len, 65536)
    symbols = data(np.random.default_rng(1), fmt, 1)
    frames = gdm.modulate(fmt, symbols) * np.exp(1j)
    assert_array_equal(gdm.demodulate(fmt, frames, reference=reference), symbols)


@given(formats(), seeds)
def test_relay_forwards_its_own_decisions_and_reports_its_error_rate(fmt, seed):
    (y,), (noise,), (ell,) = network(np.random.default_rng(seed), fmt, [])
    forwarded = gdm.relay(fmt, y, noise_var=noise, report=True)
    assert_best(ell, forwarded.symbols)
    assert_best(ell, gdm.demodulate(fmt, y))
    assert_allclose(forwarded.frames, literal.modulate(fmt, forwarded.symbols), rtol=1e-6)
    error_rate = literal.error_rate(ell)
    assert np.all(forwarded.reports >= gdm.encode_report(error_rate * 1.001))
    assert np.all(forwarded.reports <= gdm.encode_report(error_rate * 0.999))


@given(formats(), seeds)
def test_likelihoods_and_their_llrs(fmt, seed):
    (y,), (noise,), (ell,) = network(np.random.default_rng(seed), fmt, [])
    found = gdm.likelihoods(fmt, y, noise)
    tolerance = {"rtol": 1e-4, "atol": 1e-5 * abs(ell).max()}
    assert found.dtype == np.float32
    assert_allclose(found, ell - ell.max(-1, keepdims=True), **tolerance)
    assert_allclose(gray.to_llrs(found), literal.llrs(ell), **tolerance)


@pytest.mark.parametrize("detector", ["nmld", "amld", "mrc"])
@given(formats(), relay_sers, seeds)
def test_detector(detector, fmt, sers, seed):
    links, noise, ells = network(np.random.default_rng(seed), fmt, sers)
    arguments = (fmt, links[0], links[1:], sers, noise, detector)
    metric = getattr(literal, detector)(ells, sers)
    assert_best(metric, gdm.combine(*arguments))
    assert_allclose(gdm.combine_llr(*arguments), literal.llrs(metric), rtol=1e-4, atol=2e-3)


@given(formats(), relay_sers, seeds)
def test_pld(fmt, sers, seed):
    links, noise, ells = network(np.random.default_rng(seed), fmt, sers)
    winner, narrowest = literal.pld(ells, sers)
    clear = narrowest > 1e-3
    assert_array_equal(
        gdm.combine(fmt, links[0], links[1:], sers, noise, "pld")[clear], winner[clear]
    )


def test_thirty_two_relays():
    fmt, sers = gdm.FrameFormat(8, 16, 75), [0.1] * 32
    links, noise, ells = network(np.random.default_rng(2), fmt, sers, snr_db=0)
    assert_best(literal.nmld(ells, sers), gdm.combine(fmt, links[0], links[1:], sers, noise))
    assert_array_equal(
        gdm.combine(fmt, links[0], links[1:], sers, noise, "pld"), literal.pld(ells, sers)[0]
    )


@pytest.mark.parametrize("moving", [False, True])
@given(st.sampled_from([2, 4, 8, 32]), st.integers(1, 70), relay_sers, seeds)
def test_coherent_baselines(moving, order, length, sers, seed):
    rng = np.random.default_rng(seed)
    symbols = rng.integers(order, size=(3, length))
    sent = coherent.modulate_coherent(order, symbols)
    assert_allclose(sent, literal.alphabet(order)[symbols], atol=2e-7)
    gains = [3 * gaussian(rng, (3, length if moving else 1)) for _ in range(len(sers) + 1)]
    links = [sent * gain + gaussian(rng, sent.shape) for gain in gains]
    ells = [
        literal.coherent_likelihoods(order, *pair, 2) for pair in zip(links, gains, strict=True)
    ]
    assert_best(ells[0], coherent.relay_coherent(order, links[0], gains[0]).symbols)
    for detector in ("amld", "mrc"):
        decided = coherent.combine_coherent(order, links, gains, sers, 2.0, detector=detector)
        assert_best(getattr(literal, detector)(ells, sers), decided)


@given(formats(), seeds)
def test_noise_estimate(fmt, seed):
    (y,), _, _ = network(np.random.default_rng(seed), fmt, [])
    expected = [literal_refined.noise_var(fmt, frame) for frame in y]
    assert_allclose(gdm.estimate_link(fmt, y).noise_var, expected, rtol=3e-3, atol=1e-4)


@given(formats(orders=(2, 4, 8, 16)), st.sampled_from([0, 0.004, 0.03]), st.integers(-3, 14), seeds)
def test_refined_likelihoods(fmt, drift, snr_db, seed):
    rng = np.random.default_rng(seed)
    moving = np.exp((2j * np.pi / fmt.order - 0.1) * drift * np.arange(fmt.frame_len))
    y = held(rng, gdm.modulate(fmt, data(rng, fmt, 2)) * moving, snr_db + 3 * fmt.bits_per_symbol)
    expected = literal.llrs(np.array([literal_refined.likelihoods(fmt, frame) for frame in y]))
    llrs = gdm.demodulate_llr(fmt, y, reference="refined", noise_var=1.0)
    # QPSK's ln cosh is good to 0.02; past 20, other orders keep only a sum's largest term.
    slack = np.where(abs(expected) > 20, np.log(fmt.order), 0.04 if fmt.order == 4 else 2e-3)
    assert np.all(abs(llrs - expected) <= slack + 2e-3 * abs(expected))


@pytest.mark.parametrize(("order", "block_len"), [(2, 16), (4, 1), (4, 16), (8, 5), (16, 16)])
@pytest.mark.parametrize("wrong", [0, 0.05, 0.5])
def test_blind_error_rate(order, block_len, wrong):
    rng, fmt = np.random.default_rng(3), gdm.FrameFormat(order, block_len, 131)
    symbols = data(rng, fmt, 4)
    relayed = np.where(rng.random(symbols.shape) < wrong, data(rng, fmt, 4), symbols)
    direct = held(rng, gdm.modulate(fmt, symbols), 4 * fmt.bits_per_symbol - 3)
    via = held(rng, gdm.modulate(fmt, relayed), 6 * fmt.bits_per_symbol + 4)
    sers = np.array(
        [literal_refined.blind_ser(fmt, *y, 0.02) for y in zip(direct, via, strict=True)]
    )
    assert_allclose(
        gdm.combine_llr(fmt, direct, [via], 0.02, reliability="blind"),
        gdm.combine_llr(fmt, direct, [via], [sers]),
        atol=0.1 if order == 4 else 0.01,
    )


def test_the_generator_matches_its_published_test_vector():
    words = literal.threefry([0, 0, 0, 0], [0, 0, 0, 0])
    assert words.tolist() == [0x531C7E4F, 0x39491EE5, 0x2C855A92, 0x3D6ABF9A]


def test_the_noise_generator_is_numpys_with_shorter_words():
    theirs = np.random.SFC64(1)
    ours = literal.sfc(theirs.state["state"]["state"], 50, bits=64, right=11, turn=24)
    assert ours == theirs.random_raw(50).tolist()


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**40), st.integers(1, 600), st.booleans())
def test_channel(seed, first_frame, length, moving):
    rng = np.random.default_rng(seed)
    frames, gains = gaussian(rng, (2, length)), gaussian(rng, (2, length if moving else 1))
    noise = np.array([literal.noise(seed, first_frame + i, length) for i in range(2)])
    received = fading.propagate(frames, gains, seed, first_frame, noise_var=4.0)
    assert_allclose(received, gains * frames + 2 * noise, atol=1e-4)
    symbols = [literal.random_symbols(8, seed, first_frame + i, length) for i in range(2)]
    assert_array_equal(errors.random_symbols(8, seed, first_frame, 2, length), symbols)


@given(st.integers(1, 9), st.integers(1, 70), seeds)
def test_sum_of_paths(paths, length, seed):
    rng = np.random.default_rng(seed)
    weights, shifts = gaussian(rng, (3, paths)), rng.uniform(-0.1, 0.1, paths)
    expected = weights @ np.exp(2j * np.pi * np.outer(shifts, np.arange(length)))
    assert_allclose(fading.sum_paths(weights, shifts, length), expected, atol=1e-5)


@given(formats(), seeds)
def test_error_counts(fmt, seed):
    rng = np.random.default_rng(seed)
    sent, decided = data(rng, fmt, 3), data(rng, fmt, 3)
    decided[1] = sent[1]
    symbol_errors, bit_errors = errors.count_errors(sent, decided)
    assert_array_equal(symbol_errors, (sent != decided).sum(-1))
    differing = np.unpackbits(gray.to_labels(sent) ^ gray.to_labels(decided), axis=-1)
    assert_array_equal(bit_errors, differing.sum(-1))

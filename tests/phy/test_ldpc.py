# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code against an independent encoder, and its decoder against exact propagation."""

import itertools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from phy_cases import data, gaussian, seeds
from scipy.special import logsumexp

from bench.belief_propagation import noisy_words, posteriors, word_errors
from gdmrelay import FrameFormat, _kernels, _ldpc, modulate, to_labels
from gdmrelay.phy.ldpc import MAX_ITERATIONS, LdpcCode
from gdmrelay.phy.redetection import redetect

WORDS = json.loads((Path(__file__).parents[1] / "data/ldpc_words.json").read_text())["words"]


@pytest.fixture(params=_kernels.instruction_sets(), scope="module")
def each_instruction_set(request):
    _ldpc.use_instruction_set(request.param)
    yield
    _ldpc.use_instruction_set(_kernels.instruction_set())


def kernel_test(test):
    return pytest.mark.kernels(pytest.mark.usefixtures("each_instruction_set")(test))


def bits_of(code, rows):
    bits = np.unpackbits(code.encode(rows)[..., None], axis=2)[..., -code.bits_per_symbol :]
    return bits.reshape(len(rows), -1)


@kernel_test
@pytest.mark.parametrize("word", WORDS, ids=lambda word: f"{word['n']},{word['k']}")
def test_the_words_are_those_of_an_independent_encoder_and_decode(word):
    code = LdpcCode(word["k"], word["n"], word["bits_per_symbol"])
    rows = np.frombuffer(bytes.fromhex(word["data"]), np.uint8)[None]
    bits = bits_of(code, rows)
    assert (code.base_graph, code.lifting) == (word["base_graph"], word["lifting"])
    assert np.packbits(bits).tobytes().hex() == word["word"]
    llrs = 10.0 * bits - 5
    llrs[0, ::150] *= -0.5
    decoded = code.decode(llrs)
    assert decoded.converged.all() and (decoded.data == rows).all()


@kernel_test
@settings(max_examples=25)
@example(8, 0.75, 0)  # every check holds while an erased zero is still undecided
@given(st.integers(8, 500), st.floats(0.2, 0.85), seeds)
def test_any_size_decodes_and_gives_the_posterior_of_erased_bits(size, rate, seed):
    code = LdpcCode(8 * size, int(8 * size / rate))
    rows, llrs = noisy_words(code, 12, 2, seed)
    llrs[:, ::61] = np.nan
    decoded = code.decode(llrs, soft=True)
    assert decoded.converged.all() and (decoded.data == rows).all()
    posterior = np.nan_to_num(llrs) + decoded.extrinsic
    assert np.all(posterior * (2.0 * code.encode(rows) - 1) >= 0)
    assert np.mean(posterior[:, ::61] != 0) >= 0.5


@kernel_test
@pytest.mark.parametrize(("k", "n"), [(512, 1022), (848, 1022), (520, 1560)])
def test_the_soft_output_is_near_that_of_exact_belief_propagation(k, n):
    code = LdpcCode(k, n)
    _, llrs = noisy_words(
        code, 10 * np.log10(4 ** (k / n) - 1), 4, 1
    )  # at capacity, so undecodable
    ours = code.decode(llrs, 30, soft=True).extrinsic
    exact = posteriors(code, llrs, 30)[:, code.parity_checks()[2]] - llrs
    assert np.corrcoef(ours.ravel(), exact.ravel())[0, 1] > 0.8


@kernel_test
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e38, 1e-42, 1, 60])
def test_no_input_takes_more_than_the_limit_or_gives_a_nan(value):
    code, rng = LdpcCode(512, 1022), np.random.default_rng(1)
    decoded = code.decode(rng.choice([-1, 1], (8, 1022)) * value, soft=True)
    assert not decoded.converged.any() and decoded.iterations.max() <= MAX_ITERATIONS
    assert np.isfinite(decoded.extrinsic).all()


@pytest.mark.parametrize("scale", [1e-20, 0.01, 10, np.inf])
def test_llrs_of_a_wrong_scale_still_decode(scale):
    code = LdpcCode(512, 1022)
    rows, llrs = noisy_words(code, 6, 50, 2)
    assert (code.decode(llrs * np.float32(scale)).data == rows).all()


def test_every_instruction_set_decides_alike():
    code, results = LdpcCode(680, 2044), []
    _, llrs = noisy_words(code, -1.2, 40, 3)
    for name in _kernels.instruction_sets():
        _ldpc.use_instruction_set(name)
        results.append(code.decode(llrs, soft=True))
    _ldpc.use_instruction_set(_kernels.instruction_set())
    assert all((result.extrinsic == results[0].extrinsic).all() for result in results)


@pytest.mark.parametrize(("k", "n", "snr_db"), [(512, 1022, 1.1), (848, 1022, 5.1)])
def test_the_decoder_is_within_two_tenths_of_a_db_of_exact_belief_propagation(k, n, snr_db):
    code = LdpcCode(k, n)
    exact = word_errors(code, *noisy_words(code, snr_db, 300, 1))
    ours = (~code.decode(noisy_words(code, snr_db + 0.2, 300, 1)[1]).converged).sum()
    assert 20 < exact < 150 and ours < exact  # the same noise, so the counts move together


def test_a_code_survives_pickling():
    code = LdpcCode(64, 128, 2)
    assert (pickle.loads(pickle.dumps(code)).encode([range(8)]) == code.encode([range(8)])).all()


@pytest.mark.parametrize("sizes", [(20, 60), (100, 200), (512, 520), (512, 3000), (512, 1021, 2)])
def test_sizes_that_the_code_has_not_are_refused(sizes):
    with pytest.raises(ValueError, match="must be"):
        LdpcCode(*sizes)


@kernel_test
@pytest.mark.parametrize(
    "fmt", [(4, 2, 6), (4, 3, 7), (4, 1, 5), (2, 4, 11), (8, 2, 4), (4, 16, 5), (64, 1, 2)]
)
def test_redetection_is_the_sum_over_all_frames(fmt):
    fmt, rng, count = FrameFormat(*fmt), np.random.default_rng(4), 19
    matched = modulate(fmt, data(rng, fmt, count)) + gaussian(rng, (count, fmt.frame_len))
    prior = rng.normal(size=(count, fmt.data_len * fmt.bits_per_symbol)).astype(np.float32)
    extrinsic, expected = redetect(fmt, (0.7 * matched).astype(np.complex64), prior)

    symbols = np.array(list(itertools.product(range(fmt.order), repeat=fmt.data_len)))
    bits = np.unpackbits(to_labels(symbols)[..., None], axis=2)[..., -fmt.bits_per_symbol :]
    bits = np.tile(bits.reshape(len(symbols), -1), (fmt.order, 1))
    turns = np.exp(2j * np.pi * np.arange(fmt.order) / fmt.order)
    frames = (turns[:, None, None] * modulate(fmt, symbols)).reshape(-1, fmt.frame_len)
    metric = 2 * (0.7 * matched @ frames.conj().T).real + prior @ bits.T
    ones, zeros = (logsumexp(metric[..., None], axis=1, b=b) for b in (bits, 1 - bits))
    assert extrinsic == pytest.approx(ones - zeros - prior, abs=2e-3)
    assert expected == pytest.approx(
        np.exp(metric - logsumexp(metric, 1)[:, None]) @ frames, abs=2e-3
    )


@kernel_test
@pytest.mark.parametrize("order", [4, 64])
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e38, 1e4])
def test_redetection_of_any_input_is_finite(order, value):
    fmt, rng = FrameFormat(order, 3, 10), np.random.default_rng(5)
    wild = (rng.choice([-1, 1], (3, 200)) * value).astype(np.float32)
    results = redetect(fmt, wild[:, :20].view(np.complex64), wild[:, -9 * fmt.bits_per_symbol :])
    assert all(np.isfinite(result).all() for result in results)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The analysis against published check values and against its integrals done numerically."""

import doctest
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from gdmrelay import FrameFormat, relay_ser
from gdmrelay.phy import theory


def five_digits(value):
    return pytest.approx(value, rel=5e-6, abs=0)


def test_docstring_examples():
    outcome = doctest.testmod(theory)
    assert outcome.attempted and not outcome.failed


def test_best_powers():
    assert theory.best_powers(1) == (1, 1)
    assert theory.best_powers(256)[1] == pytest.approx(0.94476, abs=5e-6)


@pytest.mark.parametrize(
    ("order", "block_len", "snr_db", "at_relay", "at_destination"),
    [
        (4, 16, 20, 1.270178e-2, 9.07348e-4),
        (8, 1, 30, 6.674290e-3, 1.70181e-4),
        (2, 16, 10, 3.224669e-2, 9.46432e-3),
    ],
)
def test_single_relay_check_values(order, block_len, snr_db, at_relay, at_destination):
    fmt = FrameFormat(order, block_len)
    assert relay_ser(fmt, snr_db) == five_digits(at_relay)
    assert theory.single_relay_ser(fmt, snr_db) == five_digits(at_destination)


@pytest.mark.parametrize(
    ("order", "relays", "relay_snr_db", "terms"),
    [
        (4, 2, 15, (1.531856e-3, 5.497029e-3)),
        (4, 3, 15, (3.730668e-4, 1.755025e-3)),
        (8, 4, 25, (1.043262e-6, 1.969408e-4)),
    ],
)
def test_closed_form_check_values(order, relays, relay_snr_db, terms):
    fmt = FrameFormat(order, 1)
    assert theory.multi_relay_terms(fmt, relays, 15, relay_snr_db) == five_digits(terms)
    assert theory.multi_relay_ser(fmt, relays, 15, relay_snr_db) == five_digits(sum(terms))


def test_single_relay_with_unequal_links_equals_its_integrals():
    fmt, direct, last = FrameFormat(8, 1), 10.0, 100.0
    wrong = relay_ser(fmt, 14)
    threshold = math.log((1 - wrong) * 7 / wrong)
    sine = math.sin(math.pi / 8)

    def mean(function, density):
        return integrate.quad(lambda g: function(sine * math.sqrt(g)) * density(g), 0, np.inf)[0]

    def q(sign):
        return lambda x: special.ndtr(-x - sign * threshold / (2 * x))

    def summed(g):
        return (math.exp(-g / last) - math.exp(-g / direct)) / (last - direct)

    alone = stats.expon(scale=direct).pdf
    right = mean(q(0), summed) + mean(q(1), alone)
    expected = 2 * (1 - wrong) * right + 2 * wrong * (mean(q(0), alone) + mean(q(-1), alone) / 7)
    assert theory.single_relay_ser(fmt, 10, 14, 20) == pytest.approx(expected, rel=1e-6)


def test_rician_rate_joins_rayleigh_and_plain_noise():
    snr_db = np.array([0.0, 8, 13])
    assert theory.psk_ser(8, snr_db, 1e-9) == five_digits(theory.psk_ser(8, snr_db))
    bpsk = special.ndtr(-np.sqrt(2 * 10 ** (snr_db / 10)))
    assert theory.psk_ser(2, snr_db, math.inf) == five_digits(bpsk)


def test_chain_equals_a_product_of_transition_matrices():
    def hop(ser):
        return np.eye(4) * (1 - ser) + (1 - np.eye(4)) * ser / 3

    expected = 1 - (hop(0.1) @ hop(0.3) @ hop(0.02))[0, 0]
    assert theory.chain_ser(4, [0.1, 0.3, 0.02]) == pytest.approx(expected)
    assert theory.chain_ser(4, []) == 0


@pytest.mark.parametrize("relays", [1, 2, 3, 6, 31, 32])
def test_closed_form_falls_with_the_diversity_order_past_80_db(relays):
    at_80, at_90 = theory.multi_relay_ser(FrameFormat(4, 1), relays, [80, 90])
    assert math.log10(at_80 / at_90) == pytest.approx(theory.diversity_order(relays), abs=0.1)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.sampled_from([2, 4, 16, 64]),
    st.sampled_from([1, 2, 16, 256]),
    st.integers(1, 32),
    st.floats(-200, 200),
    st.floats(-200, 200),
)
def test_every_rate_is_a_probability(order, block_len, relays, snr_db, relay_snr_db):
    fmt = FrameFormat(order, block_len)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        assert 0 < relay_ser(fmt, snr_db) <= 1 - 1 / order
        assert 0 < theory.single_relay_ser(fmt, snr_db, relay_snr_db, relay_snr_db) < 1
        assert 0 <= theory.multi_relay_ser(fmt, relays, snr_db, relay_snr_db) < 1


def test_diversity_order():
    assert [theory.diversity_order(n) for n in range(7)] == [1, 2, 2, 3, 3, 4, 4]
    assert [theory.diversity_order(6, r) for r in range(7)] == [4, 4, 4, 4, 5, 6, 7]


def test_operation_counts():
    assert theory.operation_counts("amld", 8, 12).total == 15703
    assert theory.operation_counts("pld", 8, 12) == (1631, 2093, 175, 0)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: relay_ser(FrameFormat(), math.nan), "snr_db"),
        (lambda: relay_ser(FrameFormat(), "20"), "snr_db"),
        (lambda: relay_ser(4, 20), "fmt"),
        (lambda: theory.multi_relay_ser(FrameFormat(), 10**6, 20), "relays"),
        (lambda: theory.diversity_order(2, 3), "error_free"),
        (lambda: theory.operation_counts("mrc", 4, 1), "detector"),
    ],
)
def test_nonsense_is_refused_by_name(call, named):
    with pytest.raises((ValueError, TypeError), match=named):
        call()

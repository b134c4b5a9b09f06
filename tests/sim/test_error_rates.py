# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator's numbers against independent ones: a reference, exact theory and NumPy."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bench.simulation_checks import coverage, deviation, numpy_errors, reference_rows
from gdmrelay import Fading, FrameFormat
from gdmrelay.phy import theory
from gdmrelay.sim import Scenario, fit_slope, simulate, simulate_point, snr_for_ser
from gdmrelay.sim.importance import MAX_WEIGHT, Sampler
from gdmrelay.sim.jobs import trials_for

SHORT = FrameFormat(4, 16, 64)
# Of a hundred comparisons, chance puts one this far out less than once in a hundred runs.
SIGMAS = 4
REPORTED = {"reference": "refined", "reliability": "reported"}


def assert_same(point, other, rate="ser"):
    error = (getattr(other, f"{rate}_high") - getattr(other, f"{rate}_low")) / (2 * 1.96)
    assert abs(deviation(point, getattr(other, rate), error, rate)) < SIGMAS


def test_every_reference_row_agrees():
    deviations = [
        deviation(simulate_point(scenario, snr_db, precision=0.06, seed=seed), ser, error)
        for seed, (scenario, snr_db, ser, error) in enumerate(reference_rows())
    ]
    assert len(deviations) == 48
    assert np.abs(deviations).max() < SIGMAS
    assert abs(np.mean(deviations)) < SIGMAS / math.sqrt(48)


@pytest.mark.parametrize(
    ("fading", "snr_db"),
    [
        (Fading(), 20),
        (Fading(), 90),
        (Fading("rician", 5), 45),
        (Fading("awgn"), 8),
        (Fading("doppler", doppler=1e-3), 30),
        (Fading(carrier_offset=0.01), 30),
    ],
)
def test_one_coherent_link_has_its_exact_error_rate(fading, snr_db):
    scenario = Scenario(FrameFormat(8, 1, 64), 0, "coherent", fading=fading)
    point = simulate_point(scenario, snr_db, precision=0.02)
    assert point.importance == (fading.kind != "awgn")
    assert abs(deviation(point, theory.psk_ser(8, snr_db, scenario.k_factor))) < SIGMAS


@pytest.mark.parametrize("doppler", [0, 2e-3])
def test_dbpsk_has_its_exact_error_rate_and_error_floor(doppler):
    snr = 1e5
    correlation = 1 - (math.pi * doppler) ** 2  # Bessel's J0 at one symbol
    scenario = Scenario(FrameFormat(2, 1, 64), 0, fading=Fading("doppler", doppler=doppler))
    point = simulate_point(scenario, 50, precision=0.03)
    assert abs(deviation(point, (1 + snr * (1 - correlation)) / (2 + 2 * snr))) < SIGMAS
    assert point.ber == point.ser


def test_coherent_mmse_with_error_free_relays_is_maximal_ratio_combining():
    root = math.sqrt(1000 / 1001)
    terms = (math.comb(3 + k, k) * ((1 + root) / 2) ** k for k in range(4))
    exact = ((1 - root) / 2) ** 4 * sum(terms)
    scenario = Scenario(FrameFormat(2, 1, 64), 3, "coherent-mmse", error_free=3)
    assert exact < 1e-12
    assert abs(deviation(simulate_point(scenario, 30, precision=0.03), exact)) < SIGMAS


def test_bit_and_frame_error_rates_follow_from_the_symbols_in_plain_noise():
    scenario = Scenario(SHORT, 0, "coherent", fading=Fading("awgn"))
    point = simulate_point(scenario, 8, precision=0.02)
    bit = math.erfc(math.sqrt(10**0.8 / 2)) / 2
    assert abs(deviation(point, bit, rate="ber")) < SIGMAS
    assert abs(deviation(point, 1 - (1 - bit) ** 128, rate="fer")) < SIGMAS


def test_symbol_and_frame_errors_agree_with_plain_numpy():
    errors = numpy_errors(SHORT, 12, 20_000, np.random.default_rng(1))
    point = simulate_point(Scenario(SHORT), 12, precision=0.02)
    for rate, values in (("ser", errors / SHORT.data_len), ("fer", errors > 0)):
        assert abs(deviation(point, values.mean(), values.std() / 20_000**0.5, rate)) < SIGMAS


@pytest.mark.parametrize(
    ("settings", "snr_db"),
    [
        ({"relays": 2, "relay_gain_db": (-3, 8), "last_hop_gain_db": (2, -9)}, 14),
        ({"relays": 2, "hops": (2, 4), **REPORTED}, 12),
        ({"relays": 2, "error_free": 1, "reliability": "blind", "noise": "estimated"}, 12),
        ({"fading": Fading("rician", 2, carrier_offset=2e-3)}, 14),
        ({"fading": Fading("doppler", doppler=2e-3)}, 18),
        ({"relay_gain_db": 20}, 10),
    ],
)
def test_weighted_and_plain_runs_agree(settings, snr_db):
    scenario = Scenario(SHORT, **settings)
    weighted = simulate_point(scenario, snr_db, precision=0.03)
    plain = simulate_point(scenario, snr_db, max_frames=150_000, precision=0.03, importance=False)
    assert weighted.importance and not plain.importance
    assert plain.precision < 0.15
    for rate in ("ser", "ber", "fer"):
        assert_same(weighted, plain, rate)


@pytest.mark.parametrize("fading", [Fading(), Fading("rician"), Fading("doppler")])
def test_weights_are_bounded_and_average_one(fading):
    scenario = Scenario(SHORT, 2, fading=fading, hops=(2, 3))
    sampler = Sampler(scenario, 35)
    assert sampler.spike_var
    weights = trials_for(scenario, 35, sampler).send(np.random.default_rng(1), 20_000).weights
    assert weights.max() <= MAX_WEIGHT
    assert weights.mean() == pytest.approx(1, abs=SIGMAS * weights.std() / 20_000**0.5)


def test_noise_that_overrules_a_perfect_relay_is_counted():
    # With BPSK and links this strong, that is the only way to err, and theory is exact.
    scenario = Scenario(FrameFormat(2, 1, 64), 1, "coherent", error_free=1, last_hop_gain_db=60)
    wrong = theory.psk_ser(2, 50)
    root = math.sqrt(1e5 / (1 + 1e5))
    exact = (1 - root) / 2 * (wrong / (1 - wrong)) ** ((1 + root) / (2 * root))
    assert abs(deviation(simulate_point(scenario, 50, precision=0.05), exact)) < SIGMAS


@pytest.mark.parametrize(
    ("snr_db", "sampling"),
    [(15, {"importance": False}), (30, {"importance": False, "max_frames": 2000}), (85, {})],
    ids=["common", "few errors", "rare"],
)
def test_intervals_hold_the_exact_rate_for_200_seeds(snr_db, sampling):
    scenario = Scenario(FrameFormat(4, 1, 32), 0, "coherent")
    points = [simulate_point(scenario, snr_db, seed=seed, **sampling) for seed in range(200)]
    assert coverage(points, theory.psk_ser(4, snr_db)) >= 0.9


def test_four_relays_reach_1e_9_from_few_frames():
    point = simulate_point(Scenario(FrameFormat(), 4), 32, max_frames=100_000)
    assert point.stopped == "precision" and point.precision <= 0.1
    assert 3e-10 < point.ser < 2e-9


def test_a_multi_hop_branch_errs_like_one_hop_with_the_chains_error_rate():
    three_hops = Scenario(SHORT, hops=3)
    lower_db = 10 * math.log10(2)  # two hops that err as often as one with half the SNR
    two_hops = Scenario(SHORT, relay_gain_db=-lower_db, last_hop_gain_db=lower_db)
    assert three_hops.relay_sers(35) == pytest.approx(two_hops.relay_sers(35), rel=0.01)
    assert_same(*(simulate_point(each, 35, precision=0.03) for each in (three_hops, two_hops)))


def test_reports_give_full_diversity_also_along_a_chain():
    def slope(scenario):
        return fit_slope(simulate(scenario, [30, 40], workers=1).points).value

    average = Scenario(SHORT, 2, hops=4)
    assert slope(average) == pytest.approx(2, abs=0.15)
    assert slope(replace(average, reliability="reported")) == pytest.approx(3, abs=0.3)


def test_snr_for_ser_inverts_the_exact_curve():
    crossing = snr_for_ser(Scenario(SHORT, 0, "coherent"), theory.psk_ser(4, 61.3), seed=2)
    assert crossing.snr_db == pytest.approx(61.3, abs=crossing.high_db - crossing.low_db)
    assert crossing.high_db - crossing.low_db < 0.4
    assert crossing.slope == pytest.approx(1, abs=0.2)


def test_snr_for_ser_reports_an_error_floor():
    with pytest.raises(ValueError, match="never crosses 1e-05"):
        snr_for_ser(Scenario(SHORT, 0, fading=Fading(carrier_offset=0.02)), 1e-5)

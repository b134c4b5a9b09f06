# SPDX-License-Identifier: GPL-3.0-or-later
"""Each part of the sample-level channel, against its textbook statistics."""

import dataclasses
import doctest
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special, stats

from gdmrelay.phy import channel, delay_profile
from gdmrelay.phy.channel import BurstChannel, Channel, Tone
from gdmrelay.phy.delay_profile import DelayProfile
from gdmrelay.phy.impairments import Impairments, PhaseNoise, compress, unbalance
from gdmrelay.phy.propagation import Propagation

RATE = 1e6
QUIET = BurstChannel(RATE, 1, power_db=0, noise_db=-200)  # its gain is 1 at an SNR of 200 dB


def tone(length, cycles=0.03):
    return np.exp(2j * np.pi * cycles * np.arange(length)).astype(np.complex64)


def db(power):
    return 10 * np.log10(power)


@pytest.mark.parametrize(("name", "spread_ns"), [("EPA", 43), ("eva", 357), (" Etu ", 991)])
def test_standard_profiles_have_their_known_delay_spreads(name, spread_ns):
    profile = DelayProfile.parse(name)
    assert 1e9 * profile.rms_spread_s == pytest.approx(spread_ns, abs=0.5)
    assert str(profile) == name.strip().upper()


@pytest.mark.parametrize(
    "written",
    [
        "0:0,1.5us:-3",
        "0 ns: 0 dB; 1500 NS : −3 dB",
        "0:0 1.5e-6:-3",
        "0:0, 1.5µs:-3,",
        {"delays_us": [0, 1.5], "powers_db": [0, -3]},
        {"delays_s": [0, 1.5e-6], "powers_db": [0, -3]},
    ],
)
def test_ways_to_write_taps(written):
    assert DelayProfile.parse(written) == DelayProfile((0, 1500), (0, -3))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 10**7), st.integers(-990, 0), st.integers(-180, 180)),
        min_size=1,
        max_size=64,
    )
)
def test_a_profile_reads_back_from_its_text(taps):
    profile = DelayProfile(*np.transpose(taps) / [[4], [10], [1]])
    assert DelayProfile.parse(str(profile)) == profile


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"delay_profile": "EUT"}, "EPA, EVA, ETU"),
        ({"delay_profile": ""}, "EPA, EVA, ETU"),
        ({"delay_profile": "0:0,5:-3"}, "needs a unit"),
        ({"delay_profile": "-1us:0"}, "from 0"),
        ({"delay_profile": "0:0," * 65}, "1 to 64 taps"),
        ({"delay_profile": [0, 1]}, "delays_ns"),
        ({"delay_profile": {"delays": [0], "powers_db": [0]}}, "needs delays_ns"),
        ({"delay_profile": {"delays_ns": [0, 1], "powers_db": [0]}}, "each of 2 delays"),
        ({"delay_profile": "ETU", "fading": "rician", "doppler_hz": 5}, "do not move"),
        ({"receiver": {"bits": 1}}, "bits must be from 2"),
        ({"tones": [3]}, "Tone"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Channel(**settings)


def test_settings_survive_json_and_pickle():
    link = Channel(
        delay_profile="ETU", doppler_hz=5, tones=[Tone(1e4, -6)], receiver=Impairments(bits=8)
    )
    assert link.fading == "doppler" and hash(link) == hash(pickle.loads(pickle.dumps(link)))
    assert Channel(**json.loads(json.dumps(dataclasses.asdict(link)))) == link


def test_snr_db_is_es_over_n0_and_a_tone_is_relative_to_the_signal():
    bench = BurstChannel(RATE, 4, power_db=-9, noise_db=-33)
    burst, link = np.full(100_000, 10**-0.45, np.complex64), Channel(tones=[Tone(1e5, -6)])
    heard = bench.send(burst, link, 12, seed=1).samples[:100_000].astype(complex)
    spur = np.mean(heard * tone(100_000, -0.1))
    noise = np.var(heard - spur * tone(100_000, 0.1))
    assert db(noise) == pytest.approx(-33, abs=0.06)  # four sigma
    assert db(4 * abs(heard.mean()) ** 2 / noise) == pytest.approx(12, abs=0.07)
    assert db(abs(spur / heard.mean()) ** 2) == pytest.approx(-6, abs=0.08)


@pytest.mark.parametrize("cycles", [-0.3, 0.01, 0.17])
def test_echoes_delay_and_offsets_follow_their_equation(cycles):
    link = Channel(delay_profile="ETU", delay_s=7.3e-6, offset_hz=-9e3, ppm=80)
    heard, gains = QUIET.send(tone(5000, cycles), link, 200, seed=3, pad=50)
    n = np.arange(100, 5000)
    sent_s = (n - 50) / RATE - link.delay_s - link.taps.delays_s[:, None]
    exact = gains @ np.exp(2j * np.pi * cycles * RATE * (1 + 80e-6) * sent_s)
    assert np.abs(heard[n] - exact * np.exp(-2j * np.pi * 9e3 * n / RATE)).max() < 5e-3
    assert np.abs(heard[:30]).max() < 1e-6 and np.abs(heard[-30:]).max() < 1e-6


def test_given_gains_and_the_seed_fix_the_result():
    link = Channel(delay_profile="EVA", receiver=Impairments(phase_noise_deg=3))
    first = QUIET.send(tone(500), link, 20, seed=5)
    again = QUIET.send(tone(500), link, 20, seed=5, gains=first.gains)
    assert np.array_equal(first.samples, again.samples)
    assert not np.allclose(first.gains, QUIET.send(tone(500), link, 20, seed=6).gains)
    flat = QUIET.send(tone(500), Channel(fading="rayleigh"), 200, seed=5, gains=0.5j).samples
    assert np.abs(flat[:500] - 0.5j * tone(500)).max() < 1e-5


def test_taps_are_independent_and_rayleigh_with_their_powers():
    link, count = Propagation(delay_profile="ETU"), 1500
    gains = np.array([link.block_gains(9, index) for index in range(count)])
    gains = gains / np.sqrt(link.taps.powers)
    assert np.abs(gains.conj().T @ gains / count - np.eye(9)).max() < 4 / np.sqrt(count)
    assert stats.kstest(np.abs(gains.ravel()) ** 2, stats.expon.cdf).pvalue > 1e-3


def test_only_the_first_rician_tap_has_a_line_of_sight_and_awgn_taps_stand_still():
    link = Propagation(delay_profile="0:0,1us:0@90", fading="rician", k_factor=3)
    means = np.mean([link.block_gains(1, index) for index in range(1000)], axis=0)
    assert means == pytest.approx([np.sqrt(0.5 * 0.75), 0], abs=0.07)
    still = dataclasses.replace(link, fading="awgn").block_gains(1, 0)
    assert still == pytest.approx(np.sqrt(0.5) * np.array([1, 1j]))


def test_moving_taps_follow_clarke_and_are_uncorrelated():
    link, times_s = Propagation(delay_profile="0:0,1us:0", doppler_hz=100), np.arange(40_000) / 4e3
    first, second = (np.sqrt(2) * link.moving_gain(2, tap, times_s) for tap in (0, 1))
    for lag in (0, 8, 15, 24):
        measured = np.vdot(second[: len(second) - lag], second[lag:]).real / len(second)
        assert measured == pytest.approx(special.j0(2 * np.pi * 100 * lag / 4e3), abs=0.1)
    assert abs(np.vdot(first, second)) / len(first) < 0.1


def test_phase_noise_has_its_rms_and_a_lorentzian_spectrum_however_it_is_cut():
    oscillator = PhaseNoise(3, 5e3, seed=1)
    phases = np.concatenate([oscillator.phases(n / RATE, 250, RATE) for n in range(0, 10**6, 250)])
    assert np.degrees(phases.std()) == pytest.approx(3, rel=0.02)
    hz, density = signal.welch(phases, RATE, nperseg=2000, detrend=False)
    exact = np.radians(3) ** 2 * 2 / (np.pi * 5e3) / (1 + (hz / 5e3) ** 2)
    assert np.abs(db(density / exact)[1:200]).max() < 0.8
    whole = PhaseNoise(3, 5e3, seed=1).phases(0, 1000, RATE)
    assert np.abs(whole - phases[:1000]).max() < 1e-6


@pytest.mark.parametrize(("gain_db", "phase_deg"), [(1, 0), (0, 5), (-0.5, 3)])
def test_iq_imbalance_gives_the_textbook_image(gain_db, phase_deg):
    heard = unbalance(tone(1000), gain_db, phase_deg)
    wanted, image = (
        abs(np.vdot(tone(1000, cycles), heard) / 1000) ** 2 for cycles in (0.03, -0.03)
    )
    g, cos = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    assert image / wanted == pytest.approx(
        (1 - 2 * g * cos + g**2) / (1 + 2 * g * cos + g**2), 1e-3
    )
    assert wanted + image == pytest.approx(1, 1e-5)


def test_the_amplifier_is_1_db_down_at_its_compression_point_and_saturates():
    sent = (10 ** (np.array([-46, -6, 40, 60]) / 20) * np.exp(1j)).astype(np.complex64)
    out = compress(sent, -6)
    assert db(np.abs(out / sent)[:2] ** 2) == pytest.approx([0, -1], abs=1e-4)
    assert abs(out[2]) == pytest.approx(abs(out[3]), 1e-4) and np.allclose(np.angle(out), 1)


def test_each_end_applies_its_own_impairments():
    flaws = Impairments(compression_db=0, dc=0.05, bits=6)
    sent = QUIET.send(tone(1000), Channel(transmitter=flaws), 200, seed=1).samples[:1000]
    assert np.abs(sent - 10**-0.05 * tone(1000)).max() < 1e-5
    heard = QUIET.send(0.9 * tone(1000, 0.0311), Channel(receiver=flaws), 200, seed=1).samples
    error = heard[:1000] - 0.9 * tone(1000, 0.0311)
    assert error.mean() == pytest.approx(0.05 + 0.05j, abs=2e-3)
    assert error.var() == pytest.approx(2 / 12 / 31**2, rel=0.15)


@pytest.mark.parametrize("module", [channel, delay_profile])
def test_the_examples(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed

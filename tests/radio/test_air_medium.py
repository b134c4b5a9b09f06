# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel emulator's signal path, against its equations."""

import numpy as np
import pytest
from scipy import special, stats

from gdmrelay.cli.main import main
from gdmrelay.node.profile import load_profile
from gdmrelay.radio.air import server
from gdmrelay.radio.air.medium import Medium
from gdmrelay.radio.air.settings import AirLink, AirNode, AirSettings, AirTone
from gdmrelay.radio.air.wire import Hello

pytestmark = pytest.mark.kernels

RATE = 1e6
QUIET = AirNode(noise_db=-200)


def make(links, nodes=(QUIET,), names="ab", **settings):
    medium = Medium(AirSettings(link=tuple(links), node=tuple(nodes), **settings))
    return medium, *(medium.station(Hello(name, RATE), 0.0, 0.0) for name in names)


def tone(length, turn=0.03):
    return np.exp(2j * np.pi * turn * np.arange(length)).astype(np.complex64)


def test_transmitters_add_with_their_gains_delays_and_crystals():
    links = AirLink("a", "c", gain_db=-6, delay_s=3.3e-6), AirLink("b", "c", gain_db=-30)
    nodes = QUIET, AirNode("a", ppm=40), AirNode("b", offset_hz=-5e3)
    medium, a, b, c = make(links, nodes, "abc")
    medium.transmit(a, tone(50_000), 0.001)
    medium.transmit(b, tone(50_000, -0.1), 0.001)
    # Blocks of odd sizes show that nothing depends on where the stream is cut.
    heard = np.concatenate([medium.hear(c, first, 7001) for first in range(2000, 44_006, 7001)])
    t = (2000 + np.arange(len(heard))) / RATE
    from_a = 0.03 * RATE * (1 + 40e-6) * (t - 0.001 - 3.3e-6) + 40e-6 * 915e6 * t
    from_b = -0.1 * RATE * (t - 0.001) - 5e3 * t
    exact = 10**-0.3 * np.exp(2j * np.pi * from_a) + 10**-1.5 * np.exp(2j * np.pi * from_b)
    assert np.abs(heard - exact).max() < 1e-3


@pytest.mark.parametrize("device_rate", [None, 8e6])
def test_snr_db_is_es_over_n0_at_any_receiver_rate(device_rate):
    medium, a, b = make([AirLink(snr_db=12)], (), samples_per_symbol=4, burst_power_db=-9)
    rate = device_rate or RATE
    if device_rate:
        b = medium.station(Hello("b", rate, device=True), 0.0, 0.0)
    count = int(0.1 * rate)
    medium.transmit(a, np.full(110_000, 10**-0.45, np.complex64), 0.0)
    heard = medium.hear(b, 1000, count).astype(complex)
    energy, density = abs(heard.mean()) ** 2 * 4 / RATE, heard.var() / rate
    assert 10 * np.log10(energy / density) == pytest.approx(12, abs=0.06)  # four sigma


def burst_gains(link, count, seed=1):
    medium, a, b = make([link], seed=seed)
    gains = []
    for index in range(count):
        medium.transmit(a, np.ones(64, np.complex64), 1e-4 * index)
        gains.append(medium.hear(b, 100 * index + 20, 20))
        medium.advance(1e-4 * (index + 1), 1e-4 * (index + 1))
    assert len(medium.pieces) <= 1 and medium.bursts_over["a"] == count
    return np.array(gains)


@pytest.mark.parametrize(("fading", "k_factor"), [("rayleigh", 0), ("rician", 5)])
def test_each_burst_has_one_fade_with_the_right_law(fading, k_factor):
    gains = burst_gains(AirLink(gain_db=0, fading=fading, k_factor=k_factor), 1500)
    assert np.abs(gains - gains[:, :1]).max() < 1e-4
    law = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(0.5 / (k_factor + 1)))
    assert stats.kstest(np.abs(gains[:, 0]), law.cdf).pvalue > 1e-3


def test_the_seed_fixes_the_fades():
    link = AirLink(gain_db=0, fading="rayleigh")
    first, again, other = (burst_gains(link, 5, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)


def test_doppler_fading_follows_clarke_and_runs_on_between_pieces():
    medium, a, b = make([AirLink(gain_db=0, fading="doppler", doppler_hz=2000)])
    for start_s in (0.0, 0.25):
        medium.transmit(a, np.ones(250_000, np.complex64), start_s, opens_burst=not start_s)
    gains = medium.hear(b, 100, 499_000).astype(complex)
    assert np.abs(np.diff(gains)).max() < 0.05
    for lag in (0, 100, 191, 300):
        measured = np.vdot(gains[: len(gains) - lag], gains[lag:]).real / len(gains)
        assert measured == pytest.approx(special.j0(2 * np.pi * 2000 * lag / RATE), abs=0.15)


@pytest.mark.parametrize("doppler_hz", [None, 300])
def test_echoes_run_on_across_pieces_and_steps(doppler_hz):
    link = AirLink(gain_db=0, delay_profile="0:0,40.3us:-2,90us:-4", doppler_hz=doppler_hz)
    burst, heard = tone(4000, 0.11), []
    for size in (4000, 250):
        medium, a, b = make([link])
        for first in range(0, 4000, size):
            medium.transmit(a, burst[first:][:size], (100 + first) / RATE, opens_burst=not first)
        steps = []
        for first in range(0, 5000, size // 8):
            steps.append(medium.hear(b, first, size // 8))
            medium.advance(first / RATE, first / RATE)
        heard.append(np.concatenate(steps)[:5000])
    assert np.abs(heard[0] - heard[1]).max() < 1e-4
    assert np.abs(heard[0][4160:4180]).min() > 1e-3 > np.abs(heard[0][4200:]).max()
    assert (np.ptp(np.abs(heard[0][300:4000])) > 0.05) == bool(doppler_hz)


def test_a_tone_is_steady_and_as_strong_as_a_burst_of_its_snr():
    tones = AirTone(915.04e6, 150, "b"), AirTone(916e6, 150)
    medium, a, b = make([AirLink(snr_db=150)], tone=tones, burst_power_db=0)
    heard = np.concatenate([medium.hear(b, first, 333) for first in (0, 333, 666)])
    medium.transmit(b, tone(1000), 0.001)
    level = abs(medium.hear(a, 1500, 1)[0])
    assert np.abs(heard / level - tone(999, 0.04)).max() < 1e-3
    assert np.abs(medium.hear(a, 0, 900)).max() < 1e-3 * level


def test_a_node_has_its_impairments_when_it_sends_and_when_it_receives():
    cheap = AirNode("a", noise_db=-200, phase_noise_deg=4, compression_db=0)
    medium, a, b = make([AirLink(gain_db=0)], [QUIET, cheap])
    medium.transmit(a, np.ones(100_000, np.complex64), 0.0)
    medium.transmit(b, np.ones(100_000, np.complex64), 0.1)
    for station, first, level in ((b, 100, 10**-0.05), (a, 100_100, 1)):
        heard = medium.hear(station, first, 99_000)
        assert np.abs(heard) == pytest.approx(level, 1e-4)
        assert np.angle(heard, deg=True).std() == pytest.approx(4, rel=0.05)


def test_dc_quantising_and_clipping():
    medium, a, b = make([AirLink(gain_db=0)], [AirNode(noise_db=-200, dc=0.1, bits=8)])
    medium.transmit(a, 1.2 * tone(1000), 0.0)
    parts = medium.hear(b, 0, 2000).view(np.float32)
    assert np.abs(127 * parts - np.rint(127 * parts)).max() < 1e-4
    assert (parts.min(), parts.max()) == (-1, 1)
    assert parts[3000:] == pytest.approx(13 / 127)


def test_half_duplex_node_is_deaf_exactly_while_it_transmits():
    medium, a, b = make([AirLink(gain_db=0)])
    medium.transmit(a, tone(3000), 0.0)
    medium.transmit(b, tone(500), 0.0010005)
    deaf = np.flatnonzero(np.abs(medium.hear(b, 100, 2000)) < 0.5) + 100
    assert np.array_equal(deaf, np.arange(1001, 1501))


def test_noise_of_a_link_comes_with_its_bursts():
    medium, a, b = make([AirLink(gain_db=-200, noise_db=-20)])
    medium.transmit(a, tone(40_000), 0.0)
    power = np.abs(medium.hear(b, 0, 50_000)) ** 2
    assert power[:40_000].mean() == pytest.approx(0.01, rel=0.02) and power[40_001:].max() < 1e-12


def test_nothing_is_heard_without_a_link_or_on_another_channel():
    medium, a, b = make([AirLink("a", "b", gain_db=0)])
    elsewhere = medium.station(Hello("b", RATE, 917e6), 0.0, 0.0)
    medium.transmit(a, tone(1000), 0.0)
    medium.transmit(b, tone(1000), 0.002)
    assert np.abs(medium.hear(b, 0, 4000)).max() > 0.9
    for station in (a, elsewhere):
        assert np.abs(medium.hear(station, 0, 4000)).max() < 1e-6


def test_the_most_specific_link_wins():
    links = AirLink(snr_db=1), AirLink(rx="c", snr_db=2), AirLink("a", snr_db=3)
    settings = AirSettings(link=(*links, AirLink("a", "b", snr_db=4)))
    assert [settings.link_between(*pair).snr_db for pair in ("ba", "bc", "ac", "ab")] == [
        1,
        2,
        3,
        4,
    ]
    assert settings.link_between("a", "a") is None


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: AirLink(snr_db=1, gain_db=1), "keep one"),
        (lambda: AirLink(fading="raleigh"), "rayleigh"),
        (lambda: AirNode(bits=1), "bits must be from 2"),
        (lambda: AirSettings(link=(AirLink(), AirLink())), "listed twice"),
        (lambda: AirSettings(endpoint=5741), "endpoint"),
        (lambda: AirSettings(wait_for="source"), "wait_for"),
    ],
)
def test_bad_settings(build, words):
    with pytest.raises((ValueError, TypeError), match=words):
        build()


def test_path_loss_turns_power_and_noise_figure_into_an_snr_and_warns_of_damage():
    levels = {"output_dbm": 5.0, "input_dbm": -40.0, "noise_figure_db": 9.0, "max_input_dbm": -15.0}
    links = (AirLink("a", "far", path_loss_db=90), AirLink("a", "near", path_loss_db=10))
    medium = Medium(AirSettings(link=links))
    sender, far, near = (
        medium.station(Hello(name, 1e6, **levels), 0.0, 0.0) for name in ("a", "far", "near")
    )
    medium.transmit(sender, np.full(50_000, 0.5, np.complex64), 0.0)
    heard = medium.hear(far, 100, 40_000)
    assert 20 * np.log10(abs(heard.mean())) == pytest.approx(5 - 6.02 - 90 + 40, abs=0.1)
    assert 10 * np.log10(heard.var()) == pytest.approx(-174 + 60 + 9 + 40, abs=0.1)
    medium.hear(near, 100, 10)
    assert list(medium.overloads) == ["near"] and "gets -11 dBm" in medium.overloads["near"]
    with pytest.raises(ValueError, match="both snr_db and path_loss_db"):
        AirLink(snr_db=10, path_loss_db=60)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[air.tone]]\nsnr_db = 3", "needs the key frequency_hz"),
        ("[[air.link]]\nphase_noise_deg = 2", r"belongs in \[\[air.node\]\]"),
        ("[[air.link]]\ndelay_profile = 'EUT'", "number 1: a delay profile must be EPA"),
    ],
)
def test_bad_entries_in_a_profile(tmp_path, text, words):
    (tmp_path / "p.toml").write_text(f"format = 1\n{text}")
    with pytest.raises(ValueError, match=words):
        load_profile(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("flag", "taps", "fading"),
    [("0:0, 2us:-3", "0ns:0,2000ns:-3", "rayleigh"), ("None", "None", "awgn")],
)
def test_the_flag_gives_every_link_its_taps(tmp_path, monkeypatch, flag, taps, fading):
    links = "[[air.link]]\n[[air.link]]\ntx = 'source'\ndelay_profile = 'Eva'\ndoppler_hz = 5"
    (tmp_path / "p.toml").write_text(f"format = 1\n{links}")
    seen = []
    run = server.Air.run
    monkeypatch.setattr(
        server.Air, "run", lambda air: (seen.extend(air.settings.link), air.stop(), run(air))
    )
    monkeypatch.setattr("signal.signal", lambda *_: None)
    words = f"air --profile {tmp_path}/p.toml --endpoint tcp://127.0.0.1:* --delay-profile {flag}"
    assert main(words.split()) == 0
    assert [(str(link.delay_profile), link.fading) for link in seen] == [
        (taps, fading),
        (taps, "doppler"),
    ]

# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver through echoes and among tones."""

import math
from dataclasses import replace

import numpy as np
import pytest
from burst_tools import FORMAT, frames_for, make_burst
from gnuradio import channels, gr

import gdmrelay
from bench import echoes
from bench.burst_channel import Path, add_noise, arrive
from flowgraph_tools import ArraySink, ArraySource


def by_name(link):
    return link.name


def at_most(percent, bursts):
    """A limit that a loss of `percent` passes with a chance of under 1%."""
    return percent + 300 * math.sqrt(percent / 100 / bursts)


@pytest.mark.parametrize("link", echoes.ECHOES, ids=by_name)
@pytest.mark.parametrize(("snr_db", "percent"), [(25, 3), (40, 0.1)])
def test_echoes_lose_no_more_frames_than_flat_fading(link, snr_db, percent):
    outcome = echoes.measure(link, snr_db, 200)
    assert outcome.lost_percent.mean() <= at_most(percent, 200)
    # At 40 dB the cut-off pulse and the equaliser's ends add errors of their own.
    assert abs(np.nanmedian(outcome.understated_db)) < (0.4 if snr_db == 25 else 1.2)


def test_taps_that_move_are_followed():
    outcome = echoes.measure(echoes.MOVING, 25, 30)
    assert outcome.lost_percent.mean() < 5 + 3 * outcome.lost_percent.std() / math.sqrt(30)
    assert abs(np.nanmedian(outcome.understated_db)) < 0.5


@pytest.mark.parametrize("link", echoes.TONES, ids=by_name)
def test_tones_are_cancelled(link):
    outcome = echoes.measure(link, 25, 100)
    assert outcome.lost_percent.mean() <= 2
    assert np.nanmedian(outcome.error_db) < -24
    assert abs(np.nanmedian(outcome.understated_db)) < 0.4


@pytest.mark.parametrize("link", [echoes.ECHOES[3], echoes.TONES[1]], ids=by_name)
def test_without_the_remedies_those_frames_are_lost(link):
    assert echoes.measure(link, 25, 30, remedies=False).lost_percent.mean() > 50


@pytest.mark.parametrize("snr_db", [3, 25])
def test_a_flat_channel_pays_nothing(snr_db):
    assert abs(echoes.flat_cost_db(snr_db, 200)) < 0.02


@pytest.mark.parametrize("link", [echoes.ECHOES[3], echoes.TONES[2]], ids=by_name)
def test_llrs_are_as_sure_as_they_should_be(link):
    """An LLR of l is wrong with the probability 1/(1 + exp|l|)."""
    fmt, expected, wrong = echoes.FMT, 0, 0
    for symbols, burst in echoes.carry(replace(link, frames=4), 8, 40):
        if burst is not None:
            llrs = gdmrelay.demodulate_llr(fmt, burst.frames, noise_var=burst.noise_var)
            bits = gdmrelay.demodulate_llr(fmt, gdmrelay.modulate(fmt, symbols), noise_var=1)
            expected += np.sum(1 / (1 + np.exp(np.minimum(np.abs(llrs), 50))))
            wrong += np.sum(llrs * bits < 0)
    assert wrong > 3000 and wrong == pytest.approx(expected, rel=0.2)


def echoed(burst, gain=0.6j, symbols=7):
    burst = np.pad(burst, (0, 64))
    return (burst + gain * np.roll(burst, round(4 * symbols))).astype(np.complex64)


@pytest.mark.parametrize(("gain", "symbols"), [(0, 0), (1j, 1.5), (0.3, 6.25), (-2, 8)])
@pytest.mark.kernels
def test_the_delay_spread_of_two_paths(gain, symbols):
    air = arrive(FORMAT, echoed(make_burst(FORMAT, 2)[0], gain, symbols), Path(25, 9.3, 0.03))
    (heard,) = gdmrelay.BurstReceiver(FORMAT).feed(add_noise(air, np.random.default_rng(1)))
    assert heard.delay_spread == pytest.approx(symbols * abs(gain) / (1 + abs(gain) ** 2), abs=0.1)


@pytest.mark.parametrize("offset", [0, 0.003, -0.05])
@pytest.mark.kernels
def test_a_long_burst_is_equalised_as_well_as_theory_allows(offset):
    (burst, frames), path = make_burst(FORMAT, 30), Path(15, 0.7, offset, 60)
    air = add_noise(arrive(FORMAT, echoed(burst), path), np.random.default_rng(1)) + 0.1
    (heard,) = gdmrelay.BurstReceiver(FORMAT).feed(air)
    ripple = np.abs(1 + 0.6 * np.exp(2j * np.pi * np.arange(100) / 100)) ** 2
    best_db = 10 * np.log10(1 / np.mean(1 / (1 + 10**1.5 * ripple)) - 1)
    signal, error = echoes.signal_and_error(heard.frames, frames)
    assert best_db - 0.7 < 10 * np.log10(signal / error) < best_db + 0.2
    assert heard.noise_var == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("gain", [0, 0.6j])
@pytest.mark.parametrize("sent_symbols", [4000, 9500, 9700, 9900])
@pytest.mark.kernels
def test_the_search_rests_in_a_long_burst_and_misses_none_after_its_break(gain, sent_symbols):
    (long, frames), (short, _) = make_burst(FORMAT, 40), make_burst(FORMAT, 1, 7, slot=1)
    parts = [echoed(long, gain)[: 4 * sent_symbols], short]
    air = np.concatenate([arrive(FORMAT, part, Path(20, 0.3, 0.02)) for part in parts])
    air, receiver = add_noise(air, np.random.default_rng(1)), gdmrelay.BurstReceiver(FORMAT)
    broken, heard = receiver.feed(air) + receiver.flush()
    assert heard.header.round == 7
    whole, sent = (sent_symbols - 540) // 545, gdmrelay.demodulate(FORMAT.fmt, frames)
    assert np.array_equal(gdmrelay.demodulate(FORMAT.fmt, broken.frames[:whole]), sent[:whole])
    assert not broken.frames[whole + 1 :].any()


@pytest.mark.kernels
def test_how_a_stream_with_echoes_and_tones_is_cut_changes_nothing():
    rng = np.random.default_rng(1)
    bursts = [echoed(make_burst(FORMAT, 12, n)[0], n % 3 * 0.5j) for n in range(6)]
    parts = [burst[: 16_000 + 4000 * n] for n, burst in enumerate(bursts)]
    air = np.concatenate([arrive(FORMAT, part, Path.draw(rng, 15)) for part in parts])
    air = add_noise(air + 0.1 * np.exp(0.2j * np.arange(len(air)), dtype=np.complex64), rng)
    whole, pieced = gdmrelay.BurstReceiver(FORMAT), gdmrelay.BurstReceiver(FORMAT)
    pieces = np.split(air, np.sort(rng.integers(len(air), size=500)))
    got = [burst for piece in pieces for burst in pieced.feed(piece)] + pieced.flush()
    assert [burst.header.round for burst in got] == list(range(6))
    for one, other in zip(got, whole.feed(air) + whole.flush(), strict=True):
        assert np.array_equal(one.frames, other.frames)


@pytest.mark.parametrize(("level", "step"), [(10, 0.3), (10, 0.9), (25, 0.3), (25, 0.9)])
@pytest.mark.kernels
def test_a_strong_tone_that_sweeps_away_leaves_finite_measurements(level, step):
    ours = gdmrelay.BurstFormat(FORMAT.fmt, 3)
    burst, _ = make_burst(ours, 8)
    n = np.arange(len(burst))
    tone = level * ours.amplitude * np.exp(1j * (step + 5e-7 * n) * n)
    (heard,) = gdmrelay.BurstReceiver(ours).feed(burst + tone)
    assert np.isfinite(heard.frames).all() and 0 < heard.noise_var < np.inf


@pytest.mark.kernels
def test_a_burst_with_a_late_echo_may_end_before_its_first_pilots():
    receiver = gdmrelay.BurstReceiver(FORMAT)
    assert not receiver.feed(echoed(make_burst(FORMAT, 2)[0], symbols=16)[: 4 * 800])
    (heard,) = receiver.flush()
    assert heard.delay_spread > 5 and not heard.frames.any()


def test_through_gnu_radios_frequency_selective_fading_model():
    frames = frames_for(FORMAT, 48)
    sent = gdmrelay.demodulate(FORMAT.fmt, frames)

    def frames_right(equalizer):
        chain = (
            gdmrelay.burst_tx(FORMAT, frames_per_burst=4),
            channels.selective_fading_model(
                8, 5e-6, False, 4, 1, [4, 9.3, 17.8, 30.5], [0.6, 0.6, 0.4, 0.3], 36
            ),
            channels.channel_model(0.01, 0.005, 1 + 40e-6, [1], 7),
            gdmrelay.burst_rx(FORMAT, equalizer=equalizer),
        )
        top, sink = gr.top_block(), ArraySink(np.complex64, FORMAT.fmt.frame_len)
        top.connect(ArraySource(frames), *chain, sink)
        gdmrelay.run_graph(top)
        decided = gdmrelay.demodulate(FORMAT.fmt, sink.items)
        return (decided[:, None] == sent).all(axis=2).sum()

    assert frames_right(True) >= 46 and frames_right(False) < 24


@pytest.mark.parametrize("name", ["equalizer", "cancel_tones"])
def test_a_switch_must_be_true_or_false(name):
    with pytest.raises(TypeError, match=f"{name} must be True or False"):
        gdmrelay.BurstReceiver(FORMAT, **{name: "no"})

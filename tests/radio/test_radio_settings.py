# SPDX-License-Identifier: GPL-3.0-or-later
"""What is refused before a driver is even loaded, and the arithmetic of gains and rates."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gdmrelay.phy.resample import add_resampled
from gdmrelay.radio import (
    Events,
    RadioSettings,
    emulated,
    hackrf,
    open_radio,
    traits_of,
)
from gdmrelay.radio.frontend import Frontend
from gdmrelay.radio.streams import burst_gate


@pytest.mark.parametrize("spec", [emulated.USRP, emulated.HACKRF, emulated.SOAPY])
@pytest.mark.parametrize(
    ("settings", "missing"),
    [({"tx_gain_db": 10}, "frequency_hz"), ({"frequency_hz": 915e6}, "tx_gain_db")],
)
def test_no_device_transmits_on_a_default(spec, settings, missing):
    with pytest.raises(ValueError, match=f"{missing}, which has no default"):
        open_radio(spec, RadioSettings(**settings), transmit=True)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tx_gain_db": 62}, "0 to 58"),
        ({"frequency_hz": 7e9}, r"1e\+06 to 6e\+09"),
        ({"device_rate": 1e6}, r"2e\+06 to 2e\+07"),
        ({"rx_gain_stages": "LNA=20"}, "0, 8, 16, 24, 32, 40"),
        ({"rx_gain_stages": "PGA=2"}, "it offers LNA, VGA, AMP"),
        ({"tune_offset_hz": 5e6}, "tune_offset_hz must be within"),
        ({"clock_source": "external"}, "it offers no choice"),
    ],
)
def test_hackrf_refuses_with_the_range(settings, words):
    settings = RadioSettings(**{"frequency_hz": 915e6, "tx_gain_db": 0} | settings)
    with pytest.raises(ValueError, match=words):
        open_radio(emulated.HACKRF, settings, transmit=True)


@pytest.mark.parametrize(
    ("spec", "words"),
    [("usrp", "write one of uhd:ARGS"), ("soapy:driver=hackrf", r"write hackrf:\[SERIAL\]")],
)
def test_unknown_radio(spec, words):
    with pytest.raises(ValueError, match=words):
        traits_of(spec, RadioSettings())


@pytest.mark.parametrize(
    "settings",
    [
        {"sample_rate": 0},
        {"sample_rate": None},
        {"name": "a b"},
        {"tx_gain_db": float("nan")},
        {"device_rate": 2.5e6},
        {"rx_gain_stages": "LNA"},
        {"rx_antenna": 2},
    ],
)
def test_bad_setting_is_named(settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        RadioSettings(**settings)


@given(st.floats(0, 113), st.floats(0, 58))
def test_hackrf_stages_are_legal_and_never_exceed_the_gain(rx_db, tx_db):
    stages = hackrf.rx_stages(rx_db)
    assert all(gain in hackrf.INFO.rx.stages_db[name] for name, gain in stages.items())
    assert rx_db - 2 <= sum(stages.values()) <= rx_db
    stages = hackrf.tx_stages(tx_db)
    assert 0 <= stages["VGA"] <= 47 and tx_db - 1 <= sum(stages.values()) <= tx_db


def test_upconverter_clips_where_a_hackrf_would_wrap():
    loud = Frontend(1e6, 8, 0.75e6).upconvert(np.full(100, 3 + 3j, np.complex64), 0, 800)
    assert np.abs(loud.view(np.float32)).max() == 1


@given(
    start=st.floats(20, 40),
    step=st.sampled_from([1 / 8, 1 - 40e-6, 1.0, 1 + 40e-6, 2.4, 8.0]),
    tone=st.floats(-0.2, 0.2),
    turn=st.floats(-0.1, 0.1),
)
def test_resampler_matches_its_equation(start, step, tone, turn):
    tone, start = tone / max(1, step), start * max(1, step)
    samples = np.exp(2j * np.pi * tone * np.arange(4000)).astype(np.complex64)
    out, n = np.ones(300, np.complex64), np.arange(300)
    add_resampled(out, samples, start, step, 0.5j, turn)
    exact = 1 + 0.5j * np.exp(2j * np.pi * (turn * n + tone * (start + n * step)))
    assert np.abs(out - exact).max() < 1e-3


def test_resampler_removes_what_would_alias():
    samples = np.exp(2j * np.pi * 0.9 / 8 * np.arange(4000)).astype(np.complex64)
    out = np.zeros(300, np.complex64)
    add_resampled(out, samples, 200, 8)
    assert np.abs(out).max() < 1e-3


def test_gate_has_copied_its_input_before_it_frees_it():
    gate, samples = burst_gate(lambda length, time_s: 0.0), np.ones(8, np.complex64)
    gate._left, gate._passing, out = 8, True, np.zeros(8, np.complex64)
    gate.gateway = SimpleNamespace(consume=lambda *_: samples.fill(7))  # as a quick writer would
    assert gate.general_work([samples], [out]) == 8 and (out == 1).all()


def test_events_name_the_guard_and_grow_quieter():
    events, said = Events(), []
    events.listener, events.guard_s = lambda _, message: said.append(message), 0.004
    for late_s in (0.00201, *[0.001] * 9):
        events.late(late_s)
    assert events.counts["late"] == 10 and len(said) == 4
    assert all("guard_s = 0.0061 on every node" in message for message in said)


def test_a_devices_names_take_any_letter_case():
    typed = RadioSettings(rx_gain_stages="lna = 24 dB, Vga=20", rx_antenna="tx/rx")
    spelled = hackrf.INFO.spelled(typed)
    assert (spelled.stage_gains_db(), spelled.rx_antenna) == ({"LNA": 24, "VGA": 20}, "TX/RX")

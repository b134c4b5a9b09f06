# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags are read as radio users type them, and what could be misread is refused."""

import re
import shlex
from importlib import import_module

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gdmrelay.cli import node_options
from gdmrelay.cli.curve_options import snr_values
from gdmrelay.cli.parsing import Listed, Parser
from gdmrelay.phy import units


def parse(line):
    name, *words = shlex.split(line)
    parser = Parser(name)
    import_module(f"gdmrelay.cli.{name}").add_arguments(parser)
    return parser.read(words)


@pytest.mark.parametrize(
    ("name", "texts", "value"),
    [
        ("frequency_hz", "915M|915 MHz|915MHz|915mhz|915m|.915G|915000 KHZ|9.15e8 Hz", 915e6),
        ("sample_rate", "1 MS/s|1Msps|1msps|1 ms/s|1M|1 MHz|1000k|1000 kSa/s", 1e6),
        ("guard_s", "5 ms|5MS|5000us|5000 µs|5000 μs|0.005 s|5e6 ns", 0.005),
        ("idle_s", "2 min|120 sec", 120),
        ("tx_gain_db", "-20 dB|−20DB|-20", -20),
        ("offset_hz", "-250k|-0.25M|-0.25 mhz", -250e3),
        ("iq_phase_deg", "2 deg|2°", 2),
        ("precision", "5%|0.05", 0.05),
    ],
)
def test_each_spelling_gives_exactly_the_number(name, texts, value):
    assert {units.real(name, text) for text in texts.split("|")} == {value}


def test_a_constellation_may_be_named():
    names = ["bpsk", "DBPSK", "qpsk", "DQPSK", "8psk", "8-PSK", "D8PSK", "16 DPSK", "psk32", "64"]
    assert [units.integer("order", name) for name in names] == [2, 2, 4, 4, 8, 8, 8, 16, 32, 64]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("relay --idle 5m", "5 ms or 5 min"),
        ("relay --guard 5M", "5 ms or 5 min"),
        ("relay --guard 5 MHz", "--guard must be a time"),
        ("relay --sample-rate 1ms", "--sample-rate must be a rate"),
        ("relay --frequency 2,4G", "decimal point"),
        ("relay --tx-gain 10 dBm", "--tx-gain must be a level"),
        ("relay --max-offset 25kHz", "no unit"),
        ("simulate --doppler 1m", "1M or 0.001"),
        ("simulate --max-frames 1.0005k", "whole number"),
        ("simulate --order 16QAM", "PSK order"),
        ("simulate --order OQPSK", "PSK order"),
        ("simulate --snr 0,5 1,5", "decimal points"),
        ("simulate --snr 0:30", "did you mean 0:30:1?"),
        ("simulate --snr 5:5:30", "did you mean 5:30:5?"),
        ("simulate --snr 10:2:20", "did you mean 10:20:2?"),
        ("simulate --snr -10:5:20", "did you mean -10:20:5?"),
        ("simulate --snr -20:2:10", "did you mean -20:10:2?"),
        ("theory --snr 30:-2.5:0", "did you mean 30:0:-2.5?"),
        ("experiment out --back-off 0:4:20", "did you mean 0:20:4?"),
        ("experiment --guard 5 ms", "required: folder"),
        ("destination --pattern --relay-ser 1 2 %", "each number its unit"),
    ],
)
def test_what_could_be_misread_is_refused(line, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        parse(line)


@pytest.mark.parametrize("text", ["500m", "500 mHz"])
def test_an_offset_is_never_guessed_to_be_milli_or_mega(text):
    with pytest.raises(ValueError, match=r"500M or 0\.5"):
        units.real("offset_hz", text)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("theory --snr -5 0 5 dB --relays 2", "theory --snr=-5,0,5 --relays=2"),
        ("theory --SNR '0, 5, 10'", "theory --snr 0:10:5"),
        ("theory --snr 0, 5, 10", "theory --snr '[0 5 10]'"),
        ("theory --snr=0dB:10dB:5dB 20", "theory --snr 0,5,10,20"),
        ("theory --Relay_Gain_dB 3 -3", "theory --relay-gain-db 3,-3"),
        ("simulate --fading Rician --max-frames 2M", "simulate --fading rician --max-frames 2e6"),
        ("simulate --hops 2 3 --order 8 PSK", "simulate --hops 2,3 --order 8"),
        ("relay --frequency 915 MHz --forward ALL", "relay --frequency 915e6 --forward all"),
        ("demo --snr 20 dB Photo.JPG", "demo Photo.JPG --snr 20"),
        ("experiment --back-off 0 4 out", "experiment out --back-off 0,4"),
        ("experiment --back-off 0:8:4 2024", "experiment 2024 --back-off 0,4,8"),
        ("doctor --node Relay1", "doctor --node relay1"),
    ],
)
def test_a_command_line_means_the_same_however_it_is_typed(typed, plain):
    assert parse(typed) == parse(plain)


def test_set_takes_units_and_lists_and_leaves_text_alone():
    line = (
        "relay --set Radio.Frequency_Hz=2.4 GHz --relays 2 --set receiver.relay_ser=0.01 0.02"
        ' --set frame.order=qpsk --set "radio.tx_antenna=It\'s #1"'
    )
    profile = node_options.node_profile(parse(line), "relay1")
    settings = profile.nodes["relay1"].settings
    assert (settings.frequency_hz, settings.tx_antenna) == (2.4e9, "It's #1")
    assert (profile.receiver.relay_ser, profile.network.fmt.order) == ([0.01, 0.02], 4)


def test_a_new_flag_needs_no_code_of_its_own():
    parser = Parser("new")
    parser.add_argument("--spread-hz", type=float)
    parser.add_argument("--echoes", type=Listed(float), metavar="S")
    parser.add_argument("--model", choices=["EPA", "EVA"])
    args = parser.read(shlex.split("--spread-hz 5 kHz --echoes 0 1 us 2.5us --Model eva"))
    assert vars(args) == {"spread_hz": 5e3, "echoes": (0, 1e-6, 2.5e-6), "model": "EVA"}


@given(st.integers(-40, 40), st.integers(1, 10), st.integers(2, 30))
def test_a_matlab_range_never_loses_points_and_the_suggestion_works(start, step, steps):
    stop = start + steps * step
    try:
        values = snr_values(f"{start}:{step}:{stop}")
    except ValueError as error:
        meant = re.search(r"did you mean (\S+)\?", str(error))[1]
        assert snr_values(meant) == list(range(start, stop + 1, step))
    else:
        assert len(values) > steps

# SPDX-License-Identifier: GPL-3.0-or-later
"""Each kind of radio in each role, through the real gr-uhd, SoapyHackRF and SoapySDR code."""

import signal

import numpy as np
import pytest
from radio_bench import PATIENCE_S, Bench, column, delays_s, exchange, finish, wait_until
from radio_peer import AMPLITUDE, TONE

from gdmrelay.radio.air.settings import AirFault, AirLink, AirNode
from gdmrelay.radio.emulated import HACKRF, SECOND_HACKRF, SOAPY, USRP

AIR = "air:"
BUFFER_S = 131_072 / 8e6
families = pytest.mark.parametrize(
    "spec", [AIR, USRP, HACKRF, SOAPY], ids=["air", "usrp", "hackrf", "soapy"]
)


def slack_after_mishap_s(spec):
    """A HackRF that catches up turns round at once, and so in the middle of a buffer."""
    return BUFFER_S if spec == HACKRF else 8e-6


@pytest.mark.parametrize(
    "spec",
    [AIR, USRP, HACKRF, SOAPY, f"{SOAPY},model=lime", f"{SOAPY},model=bladerf"],
    ids=["air", "usrp", "hackrf", "soapy", "lime", "bladerf"],
)
def test_source_and_relay_keep_time_level_and_frequency(spec):
    """A LimeSDR's clock needs its receiver, and a bladeRF starts with its gain control on."""
    with Bench("source", "relay") as bench:
        calls, answers, relay, answer_s = exchange(bench, spec, caller=spec)
        report = finish(relay)
    assert len(answers) == 3 and report["said"] == ""
    assert delays_s(calls, answers) == pytest.approx(answer_s, abs=8e-6)
    for bursts, length in ((calls, 4000), (answers, 2000), (report["found"], 4000)):
        assert column(bursts, "length") == pytest.approx(length, abs=8)
        assert column(bursts, "level") == pytest.approx(AMPLITUDE, rel=0.02)
        assert column(bursts, "tone") == pytest.approx(TONE, abs=1e-4)


def test_usrp_relay_needs_no_shared_clock_and_hears_itself():
    node = (AirNode(noise_db=-70), AirNode("relay", ppm=20, noise_db=-70, half_duplex=False))
    link = (AirLink(gain_db=0), AirLink("relay", "relay", gain_db=0))
    with Bench("source", "relay", node=node, link=link) as bench:
        settings = {"tune_offset_hz": 2e6, "clock_source": "external"}
        calls, answers, relay, answer_s = exchange(bench, USRP, settings=settings)
        report = finish(relay)
    assert delays_s(calls, answers) == pytest.approx([answer_s] * 3, abs=4e-6)
    assert column(answers, "tone") == pytest.approx(TONE + 20e-6 * 915, abs=1e-4)
    assert column(report["found"], "length") == pytest.approx([4000, 2000] * 3, abs=8)


@pytest.mark.parametrize(
    ("spec", "tx_radio", "slack_s"),
    [(HACKRF, SECOND_HACKRF, 2 * BUFFER_S), (f"{SOAPY},timestamps=0,transmitter=0", USRP, 0.021)],
    ids=["two hackrfs", "dongle and usrp"],
)
def test_second_unit_transmits(spec, tx_radio, slack_s):
    with Bench("source", "relay") as bench:
        calls, answers, relay, answer_s = exchange(bench, spec, tx_radio=tx_radio)
        assert finish(relay)["late"] == 0
    assert delays_s(calls, answers) == pytest.approx([answer_s] * 3, abs=slack_s)


@pytest.mark.parametrize(("spec", "unity_db"), [(AIR, 0), (USRP, 60), (HACKRF, 20)])
def test_planned_gains_reach_their_own_bursts(spec, unity_db):
    steps_db = np.array([-12, 0, -6])
    with Bench("source", speed=1) as bench:
        heard = bench.observe()
        gains_db = (unity_db + steps_db).tolist()
        finish(bench.peer("source", spec, send=3, period_s=0.2, gains_db=gains_db))
        bench.let_pass(heard, 0.05)
    assert column(heard.found, "level") == pytest.approx(
        AMPLITUDE * 10 ** (steps_db / 20), rel=0.02
    )


def test_hackrf_sends_a_burst_of_many_buffers_without_a_gap():
    with Bench("source") as bench:
        heard = bench.observe()
        report = finish(bench.peer("source", HACKRF, send=1, length=300_000))
        bench.let_pass(heard, 0.05)
    assert column(heard.found, "length") == pytest.approx([300_000], abs=8)
    assert report["underflow"] == 0


@families
def test_overflow_is_reported_and_the_time_line_taken_anew(spec):
    # SoapyHackRF's ring and our queue hold half a second between them.
    rounds, lost_s = (6, 0.7) if spec == HACKRF else (10, 0.1)
    with Bench("source", "relay", fault=(AirFault("relay", "overflow", 2, lost_s),)) as bench:
        calls, answers, relay, answer_s = exchange(bench, spec, rounds=rounds)
        report = finish(relay)
    assert report["overflow"] >= 1 and "overflow" in report["said"]
    assert 2 <= len(answers) < rounds and answers[-1]["time_s"] > calls[-1]["time_s"]
    assert report["forwarded"] == len(answers)
    assert delays_s(calls, answers) == pytest.approx(answer_s, abs=slack_after_mishap_s(spec))


@families
def test_late_burst_is_dropped_and_the_cure_is_named(spec):
    held_s = 0.2 if spec == HACKRF else 0.07 if spec == SOAPY else 0.02
    with Bench("source", "relay", fault=(AirFault("relay", "late", 1, held_s),)) as bench:
        calls, answers, relay, answer_s = exchange(bench, spec)
        report = finish(relay)
    assert report["late"] == 1 and "guard_s longer by" in report["said"]
    assert 0 < report["worst_late_s"] < held_s + 0.021
    assert delays_s(calls, answers) == pytest.approx([answer_s] * 2, abs=slack_after_mishap_s(spec))


def test_usrp_itself_reports_late_bursts_and_underflows():
    with Bench("source", "relay") as bench:
        _, answers, relay, _ = exchange(bench, f"{USRP},latency=0.03")
        late = [relay.stderr.readline() for _ in range(2)]
        report = finish(relay)
    assert answers == [] and "late" in late[0] and "(2 so far)" in late[1]
    assert 0.02 < report["worst_late_s"] < 0.035  # it had 0.01 s of notice, at the most
    with Bench("source", "relay") as bench:
        _, answers, relay, _ = exchange(bench, f"{USRP},underflow=2")
        assert "guard_s longer by 2 ms" in relay.stderr.readline()
        assert finish(relay)["underflow"] == 1
    assert column(answers, "length") == pytest.approx([2000, 1000, 2000], abs=8)


@families
def test_vanished_device_ends_its_node_and_the_air_carries_on(spec):
    with Bench("source", "relay", fault=(AirFault("relay", "vanish", 2),)) as bench:
        _, answers, relay, _ = exchange(bench, spec)
        relay.wait(PATIENCE_S)
        report = finish(relay)
    assert len(answers) == 1 and report["lost"] == 1
    assert ("unplugged" if spec == AIR else "vanished") in report["failure"]


@pytest.mark.parametrize("spec", [USRP, HACKRF], ids=["usrp", "hackrf"])
def test_clipping_is_reported(spec):
    with Bench("source", "relay") as bench:
        _, _, relay, _ = exchange(bench, spec, rounds=1, settings={"rx_gain_db": 48})
        assert "clipping; lower rx_gain_db" in finish(relay)["said"]


@pytest.mark.parametrize(
    ("spec", "number"),
    [(USRP, signal.SIGINT), (HACKRF, signal.SIGTERM), (HACKRF, signal.SIGHUP)],
    ids=["usrp ctrl-c", "hackrf term", "hackrf hang-up"],
)
def test_a_signal_stops_the_transmitter(spec, number):
    with Bench("source", speed=1) as bench:
        heard = bench.observe()
        source = bench.peer("source", spec, send=400, period_s=0.14)
        wait_until(lambda: heard.found)
        source.send_signal(number)
        before = len(heard.found)
        # GNU Radio takes Ctrl-C as the end of the flowgraph.
        assert source.wait(PATIENCE_S) == (0 if number == signal.SIGINT else -number)
        wait_until(lambda: bench.logged("source has"))
        bench.let_pass(heard, 0.05)
    assert len(heard.found) < before + 10
    if spec == HACKRF:  # the driver was told to stop: a process that just ends says no goodbye
        assert bench.logged("source has left")


@pytest.mark.parametrize(
    ("spec", "settings", "words"),
    [
        (USRP, {"tx_gain_db": 95}, "tx_gain_db = 95 is outside the range of the USRP: 0 to 89.75"),
        (USRP, {"sample_rate": 3e6}, "the nearest it grants is 2909090.909"),
        (f"{USRP},reference=0", {"clock_source": "external"}, "check the 10 MHz cable"),
        ("uhd:type=soapy,driver=gdmrelay_emulated_not", {}, "check the cable and the arguments"),
        ("hackrf:eeeeeeee00000007", {}, "fits 0 of the free HackRFs; name one of"),
        (f"{SOAPY},transmitter=0", {}, "cannot transmit"),
    ],
    ids=["gain", "rate", "reference", "no usrp", "no hackrf", "no transmitter"],
)
def test_device_refuses_with_the_cause(spec, settings, words):
    with Bench() as bench:
        _, said = bench.peer("source", spec, settings, send=1).communicate(timeout=PATIENCE_S)
        assert words in said and "Traceback" not in said
        assert bench.air.counts["bursts"] == 0

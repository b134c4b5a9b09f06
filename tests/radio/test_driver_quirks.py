# SPDX-License-Identifier: GPL-3.0-or-later
"""What the real drivers and firmware do beyond their interfaces, on emulated devices."""

import time

import numpy as np
import pytest
from gnuradio import blocks, gr
from radio_bench import (
    PATIENCE_S,
    Bench,
    column,
    delays_s,
    exchange,
    finish,
    next_message,
    wait_until,
)
from radio_peer import AMPLITUDE

from gdmrelay.radio import Events, usrp_blocks
from gdmrelay.radio.air.settings import AirFault, AirLink
from gdmrelay.radio.emulated import HACKRF, OLD_HACKRF, SECOND_HACKRF, SHARED_HACKRFS, SOAPY, USRP

PLUTO = f"{SOAPY},model=pluto"
OPEN_ON_CUE = """
import sys
from gdmrelay.radio import describe, hackrf, soapy_device
soapy_device.soapy().loadModules()
print("ready", flush=True)
input()
print(describe(sys.argv[1]).name)
"""


def levels_db(bursts):
    return 20 * np.log10(column(bursts, "level") / AMPLITUDE)


def test_hackrfs_on_one_host_open_together_although_each_search_claims_them_all():
    with Bench() as bench:
        nodes = [bench.run("node", [spec], ["-c", OPEN_ON_CUE, spec]) for spec in SHARED_HACKRFS]
        assert [node.stdout.readline() for node in nodes] == ["ready\n"] * 4
        for node in nodes:
            print(file=node.stdin, flush=True)
        assert [node.communicate(timeout=PATIENCE_S) for node in nodes] == [("HackRF\n", "")] * 4


@pytest.mark.parametrize("spec", [USRP, SOAPY], ids=["usrp", "soapy"])
def test_a_device_that_another_search_has_claimed_is_waited_for(spec):
    with Bench("source") as bench:
        finish(bench.peer("source", f"{spec},claimed=0.5", send=1))
        wait_until(lambda: bench.air.counts["bursts"] == 1)


def test_hackrf_keeps_both_amplifiers_on_across_turnarounds():
    settings = {"tx_gain_db": 50, "rx_gain_db": 32, "rx_gain_stages": "amp = 14 dB"}
    with Bench("source", "relay", link=(AirLink(gain_db=-6),)) as bench:
        _, answers, relay, _ = exchange(bench, HACKRF, settings=settings)
        found = finish(relay)["found"]
    assert levels_db(answers) == pytest.approx([50 - 20 - 6] * 3, abs=0.2)
    assert levels_db(found) == pytest.approx([32 + 11 - 38 - 6] * 3, abs=0.2)


def test_hackrf_gain_rises_evenly_through_the_amplifier_and_stops_at_its_top():
    with Bench("source") as bench:
        heard = bench.observe()
        job = {"send": 4, "period_s": 0.2, "gains_db": [47, 48, 58, 61]}
        said = finish(bench.peer("source", HACKRF, {"tx_gain_db": 61}, **job))["said"]
        bench.let_pass(heard, 0.05)
    assert levels_db(heard.found) + 20 == pytest.approx([47, 48, 58, 58], abs=0.2)
    assert said.count("tx_gain_db = 61 is taken as 58") == 1


def test_old_hackrf_firmware_is_named_at_the_start_and_when_it_locks_up():
    with Bench("source") as bench:
        report = finish(bench.peer("source", OLD_HACKRF, {"timeout_s": 1}, send=5, period_s=0.2))
    assert "firmware 2021.03.1 can lock up" in report["said"]
    assert "firmware 2021.03.1" in report["failure"] and "hackrf_spiflash" in report["failure"]


def test_second_unit_keeps_to_its_slot_when_the_receiving_hackrf_overflows():
    with Bench("source", "relay", fault=(AirFault("relay", "overflow", 1, 0.7),)) as bench:
        calls, answers, relay, answer_s = exchange(bench, HACKRF, rounds=5, tx_radio=SECOND_HACKRF)
        report = finish(relay)
    assert report["overflow"] >= 1 and 2 <= len(answers) == report["forwarded"] < 5
    assert delays_s(calls, answers) == pytest.approx(answer_s, abs=2 * 131_072 / 8e6)


def test_pluto_keeps_its_slots_although_its_clock_moves_a_buffer_at_a_time():
    with Bench("source", "relay") as bench:
        calls, answers, relay, answer_s = exchange(bench, PLUTO, rounds=16, caller=PLUTO)
        report = finish(relay)
    assert report["late"] == 0 and report["said"] == "" and len(answers) == 16
    # The channel emulator hands each buffer over up to one of its steps late.
    assert np.diff(column(calls, "time_s")) == pytest.approx(2 * answer_s, abs=0.021)
    assert delays_s(calls, answers) == pytest.approx(answer_s + 0.011, abs=0.011)
    assert column(answers, "length") == pytest.approx(2000, abs=8)


@pytest.mark.parametrize("stream_s", [0, 0.2])
def test_usrp_that_answers_but_sends_no_samples_is_given_up(stream_s):
    with Bench("relay") as bench:
        relay = bench.peer("relay", f"{USRP},stream={stream_s}", {"timeout_s": 1.5}, listen=True)
        relay.wait(PATIENCE_S)
        assert "MTU" in finish(relay)["failure"]


def test_usrp_is_not_blamed_for_a_flowgraph_that_takes_no_samples():
    top, slow = gr.top_block(), blocks.throttle(8, 1e4)
    receiver = usrp_blocks.receiver(blocks.null_source(8), Events())
    top.connect(receiver, slow, blocks.null_sink(8))
    top.start()
    silences_s = [time.sleep(0.05) or receiver.silence_s() for _ in range(10)]
    top.stop()
    top.wait()
    assert silences_s[-1] == receiver.silence_s() == 0


def test_x310_sends_the_tail_of_a_late_burst_and_the_message_allows_for_it():
    spec, gains = f"{USRP},model=x310,latency=0.02", {"tx_gain_db": 20, "rx_gain_db": 10}
    with Bench("source", "relay") as bench:
        heard = bench.observe()
        relay = bench.peer("relay", spec, gains, answer_s=0.05, length=40_000)
        finish(bench.peer("source", "air:", send=1, length=40_000))
        assert "late and was dropped or cut short" in next_message(relay)
        bench.let_pass(heard, 0.1)
        assert finish(relay)["late"] == 1
    call, tail = heard.found
    assert tail["length"] <= 10_008  # of 20,000, and it ends when the whole would have
    assert tail["time_s"] + 1e-6 * tail["length"] == pytest.approx(call["time_s"] + 0.07, abs=1e-5)


@pytest.mark.parametrize("spec", [USRP, SOAPY], ids=["usrp", "soapy"])
def test_lost_packets_are_not_taken_for_an_underflow(spec):
    with Bench("source", "relay") as bench:
        _, _, relay, _ = exchange(bench, f"{spec},packet_loss=1", rounds=2)
        assert "check the cable, and on Ethernet the MTU" in next_message(relay)
        report = finish(relay)
    assert (report["packet_loss"], report["underflow"]) == (1, 0)

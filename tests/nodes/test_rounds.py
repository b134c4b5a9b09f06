# SPDX-License-Identifier: GPL-3.0-or-later
"""The schedule, the grouping of bursts into rounds, and the counting of errors."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gdmrelay.link.burst import ROUNDS
from gdmrelay.link.rounds import RoundAssembler
from gdmrelay.link.schedule import TURNAROUND_S, Network
from gdmrelay.link.tally import Copy, Tally
from gdmrelay.link.transfer.pattern import PatternCollector
from gdmrelay.phy.frame import FrameFormat

NETWORK = Network(relays=2, frames_per_slot=2)


@given(
    st.sampled_from([2, 17, 512, 65536]),
    st.sampled_from([1e5, 1e6, 20e6]),
    st.sampled_from([0.0, 0.004, 0.13]),
    st.integers(0, 32),
)
def test_default_slots_hold_whole_packets_and_leave_the_guard(frame_len, rate, radio_s, relays):
    fmt = FrameFormat(frame_len=frame_len)
    network = Network(fmt, relays, sample_rate=rate, radio_guard_s=radio_s)
    assert network.slot_frames % network.frames_per_packet == 0
    assert network.slot_frames <= network.burst_format.max_frames
    for frames in (network.frames_per_packet, network.slot_frames):
        assert network.slot_s(frames) - network.burst_s(frames) >= radio_s + TURNAROUND_S
        assert network.round_s(frames) == (relays + 1) * network.slot_s(frames)


def test_a_slow_radio_gets_many_frames_in_a_slot():
    network = Network(radio_guard_s=0.131)
    assert network.slot_frames > 200
    assert network.burst_s() > 3 * network.slot_guard_s()


def test_a_given_guard_is_exact():
    network = Network(guard_s=0.01, frames_per_slot=100)
    assert network.slot_s() == pytest.approx(network.burst_s() + 0.01, abs=1e-9)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"relays": 33}, "relays"),
        ({"guard_s": -1}, "guard_s"),
        ({"guard_s": math.nan}, "guard_s"),
        ({"frames_per_slot": 10**6}, "frames_per_slot"),
        ({"fmt": FrameFormat(frame_len=33), "frames_per_slot": 5}, "multiple of 4"),
        ({"samples_per_symbol": 1}, "samples_per_symbol"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(ValueError, match=words):
        Network(**settings)


def test_a_relay_listens_to_an_earlier_slot_only():
    NETWORK.check_relay(2, 1)
    for relay_id, listen, words in [(2, 2, "earlier"), (1, 2, "earlier"), (3, 0, "--relays 3")]:
        with pytest.raises(ValueError, match=words):
            NETWORK.check_relay(relay_id, listen)


def assemble(bursts, network=NETWORK):
    """`bursts` are (round, slot, time). Returns (round, slots heard) of each round, and notices."""
    notices = []
    assembler = RoundAssembler(network, notices.append)
    closed = [r for n, slot, time_s in bursts for r in assembler.add(n, slot, 2, time_s, slot)]
    closed += assembler.advance(math.inf)
    return [(r.number, [slot for slot in r.copies if slot is not None]) for r in closed], notices


def on_time(place, slot):
    return place * NETWORK.round_s() + slot * NETWORK.slot_s()


@given(st.lists(st.sets(st.integers(0, 2)).map(sorted)), st.sampled_from([0, ROUNDS - 2]))
def test_any_bursts_may_be_missing(heard, first):
    rounds = [((first + place) % ROUNDS, slots) for place, slots in enumerate(heard)]
    bursts = [(n, s, on_time(place, s)) for place, (n, slots) in enumerate(rounds) for s in slots]
    assert assemble(bursts) == ([each for each in rounds if each[1]], [])


def test_a_round_closes_with_its_last_slot_or_its_time():
    assembler = RoundAssembler(NETWORK, pytest.fail)
    assert not assembler.add(0, 0, 2, 0.0, "source")
    assert not assembler.advance(NETWORK.round_s())
    assert assembler.advance(NETWORK.round_s() + 0.1)[0].copies == ["source", None, None]
    assert assembler.add(1, 2, 2, 1.0, "relay")[0].copies == [None, None, "relay"]


def test_a_source_that_starts_again_is_not_mixed_with_its_past():
    assert assemble([(0, 0, 0.0), (0, 0, 0.02), (0, 1, 0.03)])[0] == [(0, [0]), (0, [0, 1])]
    assert assemble([(0, 0, 0.0), (0, 1, 60.0)])[0] == [(0, [0]), (0, [1])]


def test_slower_relays_are_waited_for_and_no_round_leaves_twice():
    bursts = [(n, slot, 3.0 * n + slot) for n in range(3) for slot in range(3)]
    rounds, notices = assemble(bursts)
    assert [n for n, _ in rounds] == [0, 1, 2]
    assert rounds[-1] == (2, [0, 1, 2])
    assert len(notices) == 1 and "--guard" in notices[0]


def test_a_slot_beyond_the_network_is_reported_once():
    rounds, notices = assemble([(0, 0, 0.0), (0, 3, 0.01), (1, 3, 0.02)])
    assert rounds == [(0, [0])]
    assert len(notices) == 1 and "--relays" in notices[0]


def tally_of(places, since_s=0.0, rounds=None):
    """Error-free rounds, given as (number, place on the time line), heard directly."""
    tally = Tally(NETWORK, PatternCollector(NETWORK.fmt, rounds))
    tally.listening_since_s = since_s
    for number, place in places:
        sent = tally.collector.expected(number, 2)
        tally.add(number, on_time(place, 0), False, sent, [Copy(sent, 10.0, 0.0), None, None])
    tally.finish(on_time(20.5, 0))
    return tally.summary()


@pytest.mark.parametrize(
    ("places", "since_s", "rounds", "missed"),
    [
        ([(0, 0), (1, 1), (5, 5)], 0.0, None, 3),
        ([(3, 3)], 0.0, None, 3),
        ([(3, 900)], 0.0, None, 3),  # the source started late
        ([(1000, 2)], 0.0, None, 2),  # this node did
        ([(0, 0), (1, 1)], 0.0, 10, 8),
        ([(0, 0), (1, 1)], 0.0, 1000, 19),  # it stopped listening before the source had ended
        ([], 0.0, 10, 10),
        ([(0, 0), (1, 1), (0, 50), (1, 51)], 0.0, None, 0),  # a restart
        ([(0, 0), (2**31, 1), (2, 2)], 0.0, None, 0),  # an absurd header
        ([(ROUNDS - 1, 0), (1, 2)], None, None, 1),
    ],
)
def test_rounds_that_were_missed_while_listening_count_as_errors(places, since_s, rounds, missed):
    summary = tally_of(places, since_s, rounds)
    assert summary["rounds_missed"] == missed
    assert summary["combined"]["ser"] == pytest.approx(missed / (missed + len(places)))
    assert summary["packets_lost"] == 2 * missed


def test_each_link_is_counted_by_itself():
    records = []
    tally = Tally(NETWORK, PatternCollector(NETWORK.fmt), records.append)
    sent = tally.collector.expected(0, 2)
    off_by_two = sent.copy()
    off_by_two[1, 100:103] = (sent[1, 100:103] + 2) % 4
    tally.add(0, 0.0, False, sent, [Copy(off_by_two, 10, 50), Copy(sent, 20, -50), None])
    sent = tally.collector.expected(1, 2)
    tally.add(1, on_time(1, 0), True, sent, [None, Copy(sent, 30, -70), None])
    direct, relay, dead = tally.summary()["links"]
    assert direct["symbol_errors"] == 3 + sent.size and direct["symbols"] == 2 * sent.size
    assert direct["ser_heard"] == 3 / sent.size
    assert direct["ber"] == (6 + 2 * sent.size) / (4 * sent.size)
    assert (direct["per"], relay["per"], dead["per"]) == (0.75, 0, 1)
    assert (relay["snr_db"], relay["offset_hz"]) == (pytest.approx(10 * np.log10(550)), -60)
    assert (dead["ser"], dead["ser_heard"], dead["snr_db"]) == (1, None, None)
    assert records[0]["links"][0]["symbol_errors"] == 3 and records[1]["links"][0] is None

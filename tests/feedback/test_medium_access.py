# SPDX-License-Identifier: GPL-3.0-or-later
"""The state machines under loss, delay and restarts."""

import dataclasses
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mac_tools import Bench, both_ways

from gdmrelay import FrameFormat, Network
from gdmrelay.link.feedback import messages
from gdmrelay.link.feedback.source import MAX_COPIES
from gdmrelay.link.feedback.timing import Timing

HACKRF_GUARD_S = 0.131
TWO = Network(relays=2, feedback=True, code="auto")
RELAYED = both_ways(S1=15, S2=15, D1=15, D2=15)

networks = st.builds(
    Network,
    st.sampled_from([FrameFormat(), FrameFormat(2, 16, 64), FrameFormat(8, 16, 2048)]),
    st.sampled_from([0, 1, 2, 2, 5]),
    feedback=st.just(True),
    code=st.sampled_from(["auto", "auto", "none", "1/3", "5/6"]),
    frames_per_slot=st.sampled_from([None, 5, 40]),
    radio_guard_s=st.sampled_from([4.1e-3, HACKRF_GUARD_S]),
    idle_s=st.just(3.0),
)


@st.composite
def benches(draw, levels, **options):
    network = draw(networks)
    names = ["S", "D", *range(1, network.relays + 1)]
    links = {pair: draw(st.sampled_from(levels)) for pair in itertools.permutations(names, 2)}
    bench = Bench(
        network,
        links,
        draw(st.sampled_from([1, 500, 20_000])),
        draw(st.integers(0, 2**32)),
        back=draw(st.sampled_from([None, None, 0, 300, 20_000])),
        **{name: draw(st.sampled_from(values)) for name, values in options.items()},
    )
    bench.exact = draw(st.booleans())
    return bench


def check_memory(bench):
    window = bench.timing.window
    for name, host in bench.timeline.nodes.items():
        machine = host.machine
        assert not machine.counts["slots_too_short"]
        if name == "S":
            assert len(machine.outbox.packets) <= window
            assert all(p.copies <= MAX_COPIES + 1 for p in machine.outbox.packets.values())
        elif name == "D":
            assert len(machine.decoder.numbers) <= window
        else:
            assert max(len(machine.forward.packets), len(machine.back.packets)) <= window


def check_safety(bench):
    for before, after in itertools.pairwise(sorted(bench.bursts, key=lambda b: b.start_s)):
        # A node that has started again may fill a slot that its own radio has already queued.
        again = (
            (before.sender, before.transmission.message.place)
            == (after.sender, after.transmission.message.place)
            != (after.sender, 0)
        )
        assert again or after.start_s - before.end_s > 0.98 * bench.timing.gap_s(0, 0)
    for sender, receiver in ("SD", "DS"):
        data = bench.sent[sender].data if bench.sent[sender] else b""
        assert all(data.startswith(got) for drain in bench.got[receiver] for got in drain.all)


@settings(max_examples=60)
@given(
    benches([None, 2, 10, 10, 30], loss=[0, 0.1, 0.4], stalls=[0, 0.02]),
    st.lists(st.tuples(st.floats(0, 3), st.integers(0, 6), st.booleans()), max_size=6),
)
def test_everything_arrives_once_and_in_order_or_is_reported(bench, mishaps):
    names = ["S", "D", *range(1, bench.timing.network.relays + 1)]
    for rounds, victim, comes_back in mishaps:
        bench.run(rounds * bench.timing.longest_round_s, lambda: check_memory(bench))
        bench.kill(name := names[victim % len(names)])
        if comes_back:
            bench.start(name)
    assert bench.run(1e5, lambda: check_memory(bench)), "a node never ends"
    check_safety(bench)
    if "S" in bench.timeline.nodes and not bench["S"].failure:
        assert any(bench.sent["S"].data in drain.all for drain in bench.got["D"])


@settings(max_examples=20)
@given(benches([None, 15, 30], loss=[0, 0.1], stalls=[0, 0.01]), st.integers(0, 5))
def test_one_path_each_way_is_enough(bench, pick):
    relays = bench.timing.network.relays
    there, back = (pick + turn for turn in (0, pick // 3))
    for via, (first, last) in ((there % (relays + 1), "SD"), (back % (relays + 1), "DS")):
        # A relay has to hear the plan, and to be heard of.
        path = [(first, via), (via, last), ("S", via), (via, "S")] if via else [(first, last)]
        bench.links.update(dict.fromkeys(path, 20))
    assert bench.run()
    check_safety(bench)
    assert bench["S"].failure is None
    assert bench.delivered == bench.sent["S"].data


def test_relays_are_silent_while_nothing_is_missing():
    bench = Bench(TWO, both_ways(SD=30, S1=30, S2=30, D1=30, D2=30), 100_000, fading=False)
    assert bench.run() and bench.delivered == bench.sent["S"].data
    during = [b for b in bench.bursts if b.transmission.message.phase == messages.Phase.OPEN]
    assert {burst.sender for burst in during} == {"S", "D"}
    assert bench["S"].counts["code none"] == bench["S"].counts["packets"]


def test_one_closing_round_is_enough_with_no_direct_link():
    bench = Bench(TWO, RELAYED, 1000, fading=False)
    assert bench.run() and not any(bench[name].abandoned for name in ("D", 1, 2))
    phases = [b.transmission.message.phase for b in bench.bursts if b.sender == "S"]
    assert phases.count(messages.Phase.CLOSING) == 1


@pytest.mark.parametrize("best", [1, 2])
def test_the_best_placed_relay_speaks_and_only_for_what_is_missing(best):
    links = both_ways(SD=5, S1=30, S2=30, D1=16, D2=16) | {(best, "D"): 30}
    bench = Bench(dataclasses.replace(TWO, code="1/2"), links, 200_000)
    assert bench.run() and bench.delivered == bench.sent["S"].data
    packets = bench["S"].counts["packets"]
    assert bench.packets_sent_by(best) > 10 * bench.packets_sent_by(3 - best)
    # A first copy fails with probability 1 − exp(−10^−0.2) = 0.47, give or take 0.05 here.
    assert 0.3 < bench.packets_sent_by(best) / packets < 0.65
    assert bench["S"].counts["repeats"] < 0.1 * packets


def test_relays_are_called_without_an_answer_where_the_direct_link_carries_no_packets():
    bench = Bench(dataclasses.replace(TWO, code="5/6"), RELAYED | both_ways(SD=0), 10**6)
    bench.links |= both_ways(S1=40, S2=40, D1=40, D2=40)
    bench.run(15)
    sent = [b.transmission.message for b in bench.bursts if b.sender == "S"][5:]
    assert bench["S"].counts["answers"] < 0.8 * bench["S"].counts["rounds"]
    assert sum(not message.grant for message in sent) < 0.1 * len(sent)


def test_the_other_relay_takes_over_from_one_that_dies_and_it_is_used_again_when_back():
    bench = Bench(TWO, RELAYED | {(1, "D"): 30}, 600_000)
    bench.run(5)
    bench.kill(1)
    before = len(bench.delivered)
    bench.run(5)
    assert len(bench.delivered) - before > 0.6 * before
    sent = bench.packets_sent_by(1)
    bench.start(1)
    assert bench.run() and bench.delivered == bench.sent["S"].data
    assert bench.packets_sent_by(1) > 2 * sent


@pytest.mark.parametrize("name", ["S", "D"])
def test_an_end_that_starts_again_gets_the_whole_transfer(name):
    bench = Bench(TWO, RELAYED, 100_000)
    bench.run(4)
    assert 0 < len(bench.delivered) < 100_000
    bench.start(name)
    assert bench.run() and bench["S"].delivered
    assert bench.delivered == bench.sent["S"].data
    check_safety(bench)


@pytest.mark.parametrize(("dead", "told"), [("S", None), ("D", "has not answered for 10 s")])
def test_a_dead_end_is_noticed(dead, told):
    bench = Bench(TWO, RELAYED, 1_000_000)
    bench.run(2)
    bench.kill(dead)
    assert not bench.run(9)
    assert bench.run(12) and bench[1].abandoned
    assert told in bench["S"].failure if told else bench["D"].abandoned


def test_a_packet_that_never_decodes_is_given_up():
    bench = Bench(Network(relays=0, feedback=True), both_ways(SD=30), 1000, fading=False)
    bench["D"].decoder.decode = lambda arrival, wanted: {}
    assert bench.run()
    assert f"after {MAX_COPIES} copies" in bench["S"].failure


def test_auto_follows_a_link_that_changes():
    bench = Bench(Network(relays=0, feedback=True, code="auto"), {}, 10**7, fading=False)
    for snr_db, code in ((25, "none"), (4, "1/2"), (9.5, "5/6")):
        bench.links = both_ways(SD=snr_db)
        bench.run(12)
        assert bench["S"].planner.forward_code.code == code


def test_traffic_towards_the_source_is_as_fast_as_that_from_it():
    bench = Bench(TWO, RELAYED, 10**6, back=10**6)
    bench.run(30)
    there, back = len(bench.delivered), len(bench.got["S"][-1].all[-1])
    assert 0.6 < back / there < 1.6 and there > 100_000


@pytest.mark.parametrize(("between_db", "told"), [(30, "another source"), (None, "keeps dropping")])
def test_two_sources_do_not_fight_for_ever(between_db, told):
    bench = Bench(Network(relays=0, feedback=True), both_ways(SD=30, TD=30), 10**6, fading=False)
    bench.links |= both_ways(ST=between_db)
    bench.run(1)
    bench.timeline.nodes["T"] = bench.timeline.nodes["S"]
    bench.start("S")
    bench.run(20)
    assert any(told in (bench[name].failure or "") for name in "ST")


def test_a_node_with_another_schedule_says_so_and_stays_silent():
    bench = Bench(TWO, RELAYED, 10_000)
    bench[2].timing = Timing(dataclasses.replace(TWO, guard_s=0.02))
    assert bench.run() and bench["S"].delivered
    assert 2 not in {burst.sender for burst in bench.bursts}
    assert len(bench.notices) == 1 and "the same profile" in bench.notices[0]

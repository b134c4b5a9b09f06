# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole networks of processes on the channel emulator."""

import os
import re
import signal
import socket
import subprocess

import pytest
import zmq
from node_tools import (
    PATIENCE_S,
    SIMULATED,
    count_in,
    is_alive,
    read_json,
    run,
    some_bytes,
    wait_until,
)

from gdmrelay.node.log import read_log
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.theory import relay_ser

ROUND = '"kind":"round"'
AIR = "--radio air:ipc://air"
ALL_BY_THEMSELVES = "every node ended by itself"


def pids(testbed):
    return {name: int(pid) for name, pid in re.findall(r"(\w+): process (\d+)", testbed.text)}


def profile(folder, text):
    (folder / "p.toml").write_text(f'format = 1\n[radio]\nradio = "air:"\n{text}')
    return "p.toml"


def test_a_megabyte_crosses_two_relays_although_one_is_killed_half_way(tmp_path, start):
    (tmp_path / "in").write_bytes(some_bytes(1_000_000))
    testbed = start(
        "testbed --input in --output out --stats s.json --log log --frames-per-slot 64", SIMULATED
    )
    wait_until(lambda: count_in(tmp_path / "log", ROUND) >= 70 or testbed.process.poll())
    os.kill(pids(testbed)["relay2"], signal.SIGKILL)
    testbed.ends_with(0)
    direct, first, second = read_json(tmp_path / "s.json")["bursts"]
    assert (tmp_path / "out").read_bytes() == some_bytes(1_000_000)
    assert (direct, first) == (0, 147) and 70 <= second < first
    assert "testbed: relay2 was killed by SIGKILL\n" in testbed.text
    assert not any(map(is_alive, pids(testbed).values()))


@pytest.mark.parametrize("size", [0, 107])
def test_one_packet_arrives_and_every_process_ends_by_itself(tmp_path, size):
    (tmp_path / "in").write_bytes(some_bytes(size))
    report, _ = run(tmp_path, "testbed --input in --output out --stats s.json", SIMULATED)
    stats = read_json(tmp_path / "s.json")
    assert (tmp_path / "out").read_bytes() == some_bytes(size)
    assert (stats["packets_ok"], stats["packets_lost"], stats["bursts"]) == (1, 0, [0, 1, 1])
    assert ALL_BY_THEMSELVES in report.decode()


def test_a_pipe_crosses_two_hops(tmp_path):
    hops = [("source", "relay1"), ("relay1", "relay2"), ("relay2", "destination")]
    links = "".join(f'[[air.link]]\ntx = "{tx}"\nrx = "{rx}"\n' for tx, rx in hops)
    name = profile(tmp_path, f"[network]\nrelays = 2\n[relay2]\nlisten = 1\n{links}")
    output, report = run(tmp_path, f"testbed {name} --input - --output -", stdin=some_bytes(5000))
    assert output == some_bytes(5000) and ALL_BY_THEMSELVES in report


def test_measured_error_rates_follow_the_theory_and_combining_gains(tmp_path):
    name = profile(tmp_path, '[[air.link]]\nsnr_db = 18\nfading = "rayleigh"')
    flags = "--pattern --rounds 600 --frames-per-slot 1 --reference plain --no-crc-fallback"
    run(tmp_path, f"testbed {name} {flags} --stats s.json --log log --idle 1")
    stats = read_json(tmp_path / "s.json")
    direct, relayed = stats["links"]
    assert stats["rounds"] == 600 and direct["symbols"] == 600 * 511
    # The rate of one fade has a standard deviation of 0.075 here, and its SNR one of 100%.
    assert direct["ser"] == pytest.approx(relay_ser(FrameFormat(), 18), abs=4 * 0.075 / 600**0.5)
    assert direct["snr_db"] == pytest.approx(18, abs=0.8)
    assert stats["combined"]["ser"] < direct["ser"] / 3 < relayed["ser"]
    rounds = [record for record in read_log(tmp_path / "log") if record["kind"] == "round"]
    logged = sum(r["links"][0]["symbol_errors"] for r in rounds if r["links"][0])
    assert logged + 511 * (600 - direct["bursts"]) == direct["symbol_errors"]


def test_mishaps_are_reported_and_a_vanished_source_leaves_a_listed_hole(tmp_path):
    faults = [("late", "relay1", 3), ("overflow", "destination", 12), ("vanish", "source", 30)]
    text = '[[air.fault]]\nkind = "{}"\nnode = "{}"\nafter_bursts = {}\n'
    name = profile(tmp_path, "".join(text.format(*fault) for fault in faults))
    (tmp_path / "in").write_bytes(some_bytes(100_000))
    line = f"testbed {name} --input in --output out --keep kept --idle 0.5"
    report = run(tmp_path, line, status=1)[0].decode()
    stats = {path.stem: read_json(path) for path in (tmp_path / "kept").glob("*.json")}
    assert stats["relay1"]["radio"]["late"] and re.search(r"relay1: radio: .*guard_s = ", report)
    assert stats["destination"]["radio"]["overflow"] == 1
    assert stats["source"]["radio"]["lost"] == 1 and "unplugged" in stats["source"]["shortfall"]
    assert stats["destination"]["missing"][-1][1] == 100_000 and "was stopped" not in report
    assert (tmp_path / "out").read_bytes()[:1000] == some_bytes(100_000)[:1000]


def test_a_network_that_hears_nothing_still_ends(tmp_path):
    name = profile(tmp_path, "[[air.link]]\nsnr_db = -40")
    report = run(tmp_path, f"testbed {name} --pattern --rounds 2 --idle 0.2", status=1)[0]
    assert b"destination was stopped" in report


def test_a_node_that_cannot_start_stops_the_testbed(tmp_path):
    (tmp_path / "in").write_bytes(b"data")
    line = f"testbed {profile(tmp_path, '')} --input in --output absent/out"
    output, errors = run(tmp_path, line, status=2)
    report = output.decode()
    assert "absent/out: No such file" in errors and "source:" not in report
    assert not any(is_alive(pid) for pid in re.findall(r"process (\d+)", report))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_testbed_that_is_stopped_leaves_whole_files_and_no_process(tmp_path, start, number):
    line = f"testbed {profile(tmp_path, '')} --pattern --keep . --record air.sigmf-meta"
    testbed = start(line)
    wait_until(lambda: count_in(tmp_path / "destination.jsonl", ROUND) or testbed.process.poll())
    testbed.process.send_signal(number)
    testbed.ends_with(0 if number == signal.SIGINT else -number)
    wait_until(lambda: not any(map(is_alive, pids(testbed).values())))
    for name in pids(testbed):
        assert list(read_log(tmp_path / f"{name}.jsonl"))[-1]["kind"] == "end"
    bursts = sum(read_json(tmp_path / "destination.json")["bursts"])
    assert 0 < bursts <= len(read_json(tmp_path / "air.sigmf-meta")["annotations"])
    run(tmp_path, "destination --pattern --radio file:air.sigmf-meta")


def test_nodes_start_in_any_order_and_start_again(tmp_path, start):
    (tmp_path / "in").write_bytes(some_bytes(60_000))
    source = start(f"source {AIR} --input in --repeat 0 --log sent")
    medium = start("air --endpoint ipc://air --speed 1")
    relay = start(f"relay {AIR} --log heard")
    wait_until(lambda: count_in(tmp_path / "heard", '"heard"') >= 2)
    destination = start(f"destination {AIR} --output out --log log --idle 0")
    wait_until(lambda: count_in(tmp_path / "log", ROUND) >= 2)
    for node in (source, relay):
        node.process.kill()
    assert destination.process.poll() is None
    relay = start(f"relay {AIR}").wait_for("listening")
    source = start(f"source {AIR} --input in --repeat 0")
    destination.ends_with(0)
    assert (tmp_path / "out").read_bytes() == some_bytes(60_000)
    for program in (source, relay, medium):
        program.process.terminate()
        program.ends_with(0)


def test_sigterm_silences_a_source_that_has_bursts_queued(tmp_path, start):
    (tmp_path / "in").write_bytes(some_bytes(1_000_000))
    start("air --endpoint ipc://air --speed 1")
    destination = start(f"destination {AIR} --output out --log log --idle 0.5 --stats s.json")
    destination.wait_for("listening")
    source = start(f"source {AIR} --input in --log sent")
    wait_until(lambda: count_in(tmp_path / "log", ROUND) >= 2)
    source.process.terminate()
    source.ends_with(1)
    destination.ends_with(1)
    assert "stopped before everything was sent" in source.text
    assert read_json(tmp_path / "s.json")["bursts"][0] < count_in(tmp_path / "sent", '"sent"') / 2


def test_a_waiting_source_keeps_the_others_running(tmp_path, start):
    line = f"testbed {profile(tmp_path, '')} --input - --output out --log log --idle 0.5"
    testbed = start(line, stdin=subprocess.PIPE)
    wait_until(lambda: count_in(tmp_path / "log", ROUND) >= 10 or testbed.process.poll())
    testbed.process.communicate(b"at last")
    testbed.ends_with(0)
    assert (tmp_path / "out").read_bytes() == b"at last" and ALL_BY_THEMSELVES in testbed.text


DATAGRAMS = [b"", b"x", some_bytes(107), some_bytes(5000)]


def test_udp_datagrams_arrive_one_at_a_time(tmp_path, start):
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        ours.settimeout(PATIENCE_S)
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            theirs = probe.getsockname()
        ports = f"--input udp://:{theirs[1]} --output udp://127.0.0.1:{ours.getsockname()[1]}"
        # The relay hears nothing, so that each round has to be closed by the clock.
        name = profile(tmp_path, '[[air.link]]\ntx = "source"\nrx = "destination"')
        testbed = start(f"testbed {name} {ports} --idle 0").wait_for("sending")
        for datagram in DATAGRAMS:
            ours.sendto(datagram, theirs)
            assert ours.recv(0xFFFF) == datagram
    testbed.process.terminate()
    testbed.ends_with(0)


def test_zeromq_messages_arrive_in_order(tmp_path, start, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path has to be short
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as push,
        context.socket(zmq.PULL) as pull,
    ):
        pull.rcvtimeo, push.linger = 1000 * PATIENCE_S, 0
        pull.bind("ipc://out")
        push.connect("ipc://in")
        line = f"testbed {profile(tmp_path, '')} --input zmq:ipc://in --output zmq:ipc://out"
        testbed = start(f"{line} --stats s.json")
        for datagram in 5 * DATAGRAMS:
            push.send(datagram)
        assert [pull.recv() for _ in range(20)] == 5 * DATAGRAMS
    testbed.process.terminate()
    testbed.ends_with(0)
    assert read_json(tmp_path / "s.json")["datagrams"] == 20

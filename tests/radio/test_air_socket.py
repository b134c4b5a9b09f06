# SPDX-License-Identifier: GPL-3.0-or-later
"""The air as a server: garbage, slow and dead nodes, restarts, its clock and its command."""

import contextlib
import json
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from radio_bench import PATIENCE_S, Bench, finish, wait_until
from radio_peer import tone

from gdmrelay.radio import Events, RadioSettings, open_radio
from gdmrelay.radio.air import wire
from gdmrelay.radio.air.client import AirClient
from gdmrelay.radio.air.medium import Medium
from gdmrelay.radio.air.members import Members
from gdmrelay.radio.air.server import Air
from gdmrelay.radio.air.settings import AirSettings
from gdmrelay.radio.air.wire import Hello, Kind, Message, WireError

AIR_COMMAND = [sys.executable, "-m", "gdmrelay", "air"]


@contextlib.contextmanager
def raw_socket(kind=zmq.DEALER):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE_S
        yield socket


def assert_carries_a_burst(bench):
    heard = bench.observe()
    finish(bench.peer("source", "air:", send=1, length=1234))
    wait_until(lambda: any(abs(burst["length"] - 1234) < 8 for burst in heard.found))
    assert bench.thread.is_alive()


def test_version_1_messages_still_read():
    lines = (Path(__file__).parents[1] / "data" / "air_messages_v1.hex").read_text().split()
    hello, burst = (Message.decode(bytes.fromhex(line)) for line in lines)
    assert Hello.decode(hello.payload) == Hello("relay1", 1e6, transmits=True, pid=7, host="lab")
    assert (burst.kind, burst.time_s, list(burst.samples())) == (Kind.BURST, 1.5, [1, -0.5j])


@given(st.binary(max_size=80), st.booleans())
def test_parser_raises_only_its_own_error(data, plausible):
    with contextlib.suppress(WireError):
        message = Message.decode(b"GAIR\1\0\1\0" * plausible + data)
        assert np.isfinite([message.time_s, message.now_s]).all()
        assert message.text().isprintable()
        message.samples()


@given(
    st.dictionaries(
        st.sampled_from([*Hello.__dataclass_fields__, "other"]),
        st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just([10**400]),
        max_size=2,
    )
)
def test_absurd_hello_is_refused_or_sane(fields):
    with contextlib.suppress(WireError):
        hello = Hello.decode(json.dumps({"name": "a", "sample_rate": 1e6} | fields).encode())
        assert 1e3 <= hello.sample_rate <= 1e9 and hello.name.isascii() and hello.pid > 0


def fuzzed_messages(rng, air, count):
    """Messages that get past the first checks, with values from the edges of their ranges."""
    for _ in range(count):
        soon_s = air.now_s + rng.uniform(0, 0.05)
        times = [soon_s] * 8 + [0, -1, -1e10, 1e10, 1e300, np.nan, np.inf, 3000]
        kind = rng.choice([1, 1, 2, 2, 2, 3, 3, 4, 5, 6, 7, 16, 19, 0, 999])
        if kind == Kind.HELLO:
            flags = ("transmits", "receives", "listening", "device", "eager")
            hello = {flag: bool(rng.integers(2)) for flag in flags} | {
                "name": rng.choice(["fuzz", "fuzz", "other", "", "\n"]),
                "sample_rate": rng.choice([1e6, 1e6, 4e3, 3.3e5, 2e7, 1e9, 0]),
                "frequency_hz": rng.choice([0, 915e6, 1, 1e12]),
            }
            payload = json.dumps(hello).encode()
        else:
            value = rng.choice([0, 1, 1, 1, 1e12, 1e38, np.nan])
            payload = np.full(rng.choice([0, 1, 2, 2000]), value, np.float32).tobytes()
        number = int(rng.choice([0, 1, 2**63]))
        data = struct.pack("<4sHHQdd", b"GAIR", 1, kind, number, *rng.choice(times, 2)) + payload
        data = bytearray(data[: rng.integers(len(data))] if rng.random() < 0.05 else data)
        if data and rng.random() < 0.1:
            data[rng.integers(len(data))] = rng.integers(256)
        yield [data, b"more"] if rng.random() < 0.02 else [data]


def test_garbage_on_the_socket_harms_nothing():
    with Bench(patience_s=0.02) as bench:
        with raw_socket() as socket:
            socket.connect(bench.air.endpoint)
            for index, parts in enumerate(
                fuzzed_messages(np.random.default_rng(1), bench.air, 3000)
            ):
                socket.send_multipart(parts)
                if index % 20 == 0:
                    time.sleep(0.003)  # lets the clock step among whatever has got in
            socket.send(Message(Kind.HELLO, payload=Hello("last", 1e6).encode()).encode())
            socket.send(Message(Kind.BYE).encode())
            socket.send(Message(Kind.HELLO, payload=Hello("end", 1e6).encode()).encode())
            wait_until(lambda: bench.logged("end has joined") or not bench.thread.is_alive())
            socket.send(bytes(2 * wire.MAX_MESSAGE_BYTES))
        wait_until(lambda: bench.logged("end has died") or not bench.thread.is_alive())
        assert bench.air.counts["garbage"] > 500 and bench.air.counts["late"] > 0
        assert sum("ignored" in line for line in bench.log) < 15
        object.__setattr__(bench.settings, "patience_s", PATIENCE_S)
        assert_carries_a_burst(bench)


def test_another_version_is_told_so():
    with Bench() as bench, raw_socket() as socket:
        socket.connect(bench.air.endpoint)
        socket.send(struct.pack("<4sHHQdd", b"GAIR", 2, 1, 0, 0, 0))
        assert "version 1 at one end and 2" in Message.decode(socket.recv()).text()


def test_node_survives_a_server_that_is_no_air():
    with raw_socket(zmq.ROUTER) as socket:
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        with open_radio(f"air:tcp://127.0.0.1:{port}", RadioSettings()) as radio:
            socket.send_multipart([socket.recv_multipart()[0], b"HTTP/1.1 400"])
            wait_until(lambda: radio.failure)
            assert "does not speak as the channel emulator does" in radio.failure


def test_a_node_says_that_it_waits_for_the_air(tmp_path):
    said, events = [], Events()
    events.listener = lambda _, message: said.append(message)
    client = AirClient(f"ipc://@{tmp_path}", Hello("early", 1e6), events, PATIENCE_S)
    with contextlib.closing(client):
        wait_until(lambda: said)
    assert said == [f"waiting for `gr-gdmrelay air` at ipc://@{tmp_path}"]
    assert not any(events.counts.values())


def test_a_node_whose_goodbye_is_still_unread_has_left_and_not_died():
    log = []
    medium = Medium(AirSettings(endpoint="tcp://127.0.0.1:*"))
    with contextlib.closing(Members(medium, log.append)) as members:
        with raw_socket() as socket:
            socket.connect(members.endpoint)
            socket.send(Message(Kind.HELLO, payload=Hello("relay", 1e6).encode()).encode())
            wait_until(lambda: members.serve(0.1) or members.all())
            socket.linger = 1000 * PATIENCE_S
            socket.send(Message(Kind.BYE).encode())
        (member,) = members.all()
        wait_until(lambda: members.ping(member) and member.gone)
        wait_until(lambda: members.serve(0.1) or len(log) > 1)
    assert log == ["relay has joined", "relay has left"]


def test_missing_air_and_bad_endpoints_get_their_fix(tmp_path):
    with open_radio(f"air:ipc://@{tmp_path.name}", RadioSettings(timeout_s=0.1)) as radio:
        wait_until(lambda: radio.failure)
        assert "start one with `gr-gdmrelay air`" in radio.failure
    with pytest.raises(ValueError, match="write air:tcp://"):
        open_radio("air:5741", RadioSettings())
    with Bench(endpoint="tcp://127.0.0.1:*") as bench, pytest.raises(OSError, match="a free"):
        Air(type(bench.settings)(endpoint=bench.air.endpoint))


def read_blocks(client, count):
    blocks = [client.read(PATIENCE_S) for _ in range(count)]
    return np.array([(time_s, time_s + len(samples) / 1e6) for time_s, samples in blocks]).T


def test_clock_waits_for_a_consumer_that_lags_within_its_patience():
    with Bench() as bench:
        client, _ = bench.client("slow", receives=True, listening=True)
        wait_until(lambda: bench.air.now_s > 0.15)
        time.sleep(0.3)  # in which an air that did not wait would run on
        assert bench.air.now_s < 0.25
        starts, ends = read_blocks(client, 20)
        assert starts[1:] == pytest.approx(ends[:-1], abs=1e-9) and bench.air.counts["slow"] == 0


def test_slow_consumer_is_noticed_holds_nobody_up_and_recovers():
    with Bench(patience_s=1.0) as bench:
        slow = bench.peer("slow", "air:", listen=True)
        slow.stdout.readline()
        wait_until(lambda: bench.air.now_s > 0.1)
        slow.send_signal(signal.SIGSTOP)
        wait_until(lambda: bench.logged("slow is too slow"))
        object.__setattr__(bench.settings, "patience_s", PATIENCE_S)
        assert_carries_a_burst(bench)
        slow.send_signal(signal.SIGCONT)
        assert "overflow" in slow.stderr.readline()
        finish(bench.peer("source", "air:", send=1))
        until_s = bench.air.now_s + 0.5  # further than the air can get ahead of a reader
        wait_until(lambda: bench.air.now_s > until_s)
        report = finish(slow)
    assert bench.logged("slow has caught up")
    assert [round(burst["length"], -2) for burst in report["found"]] == [4000]


def test_killed_node_does_not_stall_the_clock():
    with Bench() as bench:
        relay = bench.peer("relay", "air:", answer_s=0.01)
        wait_until(lambda: bench.air.now_s > 0.1)
        relay.kill()
        wait_until(lambda: bench.logged("relay has died"))
        assert_carries_a_burst(bench)


def test_node_outlives_a_restart_of_the_air_and_its_clock_never_goes_back():
    with Bench() as bench:
        client, events = bench.client("patient", receives=True, listening=True)
        _, ends = read_blocks(client, 3)
        bench.air.stop()
        bench.thread.join()
        bench.start_air()
        starts, _ = read_blocks(client, 12)
        assert (np.diff([ends[-1] - 1e-9, *starts]) > 0).all() and not events.failure


def test_restarted_node_takes_its_name_over():
    with Bench() as bench:
        _, events = bench.client("relay", receives=True, pid=1)
        wait_until(lambda: bench.logged("relay has joined"))
        bench.client("relay", receives=True, pid=2)
        wait_until(lambda: events.failure)
        assert "give each its own name" in events.failure


def test_burst_longer_than_a_message_arrives_whole():
    with Bench("source") as bench:
        heard = bench.observe()
        length = 2 * wire.MAX_PIECE + 5
        finish(bench.peer("source", "air:", send=1, length=length))
        wait_until(lambda: heard.found)
        assert heard.found[0]["length"] == pytest.approx(length, abs=8)


def test_burst_for_the_past_comes_back_as_late():
    with Bench() as bench:
        client, events = bench.client("source", transmits=True)
        wait_until(lambda: client.now_s > 0.05)
        client.write(tone(100), 0.01)
        wait_until(lambda: events.counts["late"])
        assert events.worst_late_s >= 0.04 and bench.air.counts["bursts"] == 0


def test_command_keeps_to_its_speed_and_ends_on_sigterm():
    command = [*AIR_COMMAND, "--endpoint", "tcp://127.0.0.1:*", "--speed", "0.2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as air:
        try:
            endpoint = air.stdout.readline().split("air:")[-1].strip()
            started = time.monotonic()
            client = AirClient(endpoint, Hello("node", 1e6), Events(), PATIENCE_S)
            wait_until(lambda: client.now_s >= 0.1)
            assert time.monotonic() - started > 0.39  # the first step of 0.02 s takes no time
            client.close()
        finally:
            air.terminate()
        assert "0 bursts in" in air.stdout.read() and air.wait() == 0

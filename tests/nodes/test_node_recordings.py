# SPDX-License-Identifier: GPL-3.0-or-later
"""The three programs, one after another, through recordings."""

import subprocess

import numpy as np
import pytest
from node_tools import count_in, read_json, run, some_bytes, wait_until

from gdmrelay.link.burst import Header
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.link.schedule import Network
from gdmrelay.node.log import read_log
from gdmrelay.node.log_plot import draw_history, read_history

NETWORK = Network(relays=2, frames_per_slot=4)
FLAGS = "--relays 2 --frames-per-slot 4"
DATA = some_bytes(4000)  # 38 packets in 10 rounds
ROUND_BYTES = 4 * 107


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    """What the source, a relay and a second hop transmit for two passes over DATA."""
    folder = tmp_path_factory.mktemp("sent")
    (folder / "in").write_bytes(DATA)
    run(folder, f"source {FLAGS} --radio file:0.cf32 --input in --repeat")
    run(folder, f"relay {FLAGS} --id 1 --radio file:0.cf32 --tx-radio file:1.cf32")
    run(folder, f"relay {FLAGS} --id 2 --listen 1 --radio file:1.cf32 --tx-radio file:2.cf32")
    files = [np.fromfile(folder / f"{slot}.cf32", np.complex64) for slot in range(3)]
    return np.array([np.pad(file, (0, len(files[2]) - len(file))) for file in files])


def antenna(folder, streams, silent_rounds=(), noise=0.003):
    total = np.sum(streams, axis=0)
    starts_s = np.cumsum([0] + [NETWORK.round_s(2 if n % 10 == 9 else 4) for n in range(20)])
    edges = np.round((starts_s + NETWORK.slot_guard_s() / 2) * NETWORK.sample_rate).astype(int)
    for number in silent_rounds:
        total[edges[number] : edges[number + 1]] = 0
    parts = noise * np.random.default_rng(1).standard_normal(2 * len(total))
    (total + parts.view(complex)).astype(np.complex64).tofile(folder / "air.cf32")


def receive(folder, more="", status=0):
    line = f"destination {FLAGS} --radio file:air.cf32 --output out --stats stats.json {more}"
    return run(folder, line, status=status)[1], read_json(folder / "stats.json")


def test_slots_follow_each_other_and_never_overlap(sent):
    on_air = np.abs(sent) > 0
    assert on_air.sum(axis=0).max() == 1
    assert max(np.abs(sent.real).max(), np.abs(sent.imag).max()) <= 1
    slot_samples = NETWORK.slot_s() * NETWORK.sample_rate
    assert np.diff(on_air.argmax(axis=1)) == pytest.approx(slot_samples, abs=1)


def test_an_echo_and_a_tone_are_undone_and_the_delay_spread_is_shown(tmp_path, sent):
    echo = 0.7j * np.roll(sent[0], 5 * NETWORK.burst_format.samples_per_symbol)
    spread = pytest.approx(5 * 0.7 / (1 + 0.7**2), abs=0.1)
    antenna(tmp_path, [sent[0], echo, sent[1], 0.2 * np.exp(0.3j * np.arange(len(echo)))])
    messages, stats = receive(tmp_path, "--log log")
    assert [link["packet_errors"] for link in stats["links"][:2]] == [0, 0]
    assert [link["delay_spread"] for link in stats["links"]] == [
        spread,
        pytest.approx(0, abs=0.1),
        None,
    ]
    assert f"{stats['links'][0]['delay_spread']:.2f}" in messages
    direct, *_ = draw_history(read_history(tmp_path / "log")).axes[2].lines
    assert list(direct.get_ydata()) == [spread] * stats["rounds"]

    _, stats = receive(tmp_path, "--no-equalizer")
    assert [link["packet_errors"] > 0 for link in stats["links"][:2]] == [True, False]
    relay = f"relay {FLAGS} --id 1 --radio file:air.cf32 --tx-radio file:1.cf32 --stats stats.json"
    run(tmp_path, f"{relay} --no-cancel-tones")
    assert read_json(tmp_path / "stats.json")["snr_db"] < 10


@pytest.mark.parametrize("slots", [(0, 1, 2), (0,), (1,), (2,)])
def test_any_one_link_is_enough(tmp_path, sent, slots):
    antenna(tmp_path, sent[list(slots)])
    messages, stats = receive(tmp_path, "--quiet")
    assert (tmp_path / "out").read_bytes() == DATA
    assert stats["bursts"] == [10 * (slot in slots) for slot in range(3)]
    assert (stats["packets_ok"], stats["packets_lost"], messages) == (38, 0, "")


def test_holes_and_a_lost_end_are_listed(tmp_path, sent):
    antenna(tmp_path, sent, silent_rounds=[2, *range(8, 20)])
    messages, stats = receive(tmp_path, status=1)
    expected = bytearray(DATA[: 8 * ROUND_BYTES].ljust(len(DATA), b"\0"))
    expected[2 * ROUND_BYTES : 3 * ROUND_BYTES] = bytes(ROUND_BYTES)
    assert (tmp_path / "out").read_bytes() == expected
    assert stats["missing"] == [[856, 1284], [3424, 4000]] and stats["packets_lost"] == 10
    assert "missing bytes: 856-1283, 3424-3999" in messages


def test_a_repeat_fills_the_holes(tmp_path, sent):
    antenna(tmp_path, sent, silent_rounds=[0, 2, 9, 11, 13])
    assert receive(tmp_path)[1]["rounds_missed"] == 5
    assert (tmp_path / "out").read_bytes() == DATA


def test_a_relay_forwards_neither_its_echo_nor_another_relay(tmp_path, sent):
    antenna(tmp_path, sent)
    run(tmp_path, f"relay {FLAGS} --radio file:air.cf32 --tx-radio file:again.cf32 --stats s.json")
    again = np.fromfile(tmp_path / "again.cf32", np.complex64)
    assert read_json(tmp_path / "s.json")["forwarded"] == 20
    assert not (np.abs(again) * np.abs(sent[0] + sent[2])[: len(again)]).any()


def test_a_relay_with_another_schedule_falls_silent(tmp_path, sent):
    antenna(tmp_path, sent[:1])
    line = f"relay {FLAGS} --id 2 --guard 0.02 --radio file:air.cf32 --tx-radio file:again.cf32"
    assert "same --relays and --guard" in run(tmp_path, line, status=1)[1]


def test_samples_lost_without_a_trace_do_not_silence_a_relay(tmp_path, sent):
    end = round((NETWORK.round_s() + NETWORK.slot_s() + 0.003) * NETWORK.sample_rate)
    antenna(tmp_path, [np.delete(sent[0], slice(end, end + 30_000))])
    line = f"relay {FLAGS} --id 2 --radio file:air.cf32 --tx-radio file:again.cf32 --stats s.json"
    run(tmp_path, line)
    assert read_json(tmp_path / "s.json")["out_of_step"] == 0


@pytest.mark.parametrize(
    ("flags", "words", "counter"),
    [
        ("--network-id 7", "no packet", "other_network"),
        ("--order 8", "frame format", "other_format"),
    ],
)
def test_another_network_delivers_nothing(tmp_path, sent, flags, words, counter):
    antenna(tmp_path, sent)
    messages, stats = receive(tmp_path, flags, status=1)
    assert words in messages and stats["receiver"][counter] == 60
    assert stats["bursts"] == [0, 0, 0] and not (tmp_path / "out").exists()


def test_a_file_is_never_measured_as_the_pattern(tmp_path, sent):
    antenna(tmp_path, sent)
    line = f"destination {FLAGS} --radio file:air.cf32 --pattern --stats stats.json"
    messages = run(tmp_path, line, status=2)[1]
    assert "the source sends a file" in messages and "e-01" not in messages


@pytest.mark.parametrize(
    ("size", "flags"),
    [(0, ""), (107, ""), (300, "--order 2 --frame-len 2"), (70_000, "--frame-len 65536")],
)
def test_the_smallest_and_largest_transfers_and_frames(tmp_path, size, flags):
    (tmp_path / "in").write_bytes(some_bytes(size))
    run(tmp_path, f"source --radio file:s.cf32 --input in {flags}")
    run(tmp_path, f"relay --radio file:s.cf32 --tx-radio file:r.cf32 --forward intact {flags}")
    run(tmp_path, f"destination --radio file:r.cf32 --output out {flags}")
    assert (tmp_path / "out").read_bytes() == some_bytes(size)


def test_standard_input_reaches_standard_output(tmp_path):
    run(tmp_path, "source --radio file:s.cf32 --input -", stdin=DATA)
    assert run(tmp_path, "destination --radio file:s.cf32 --output -")[0] == DATA


def test_a_recording_replays_to_the_same_result(tmp_path, sent):
    antenna(tmp_path, sent, silent_rounds=range(6, 20), noise=0.14)
    _, first = receive(tmp_path, "--record again.sigmf-meta --log first.jsonl", status=1)
    _, second = receive(tmp_path, "--radio file:again.sigmf-meta --log second.jsonl", status=1)
    assert 0 < first["links"][0]["packet_errors"] < first["links"][0]["packets"]
    assert first | {"config": None} == second | {"config": None}
    assert (
        list(read_log(tmp_path / "first.jsonl"))[1:]
        == list(read_log(tmp_path / "second.jsonl"))[1:]
    )
    assert len(read_json(tmp_path / "again.sigmf-meta")["annotations"]) == 18


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("source --input in", "give --radio"),
        ("source --radio file:s.cf32 --input absent", "No such file"),
        ("source --radio file:s.cf32 --pattern", "fill the disk"),
        ("source --radio file:in --input in", "both name"),
        ("source --radio file:s.cf32 --input udp://nowhere", "udp://HOST:PORT"),
        ("source --radio file:s.cf32 --input in --stats absent/s.json", "No such file"),
        ("relay --radio air: --id 2", "--relays 2"),
        ("relay --radio file:in,format=cf32 --tx-radio air:", "cannot time"),
        ("destination --radio file:absent.cf32 --output in", "absent.cf32"),
        ("destination --radio air: --output out --reliability average", "--relay-ser"),
        ("destination --radio air: --pattern --set network.gaurd_s=1", "did you mean guard_s"),
    ],
)
def test_bad_usage_names_the_cure_and_destroys_nothing(tmp_path, line, words):
    (tmp_path / "in").write_bytes(DATA)
    assert words in run(tmp_path, line, status=2)[1]
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
    assert (tmp_path / "in").read_bytes() == DATA


def test_a_reader_that_is_stuck_or_gone_does_not_hold_the_destination(tmp_path, start):
    (tmp_path / "in").write_bytes(some_bytes(100_000))  # more than a pipe holds
    run(tmp_path, "source --radio file:s.ci8 --input in")
    line = "destination --radio file:s.ci8 --output - --log log"
    stuck = start(line, stdout=subprocess.PIPE)
    wait_until(lambda: count_in(tmp_path / "log", '"round"') > 80)
    stuck.process.terminate()
    stuck.ends_with(1)
    assert "end" in [record["kind"] for record in read_log(tmp_path / "log")]
    gone = start(line, stdout=subprocess.PIPE)
    gone.process.stdout.close()
    gone.process.stdout = None
    gone.ends_with(1)


def test_a_header_that_claims_a_huge_burst_is_neither_forwarded_nor_counted(tmp_path, sent):
    frames = np.ones((300, 512), np.complex64)
    forged = BurstTransmitter(NETWORK.burst_format).send(Header(2**31, 0, 300, True), frames)
    forged[3000:] = 0
    antenna(tmp_path, [np.concatenate([forged, sent[0]])])
    run(tmp_path, f"relay {FLAGS} --radio file:air.cf32 --tx-radio file:again.cf32 --stats s.json")
    assert read_json(tmp_path / "s.json")["forwarded"] == 20
    assert receive(tmp_path)[1]["combined"] == {"packets": 38, "packet_errors": 0, "per": 0}

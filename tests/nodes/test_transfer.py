# SPDX-License-Identifier: GPL-3.0-or-later
"""Senders and collectors, joined by a link that loses the packets a test chooses."""

import itertools
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from node_tools import some_bytes

from gdmrelay.link.packets import MAX_MESSAGE_LEN, Packet
from gdmrelay.link.transfer.base import MAX_BYTES, Kind, Label
from gdmrelay.link.transfer.collecting import FileCollector
from gdmrelay.link.transfer.datagrams import DatagramCollector, DatagramSender
from gdmrelay.link.transfer.pattern import PatternCollector, PatternSender, pattern_packets
from gdmrelay.link.transfer.ranges import Ranges
from gdmrelay.link.transfer.sending import open_sender
from gdmrelay.phy.frame import FrameFormat

FMT = FrameFormat()
CHUNK = 107


def all_packets(sender):
    packets = []
    while not sender.finished:
        packets += sender.take(0, 5, 1.0)
    sender.close()
    return packets + [mark for mark in [sender.mark()] if mark]


def file_packets(folder, data, repeat=1):
    (folder / "in").write_bytes(data)
    return all_packets(open_sender(FMT, folder / "in", repeat))


def stream_packets(data):
    reader, writer = os.pipe()
    os.write(writer, data)
    os.close(writer)
    packets = all_packets(open_sender(FMT, f"/dev/fd/{reader}"))
    os.close(reader)
    return packets


def collect(path, packets):
    collector = FileCollector(FMT, path)
    for packet in packets:
        collector.put([packet])
    collector.close()
    return collector


def collect_through_pipe(packets):
    reader, writer = os.pipe()
    got = []
    with open(reader, "rb") as pipe:
        thread = threading.Thread(target=lambda: got.append(pipe.read()))
        thread.start()
        collector = collect(f"/dev/fd/{writer}", packets)
        os.close(writer)
        thread.join()
    return collector, got[0]


def zeroed(data, holes):
    data = bytearray(data)
    for start, end in holes:
        data[start:end] = bytes(end - start)
    return bytes(data)


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 12))), st.integers(0, 80))
def test_ranges_behave_as_a_set(runs, size):
    ranges, members = Ranges(), set()
    for start, length in runs:
        new = set(range(start, start + length))
        assert ranges.add(start, start + length) == bool(new - members)
        members |= new
    holes = ranges.holes(size)
    assert [n for hole in holes for n in range(*hole)] == sorted(set(range(size)) - members)
    assert all(one[1] < other[0] for one, other in itertools.pairwise(holes))
    assert ranges.prefix == min(set(range(100)) - members)


@pytest.mark.parametrize("size", [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 20 * CHUNK])
def test_a_file_of_any_size_arrives(tmp_path, size):
    (tmp_path / "out").write_bytes(some_bytes(5000, 2))
    packets = file_packets(tmp_path, some_bytes(size))
    collector = collect(tmp_path / "out", packets)
    assert (tmp_path / "out").read_bytes() == some_bytes(size)
    assert len(packets) == max(1, -(-size // CHUNK)) == collector.summary()["packets_ok"]
    assert collector.complete and collector.shortfall() is None


@given(lost=st.sets(st.integers(0, 9), max_size=9), through_pipe=st.booleans())
def test_what_arrives_keeps_its_offset_and_the_rest_is_listed(tmp_path_factory, lost, through_pipe):
    folder, data = tmp_path_factory.mktemp("holes"), some_bytes(1000)
    packets = [p for p in file_packets(folder, data) if p.seq not in lost]
    if through_pipe:
        collector, got = collect_through_pipe(packets)
    else:
        collector, got = collect(folder / "out", packets), (folder / "out").read_bytes()
    summary = collector.summary()
    assert got == zeroed(data, [(n * CHUNK, min(1000, (n + 1) * CHUNK)) for n in lost])
    assert got == zeroed(data, summary["missing"])
    assert (summary["packets_ok"], summary["packets_lost"]) == (10 - len(lost), len(lost))
    assert (collector.shortfall() is None) == (not lost)


def test_lost_last_packets_are_named(tmp_path):
    collector = collect(tmp_path / "out", file_packets(tmp_path, some_bytes(1000))[:8])
    assert "missing bytes: 856-999" in collector.shortfall()


def test_a_repeat_fills_the_holes_even_in_a_pipe(tmp_path):
    packets = file_packets(tmp_path, some_bytes(1000), repeat=2)
    collector, got = collect_through_pipe(packets[1:10:2] + packets[10::2])
    assert got == some_bytes(1000)
    assert collector.summary()["packets_ok"] == 10


def test_a_source_that_starts_again_fills_holes_and_another_file_does_not(tmp_path):
    first = file_packets(tmp_path, some_bytes(1000))[:4]
    other = file_packets(tmp_path, some_bytes(1000, seed=2))
    assert not collect(tmp_path / "out", first + other).complete
    assert (tmp_path / "out").read_bytes() == zeroed(some_bytes(1000), [(4 * CHUNK, 1000)])
    assert collect(tmp_path / "out", first + file_packets(tmp_path, some_bytes(1000))).complete


def test_a_file_that_changes_while_it_is_sent_is_noticed(tmp_path):
    (tmp_path / "in").write_bytes(some_bytes(1000))
    sender = open_sender(FMT, tmp_path / "in")
    (tmp_path / "in").write_bytes(some_bytes(1000, seed=2))
    assert "checksum" in collect(tmp_path / "out", all_packets(sender)).shortfall()
    sender = open_sender(FMT, tmp_path / "in")
    (tmp_path / "in").write_bytes(b"")
    with pytest.raises(OSError, match="shorter"):
        all_packets(sender)


def test_the_output_is_untouched_if_nothing_arrives(tmp_path):
    (tmp_path / "old").write_bytes(b"precious")
    assert "no packet" in collect(tmp_path / "old", []).shortfall()
    collect(tmp_path / "new", [])
    assert (tmp_path / "old").read_bytes() == b"precious"
    assert not (tmp_path / "new").exists()


def test_a_full_disk_is_named(tmp_path):
    with pytest.raises(OSError, match="No space left on device: '/dev/full'"):
        collect("/dev/full", file_packets(tmp_path, b"data"))


@pytest.mark.parametrize("size", [0, 1000])
def test_a_stream_arrives(size):
    collector, got = collect_through_pipe(stream_packets(some_bytes(size)))
    assert got == some_bytes(size)
    assert collector.complete and collector.shortfall() is None


def test_a_stream_knows_its_holes_and_a_lost_end():
    packets = stream_packets(some_bytes(1000))
    collector, got = collect_through_pipe(packets[:2] + packets[3:9] + packets[10:])
    assert collector.missing() == [(214, 321), (963, 1000)]
    assert got == zeroed(some_bytes(1000), collector.missing())
    assert collector.summary()["packets_lost"] == 2
    assert "856-end" in collect_through_pipe(packets[:8])[0].shortfall()


def test_a_stream_that_starts_again_is_added_at_the_end():
    collector, got = collect_through_pipe(stream_packets(b"one ")[:-1] + stream_packets(b"two"))
    assert got == b"one two"
    assert "earlier stream" in collector.shortfall()


def test_a_pipe_cannot_be_repeated_and_a_folder_cannot_be_sent(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="regular file"):
        open_sender(FMT, tmp_path / "pipe", 2)
    with pytest.raises(ValueError, match="folder"):
        open_sender(FMT, tmp_path)


@given(
    st.lists(
        st.tuples(
            st.integers(0, 2**32 - 1) | st.integers(0, 3),
            st.sampled_from([Kind.FILE, Kind.STREAM, Kind.STREAM_END]),
            st.integers(0, 1),
            st.integers(0, 400) | st.integers(MAX_BYTES + 1, 2**40 - 1),
            st.sampled_from([0, 5, CHUNK]),
        )
    )
)
def test_absurd_labels_harm_nothing(tmp_path_factory, fields):
    path = tmp_path_factory.mktemp("absurd") / "out"
    packets = [Packet(seq, Label(*label).pack() + b"x" * size) for seq, *label, size in fields]
    collector = collect(path, packets)
    assert not path.exists() or path.stat().st_size <= (400 + CHUNK) * len(fields)
    assert collector.summary()["packets_ok"] <= len(fields)


def datagram_packets(datagrams):
    waiting = list(datagrams)

    def receive(_):
        if not waiting:
            raise EOFError
        return waiting.pop(0)

    return all_packets(DatagramSender(FMT, receive))


@given(st.lists(st.binary(max_size=400), min_size=1, max_size=8), st.sets(st.integers(1, 20)))
def test_a_datagram_arrives_whole_or_not_at_all(datagrams, lost):
    *packets, mark = datagram_packets(datagrams)
    got = []
    collector = DatagramCollector(FMT, lambda datagram: got.append(datagram) is None)
    collector.put([p for p in packets if p.seq not in lost] + [mark])
    owners = np.cumsum([p.first for p in packets]) - 1
    hit = [owners[p.seq] for p in packets if p.seq in lost]
    assert got == [datagram for n, datagram in enumerate(datagrams) if n not in hit]
    assert collector.summary()["packets_lost"] == len(hit)
    assert (collector.shortfall() is None) == (not hit)


def test_a_datagram_that_is_too_long_costs_only_itself():
    packets = datagram_packets([bytes(MAX_MESSAGE_LEN + 1), b"next"])
    assert [p.payload[9:] for p in packets] == [b"next", b""]


def test_the_wrong_kind_of_content_is_an_error_that_names_the_flag(tmp_path):
    with pytest.raises(ValueError, match="a file, which needs --output"):
        PatternCollector(FMT).put(file_packets(tmp_path, b"data"))
    with pytest.raises(ValueError, match="needs --pattern"):
        collect(tmp_path / "out", PatternSender(FMT).take(0, 1, 0))
    with pytest.raises(ValueError, match="same version"):
        collect(tmp_path / "out", [Packet(0, b"plain bytes from a packet framer")])


def test_the_pattern_uses_every_symbol_alike():
    symbols = np.concatenate([PatternCollector(FMT).expected(n, 8) for n in range(50)])
    data = symbols[:, 64:490]  # between the label and the CRC
    shares = np.bincount(data.ravel()) / data.size
    assert np.abs(shares - 0.25).max() < 5 * np.sqrt(0.25 * 0.75 / data.size)


def test_payloads_of_version_1_stay_as_they_are(tmp_path):
    frozen = Path(__file__).parents[1] / "data" / "payloads_v1.hex"
    file, pattern, stream, end, datagram = map(bytes.fromhex, frozen.read_text().split())
    assert file_packets(tmp_path, b"hello")[0].payload == file
    assert pattern_packets(7, 1, CHUNK)[0].payload == pattern
    collector, got = collect_through_pipe([Packet(0, stream), Packet(1, end)])
    assert got == b"hello" and collector.complete
    delivered = []
    DatagramCollector(FMT, delivered.append).put([Packet(0, datagram)])
    assert delivered == [b"hello"]

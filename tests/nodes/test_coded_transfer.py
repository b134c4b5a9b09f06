# SPDX-License-Identifier: GPL-3.0-or-later
"""Files, streams and datagrams in coded packets, whose labels are short."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from node_tools import some_bytes

from gdmrelay import CODES, FrameFormat, Network, PacketFormat
from gdmrelay.link.packets import Packet
from gdmrelay.link.transfer.collecting import FileCollector
from gdmrelay.link.transfer.datagrams import DatagramCollector, DatagramSender
from gdmrelay.link.transfer.labels import Kind, Label, Piece, labels_for
from gdmrelay.link.transfer.pattern import PatternSender
from gdmrelay.link.transfer.sending import StreamSender, open_sender

FMT = FrameFormat()
LAYOUT, CHUNK = PacketFormat(FMT, "1/2"), 55
FROZEN = Path(__file__).parents[1] / "data/payloads_v2.hex"
PIECES = [
    Piece(Label(Kind.FILE, 0x123456, 1000), None),
    Piece(Label(Kind.FILE, 0x123456, 1000), 18, b"the file's"),
    Piece(Label(Kind.STREAM, 0x56, 55), 1, b"near"),
    Piece(Label(Kind.STREAM, 0x56, 2**34 + 5), 1, b"far"),
    Piece(Label(Kind.STREAM_END, 0x56, 2**34 + 8), 1),
    Piece(Label(Kind.DATAGRAM, 0x57), 9, b"piece", False, True),
    Piece(Label(Kind.DATAGRAM_MARK, 0x57), 10),
    Piece(Label(Kind.PATTERN), 3, b"pattern"),
]


def all_packets(sender):
    packets = []
    while not sender.finished:
        packets += sender.take(0, 5, 0.1)
    packets += [sender.mark()] * sender.closes_with_marks
    sender.close()
    return sender.packet_format.decode(sender.packet_format.encode(packets))


def file_packets(folder, data, layout=LAYOUT):
    (folder / "in").write_bytes(data)
    return all_packets(open_sender(layout, folder / "in"))


def stream_packets(data, tag=7, start=0):
    reading, writing = os.pipe()
    os.write(writing, data), os.close(writing)
    sender = StreamSender(LAYOUT, reading)
    sender._tag, sender.bytes_taken = tag, start
    return all_packets(sender)


def collect(folder, packets):
    collector = FileCollector(FMT, folder / "out")
    collector.follow("1/2")
    collector.put(packets)
    collector.close()
    return collector, (folder / "out").read_bytes()


@pytest.mark.parametrize("code", CODES[1:])
def test_headers_and_crc_take_at_most_15_percent(code):
    network = Network(code=code)
    sender = PatternSender(network.packet_format)
    sender.take(0, count := network.slot_frames // network.frames_per_packet, 0)
    assert 8 * sender.bytes_taken >= 0.85 * count * network.packet_format.codec.ldpc.k


def test_the_frozen_labels_are_still_written_and_read():
    lines = [line.split() for line in FROZEN.read_text().splitlines()]
    packets = [Packet(int(s, 16), bytes.fromhex(p), f[0] == "1", f[1] == "1") for s, f, p in lines]
    labels = labels_for(LAYOUT)
    assert list(map(labels.write, PIECES)) == packets
    for packet, piece in zip(packets, PIECES, strict=True):
        label, _, data, *_ = labels.read(packet, *Kind)
        assert (label.kind, label.number, data) == (
            piece.label.kind,
            piece.label.number,
            piece.data,
        )


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([0, 1, 54, 55, 56, 550, 571]), st.sets(st.integers(0, 11)), st.booleans())
def test_a_lost_packet_costs_its_own_bytes_only(tmp_path, size, lost, stream):
    data = some_bytes(size)
    *packets, closing = stream_packets(data) if stream else file_packets(tmp_path, data)
    kept = [packet for n, packet in enumerate(packets) if n not in lost]
    collector, written = collect(tmp_path, [*kept, closing])
    holes = {n - (not stream) for n in lost} & set(range(-(-size // CHUNK)))
    assert written == bytes(0 if n // CHUNK in holes else byte for n, byte in enumerate(data))
    assert collector.summary()["packets_lost"] == len(holes)
    assert collector.bytes_delivered == size - written.count(0)
    assert collector.complete == (collector.shortfall() is None) == (not holes)


def test_a_file_without_its_description_is_written_but_not_called_whole(tmp_path):
    data = some_bytes(200)
    collector, written = collect(tmp_path, file_packets(tmp_path, data)[1:-1])
    assert written == data and "200-end" in collector.shortfall()


def test_another_file_with_the_same_short_tag_never_passes_for_ours(tmp_path):
    data = some_bytes(200)
    ours = file_packets(tmp_path, data)
    others = (file_packets(tmp_path, some_bytes(200, seed)) for seed in range(2, 9999))
    other = next(p for p in others if p[1].payload[0] == ours[1].payload[0])
    collector, written = collect(tmp_path, ours[:3] + other + ours)
    assert written == data and collector.shortfall() is None
    collector, _ = collect(tmp_path, ours[:3] + other[1:])
    assert "checksum" in collector.shortfall()


def test_a_pass_with_another_code_fills_the_holes(tmp_path):
    data, collector = some_bytes(1000), FileCollector(FMT, tmp_path / "out")
    for code, part in (("5/6", slice(0, 6)), ("none", slice(3, 6)), ("1/2", slice(9, None))):
        collector.follow(code)
        collector.put(file_packets(tmp_path, data, PacketFormat(FMT, code))[part])
    collector.close()
    assert collector.shortfall() is None and (tmp_path / "out").read_bytes() == data


def test_a_file_past_the_limit_is_refused(tmp_path):
    with open(tmp_path / "in", "wb") as file:
        file.truncate(CHUNK * 2**24 + 1)
    with pytest.raises(ValueError, match="880 MiB"):
        open_sender(LAYOUT, tmp_path / "in")


def test_a_stream_goes_on_past_what_the_short_label_counts(tmp_path):
    data, start = some_bytes(1000), 2**24 - 300
    collector, written = collect(tmp_path, stream_packets(data, start=start))
    assert written[start:] == data and collector.missing() == [(0, start)]


def test_a_stream_that_starts_again_with_the_same_short_tag_is_added(tmp_path):
    first, second = some_bytes(300), some_bytes(400, 2)
    _, written = collect(tmp_path, stream_packets(first)[:-1] + stream_packets(second, 7 + 256))
    assert written == first + second


def test_datagrams_survive_the_wrap_of_the_count_a_loss_and_a_restart():
    def packets(datagrams, seq):
        waiting = list(datagrams)

        def receive(timeout_s):
            if not waiting:
                raise EOFError
            return waiting.pop(0)

        sender = DatagramSender(LAYOUT, receive)
        sender._tag, sender._seq = 5, seq
        return all_packets(sender)

    sent, arrived = [some_bytes(size) for size in (0, 120, 55, 200, 3)], []
    collector = DatagramCollector(LAYOUT, lambda datagram: not arrived.append(datagram))
    first = packets(sent, 2**24 - 3)
    collector.put(first[:6] + first[7:] + packets(sent[:2], 0))
    assert arrived == [*sent[:3], sent[4], *sent[:2]] and collector.summary()["packets_lost"] == 1


def test_packets_that_no_source_node_has_sent_are_named(tmp_path):
    with pytest.raises(ValueError, match="do not come from a source node"):
        collect(tmp_path, [Packet(0, b"from a packet framer")])

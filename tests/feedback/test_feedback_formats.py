# SPDX-License-Identifier: GPL-3.0-or-later
"""Messages, records and bursts against docs/feedback.md, and what combining gains."""

import contextlib
import dataclasses
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burst import burst_spec
from gdmrelay import BurstReceiver, BurstTransmitter, FrameFormat, Network, ReceiverSettings
from gdmrelay.link.burst import CODES
from gdmrelay.link.feedback import modem
from gdmrelay.link.feedback.machine import Transmission
from gdmrelay.link.feedback.messages import (
    Ack,
    Answer,
    Message,
    MessageError,
    Phase,
    Reverse,
    Slot,
    Status,
    Verdict,
    checksum,
    unpack,
)
from gdmrelay.link.feedback.stations import Stations
from gdmrelay.link.feedback.stream import CollectorDrain, SenderFeed
from gdmrelay.link.feedback.timing import Timing
from gdmrelay.link.transfer.collecting import FileCollector
from gdmrelay.link.transfer.datagrams import DatagramCollector, DatagramSender
from gdmrelay.link.transfer.sending import open_sender

FROZEN = Path(__file__).parents[1] / "data" / "burst_v2.ci8"
FMT = FrameFormat()
NETWORK = Network(FMT, 2, samples_per_symbol=2, network_id=0xBEEF, feedback=True)
TIMING = Timing(NETWORK)
PLAN = (Slot(2, 2, 1), Slot(0, 2), Slot(1, 3))
OPENER = Message(
    0x123456, 0x78, 0xA5, Phase.OPEN, PLAN, 5, None, 0, frozenset({6, 8}), frozenset({5})
)
ANSWER = Answer(Verdict.GOOD, Ack(6, frozenset({8})), (-10, 12), 2, 0)
RETURNING = dataclasses.replace(
    OPENER,
    reverse=Reverse("5/6", Ack(3)),
    place=3,
    carried=frozenset(),
    grant=frozenset(),
    answer=ANSWER,
    status=Status(frozenset({6}), 20, 7),
)
PACKETS = [bytes(range(first, first + 60)) for first in (0, 100)]


def stations(network=NETWORK):
    return Stations(network, ReceiverSettings(), print)


def arrival_of(burst, timing=TIMING):
    framed = modem.Framed(burst.header, burst.frames, burst.reports)
    return modem.from_frames(timing, framed, burst.noise_var, burst.snr_db, 0.0)


def test_messages_have_the_bits_of_the_specification():
    common = "10100101 01 011  011 011 010  1 011 1  010 00100 1  000011 101"
    opener = common + " 0 000  00100 010 1 101  010 1 0"
    returning = common + " 1 100 000010 11 1  011  1"
    returning += " 1 00 010  010 011 0  000000 010110 011 1   010 010 0  011110 010001"
    for message, text, size in ((OPENER, opener, 12), (RETURNING, returning, 28)):
        body = int(text.replace(" ", "").ljust(8 * size, "0"), 2).to_bytes(size, "big")
        packed = body + zlib.crc32(bytes.fromhex("12345678") + body).to_bytes(4, "big")
        assert message.pack() == packed
        assert unpack(0x12345678, packed) == message
        with pytest.raises(MessageError, match="CRC"):
            unpack(0x12345679, packed)


@given(st.lists(st.tuples(st.integers(0, 27), st.integers(0, 255)), max_size=4))
def test_any_bytes_are_a_message_or_are_refused(changes):
    body = bytearray(RETURNING.pack()[:-4])
    for place, value in changes:
        body[place] = value
    with contextlib.suppress(MessageError):
        message = unpack(1, bytes(body) + checksum(1, bytes(body)))
        assert unpack(1, message.pack()) == message


def test_a_block_is_coded_as_a_header_is():
    fields = bytes(range(12))
    block = fields + zlib.crc32(fields).to_bytes(4, "big")
    np.testing.assert_array_equal(modem.encode_blocks(2 * block), [burst_spec.header(fields)] * 2)


def frozen_samples():
    sent = [Transmission(0, OPENER, "1/2", PACKETS), Transmission(0, RETURNING)]
    transmitter = BurstTransmitter(NETWORK.burst_format)
    return np.concatenate([transmitter.send(*modem.to_frames(TIMING, each)) for each in sent])


def test_the_frozen_sample_still_decodes_and_is_still_what_is_sent():
    frozen = np.fromfile(FROZEN, np.int8).astype(np.float32) / 127
    receiver = BurstReceiver(NETWORK.burst_format, feedback=True)
    data, control = map(arrival_of, receiver.feed(frozen.view(np.complex64)))
    assert (data.message, data.code, control.message) == (OPENER, "1/2", RETURNING)
    assert stations().combiner().decode(data, {6, 8}) == {6: PACKETS[0], 8: PACKETS[1]}
    np.testing.assert_allclose(frozen_samples().view(np.float32), frozen, atol=0.51 / 127)


def hear(network, transmission, snr_db, rng):
    """Through the real transmitter and receiver, off tune. None if it is lost."""
    ours, timing = network.burst_format, Timing(network)
    sent = np.pad(BurstTransmitter(ours).send(*modem.to_frames(timing, transmission)), 300)
    noise_var = ours.amplitude**2 * ours.samples_per_symbol / 10 ** (snr_db / 10)
    noise = rng.standard_normal((len(sent), 2)).view(complex)[:, 0] * np.sqrt(noise_var / 2)
    tuned = sent * np.exp(1j * (rng.uniform(-0.1, 0.1) * np.arange(len(sent)) + rng.uniform(0, 7)))
    for burst in BurstReceiver(ours, feedback=True).feed(tuned + noise):
        with contextlib.suppress(MessageError):
            return arrival_of(burst, timing)
    return None


def test_an_answer_gets_through_well_below_the_strongest_code():
    rng = np.random.default_rng(1)
    heard = [hear(NETWORK, Transmission(0, RETURNING), -1, rng) for _ in range(100)]
    assert sum(each is not None and each.message == RETURNING for each in heard) >= 90


@pytest.mark.parametrize(("code", "snr_db"), [("none", 8), ("5/6", 4), ("1/2", 0.5)])
def test_copies_that_fail_alone_decode_together(code, snr_db):
    rng, size = np.random.default_rng(2), TIMING.codecs[code].data_len
    packets = [rng.bytes(size), rng.bytes(size)]
    combiner, got = stations().combiner(), {}
    for _ in range(6):
        arrival = hear(NETWORK, Transmission(0, OPENER, code, packets), snr_db, rng)
        assert not stations().combiner().decode(arrival, {6, 8})
        got |= combiner.decode(arrival, {6, 8} - got.keys())
    assert got == {6: packets[0], 8: packets[1]}
    assert combiner.combined == 2 and not combiner.numbers


@given(
    st.builds(
        FrameFormat,
        st.sampled_from([2, 8, 64]),
        st.sampled_from([1, 16]),
        st.sampled_from([16, 100, 402, 3000]),
    ),
    st.sampled_from(CODES),
)
def test_any_frame_format_carries_a_message_and_packets(fmt, code):
    network, rng = dataclasses.replace(NETWORK, fmt=fmt), np.random.default_rng(3)
    packets = [rng.bytes(Timing(network).codecs[code].data_len) for _ in range(2)]
    arrival = hear(network, Transmission(0, OPENER, code, packets), 45, rng)
    assert stations(network).combiner().decode(arrival, {8}) == {8: packets[1]}


def pour(feed, drain, sizes):
    """Returns the bytes that went over the air."""
    total = 0
    while not feed.finished:
        packets = feed.take(sizes[total % len(sizes)], 3)
        drain.put(packets)
        total += sum(map(len, packets))
    return total


@given(st.lists(st.binary(max_size=400), max_size=6), st.lists(st.integers(1, 130), min_size=1))
def test_datagrams_come_back_however_the_bytes_are_cut(datagrams, sizes):
    waiting, got = [each for datagram in datagrams for each in (datagram, None)], []

    def receive(timeout_s):
        if not waiting:
            raise EOFError
        return waiting.pop(0)

    drain = CollectorDrain(DatagramCollector(FMT, lambda datagram: got.append(datagram) or True))
    pour(SenderFeed(DatagramSender(FMT, receive), 4), drain, sizes)
    assert got == datagrams and drain.ended and not drain.refused


@pytest.mark.parametrize("size", [0, 1, 107, 30_000])
def test_a_file_costs_a_byte_in_108_and_no_other_file_is_taken_for_it(tmp_path, size):
    data = np.random.default_rng(4).bytes(size)
    (tmp_path / "in").write_bytes(data)
    (tmp_path / "other").write_bytes(data + b"!")
    collector = FileCollector(FMT, tmp_path / "out")
    drain = CollectorDrain(collector)
    for name, refused in (("in", False), ("other", True), ("in", False)):
        drain.restart()
        sent = pour(SenderFeed(open_sender(FMT, tmp_path / name), 30), drain, [60])
        assert drain.refused == refused and sent < size * 108 / 107 + 80
    collector.close()
    assert (tmp_path / "out").read_bytes() == data


def test_a_file_that_changes_under_the_source_is_refused(tmp_path):
    (tmp_path / "in").write_bytes(b"a" * 500)
    feed = SenderFeed(open_sender(FMT, tmp_path / "in"), 30)
    (tmp_path / "in").write_bytes(b"b" * 500)
    pour(feed, drain := CollectorDrain(FileCollector(FMT, tmp_path / "out")), [60])
    assert drain.ended and drain.refused

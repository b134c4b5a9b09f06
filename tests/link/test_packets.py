# SPDX-License-Identifier: GPL-3.0-or-later
"""The packet format, and the framer and deframer on arrays."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gdmrelay import FrameFormat, PacketFormat, file_payloads
from gdmrelay.link.packets import SEQ_MODULUS, Deframer, Framer, Packet
from gdmrelay.phy.frame import ORDERS

LAYOUT = PacketFormat(FrameFormat())
layouts = st.builds(
    lambda order, frame_len: PacketFormat(FrameFormat(order, 16, frame_len)),
    st.sampled_from(ORDERS),
    st.integers(2, 400),
)


def test_symbols_follow_the_documented_layout():
    layout = PacketFormat(FrameFormat(order=8, frame_len=101))
    body = bytes([0x13, 0, 2, 1, 2, 3, 4]) + b"hi" + bytes(37 - 13)
    text = "".join(f"{byte:08b}" for byte in body + zlib.crc32(body).to_bytes(4)).ljust(300, "0")
    whitening = [1] * 15
    while len(whitening) < 300:
        whitening.append(whitening[-14] ^ whitening[-15])
    labels = (np.array(list(map(int, text))) ^ whitening).reshape(-1, 3) @ [4, 2, 1]
    (symbols,) = layout.encode([Packet(0x01020304, b"hi")])
    assert (symbols ^ (symbols >> 1)).tolist() == labels.tolist()


def test_a_packet_of_version_1_still_decodes():
    frozen = json.loads((Path(__file__).parents[1] / "data" / "packet_v1.json").read_text())
    layout = PacketFormat(FrameFormat(frozen["order"], frame_len=frozen["frame_len"]))
    symbols = np.array([list(map(int, frame)) for frame in frozen["frames"]])
    assert layout.decode(symbols) == [Packet(frozen["seq"], frozen["payload"].encode())]


@given(layouts, st.lists(st.binary(max_size=120), max_size=5), st.integers(0, 3), st.integers(1, 9))
def test_messages_survive_any_format_start_and_cut(layout, payloads, stray_frames, cuts):
    stray = np.zeros((stray_frames, layout.fmt.data_len), np.uint8)
    symbols = np.concatenate([stray, Framer(layout, SEQ_MODULUS - 2).frame(payloads)])
    deframer = Deframer(layout)
    arrived = [m.payload for part in np.array_split(symbols, cuts) for m in deframer.push(part)]
    assert arrived == payloads
    assert deframer.counts.packets_missing == 0


@given(layouts, st.binary(max_size=21), st.data())
def test_a_wrong_symbol_never_gives_a_wrong_packet(layout, payload, data):
    symbols = layout.encode([Packet(5, payload)])
    index = data.draw(st.integers(0, symbols.size - 1))
    symbols.flat[index] ^= data.draw(st.integers(1, layout.fmt.order - 1))
    (packet,) = layout.decode(symbols)
    past_the_crc = (index + 1) * layout.fmt.bits_per_symbol > 8 * (layout.payload_len + 11)
    assert packet is None or (past_the_crc and packet == Packet(5, payload))


def test_a_message_that_lost_a_piece_is_dropped_whole_and_counted():
    symbols = Framer(LAYOUT).frame([b"a", bytes(3 * LAYOUT.payload_len), b"b", b"c", b"d"])
    symbols[2] = 0
    deframer = Deframer(LAYOUT)
    assert [m.payload for m in deframer.push(np.delete(symbols, 5, axis=0))] == [b"a", b"b", b"d"]
    counts = deframer.counts
    assert (counts.packets_ok, counts.crc_failures) == (5, 1)
    assert (counts.packets_missing, counts.packets_orphaned) == (2, 2)


def test_whitening_spreads_zeros_over_the_alphabet():
    layout = PacketFormat(FrameFormat(frame_len=8192))
    shares = np.bincount(Framer(layout).frame([b""]).ravel()) / 8191
    assert shares == pytest.approx([0.25] * 4, abs=0.03)


@pytest.mark.parametrize(
    "symbols", [np.full((1, 511), 4), np.full((1, 511), -1), np.zeros((1, 511)), np.zeros(511, int)]
)
def test_bad_symbols_are_named(symbols):
    with pytest.raises((ValueError, TypeError), match="symbols"):
        LAYOUT.decode(symbols)


@pytest.mark.parametrize(("size", "pieces"), [(0, []), (1, [1]), (240, [116, 116, 8])])
def test_a_file_is_read_a_packet_at_a_time(tmp_path, size, pieces):
    with pytest.raises(FileNotFoundError):
        file_payloads(LAYOUT.fmt, tmp_path / "file")
    (tmp_path / "file").write_bytes(bytes(size))
    assert list(map(len, file_payloads(LAYOUT.fmt, tmp_path / "file"))) == pieces

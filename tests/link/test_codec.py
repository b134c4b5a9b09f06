# SPDX-License-Identifier: GPL-3.0-or-later
"""Coded words and packets, and the chain that decodes them."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gdmrelay import CODES, Codec, FrameFormat, Link, PacketFormat, ReceiverSettings, modulate
from gdmrelay.link.chain import Chain
from gdmrelay.link.packets import Deframer, Framer, Packet
from gdmrelay.phy.fading import propagate

FMT, EQUAL = FrameFormat(), FrameFormat(rho_normal=1)
FROZEN = json.loads((Path(__file__).parents[1] / "data/packet_v2.json").read_text())
formats = st.builds(
    FrameFormat,
    st.sampled_from([2, 4, 8, 16, 32, 64]),
    st.sampled_from([1, 16]),
    st.integers(2, 700) | st.sampled_from([4225, 8449, 20000, 65536]),
)


def random_rows(codec, count, seed=1):
    return np.random.default_rng(seed).integers(256, size=(count, codec.data_len), dtype=np.uint8)


def heard(frames, snr_db, seed, reports=None):
    gains = 10 ** (snr_db / 20) * np.exp(1j * seed * np.arange(len(frames)))
    return Link(propagate(frames, gains, seed), 1.0, reports)


@given(formats, st.sampled_from(CODES))
def test_every_format_carries_words_at_its_rate_and_passes_no_erasure(fmt, code):
    codec = Codec(fmt, code)
    rows = random_rows(codec, 3)
    rows[1] = 0
    llrs = codec.hard_llrs(codec.encode(rows))
    rate = 8 * (codec.data_len + 4) / llrs[: codec.frames_per_word].size
    assert rate == pytest.approx(1 if code == "none" else Fraction(code), rel=0.03)
    assert 0.3 < (llrs[codec.frames_per_word : 2 * codec.frames_per_word] > 0).mean() < 0.7
    llrs[-codec.frames_per_word :] = 0
    decoded, ok = codec.decode(llrs)
    assert ok.tolist() == [True, True, False] and (decoded[:2] == rows[:2]).all()


def test_a_long_word_spreads_a_run_of_lost_symbols_over_its_blocks():
    codec = Codec(FrameFormat(frame_len=40000), "1/2")
    llrs = codec.hard_llrs(codec.encode(random_rows(codec, 1)))
    llrs[0, 20000:40000] = 0
    assert codec.ldpc.k < 8 * codec.data_len / 4 and codec.decode(llrs)[1].all()


def test_a_valid_code_word_with_a_wrong_crc_does_not_pass():
    codec = Codec(FMT, "1/2")
    labels = codec.ldpc.encode(np.ones((1, 64), np.uint8))
    llrs = 8.0 * np.unpackbits(labels.T, axis=1)[:, -2:].reshape(1, -1) - 4
    assert codec.ldpc.decode(llrs).converged.all() and not codec.decode(llrs)[1].any()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Codec(FMT, "3/4"), "code must be one of none, 1/3"),
        (lambda: Codec(FMT, "1/2").encode(np.zeros((1, 61), int)), r"shape \(n, 60\)"),
        (lambda: Codec(FMT, "1/3").decode(np.zeros((3, 1022))), "whole words of 2 frames"),
    ],
)
def test_bad_arguments_are_explained(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("sample", FROZEN, ids=lambda sample: str([sample["fmt"], sample["code"]]))
def test_the_frozen_packets_are_still_sent_and_read(sample):
    layout = PacketFormat(FrameFormat(*sample["fmt"]), sample["code"])
    packet = Packet(sample["seq"], bytes.fromhex(sample["payload"]), True, False)
    symbols = np.frombuffer(bytes.fromhex(sample["symbols"]), np.uint8)
    assert layout.decode(symbols.reshape(-1, layout.fmt.data_len)) == [packet]
    assert (layout.encode([packet]).ravel() == symbols).all()


@given(st.lists(st.sampled_from(b"\0\x80a"), max_size=56).map(bytes), st.booleans(), st.booleans())
def test_padding_is_told_from_the_payload(payload, first, last):
    layout, packet = PacketFormat(FMT, "1/2"), Packet(2**27 - 1, payload, first, last)
    assert layout.decode(layout.encode([packet])) == [packet]


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("step", [1, 7, 1000])
def test_a_deframer_finds_packets_again_after_frames_went_missing(soft, step):
    layout = PacketFormat(FrameFormat(frame_len=150), "1/2")
    span, messages = layout.frames_per_packet, [bytes([n]) * 30 for n in range(20)]
    frames = Framer(layout, 2**27 - 5).frame(messages)
    frames = np.delete(
        frames, [*range(3 * span, 4 * span - 1), *range(11 * span + 1, 12 * span)], 0
    )
    frames = layout.codec.hard_llrs(frames) if soft else frames
    deframer = Deframer(layout, soft=soft)
    found = [m for at in range(0, len(frames), step) for m in deframer.push(frames[at : at + step])]
    assert [m.payload for m in found] == messages[:3] + messages[4:11] + messages[12:]
    assert deframer.counts.packets_missing == 2


def passed(fmt, snr_db, clean_relays=0, noise_var=1.0, **receiver):
    chain = Chain(Codec(fmt, "1/2"), ReceiverSettings(**receiver))
    rows = random_rows(chain.codec, 200)
    sent = modulate(fmt, chain.codec.encode(rows))
    forwarded = chain.forward(heard(sent, 20, 99))
    links = [heard(sent, snr_db, 1)]
    links += [
        heard(forwarded.frames, snr_db, 2 + n, forwarded.reports) for n in range(clean_relays)
    ]
    decoded, ok = chain.decode([link._replace(noise_var=noise_var) for link in links])
    assert (decoded[ok] == rows[ok]).all()
    return ok.mean()


@pytest.mark.parametrize(
    ("fmt", "snr_db", "relays", "noise_var"),
    [(EQUAL, 2.8, 0, 1.0), (EQUAL, 3, 0, None), (FMT, -2.5, 2, 1.0)],
)
def test_iterating_rescues_most_words_near_the_threshold(fmt, snr_db, relays, noise_var):
    assert passed(fmt, snr_db, relays, noise_var, iterative=False) < 0.45
    assert passed(fmt, snr_db, relays, noise_var) > 0.7


def test_a_relay_sends_a_clean_copy_or_else_its_decisions_and_report():
    chain = Chain(Codec(FMT, "1/3"), ReceiverSettings())
    symbols = chain.codec.encode(random_rows(chain.codec, 3))
    sent = modulate(FMT, symbols)
    link = heard(sent, np.array([4, 4, -4, -4, 4, 4]), 1)
    link.frames[4:] = np.nan
    forwarded, plain = chain.forward(link), chain.for_code("none").forward(link)
    assert (forwarded.frames[:2] == sent[:2]).all() and (forwarded.reports[:2] == 62).all()
    assert (plain.symbols[:2] != symbols[:2]).mean() > 0.05
    assert all((mine[2:] == other[2:]).all() for mine, other in zip(forwarded, plain, strict=True))


def test_relays_that_cannot_decode_still_help():
    chain = Chain(Codec(FMT, "1/2"), ReceiverSettings())
    sent = modulate(FMT, chain.codec.encode(random_rows(chain.codec, 50)))
    links = [heard(sent, 0, 1)]
    for n in (2, 4):
        forwarded = chain.forward(heard(sent, 0, n))
        assert forwarded.reports.max() < 20
        links.append(heard(forwarded.frames, 20, n + 1, forwarded.reports))
    assert not chain.decode(links[:1])[1].any() and chain.decode(links)[1].mean() > 0.9


@pytest.mark.parametrize("damage", [0, np.nan, np.inf, 1e30])
def test_a_damaged_link_does_not_disturb_the_iterations(damage):
    chain = Chain(Codec(EQUAL, "1/2"), ReceiverSettings())
    direct = heard(modulate(EQUAL, chain.codec.encode(random_rows(chain.codec, 60))), 3, 1)
    broken = Link(np.full_like(direct.frames, damage), None, np.full(60, 62, np.uint8))
    with np.errstate(all="raise", under="ignore"):
        assert chain.decode([direct, broken])[1].mean() > 0.7

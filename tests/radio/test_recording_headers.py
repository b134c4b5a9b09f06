# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings with a header: WAV, SDRangel's .sdriq and GNU Radio's File Meta Sink."""

import contextlib
import os
import wave

import numpy as np
import pmt
import pytest
from recording_tools import (
    CI16,
    PARTS,
    RATE,
    SAMPLES,
    SETTINGS,
    STORED,
    assert_tones,
    auxi,
    chunk,
    file_meta,
    play,
    save,
    sdriq_header,
    tones,
    wav_header,
)
from scipy.io import wavfile

from gdmrelay.blocks import tags
from gdmrelay.radio import RadioSettings, open_radio
from gdmrelay.radio.recording.location import Location
from gdmrelay.radio.recording.reader import Recording

pytestmark = pytest.mark.timeout(120, method="thread")
INT32 = (PARTS << 24).astype("<i4")
#: By WAV's format tag and bits.
WAV_SAMPLES = {
    (1, 8): STORED["cu8"],
    (1, 16): STORED["ci16_le"],
    (1, 24): INT32.view("u1").reshape(-1, 4)[:, 1:].copy(),
    (1, 32): INT32,
    (3, 32): SAMPLES.view("<f4"),
    (3, 64): PARTS / 128,
}
TRAILER = chunk(b"LIST", b"INFOINAM\x03\0\0\0ab\0") + chunk(b"id3 ", bytes(20))


def plays_whole(address):
    played = play(address)
    np.testing.assert_array_equal(played.samples, SAMPLES)
    assert played.times == {0: 0.0} and not played.warned
    return played.said


@pytest.mark.parametrize("form", ["RIFF", "extensible", "RF64", "BW64"])
@pytest.mark.parametrize(("coding", "bits"), WAV_SAMPLES)
def test_wav_reads_alike_in_every_sample_type_and_form(tmp_path, form, coding, bits):
    data = bytes(WAV_SAMPLES[coding, bits])
    header = wav_header(len(data), RATE, bits, coding, before=chunk(b"JUNK", b"odd"), form=form)
    assert "1 MS/s (header)" in plays_whole(save(tmp_path / "X.WAV", header, data, TRAILER))


def test_wav_from_other_writers_keeps_every_bit(tmp_path):
    parts = np.random.default_rng(2).integers(-(2**23), 2**23, 2000).astype("<i4")
    with wave.open(str(tmp_path / "24.wav"), "wb") as file:
        file.setparams((2, 3, 1_000_000, 0, "NONE", ""))
        file.writeframes(parts.view("u1").reshape(-1, 4)[:, :3].tobytes())
    expected = (parts / 2**23).astype(np.float32)
    wavfile.write(tmp_path / "float.cf32", 1_000_000, expected.reshape(-1, 2))
    for name in ("24.wav", "float.cf32"):
        np.testing.assert_array_equal(play(tmp_path / name).samples.view(np.float32), expected)


XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="914700000"/>'


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("SDRSharp_20240101_120000Z_914700000Hz_IQ.wav", b"", b""),
        ("baseband_914700000Hz_12-00-00_01-01-2024.wav", b"", b""),
        ("HackRF_20240101_120000Z_914700kHz_IQ.wav", auxi(0), b""),
        ("HDSDR_20240101_120000Z_914699kHz_RF.wav", auxi(914.7e6), b""),
        ("rec0_2024-01-01T12_00_00_000.wav", auxi(914.7e6), TRAILER),
        ("late.wav", b"", auxi(914.7e6)),
        ("console.wav", chunk(b"auxi", XML.encode("utf-16-le")), b""),
        ("unpadded.wav", chunk(b"JUNK", b"odd")[:-1] + auxi(914.7e6), b""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wavs_centre_comes_from_its_auxi_chunk_or_its_name(tmp_path, name, before, after):
    data = bytes(tones(2.4e6, 6000, 300e3))
    header = wav_header(len(data), 2.4e6, 32, 3, before=before)
    played = play(save(tmp_path / name, header, data, after))
    assert_tones(played.samples, 2500)
    assert "centre 914.7 MHz" in played.said and "signal 300 kHz from" in played.said


def test_a_centre_above_the_auxi_chunks_32_bits_is_found(tmp_path):
    path = save(tmp_path / "x.wav", wav_header(len(CI16), before=auxi(5.8e9)), CI16)
    assert "centre 5.8 GHz" in play(path, RadioSettings(RATE, frequency_hz=5.8e9)).said


@pytest.mark.parametrize("stated", [0, 400, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
@pytest.mark.parametrize("form", ["RIFF", "RF64"])
def test_a_wav_whose_size_was_never_filled_in_plays_to_its_end(tmp_path, stated, form):
    plays_whole(save(tmp_path / "x.wav", wav_header(stated, form=form), CI16))


@pytest.mark.parametrize(
    ("form", "stated", "after"),
    [
        ("RF64", None, TRAILER),
        ("BW64", None, b""),
        ("RIFF", None, b""),
        ("RIFF", None, TRAILER),
        ("RIFF", 0, b""),
        ("RIFF", 0xFFFFFFFF, b""),
    ],
    ids=lambda value: "chunks" if value is TRAILER else None,
)
@pytest.mark.parametrize("size", [2**32, 2**33 + 40_000])
def test_a_wav_past_4_gib_ends_with_its_last_sample(tmp_path, form, stated, after, size):
    header = wav_header(size if stated is None else stated, form=form)
    with (tmp_path / "x.wav").open("wb") as file:
        file.write(header)
        file.seek(len(header) + size - len(CI16))  # the hole takes no disk space
        file.write(CI16 + after)
    with contextlib.closing(Recording(Location(tmp_path / "x.wav"), SETTINGS)) as recording:
        [segment] = recording.segments
        [extent] = segment.extents
        assert (extent.byte, extent.size, recording.flaws) == (len(header), size, [])
        tail = extent._replace(byte=extent.byte + size - len(CI16), size=len(CI16))
        [samples] = recording.pieces(segment._replace(extents=[tail]), len(SAMPLES))
    np.testing.assert_array_equal(samples, SAMPLES)


def test_a_wav_from_a_killed_hackrf_transfer_has_no_rate_and_says_so(tmp_path):
    path = save(tmp_path / "x.wav", wav_header(0, rate=0, bits=8), STORED["cu8"])
    assert "1 MS/s (assumed" in plays_whole(path)


def test_a_cut_wav_plays_what_is_left_with_a_warning(tmp_path):
    played = play(save(tmp_path / "x.wav", wav_header(len(CI16)), CI16[:1001]))
    np.testing.assert_array_equal(played.samples, SAMPLES[:250])
    assert "describes 4000 bytes of samples and holds 1001" in played.warned


@pytest.mark.parametrize(
    "header", [wav_header(4000, 48000, 32, 3), sdriq_header(48000, 433e6, 24), bytes(32)]
)
def test_options_override_a_header_which_is_still_skipped(tmp_path, header):
    path = save(tmp_path / "x.sdriq", header, CI16)
    played = play(f"{path},format=CS16,rate=1 MS/s,offset=0")
    np.testing.assert_array_equal(played.samples, SAMPLES)
    assert played.said.count("(option)") == 2


@pytest.mark.parametrize(("bits", "data"), [(16, CI16), (24, INT32 >> 8)], ids=["16", "24"])
@pytest.mark.parametrize("name", ["rec.2024-01-01T12_00_00_000.SDRIQ", "renamed.bin"])
def test_sdriq_of_either_size_is_known_by_its_crc(tmp_path, bits, data, name):
    said = plays_whole(save(tmp_path / name, sdriq_header(bits=bits), data))
    assert f"SDRangel, ci{bits} (header), 1 MS/s (header), centre 915 MHz (header)" in said


@pytest.mark.parametrize(
    ("address", "content", "cause"),
    [
        ("x.wav", wav_header(4002, 48000, channels=1) + CI16 + b"ab", "it is mono"),
        ("x.wav,format=ci16", wav_header(4002, channels=1) + CI16 + b"ab", "it is mono"),
        ("x.wav", wav_header(4000, channels=4) + CI16, "4 channels"),
        ("x.wav", wav_header(4000, bits=8, coding=7) + CI16, "compressed"),
        ("x.wav", wav_header(4000, 48000) + CI16, "48000, cannot hold"),
        ("x.wav", wav_header(4000)[:30], "header ends"),
        ("x.wav", wav_header(0), "no samples"),
        ("x.wav", b"", "no samples"),
        ("x.wav", CI16, "no WAV header"),
        ("x.sdriq", b"\1" + sdriq_header()[1:] + CI16, "fails its CRC.*format=ci16"),
        ("x.sdriq", sdriq_header(bits=12) + CI16, "12 bits"),
        ("x.sdriq", sdriq_header(), "no samples"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_header_that_does_not_suit_is_refused_with_the_cause(tmp_path, address, content, cause):
    save(tmp_path / address.partition(",")[0], content)
    with pytest.raises(ValueError, match=cause):
        open_radio(f"file:{tmp_path}/{address}", SETTINGS)


@pytest.mark.parametrize("detached", [False, True], ids=["inline", "detached"])
@pytest.mark.parametrize(
    ("items", "is_complex"),
    [
        (SAMPLES, True),
        (SAMPLES.reshape(-1, 10), True),
        (SAMPLES.view("f4").reshape(-1, 2), False),
        (STORED["ci8"].reshape(-1, 2), False),
        (STORED["ci16_le"].reshape(-1, 2), True),
        (INT32.reshape(-1, 2), True),
        ((PARTS / 128).reshape(-1, 2), True),
    ],
    ids=["complex", "vectors", "float pairs", "byte pairs", "short", "int", "double"],
)
def test_file_meta_sinks_segments_play_as_one_stream(tmp_path, items, is_complex, detached):
    path = tmp_path / "x.dat"
    file_meta(path, items, segment=25, detached=detached, is_complex=is_complex)
    assert "File Meta Sink" in plays_whole(path)
    if detached:
        plays_whole(path.with_name("x.dat.hdr").rename(path.with_name("x.dat.HDR")))


def test_file_meta_sinks_real_items_are_i_and_q_only_if_the_user_says_so(tmp_path):
    path = file_meta(tmp_path / "x.dat", STORED["ci16_le"], segment=333)
    with pytest.raises(ValueError, match=r"real-valued.*format=ci16"):
        play(path)
    plays_whole(f"{path},format=ci16")


@pytest.mark.parametrize("detached", [False, True], ids=["inline", "detached"])
def test_file_meta_sinks_headers_leave_no_seam_in_resampling(tmp_path, detached):
    marks = [(0, "rx_freq", pmt.from_double(914.7e6)), (777, "note", pmt.make_u8vector(900, 9))]
    recorded = tones(2.4e6, 6000, 300e3)
    played = play(file_meta(tmp_path / "x.cfile", recorded, marks, rate=2.4e6, detached=detached))
    assert_tones(played.samples, 2500)
    assert played.times == {0: 0.0}


@pytest.mark.parametrize("first_tagged", [0, 50])
def test_file_meta_sinks_tags_give_gaps_and_new_rates(tmp_path, first_tagged):
    marks = [
        (first_tagged, "rx_time", tags.time_to_pmt(1_700_000_000.25)),
        (100, "burst", pmt.PMT_T),
        (500, "rx_time", tags.time_to_pmt(1_700_000_000.5)),
        (800, "rx_rate", pmt.from_double(2e6)),
    ]
    played = play(file_meta(tmp_path / "x.cfile", SAMPLES, marks))
    np.testing.assert_array_equal(played.samples[:800], SAMPLES[:800])
    assert len(played.samples) == 900 and played.times == pytest.approx(
        {0: 0.0, 500: 0.25 + first_tagged / RATE}
    )


@pytest.mark.parametrize("detached", [False, True], ids=["inline", "detached"])
def test_a_file_meta_sink_that_was_killed_or_cut_plays_to_its_end(tmp_path, detached):
    path = file_meta(tmp_path / "x.cfile", SAMPLES, detached=detached)
    headers = path.with_name("x.cfile.hdr") if detached else path
    closed = headers.read_bytes()
    head, key, tail = closed.rpartition(b"bytes\x0b")
    save(headers, head, key, bytes(8), tail[8:])
    plays_whole(path)
    save(headers, closed)
    os.truncate(path, path.stat().st_size - 80)
    played = play(path)
    np.testing.assert_array_equal(played.samples, SAMPLES[:-10])
    assert "truncated" in played.warned


def test_a_rate_option_mends_a_file_meta_sink_that_follows_a_resampler(tmp_path):
    path = file_meta(tmp_path / "x.cfile", SAMPLES, rate=4e6, ratio=0.25)
    plays_whole(f"{path},rate=1M")


def test_a_damaged_file_meta_header_is_never_played_as_samples(tmp_path):
    whole = file_meta(tmp_path / "x.cfile", SAMPLES).read_bytes()
    with pytest.raises(ValueError, match="damaged: byte 2550"):
        play(save(tmp_path / "x.cfile", whole[:1000], whole[1200:]))

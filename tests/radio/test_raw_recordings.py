# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings described from outside: by their name, a .TXT file or SigMF's metadata. And pipes."""

import hashlib
import os
import tarfile
import threading

import numpy as np
import pytest
from gnuradio import blocks, gr
from recording_tools import (
    CI16,
    PARTS,
    RATE,
    SAMPLES,
    SETTINGS,
    STORED,
    assert_tones,
    chunk,
    pair,
    play,
    save,
    sdriq_header,
    tones,
    wav_header,
)

from gdmrelay.radio import RadioSettings, open_radio
from gdmrelay.radio.recording.samples import SampleFormat, guess_format

pytestmark = [
    pytest.mark.timeout(120, method="thread"),
    pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning"),
]
OFF_CENTRE = tones(2.4e6, 6000, 300e3)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("x.complex", SAMPLES),
        ("x.Complex16s", STORED["ci8"]),
        ("x.complex16u", STORED["cu8"]),
        ("x.complex32s", CI16),
        ("x.complex32u", (PARTS * 256 + 32768).astype("<u2")),
        ("x.cs8", STORED["ci8"]),
        ("BBD_0001.C16", CI16),
        ("BBD_0001.C8", STORED["ci8"]),
        ("x_cs16.bin", CI16),
        ("x.f32,format=cf32", SAMPLES),
        # These name no rate and no centre.
        ("run_100k.cf32", SAMPLES),
        ("cfo_250kHz.cf32", SAMPLES),
        ("try-f1-s2.cfile", SAMPLES),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_name_gives_the_sample_format_and_the_rest_is_said_to_be_assumed(tmp_path, name, data):
    save(tmp_path / name.partition(",")[0], data)
    played = play(tmp_path / name)
    np.testing.assert_array_equal(played.samples, SAMPLES)
    assert played.said.endswith("1 MS/s (assumed: the node's), signal assumed at the centre")


def test_urhs_compressed_file_plays(tmp_path):
    with tarfile.open(tmp_path / "x.coco", "w:bz2") as archive:
        archive.add(save(tmp_path / "tmpa1b2", SAMPLES))
    np.testing.assert_array_equal(play(tmp_path / "x.coco").samples, SAMPLES)


@pytest.mark.parametrize(
    "name",
    [
        "gqrx_20240101_120000_914700000_2400000_fc.raw",
        "GQRX_20240101_120000_914700000_2400000_FC (copy).RAW",
        "name-f9.147000e+08-s2.400000e+06-t20240101120000+0100.cfile",
        "HackRF-20240101_120000-914_7MHz-2_4MSps-1_75MHz.complex",
        "RTL-SDR-20240101_120000-914_700MHz-2_400MSps.complex",
        "g001_914.7M_2400k.cf32",
        "roof_2.4Msps_914.7MHz.cf32",
    ],
)
def test_a_programs_naming_scheme_gives_the_rate_and_the_centre(tmp_path, name):
    played = play(save(tmp_path / name, OFF_CENTRE))
    assert_tones(played.samples, 2500)
    assert "cf32 (name), 2.4 MS/s (name), centre 914.7 MHz (name)" in played.said
    overridden = play(f"{tmp_path / name},rate=1M,offset=0")
    np.testing.assert_array_equal(overridden.samples, OFF_CENTRE)


def test_a_lone_rate_counts_in_the_name_of_an_rtl_sdrs_file(tmp_path):
    assert len(play(save(tmp_path / "x_2000k.cu8", STORED["cu8"])).samples) == 500


@pytest.mark.parametrize("named", ["BBD_0001.C16", "BBD_0001.txt"])
@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_the_portapacks_text_file_gives_the_rate_and_the_centre(tmp_path, named, encoding):
    save(tmp_path / "BBD_0001.C16", SampleFormat.named("ci16").encode(OFF_CENTRE))
    text = "center_frequency=914700000\r\nsample_rate=2400000\r\nlatitude=52.1\r\n"
    save(tmp_path / "BBD_0001.txt", text.encode(encoding))
    played = play(tmp_path / named)
    assert_tones(played.samples, 2500)
    assert "2.4 MS/s (BBD_0001.txt)" in played.said


@pytest.mark.parametrize("text", ["sample_rate=fast", "sample_rate=1e6\nsample_rate=2e6"])
def test_a_portapack_rate_that_is_unclear_is_refused(tmp_path, text):
    save(tmp_path / "x.TXT", text.encode())
    with pytest.raises(ValueError, match=r"x\.TXT.* sample_rate"):
        play(save(tmp_path / "x.C8", STORED["ci8"]))


@pytest.mark.parametrize("name", ["cf32", "cu8", "ci8", "ci16"])
def test_a_format_is_guessed_rightly_or_not_at_all(name):
    form, rng = SampleFormat.named(name), np.random.default_rng(3)
    for level in np.geomspace(1e-4, 3, 28):
        noise = rng.standard_normal(8000).view(complex)
        for signal in (noise, tones(RATE, 4000) + 0.1 * noise, 0.3 * noise + 0.5 + 0.2j):
            guessed = guess_format(form.encode(level * signal))
            assert guessed == form or (guessed is None and not 0.02 < level < 0.2), level


def test_a_guessed_format_is_said_to_be_one(tmp_path):
    played = play(save(tmp_path / "capture.bin", (PARTS // 4 + 128).astype("u1")))
    np.testing.assert_array_equal(played.samples.view(np.float32), PARTS // 4 / 128)
    assert "cu8 (guessed" in played.said


def test_a_part_of_a_sample_at_the_end_is_left_out_and_nobody_is_told_to_cut(tmp_path):
    cut = bytes(SAMPLES)[:-3]
    for path in (save(tmp_path / "x.cf32", cut), pair(tmp_path, cut)):
        played = play(path)
        np.testing.assert_array_equal(played.samples, SAMPLES[:-1])
        assert "5 bytes into a sample" in played.warned and "truncate -s" not in played.warned


@pytest.mark.parametrize(
    "slip",
    [
        {"sha512": ""},
        {"sha512": "0" * 128},
        {"sha512": "TODO"},
        {"sha512": hashlib.sha512().hexdigest()},
        {"sha512": hashlib.sha512(SAMPLES).hexdigest().upper()},
        {"sample_rate": "1000000"},
        {"sample_rate": 0},
        {"sample_rate": None},
        {"datatype": " cf32 ", "version": None, "num_channels": "1"},
        {"num_channels": 0, "offset": "", "trailing_bytes": 0.0},
        {"dataset": ""},
        {"dataset": "before_renaming.sigmf-data"},
        {"captures": []},
        {"captures": [{"core:frequency": float("nan")}], "frequency": "n/a"},
        {"captures": {"core:sample_start": "0", "core:frequency": "915e6"}},
        {"captures": [{"core:sample_start": 500}, {"core:sample_start": 0}]},
        {"annotations": {"note": "none"}, "extensions": {"antenna": "1.0"}},
    ],
    ids=lambda slip: str(slip)[:40],
)
def test_harmless_slips_in_sigmf_are_passed_over(tmp_path, slip):
    played = play(pair(tmp_path, **slip))
    np.testing.assert_array_equal(played.samples, SAMPLES)
    assert played.times == {0: 0.0} and not played.warned


def test_sigmf_plays_despite_an_annotation_past_its_end_or_a_lost_metadata_file(tmp_path):
    meta = pair(tmp_path, annotations=[{"core:sample_start": 900, "core:sample_count": 200}])
    assert "describes 1100 samples and holds 1000" in play(meta).warned
    meta.unlink()
    played = play(tmp_path / "x.sigmf-data")
    np.testing.assert_array_equal(played.samples, SAMPLES)
    assert "no .sigmf-meta" in played.warned


def test_options_override_sigmf_whose_endings_have_any_case(tmp_path):
    meta = pair(tmp_path, CI16, datatype="ri16_le", sample_rate="unknown")
    meta.with_suffix(".sigmf-data").rename(tmp_path / "x.SigMF-Data")
    np.testing.assert_array_equal(play(f"{meta},format=ci16,rate=1M").samples, SAMPLES)


def test_retuned_sigmf_is_followed_and_has_a_gap_where_it_was_tuned_away(tmp_path):
    centres_hz = [433e6, 914.7e6, 914.7e6, None, 2.4e9, 915.5e6]
    captures = [
        {"core:sample_start": start, "core:frequency": centre_hz}
        for start, centre_hz in zip([0, 1200, 2201, 5002, 7200, 9600], centres_hz, strict=True)
    ]
    data = np.concatenate(
        [OFF_CENTRE[:1200], OFF_CENTRE, OFF_CENTRE[:2400], tones(2.4e6, 2400, -500e3)]
    )
    meta = pair(tmp_path, data, captures, sample_rate=2.4e6)
    played = play(meta)
    assert_tones(played.samples[:2500], 2500)
    assert_tones(played.samples[2500:], 1000)
    assert played.times == pytest.approx({0: 0.0005, 2500: 0.004})
    assert "2 of its 4 parts are skipped" in played.warned
    assert "give the node's frequency" in play(meta, RadioSettings(RATE)).said


def piped(path, data, step):
    def write():
        with path.open("wb", buffering=0) as pipe:
            for start in range(0, len(data), step):
                pipe.write(data[start : start + step])

    os.mkfifo(path)
    threading.Thread(target=write, daemon=True).start()
    return path


@pytest.mark.parametrize("step", [7, 1 << 20])
@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("x.ci16", CI16),
        ("unnamed", bytes(SAMPLES)),
        (
            "wav",
            wav_header(4000, before=chunk(b"JUNK", bytes(99_999))) + CI16 + chunk(b"LIST", CI16),
        ),
        ("unfilled", wav_header(0) + CI16),
        ("wrapped", wav_header(2**32 + 400) + CI16),
        ("endless", wav_header(0xFFFFFFFF) + CI16),
        ("sdriq", sdriq_header() + CI16),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_named_pipe_plays_like_a_file(tmp_path, name, data, step):
    np.testing.assert_array_equal(play(piped(tmp_path / name, data, step)).samples, SAMPLES)


def test_a_pipe_is_resampled_to_its_last_sample(tmp_path):
    path = piped(tmp_path / "x.cf32", bytes(OFF_CENTRE), 1001)
    assert_tones(play(f"{path},rate=2.4M,offset=300k").samples, 2500)


@pytest.mark.parametrize(
    ("data", "cause"), [(b"", "no samples"), (wav_header(0, channels=1), "mono")]
)
def test_a_pipe_that_does_not_suit_ends_the_flowgraph_with_the_cause(tmp_path, data, cause):
    with pytest.raises(ValueError, match=cause):
        play(piped(tmp_path / "x", data, 100))


def test_a_flowgraph_stops_although_nobody_writes_to_its_pipe(tmp_path):
    os.mkfifo(tmp_path / "x.cu8")
    with open_radio(f"file:{tmp_path}/x.cu8", SETTINGS) as radio:
        top = gr.top_block()
        top.connect(radio.source, blocks.null_sink(8))
        top.start()
        top.stop()
        top.wait()
    assert "pipe" not in [thread.name for thread in threading.enumerate()]

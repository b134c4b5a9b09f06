# SPDX-License-Identifier: GPL-3.0-or-later
"""The `file:` radio and the recorder, checked against the `sigmf` package's own reader."""

import contextlib
import hashlib
import os
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import gdmrelay, gr
from recording_tools import RATE, SAMPLES, SETTINGS, STORED, assert_tones, pair, play, tones

from flowgraph_tools import ArraySource
from gdmrelay.blocks import tags
from gdmrelay.radio import RadioSettings, open_radio

pytestmark = pytest.mark.timeout(120, method="thread")


def replay(address, settings=SETTINGS):
    return play(address, settings)[:2]


def feed(sink, samples, marks):
    top = gr.top_block()
    top.connect(ArraySource(samples, marks, step=300), sink)
    gdmrelay.run_graph(top)


def send(sink, times_s):
    """SAMPLES as a burst at each time."""
    marks = []
    for n, time_s in enumerate(times_s):
        marks.append((n * len(SAMPLES), "packet_len", pmt.from_long(len(SAMPLES))))
        marks.append((n * len(SAMPLES), "tx_time", tags.time_to_pmt(time_s)))
    feed(sink, np.tile(SAMPLES, len(times_s)), marks)


def on_air(length, starts):
    air = np.zeros(length, np.complex64)
    for start in starts:
        air[start : start + len(SAMPLES)] = SAMPLES
    return air


def spans(path):
    """The annotations of a recording that `sigmf` finds valid."""
    recording = sigmf.fromfile(str(path))
    recording.validate()
    return [(a["core:sample_start"], a["core:sample_count"]) for a in recording.get_annotations()]


@pytest.mark.parametrize("datatype", STORED)
def test_every_sample_format_reads_alike_raw_or_as_sigmf(tmp_path, datatype):
    meta = pair(tmp_path, STORED[datatype], datatype=datatype)
    raw = tmp_path / f"x.{datatype.removesuffix('_le').upper()}"
    other = tmp_path / "a,b=c.iq"
    for path in (raw, other):
        path.write_bytes(bytes(STORED[datatype]))
    for address in (meta, meta.with_suffix(".sigmf-data"), raw, f"{other},format={datatype}"):
        samples, times = replay(address)
        np.testing.assert_array_equal(samples, SAMPLES)
        assert times == {0: 0.0}


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_cross_to_and_from_the_sigmf_package(tmp_path, ending):
    theirs, ours = tmp_path / f"theirs{ending}", tmp_path / "out" / f"ours{ending}"
    sigmf.fromfile(str(pair(tmp_path))).tofile(str(theirs))
    np.testing.assert_array_equal(replay(theirs)[0], SAMPLES)
    ours.parent.mkdir()
    with open_radio(f"file:{ours}", SETTINGS, receive=False, transmit=True) as radio:
        send(radio.sink, [0.0005])
    assert list(ours.parent.iterdir()) == [ours]
    assert spans(ours) == [(500, 1000)]
    np.testing.assert_array_equal(sigmf.fromfile(str(ours)).read_samples(), on_air(1500, [500]))
    ours.write_bytes(ours.read_bytes()[:2000])
    with pytest.raises(ValueError, match="truncated"):
        replay(ours)


@pytest.mark.parametrize("name", ["x.cf32", "x.ci16", "x.cu8", "x.sigmf-meta,format=ci8"])
def test_a_written_file_keeps_the_time_line_and_is_whole_when_the_graph_ends(tmp_path, name):
    address = tmp_path / name
    with open_radio(f"file:{address}", SETTINGS, receive=False, transmit=True) as radio:
        radio.events.listener = lambda *_: None
        send(radio.sink, [0.002, 0.003, 0.0035, 0.1])
        if "sigmf" in name:
            assert spans(tmp_path / "x.sigmf-meta") == [(n, 1000) for n in (2000, 3000, 100_000)]
        assert radio.events.counts["late"] == 1
    np.testing.assert_array_equal(replay(address)[0], on_air(101_000, [2000, 3000, 100_000]))


def test_a_received_stream_replays_with_its_times_gaps_and_annotations(tmp_path):
    path, times = tmp_path / "x.sigmf-meta", {0: 1000.25, 400: 1001.5}
    block = gdmrelay.recorder(path, SETTINGS)
    block.annotate(1001.5001, 0.5, "slot 1")
    feed(block, SAMPLES, [(n, "rx_time", tags.time_to_pmt(t)) for n, t in times.items()])
    block.annotate(1000.2501, 0.0002, "slot 0", "round 7")
    block.annotate(2000.0, 0.1, "never recorded")
    block.close()
    assert spans(path) == [(100, 200), (500, 500)]
    second = sigmf.fromfile(str(path)).get_captures()[1]
    assert (second["core:global_index"], second["core:frequency"]) == (1_250_000, 915e6)
    samples, found = replay(path)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert found == times


def test_recorded_bursts_start_at_the_first_one_whatever_the_clock_says(tmp_path):
    path = tmp_path / "x.sigmf-meta"
    block = gdmrelay.recorder(path, SETTINGS, transmitted=True)
    send(block, [5000.0, 5000.004])
    block.close()
    samples, times = replay(path)
    np.testing.assert_array_equal(samples, on_air(5000, [0, 4000]))
    assert times == {0: 5000.0} and spans(path) == [(0, 1000), (4000, 1000)]


def test_a_recording_of_version_1_still_plays():
    samples, times = replay(Path(__file__).parents[1] / "data" / "recording_v1.sigmf-meta")
    np.testing.assert_array_equal(samples, np.arange(8) * (1 - 1j) / 8)
    assert times == {0: 12.5, 5: 13.0}


@pytest.mark.parametrize(
    ("rate", "offset_hz"),
    [(400e3, 0), (1.000001e6, 0), (1e6, 200e3), (2.048e6, -500e3), (20e6, 3e6)],
)
def test_any_rate_and_centre_that_hold_the_signal_give_the_nodes(tmp_path, rate, offset_hz):
    recorded = tones(rate, 150_000, offset_hz)
    captures = [{"core:sample_start": 0, "core:frequency": 915e6 - offset_hz}]
    samples, times = replay(pair(tmp_path, recorded, captures, sample_rate=rate))
    assert_tones(samples, int(np.ceil(150_000 * RATE / rate)))
    assert times == {0: 0.0}
    recorded.tofile(tmp_path / "x.cf32")
    raw, _ = replay(f"{tmp_path}/x.cf32,rate={rate / 1e3}k,offset={offset_hz}")
    np.testing.assert_allclose(raw, samples, atol=1e-4)


def test_a_narrow_signal_fits_a_slow_recording(tmp_path):
    narrow = RadioSettings(RATE, signal_bandwidth_hz=80e3)
    assert len(replay(pair(tmp_path, sample_rate=100e3), narrow)[0]) == 10 * len(SAMPLES)


def test_headers_offsets_and_gaps_of_a_foreign_dataset_are_followed(tmp_path):
    captures = [
        {"core:sample_start": 50, "core:global_index": 7000, "core:header_bytes": 3},
        {"core:sample_start": 650, "core:global_index": 9000, "core:header_bytes": 2},
    ]
    meta = pair(tmp_path, b"", captures, dataset="x.dat", offset=50, trailing_bytes=1)
    (tmp_path / "x.dat").write_bytes(
        b"abc" + bytes(SAMPLES[:600]) + b"de" + bytes(SAMPLES[600:]) + b"f"
    )
    samples, times = replay(meta)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert times == {0: 0.0, 600: 0.002}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_as_an_editor_saves_it_reads_the_same(tmp_path, encoding):
    meta = pair(tmp_path, datatype="CF32_LE", author="NAME", datetime="yesterday")
    text = meta.read_text().replace("NAME", "Zoë").replace("\n }", ",\n }").replace("\n", "\r\n")
    meta.write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(replay(meta)[0], SAMPLES)


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "cf16"}, "unknown sample format"),
        ({"datatype": None}, "no core:datatype"),
        ({"num_channels": 2}, "2 channels"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"sample_rate": float("nan")}, "core:sample_rate"),
        ({"sample_rate": 200e3}, "cannot hold"),
        ({"sample_rate": 1e11}, "times the node's"),
        ({"data": b""}, "no samples"),
        ({"metadata_only": True}, "without samples"),
        ({"sha512": hashlib.sha512(b"other").hexdigest()}, "core:sha512"),
        ({"captures": [{"core:sample_start": "first"}]}, "core:sample_start"),
        ({"captures": [{"core:sample_start": 0, "core:frequency": 433e6}]}, "from its centre"),
        ({"captures": 3}, "must be a list"),
        ({"extensions": [{"name": "gdmrelay", "version": "2.0.0"}]}, "update"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_flawed_recording_is_refused_with_its_name_and_the_cause(tmp_path, flaw, cause):
    with pytest.raises(ValueError, match=f"x.sigmf-meta: .*{cause}"):
        open_radio(f"file:{pair(tmp_path, **flaw)}", SETTINGS)


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("x.f32", "real-valued"),
        ("text.iq", "format=ci16"),
        ("alone.sigmf-meta", "samples are missing"),
        ("x.cf32,rate=quick", "rate must be a rate"),
        ("x.cf32,speed=1", "one of rate, format, offset"),
        ("cut.sigmf-meta", "not valid JSON"),
        ("binary.sigmf-meta", "not SigMF"),
        ("two.sigmf", "holds 2 recordings"),
        ("folder.cf32", "regular file"),
        ("absent.cf32", "No such file"),
        ("", "needs a path"),
    ],
)
def test_a_bad_address_is_refused_with_the_cause(tmp_path, address, cause):
    meta = pair(tmp_path)
    for name in ("x.f32", "x.cf32", "binary.sigmf-meta"):
        SAMPLES.tofile(tmp_path / name)
    (tmp_path / "cut.sigmf-meta").write_text(meta.read_text()[:50])
    (tmp_path / "folder.cf32").mkdir()
    (tmp_path / "text.iq").write_text(Path(__file__).read_text())
    (tmp_path / "alone.sigmf-meta").write_text(meta.read_text())
    with tarfile.open(tmp_path / "two.sigmf", "w") as archive:
        for name in ("a.sigmf-meta", "b.sigmf-meta"):
            archive.add(meta, name)
    with contextlib.chdir(tmp_path), pytest.raises((ValueError, OSError), match=cause):
        open_radio(f"file:{address}", SETTINGS)


def test_our_own_recording_is_known_to_be_cut_even_between_samples(tmp_path):
    block = gdmrelay.recorder(tmp_path / "x.sigmf-meta", SETTINGS)
    feed(block, SAMPLES, [])
    block.close()
    os.truncate(tmp_path / "x.sigmf-data", 800)
    with pytest.raises(ValueError, match="describes 1000 samples, and the data holds 100"):
        replay(tmp_path / "x.sigmf-meta")


def test_a_mistake_on_the_command_line_destroys_no_file(tmp_path):
    path = tmp_path / "x.cf32"
    SAMPLES.tofile(path)
    (tmp_path / "link.cf32").symlink_to(path)
    for radio, tx_radio, cause in (
        (path, None, "--tx-radio"),
        (path, f"file:{tmp_path}/link.cf32", "overwritten"),
        (tmp_path / "absent.cf32", f"file:{path}", "No such file"),
        (path, "file:-,format=cf32", "for reading"),
        (path, f"file:{tmp_path}/absent/y.cf32", "no such folder"),
    ):
        with pytest.raises((ValueError, OSError), match=cause):
            open_radio(f"file:{radio}", SETTINGS, transmit=True, tx_radio=tx_radio)
    assert path.read_bytes() == bytes(SAMPLES)


def test_a_burst_due_in_the_far_future_does_not_fill_the_disk(tmp_path):
    radio = open_radio(f"file:{tmp_path}/x.cu8", SETTINGS, receive=False, transmit=True)
    with radio, pytest.raises(ValueError, match="clock near 0"):
        send(radio.sink, [1.7e9])


ENDLESS = """
import sys, time
from gnuradio import blocks, gdmrelay, gr
top, recorder = gr.top_block(), gdmrelay.recorder(sys.argv[1], gdmrelay.RadioSettings())
pace = blocks.throttle(8, 1e6)
top.connect(blocks.vector_source_c([0.5j], True), pace, recorder)
recorder.annotate(0, 0.001, "burst")
top.start()
while recorder._writer.length < 5000:
    time.sleep(0.01)
print("recording", flush=True)
time.sleep(100)
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill -9"])
def test_an_interrupted_recording_is_whole(tmp_path, ending):
    path = tmp_path / "x.sigmf-meta"
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS, path],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == b"recording\n"
        process.send_signal(ending)
    assert spans(path) == ([(0, 1000)] if ending == signal.SIGINT else [])
    assert set(replay(path)[0].tolist()) == {0.5j}

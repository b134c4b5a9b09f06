# SPDX-License-Identifier: GPL-3.0-or-later
"""What fuzzing has found in the readers of recordings, and a quick seeded search for more."""

import contextlib
import json
import struct
import zipfile

import numpy as np
import pmt
import pytest
from recording_tools import CI16, SAMPLES, SETTINGS, auxi, file_meta, pair, play, save, wav_header

from gdmrelay.blocks import tags
from gdmrelay.radio import Events
from gdmrelay.radio.recording.location import Location
from gdmrelay.radio.recording.replay import Replay

pytestmark = pytest.mark.timeout(120, method="thread")


def overwrite(path, mark, value):
    """Replaces the bytes after the last `mark`."""
    head, _, tail = path.read_bytes().rpartition(mark)
    return save(path, head, mark, value, tail[len(value) :])


def test_a_detached_header_that_claims_a_huge_length_is_damaged(tmp_path):
    path = file_meta(tmp_path / "x.dat", SAMPLES, segment=2000, detached=True)
    overwrite(tmp_path / "x.dat.hdr", b"strt\x0b", b"\x70")
    with pytest.raises(ValueError, match=r"x\.dat: it is damaged"):
        play(path)


def test_a_zip_whose_index_points_before_its_start_is_damaged(tmp_path):
    meta, path = pair(tmp_path), tmp_path / "x.sigmf.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(meta, meta.name)
    save(path, path.read_bytes()[:-6], struct.pack("<IH", 1 << 20, 0))
    with pytest.raises(ValueError, match="archive is truncated or damaged"):
        play(path)


def test_a_name_too_long_to_have_a_header_beside_it_plays(tmp_path):
    path = save(tmp_path / f"{'x' * 250}.cf32", SAMPLES)
    np.testing.assert_array_equal(play(path).samples, SAMPLES)


def is_refused(path):
    """Otherwise it plays. A refusal is a ValueError that names the file."""
    events = Events()
    events.inform = events.listener = lambda *_: None
    try:
        with contextlib.closing(Replay(Location(path), SETTINGS, events)) as replay:
            while True:
                tags.time_to_pmt(replay.read(0)[0])
    except ValueError as error:
        assert str(error).startswith(f"{path}: ")
        return True
    except EOFError:
        return False


def test_any_value_in_any_sigmf_field_plays_or_is_refused(tmp_path):
    capture = dict.fromkeys(("core:frequency", "core:global_index", "core:header_bytes"))
    captures = [{}, {"core:sample_start": 9, "gdmrelay:time_s": None, **capture}]
    facts = dict.fromkeys(("dataset", "sha512", "offset", "trailing_bytes", "num_channels"), "")
    spans = [{"core:sample_start": 1, "core:sample_count": 2}]
    path = pair(tmp_path, SAMPLES, captures, spans, extensions=[], **facts)
    meta, outcomes = json.loads(path.read_text()), set()
    values = (
        -1,
        0.5,
        2**63 - 1,
        10**400,
        float("inf"),
        True,
        "\0",
        "/",
        "x" * 300,
        [[]],
        {},
        spans[0],
    )
    for entry in (meta, meta["global"], meta["captures"][1], meta["annotations"][0]):
        for key, good in entry.items():
            for entry[key] in values:
                path.write_text(json.dumps(meta))
                outcomes.add(is_refused(path))
            entry[key] = good
    assert outcomes == {True, False}


@pytest.mark.parametrize("kind", ["WAV", "File Meta Sink"])
def test_any_byte_of_a_header_may_be_wrong_or_the_last(tmp_path, kind):
    path, marks = tmp_path / "x", [(0, "rx_freq", pmt.from_double(915e6))]
    if kind == "WAV":
        good = wav_header(40, before=auxi(915e6), form="RF64") + CI16[:40]
    else:
        good = file_meta(path, SAMPLES[:3], marks, segment=2).read_bytes()
    outcomes = set()
    for byte in range(len(good)):
        outcomes.add(is_refused(save(path, good[:byte])))
        for wrong in (b"\x43", b"\xff"):
            outcomes.add(is_refused(save(path, good[:byte], wrong, good[byte + 1 :])))
    assert outcomes == {True, False}

# SPDX-License-Identifier: GPL-3.0-or-later
"""Fuzzes the headers, metadata and names of recordings. See README.md.

An input is a byte that chooses a kind of recording, and the content of that kind's file. It has to
play or be refused with a ValueError that names the file; anything else is a finding.
"""

import contextlib
import io
import os
import sys
import tarfile
import tempfile
import threading
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import atheris
import pmt

with atheris.instrument_imports(include=["gdmrelay.radio.recording", "gdmrelay.phy.units"]):
    from gdmrelay.radio import Events
    from gdmrelay.radio.recording.location import Location
    from gdmrelay.radio.recording.replay import Replay

_TESTS = Path(__file__).parents[1] / "tests"
sys.path += [str(_TESTS), str(_TESTS / "radio")]
import recording_tools as made  # noqa: E402

from gdmrelay.blocks import tags  # noqa: E402

#: The file that holds the input, and the one that is opened. The others hold plain samples.
KINDS = (
    ("x.bin", "x.bin"),
    ("x.sdriq", "x.sdriq"),
    ("x.dat.hdr", "x.dat"),
    ("x.sigmf-meta", "x.sigmf-meta"),
    ("x.sigmf", "x.sigmf"),
    ("x.coco", "x.coco"),
    ("x.TXT", "x.C16"),
    ("pipe", "pipe"),
    ("name", ""),
)
_OVERRIDE = 0x80
_MOST_BLOCKS = 20
_SAMPLES = made.SAMPLES[:40]


def _archives(folder: Path) -> Iterator[bytes]:
    files = [folder / "x.sigmf-meta", folder / "x.sigmf-data"]
    for mode in ("w", "w:gz", "w:xz", "w:bz2"):
        packed = io.BytesIO()
        with tarfile.open(fileobj=packed, mode=mode) as tar:
            for file in files:
                tar.add(file, file.name)
        yield packed.getvalue()[:5120]
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as zipped:
        for file in files:
            zipped.write(file, file.name)
    yield packed.getvalue()


def seeds(folder: Path) -> Iterator[tuple[str, bytes]]:
    """Good recordings of every kind."""
    data, auxi = bytes(_SAMPLES)[:48], made.auxi(915e6)
    xml = made.chunk(b"auxi", b'<?xml RadioCenterFreq="915000000"')
    for form, bits, before in (("RIFF", 16, auxi), ("RF64", 24, xml), ("extensible", 32, b"")):
        wav = made.wav_header(48, bits=bits, before=before, form=form) + data + auxi
        yield from (("x.bin", wav), ("pipe", wav))
    yield from ((kind, made.sdriq_header() + data) for kind in ("x.sdriq", "pipe"))
    yield "x.bin", bytes(made.SAMPLES[:200])
    marks = [(0, "rx_freq", pmt.from_double(915e6)), (9, "rx_time", tags.time_to_pmt(2.5))]
    yield "x.bin", made.file_meta(folder / "a", _SAMPLES, marks, segment=20).read_bytes()
    made.file_meta(folder / "b", _SAMPLES, marks, segment=20, detached=True)
    yield "x.dat.hdr", (folder / "b.hdr").read_bytes()
    captures = [
        {"core:sample_start": 1, "core:frequency": 915e6, "gdmrelay:time_s": 1.5},
        {"core:sample_start": 9, "core:global_index": 99, "core:header_bytes": 8},
    ]
    spans = [{"core:sample_start": 1, "core:sample_count": 2}]
    more = {"offset": 1, "trailing_bytes": 8, "dataset": "x.dat", "sha512": "", "num_channels": 1}
    yield "x.sigmf-meta", made.pair(folder, _SAMPLES, captures, spans, **more).read_bytes()
    yield "x.sigmf-meta", (_TESTS / "data" / "recording_v1.sigmf-meta").read_bytes()
    for archive in _archives(folder):
        yield from (("x.sigmf", archive), ("x.coco", archive))
    yield "x.TXT", b"center_frequency=915000000\r\nsample_rate=500000\r\n"
    for name in (
        b"gqrx_1_2_915000000_2400000_fc.raw",
        b"a-f9.15e+08-s2.4e+06-t1.cfile,offset=1k",
        b"a-915MHz-2_4MSps.complex,rate=2 MS/s,format=cs8",
        b"g_915M_2400k.cu8",
    ):
        yield "name", name


def _play(address: str) -> None:
    events = Events()
    events.inform = events.listener = lambda *_: None
    location = Location.parse(address)
    try:
        with contextlib.closing(Replay(location, made.SETTINGS, events, threading.Event())) as feed:
            for _ in range(_MOST_BLOCKS):
                time_s, samples = feed.read(0)
                assert time_s >= 0 and len(samples)
                tags.time_to_pmt(time_s)
    except EOFError:
        pass
    except ValueError as error:
        assert str(error).startswith(str(location)), error


def _play_name(name: str) -> None:
    try:
        path = Location.parse(name).path
        with path.open("xb") as file:
            file.write(bytes(_SAMPLES))
    except (ValueError, OSError):
        return
    try:
        with contextlib.suppress(FileNotFoundError):  # the other half of a pair
            _play(name)
    finally:
        path.unlink()


def try_one(data: bytes) -> None:
    """Runs in a scratch folder."""
    if not data:
        return
    (written, opened), content = KINDS[data[0] % _OVERRIDE % len(KINDS)], data[1:]
    options = ",format=ci16,rate=2M" * (data[0] >= _OVERRIDE)
    if written == "name":
        _play_name("n" + os.fsdecode(content).replace("/", ""))
    elif written == "pipe":
        reader, writer = os.pipe()
        os.write(writer, content[:4096])
        os.close(writer)
        os.dup2(reader, 0)
        os.close(reader)
        _play("-" + options)
    else:
        if written == "x.sdriq" and len(content) % 2 == 0:  # mutation alone never passes the CRC
            content = content[:28] + zlib.crc32(content[:28]).to_bytes(4, "little") + content[32:]
        Path(written).write_bytes(content)
        _play(opened + options)


def main() -> None:
    warnings.simplefilter("error")
    names = [kind[0] for kind in KINDS]
    arguments = [word if word.startswith("-") else os.path.abspath(word) for word in sys.argv[1:]]
    corpus = Path(next(word for word in arguments if not word.startswith("-")))
    if not corpus.is_file():
        corpus.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            for number, (kind, content) in enumerate(seeds(Path(folder))):
                (corpus / f"seed{number}").write_bytes(bytes([names.index(kind)]) + content)
    # libFuzzer ends the process without Python's clean-up, so this folder is reused.
    scratch = corpus.parent / "recordings-scratch"
    scratch.mkdir(exist_ok=True)
    os.chdir(scratch)
    for name in ("x.dat", "x.sigmf-data", "x.C16"):
        Path(name).write_bytes(bytes(_SAMPLES))
    limits = ["-max_len=6000", "-timeout=10", "-rss_limit_mb=1000"]
    atheris.Setup([sys.argv[0], f"-artifact_prefix={corpus.parent}/", *limits, *arguments], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()

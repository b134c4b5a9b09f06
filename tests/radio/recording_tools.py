# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes recordings byte by byte as other programs write them, and plays them."""

import json
import struct
import zlib
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr

from flowgraph_tools import through
from gdmrelay.blocks import tags
from gdmrelay.radio import RadioSettings, open_radio

RATE = 1e6
SETTINGS = RadioSettings(RATE, "relay1", frequency_hz=915e6)
PARTS = np.random.default_rng(1).integers(-128, 128, 2000)
#: Exact in every sample format.
SAMPLES = (PARTS / 128).astype(np.float32).view(np.complex64)
STORED = {
    "cf32_le": SAMPLES,
    "cf64_be": (PARTS / 128).astype(">f8"),
    "ci16_le": (PARTS * 256).astype("<i2"),
    "ci16_be": (PARTS * 256).astype(">i2"),
    "ci8": PARTS.astype("i1"),
    "cu8": (PARTS + 128).astype("u1"),
}
CI16 = bytes(STORED["ci16_le"])


class Played(NamedTuple):
    samples: np.ndarray
    #: {index: time} from the rx_time tags.
    times: dict
    said: str
    warned: str


def play(address, settings=SETTINGS):
    said, warned = [], []
    with open_radio(f"file:{address}", settings) as radio:
        radio.events.inform = said.append
        radio.events.listener = lambda _, message: warned.append(message)
        sink = through(radio.source)
    times = {index: tags.time_from_pmt(value) for index, _, value in sink.marks}
    [line] = said
    return Played(sink.items, times, line, "\n".join(warned))


def tones(rate, count, offset_hz=0.0):
    cycles = np.outer(np.arange(count) / rate, np.array([-140e3, 3e3, 90e3]) + offset_hz)
    return np.exp(2j * np.pi * cycles).mean(axis=1).astype(np.complex64)


def assert_tones(samples, length):
    """They are the tones at the node's rate and centre, with no seam."""
    assert len(samples) == length
    assert np.abs(samples - tones(RATE, length))[30:-30].max() < 3e-3


def save(path, *parts):
    path.write_bytes(b"".join(map(bytes, parts)))
    return path


def pair(folder, data=SAMPLES, captures=None, annotations=(), **facts):
    """Somebody else's SigMF recording. A fact of None is left out."""
    facts = {"datatype": "cf32_le", "sample_rate": RATE, "version": "1.0.0", **facts}
    meta = {
        "global": {f"core:{key}": value for key, value in facts.items() if value is not None},
        "captures": [{"core:sample_start": 0}] if captures is None else captures,
        "annotations": annotations,
    }
    save(folder / "x.sigmf-data", data)
    return save(folder / "x.sigmf-meta", json.dumps(meta, indent=1).encode())


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def auxi(centre_hz):
    return chunk(
        b"auxi", bytes(range(1, 33)) + struct.pack("<I", int(centre_hz) % 2**32) + bytes(128)
    )


def wav_header(size, rate=RATE, bits=16, coding=1, channels=2, before=b"", form="RIFF"):
    """What precedes `size` bytes of samples. `form` is RIFF, extensible, RF64 or BW64."""
    frame, is_long = channels * bits // 8, form.endswith("64")
    tag = 0xFFFE if form == "extensible" else coding
    fmt = struct.pack("<HHIIHH", tag, channels, int(rate), int(rate) * frame, frame, bits)
    if form == "extensible":
        fmt += struct.pack("<HHIH", 22, bits, 3, coding) + bytes.fromhex(
            "000000001000800000aa00389b71"
        )
    chunks = chunk(b"fmt ", fmt) + before + b"data"
    if is_long:
        sizes = struct.pack("<QQQI", size + len(chunks) + 44, size, size // frame, 0)
        return form.encode() + b"\xff" * 4 + b"WAVE" + chunk(b"ds64", sizes) + chunks + b"\xff" * 4
    whole = struct.pack("<I", size and (size + len(chunks) + 8) % 2**32)
    return b"RIFF" + whole + b"WAVE" + chunks + struct.pack("<I", size % 2**32)


def sdriq_header(rate=RATE, centre_hz=915e6, bits=16):
    fields = struct.pack("<IQQII", int(rate), int(centre_hz), 1_700_000_000_000, bits, 0)
    return fields + struct.pack("<I", zlib.crc32(fields))


def file_meta(
    path, items, marks=(), *, rate=RATE, ratio=1, segment=300, detached=False, is_complex=None
):
    """Runs GNU Radio's File Meta Sink. Each row of `items` is one item."""
    types = {"c": "FLOAT", "f": "FLOAT", "i1": "BYTE", "i2": "SHORT", "i4": "INT", "f8": "DOUBLE"}
    kind = types.get(items.dtype.str[1:]) or types[items.dtype.kind]
    size = items[0].nbytes
    is_complex = items.dtype.kind == "c" if is_complex is None else is_complex
    item_type = getattr(blocks, f"GR_FILE_{kind}")
    sink = blocks.file_meta_sink(
        size, str(path), rate, ratio, item_type, is_complex, segment, pmt.make_dict(), detached
    )
    stream_tags = [
        gr.python_to_tag((index, pmt.intern(key), value, pmt.PMT_F)) for index, key, value in marks
    ]
    top = gr.top_block()
    top.connect(blocks.vector_source_b(list(items.tobytes()), False, size, stream_tags), sink)
    top.run()
    sink.close()
    return path

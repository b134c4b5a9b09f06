# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF metadata: the part of it that a replay needs, and what we write."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import IO, Any, NamedTuple

import gdmrelay
from gdmrelay.phy import checks, units
from gdmrelay.radio.recording.layout import MAX_HZ, Extent, Facts, Layout, cut_short
from gdmrelay.radio.recording.samples import SampleFormat

#: Our two fields. Without them, a reader loses only the absolute time and a check of the length.
EXTENSION = {"name": "gdmrelay", "version": "1.0.0", "optional": True}
TIME_S, SAMPLE_COUNT = "gdmrelay:time_s", "gdmrelay:sample_count"
MAX_METADATA_BYTES = 256 << 20
MAX_TIME_S = 1e12

_CAPTURE_KEYS = {"core:frequency", "core:global_index", "core:header_bytes", TIME_S}
_MAX_INDEX = 2**63 - 1


class Capture(NamedTuple):
    """An unbroken run of samples. What is None was not stated."""

    start: int
    time_s: float | None = None
    frequency_hz: float | None = None
    global_index: int | None = None
    header_bytes: int = 0


@dataclass(frozen=True)
class Metadata:
    sample_format: SampleFormat
    sample_rate: float | None = None
    captures: tuple[Capture, ...] = (Capture(0),)
    #: How many samples were written, if that is stated.
    sample_count: int = 0
    #: The end of the last annotation.
    annotated: int = 0
    trailing_bytes: int = 0
    sha512: str | None = None
    #: The data's file name, if that is not the usual one.
    dataset: str | None = None


class _Span(NamedTuple):
    start: int
    end: int


def sigmf_package() -> ModuleType:
    """Loaded on demand: only writing SigMF needs it, and Debian does not package it."""
    try:
        import sigmf
    except ImportError:
        raise ImportError(
            "writing SigMF needs the sigmf package: pip install sigmf, or write x.cf32"
        ) from None
    return sigmf


def _shrink(entry: dict[str, Any]) -> Any:
    """Of an annotation keep only its place: a long run has hundreds of thousands."""
    entry = {key.strip().lower(): value for key, value in entry.items()}
    start, count = entry.get("core:sample_start"), entry.get("core:sample_count")
    is_annotation = _CAPTURE_KEYS.isdisjoint(entry) and type(start) is type(count) is int
    return _Span(start, start + count) if is_annotation else entry  # type: ignore[arg-type,operator]


def _load(file: IO[bytes]) -> dict[str, Any]:
    raw = file.read(1 << 16)
    text_start = raw.decode(json.detect_encoding(raw), "replace").lstrip()
    if not text_start:
        raise ValueError(
            "the metadata is empty: copy it again, or delete it and name the data file"
        )
    if not text_start.startswith("{"):
        raise ValueError("the metadata is not SigMF's JSON, which starts with {")
    raw += file.read(MAX_METADATA_BYTES)
    if len(raw) > MAX_METADATA_BYTES:
        raise ValueError(f"the metadata is over {MAX_METADATA_BYTES >> 20} MiB: split it")
    try:
        # Only free text, which we do not use, can be in a legacy code page.
        text = raw.decode(json.detect_encoding(raw), "replace").rstrip("\0\x1a \t\r\n")
        text = re.sub(r",(?=\s*[]}])", " ", text)  # editing by hand leaves a last comma
        loaded = json.loads(text, object_hook=_shrink, strict=False)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"the metadata is truncated, or is not valid JSON in UTF-8: {error}"
        ) from None
    if not isinstance(loaded, dict) or not isinstance(loaded.get("global"), dict):
        raise ValueError('the metadata has no "global" object, so it is not SigMF')
    return loaded


def _check_global(facts: dict[str, Any]) -> None:
    if (channels := _index(facts, "core:num_channels", 1)) > 1:
        raise ValueError(
            f"it has {channels} channels, and a node takes one:"
            " save the channel that you want as a recording of its own"
        )
    if facts.get("core:metadata_only") is True:
        raise ValueError("it is marked core:metadata_only: it comes without samples")
    extensions = facts.get("core:extensions")
    for extension in extensions if isinstance(extensions, list) else ():
        ours = isinstance(extension, dict) and extension.get("name") == EXTENSION["name"]
        if ours and not str(extension.get("version")).startswith("1."):
            raise ValueError(
                f"it has version {extension.get('version')} of the gdmrelay fields, and this"
                " program reads version 1: update gr-gdmrelay"
            )


def _stated(entry: dict[str, Any], key: str) -> Any:
    """A number, even if it is written as text. An empty text states nothing."""
    value = entry.get(key)
    if not isinstance(value, str):
        return value
    return units.real(key, value, "rate") if value.strip() else None


def _index(entry: dict[str, Any], key: str, default: Any = None) -> Any:
    value = _stated(entry, key)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return default if value is None else checks.integer(key, value, 0, _MAX_INDEX)


def _number(entry: dict[str, Any], key: str, low: float, high: float) -> float | None:
    value = _stated(entry, key)
    return None if value is None else checks.real(key, value, low, high)


def _centre_hz(entry: dict[str, Any]) -> float | None:
    is_unknown = not re.search(r"\d", str(entry.get("core:frequency")))  # such as NaN or "n/a"
    return None if is_unknown else _number(entry, "core:frequency", -MAX_HZ, MAX_HZ)


def _text(entry: dict[str, Any], key: str) -> str | None:
    value = entry.get(key)
    return value.strip() or None if isinstance(value, str) else None


def _capture(entry: object) -> Capture:
    if isinstance(entry, _Span):
        entry = {"core:sample_start": entry.start}
    if not isinstance(entry, dict):
        raise ValueError(f"each of the captures must be an object, not {str(entry)[:40]}")
    return Capture(
        _index(entry, "core:sample_start", 0),
        _number(entry, TIME_S, 0, MAX_TIME_S),
        _centre_hz(entry),
        _index(entry, "core:global_index"),
        _index(entry, "core:header_bytes", 0),
    )


def _captures(loaded: dict[str, Any]) -> list[Capture]:
    entries = loaded.get("captures") or []
    if isinstance(entries, (dict, _Span)):
        entries = [entries]
    if not isinstance(entries, list):
        raise ValueError('"captures" must be a list')
    return sorted(map(_capture, entries), key=lambda capture: capture.start)


def _sha512(facts: dict[str, Any]) -> str | None:
    """Recorders that have no hash write an empty one, zeros, or the hash of no data."""
    stated = (_text(facts, "core:sha512") or "").lower()
    is_hash = re.fullmatch("[0-9a-f]{128}", stated) and stated.strip("0")
    return stated if is_hash and stated != hashlib.sha512().hexdigest() else None


def _sample_rate(facts: dict[str, Any]) -> float | None:
    is_unknown = _stated(facts, "core:sample_rate") == 0
    return None if is_unknown else _number(facts, "core:sample_rate", 1.0, MAX_HZ)


def read_metadata(file: IO[bytes], given: Facts) -> Metadata:
    """Only the fields that a replay needs are checked, and not even those that `given` replaces."""
    try:
        return _interpret(_load(file), given)
    except TypeError as error:
        raise ValueError(str(error)) from None
    except OverflowError:
        raise ValueError("the metadata holds a number that is far too large") from None


def _interpret(loaded: dict[str, Any], given: Facts) -> Metadata:
    facts = loaded["global"]
    datatype = _text(facts, "core:datatype")
    if not (datatype or given.sample_format):
        raise ValueError(
            "the metadata has no core:datatype: add the format, as in PATH,format=ci16"
        )
    sample_format = given.sample_format or SampleFormat.named(datatype or "")
    _check_global(facts)
    captures, annotations = _captures(loaded), loaded.get("annotations")
    annotations = annotations if isinstance(annotations, list) else []
    spans = [entry for entry in annotations if isinstance(entry, _Span)]
    # Indices should count from core:offset, but some programs count from the file's start.
    offset = _index(facts, "core:offset", 0)
    if any(entry[0] < offset for entry in (*captures, *spans)):
        offset = 0
    captures = [capture._replace(start=capture.start - offset) for capture in captures]
    if not captures or captures[0].start:
        captures.insert(0, Capture(0))
    if captures[0].frequency_hz is None:  # a few programs put it among the global fields
        captures[0] = captures[0]._replace(frequency_hz=_centre_hz(facts))
    return Metadata(
        sample_format,
        given.sample_rate or _sample_rate(facts),
        tuple(captures),
        0 if given.sample_format else _index(facts, SAMPLE_COUNT, 0),
        max((span.end - offset for span in spans), default=0),
        _index(facts, "core:trailing_bytes", 0),
        _sha512(facts),
        _text(facts, "core:dataset"),
    )


def _check_whole(metadata: Metadata, data: IO[bytes], length: int) -> None:
    if length < metadata.sample_count:
        raise ValueError(
            f"it is truncated: the metadata describes {metadata.sample_count} samples, and the data"
            f" holds {length}; copy it again, or remove {SAMPLE_COUNT} to play what is left"
        )
    if metadata.sha512 and hashlib.file_digest(data, "sha512").hexdigest() != metadata.sha512:  # type: ignore[arg-type]
        raise ValueError(
            "it is truncated or was changed: the data does not match core:sha512;"
            " copy it again, or remove that field"
        )


def sigmf_layout(metadata: Metadata, data: IO[bytes], size: int) -> Layout:
    """Where the captures lie in the `size` bytes of `data`."""
    captures, sample_bytes = metadata.captures, metadata.sample_format.size
    size = max(size - metadata.trailing_bytes, 0)
    length = max(size - sum(capture.header_bytes for capture in captures), 0) // sample_bytes
    _check_whole(metadata, data, length)
    ends = [capture.start for capture in captures[1:]]
    first_index = captures[0].global_index or 0
    extents, byte, lost_before = [], 0, 0
    for capture, end in zip(captures, [*ends, None], strict=True):
        byte = min(byte + capture.header_bytes, size)
        held = size - byte
        if end is not None:
            held = min(held, (end - capture.start) * sample_bytes)
        lost = max(0, (capture.global_index or 0) - first_index - capture.start - lost_before)
        extents.append(Extent(byte, held, capture.frequency_hz, None, capture.time_s, lost))
        byte, lost_before = byte + held, lost_before + lost
    described = max(metadata.annotated, captures[-1].start)
    facts = Facts(
        "metadata", metadata.sample_format, metadata.sample_rate, captures[0].frequency_hz
    )
    flaws = [cut_short(described, length, "samples")] * (described > length)
    return Layout("SigMF", facts, extents, flaws)


class Annotation(NamedTuple):
    start: int
    length: int
    label: str
    comment: str


def write_metadata(file: IO[str], metadata: Metadata, annotations: Iterable[Annotation]) -> None:
    """Write SigMF's JSON an entry at a time, so that many annotations need no memory."""
    header = sigmf_package().SigMFFile(
        global_info={
            "core:datatype": metadata.sample_format.datatype,
            "core:sample_rate": metadata.sample_rate,
            "core:recorder": f"gr-gdmrelay {gdmrelay.__version__}",
            "core:extensions": [EXTENSION],
            SAMPLE_COUNT: metadata.sample_count,
        }
    )
    header.validate()
    file.write(f'{{\n"global": {json.dumps(header.get_global_info(), indent=2)}')
    capture_keys = ("core:sample_start", TIME_S, "core:frequency", "core:global_index")
    annotation_keys = ("core:sample_start", "core:sample_count", "core:label", "core:comment")
    for section, keys, rows in (
        ("captures", capture_keys, metadata.captures),
        ("annotations", annotation_keys, annotations),
    ):
        file.write(f',\n"{section}": [')
        for number, row in enumerate(rows):
            entry = {k: v for k, v in zip(keys, row, strict=False) if v not in (None, "")}
            file.write(f"{',' if number else ''}\n  {json.dumps(entry)}")
        file.write("\n]")
    file.write("\n}\n")

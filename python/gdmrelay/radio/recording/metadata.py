# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF metadata: the part of it that a replay needs, and what we write."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import IO, Any, NamedTuple

import gdmrelay
from gdmrelay.phy import checks
from gdmrelay.radio.recording.samples import SampleFormat

#: Our two fields. Without them, a reader loses only the absolute time and a check of the length.
EXTENSION = {"name": "gdmrelay", "version": "1.0.0", "optional": True}
TIME_S, SAMPLE_COUNT = "gdmrelay:time_s", "gdmrelay:sample_count"
MAX_METADATA_BYTES = 256 << 20
MAX_TIME_S = 1e12

_USED = ("sample_rate", "num_channels", "offset", "sha512", "dataset", "trailing_bytes")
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
    #: The least that the data must hold for the metadata to be true.
    samples_described: int = 0
    trailing_bytes: int = 0
    sha512: str | None = None
    #: The data's file name, if that is not the usual one.
    dataset: str | None = None


class _Span(NamedTuple):
    start: int
    end: int


def sigmf_package() -> ModuleType:
    """Loaded on demand: raw files do without it, and Debian does not package it."""
    try:
        import sigmf.validate
    except ImportError:
        raise ImportError(
            "SigMF needs the sigmf package: pip install sigmf, or use a raw file such as x.cf32"
        ) from None
    return sigmf


def _shrink(entry: dict[str, Any]) -> Any:
    """Of an annotation keep only its place: a long run has hundreds of thousands."""
    start, count = entry.get("core:sample_start"), entry.get("core:sample_count")
    is_annotation = "core:frequency" not in entry and type(start) is type(count) is int
    return _Span(start, start + count) if is_annotation else entry  # type: ignore[arg-type,operator]


def _load(file: IO[bytes]) -> dict[str, Any]:
    raw = file.read(1 << 16)
    text_start = raw.decode(json.detect_encoding(raw), "replace").lstrip()
    if not text_start.startswith("{"):
        raise ValueError("the metadata is not SigMF's JSON, which starts with {")
    raw += file.read(MAX_METADATA_BYTES)
    if len(raw) > MAX_METADATA_BYTES:
        raise ValueError(f"the metadata is over {MAX_METADATA_BYTES >> 20} MiB: split it")
    try:
        # Only free text, which we do not use, can be in a legacy code page.
        loaded = json.loads(raw.decode(json.detect_encoding(raw), "replace"), object_hook=_shrink)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"the metadata is truncated, or is not valid JSON in UTF-8: {error}"
        ) from None
    if not isinstance(loaded, dict) or not isinstance(loaded.get("global"), dict):
        raise ValueError('the metadata has no "global" object, so it is not SigMF')
    return loaded


def _checked_global(facts: dict[str, Any]) -> tuple[SampleFormat, dict[str, Any]]:
    """Holds the fields that we use against the schema. Slips in the others do no harm."""
    if not isinstance(facts.get("core:datatype"), str):
        raise ValueError("the metadata has no core:datatype, so the sample format is unknown")
    sample_format = SampleFormat.named(facts["core:datatype"])
    used = {key: facts[key] for name in _USED if facts.get(key := f"core:{name}") is not None}
    reduced = {"core:datatype": sample_format.datatype, "core:version": "1.0.0", **used}
    validate = sigmf_package().validate
    try:
        validate.validate({"global": reduced, "captures": [], "annotations": []})
    except validate.jsonschema.ValidationError as error:
        field = error.path[-1] if error.path else "global"
        raise ValueError(f"{field} is not valid SigMF: {error.message[:200]}") from None
    if used.get("core:num_channels", 1) != 1:
        raise ValueError(
            f"it has {used['core:num_channels']} channels, and a node takes one:"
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
    return sample_format, used


def _index(entry: dict[str, Any], key: str, default: Any = None) -> Any:
    value = entry.get(key)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return default if value is None else checks.integer(key, value, 0, _MAX_INDEX)


def _number(entry: dict[str, Any], key: str, low: float, high: float) -> float | None:
    return None if entry.get(key) is None else checks.real(key, entry[key], low, high)


def _capture(entry: object) -> Capture:
    if isinstance(entry, _Span):
        return Capture(entry.start)
    if not isinstance(entry, dict):
        raise ValueError(f"each of the captures must be an object, not {str(entry)[:40]}")
    return Capture(
        _index(entry, "core:sample_start", 0),
        _number(entry, TIME_S, 0, MAX_TIME_S),
        _number(entry, "core:frequency", -1e12, 1e12),
        _index(entry, "core:global_index"),
        _index(entry, "core:header_bytes", 0),
    )


def _entries(loaded: dict[str, Any], section: str) -> list[Any]:
    entries = loaded.get(section) or []
    if not isinstance(entries, list):
        raise ValueError(f'"{section}" must be a list')
    return entries


def read_metadata(file: IO[bytes]) -> Metadata:
    loaded = _load(file)
    sample_format, used = _checked_global(loaded["global"])
    try:
        captures = [_capture(entry) for entry in _entries(loaded, "captures")]
        stated_count = _index(loaded["global"], SAMPLE_COUNT, 0)
        sample_rate = _number(used, "core:sample_rate", 1.0, 1e12)
    except TypeError as error:
        raise ValueError(str(error)) from None
    starts = [capture.start for capture in captures]
    if starts != sorted(starts):
        raise ValueError("it is inconsistent: the captures are not in order of core:sample_start")
    spans = [entry for entry in _entries(loaded, "annotations") if isinstance(entry, _Span)]
    # Indices should count from core:offset, but some programs count from the file's start.
    offset = _index(used, "core:offset", 0)
    if any(start < offset for start in (*starts, *(span.start for span in spans))):
        offset = 0
    captures = [capture._replace(start=capture.start - offset) for capture in captures]
    if not captures or captures[0].start:
        captures.insert(0, Capture(0))
    ends = (stated_count, captures[-1].start, *(span.end - offset for span in spans))
    return Metadata(
        sample_format,
        sample_rate,
        tuple(captures),
        max(ends),
        _index(used, "core:trailing_bytes", 0),
        used.get("core:sha512"),
        used.get("core:dataset"),
    )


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
            SAMPLE_COUNT: metadata.samples_described,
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

# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads TOML as editors save it and people type it, and checks its keys."""

import codecs
import contextlib
import dataclasses
import difflib
import json
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from gdmrelay.phy import units

Table = dict[str, Any]

MAX_FILE_BYTES = 1 << 20
_MARKS = (  # UTF-32's little-endian mark begins like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNKNOWN = "\ufffd"
_BARE_VALUE = re.compile(r"^([ \t]*[\w.-]+[ \t]*=)(.*)$", re.MULTILINE)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # Another code page does no harm in a comment, and `_normalise` refuses it in a value.
    text = data.decode(encoding, "replace").rstrip("\x1a\0")
    return re.sub(r"\r+\n?", "\n", text).replace("\u00a0", " ")


def _normalise(value: Any) -> Any:
    if isinstance(value, list):
        return [_normalise(item) for item in value]
    if isinstance(value, str) and _UNKNOWN in value:
        raise ValueError(f"{value!r} is not in UTF-8: save the file as UTF-8")
    if not isinstance(value, dict):
        return value.strip() if isinstance(value, str) else value
    table: Table = {}
    for key, item in value.items():
        name = key.strip().lower().replace("-", "_")
        if name in table:
            raise ValueError(f"{name} is given twice: keep one")
        table[name] = _normalise(item)
    return table


def parse_tables(text: str) -> Table:
    """TOML as nested tables. In keys, letter case does not matter and "-" is "_"."""
    try:
        table: Table = _normalise(tomllib.loads(text))
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1].strip()[:80] if where else ""
        raise ValueError(
            f"not valid TOML: {error}{f': {line!r}' if line else ''}; write [TABLE] or "
            "KEY = VALUE, each key once, with straight quotes around text"
        ) from None
    return table


def read_tables(path: str | os.PathLike[str]) -> Table:
    with open(path, "rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"it is over {MAX_FILE_BYTES >> 20} MiB long, so it is no profile")
    text = _decode(data)
    try:
        return parse_tables(text)
    except ValueError:
        return parse_tables(_BARE_VALUE.sub(_quote_unless_toml, text))


def _quote_unless_toml(line: re.Match[str]) -> str:
    """Put in the quotes that TOML wants in `guard_s = 5 ms`."""
    key, value = line[1], re.split(r"\s#", line[2])[0].strip()
    try:
        tomllib.loads(f"key = {line[2]}")
    except (tomllib.TOMLDecodeError, RecursionError):
        if value and value.count("[") == value.count("]") and not re.search("[\"'“”„‘’{]", value):
            return key + json.dumps(value, ensure_ascii=False)
    return line[0]


def typed(table: Table, *kinds: type) -> Table:
    """`table` with its texts read as what the fields of these dataclasses hold.

    A number's unit comes from its key (phy/units.py). A word is put in lower case if the field's
    default is one.
    """
    fields = {field.name: field for kind in kinds for field in dataclasses.fields(kind)}
    return {key: _typed(key, value, fields.get(key)) for key, value in table.items()}


def _typed(key: str, value: Any, field: dataclasses.Field[Any] | None) -> Any:
    annotation = str(field.type) if field else "float" * bool(units.unit_of(key))
    holds = set(re.findall(r"\w+", annotation))
    if "str" in holds:
        is_word = field and all(_is_word(text) for text in (field.default, value))
        return value.lower() if is_word else value
    if "bool" in holds and isinstance(value, str):
        return units.truth(key, value)
    if not holds & {"int", "float"}:
        return value

    def number(item: Any) -> Any:
        if isinstance(item, str):
            return (units.real if "float" in holds else units.integer)(key, item)
        is_whole = "float" not in holds and isinstance(item, float) and abs(item) < 2**53
        return int(item) if is_whole and item.is_integer() else item

    if isinstance(value, str) and "[" in annotation:
        items = units.split_numbers(key, value)
        takes_one = re.search(r"\b(int|float) \|", annotation) and "[" not in value
        value = items[0] if len(items) == 1 and takes_one else items
    return list(map(number, value)) if isinstance(value, list) else number(value)


def _is_word(text: object) -> bool:
    return isinstance(text, str) and bool(re.fullmatch(r"[\w-]+", text))


def check_keys(
    table: object, known: Collection[str], elsewhere: Mapping[str, str] | None = None
) -> Table:
    """`table`, all of whose keys are known. `elsewhere` names the tables of other keys."""
    if not isinstance(table, dict):
        raise TypeError(f"it must be a table of keys and values, not {table!r}")
    for key in table:
        if key not in known:
            raise ValueError(f"unknown key {key!r}: {suggestion(key, known, elsewhere or {})}")
    return dict(table)


def suggestion(word: str, known: Collection[str], elsewhere: Mapping[str, str]) -> str:
    if word in elsewhere:
        return f"it belongs in [{elsewhere[word]}]"
    if close := difflib.get_close_matches(word, [*known, *elsewhere], n=1):
        home = "" if close[0] in known else f", in [{elsewhere[close[0]]}]"
        return f"did you mean {close[0]}{home}?"
    return f"use one of {', '.join(known)}"


@contextlib.contextmanager
def blame(place: str | None) -> Iterator[None]:
    """Say where a bad setting stands."""
    try:
        yield
    except (ValueError, TypeError, OverflowError) as error:
        # [[air.link]] needs no [air] before it.
        named = not place or (place[0] == "[" and str(error).startswith(f"[{place[:-1]}."))
        raise ValueError(str(error) if named else f"{place}: {error}") from None

# SPDX-License-Identifier: GPL-3.0-or-later
"""Parses a command's flags as people type them, and refuses in one line.

A command declares plain argparse flags. Those of type `int`, `float` or `Listed` then take
prefixes and units (phy/units.py), in one shell word or several. The unit comes from the flag's
`dest`, or else from a metavar of HZ, S or DB. Flags and `choices` take any letter case.
"""

import argparse
import difflib
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

from gdmrelay.phy import units

_READERS: dict[object, Callable[..., Any]] = {int: units.integer, float: units.real}
_STARTS_AS_NUMBER = re.compile(r"\[?[-+−]?\.?\d")


@dataclass(frozen=True)
class Listed:
    """The type of a flag that takes a list of `int` or `float`, or of what a function reads.

    `collect` makes the flag's value from the items.
    """

    kind: Callable[[str], Any]
    collect: Callable[[list[Any]], Any] = tuple

    def __call__(self, text: str, name: str = "it", unit: str = "") -> Any:
        read = partial(_READERS[self.kind], name, unit=unit) if self.kind in _READERS else self.kind
        return self.collect([read(item) for item in units.split_numbers(name, text)])


class _RefusalError(Exception):
    """Passes through argparse, which would replace the words of a ValueError with its own."""


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None = None) -> None:
        # Abbreviations would turn every new flag into a possible break of someone's script.
        super().__init__(prog=prog, description=description, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise _RefusalError(message.removeprefix("argument "))

    def read(self, words: Sequence[str]) -> argparse.Namespace:
        """Parse `words`, once. Raises ValueError for any that is wrong."""
        attempts = [self._joined(words, lists) for lists in (True, False)]
        for action in self._actions:
            action.type = _converter(action)
        refusals = []
        # The second attempt is for a folder called 2024 that follows a list of numbers.
        for attempt in attempts:
            try:
                args, unknown = self.parse_known_args(attempt)
                if not unknown:
                    return args
                refusals.append(self._describe_unknown(unknown))
            except _RefusalError as refusal:
                # A mistyped flag explains a missing one.
                wrong = [word for word in attempt if self._is_unknown_flag(word)]
                refusals.append(self._describe_unknown(wrong) if wrong else str(refusal))
        raise ValueError(refusals[0])

    def _is_unknown_flag(self, word: str) -> bool:
        flag = word.partition("=")[0]
        return bool(re.fullmatch(r"--[\w-]+", flag)) and flag not in self._option_string_actions

    def _joined(self, words: Sequence[str], lists: bool) -> list[str]:
        """Make each number one word with its flag, its unit and the rest of its list."""
        rest, joined = list(reversed(words)), []
        while rest and rest[-1] != "--":
            word = rest.pop()
            flag, equals, value = word.partition("=")
            flag = flag.lower().replace("_", "-")
            if (action := self._option_string_actions.get(flag)) is None:
                joined.append(word)
                continue
            takes_one = action.nargs in (None, "?")
            # A value such as -5:10:5 or -,format=cu8 would pass for a flag.
            if takes_one and not equals and rest and re.match(r"(?!-)|-[.,\d]", rest[-1]):
                equals, value = "=", rest.pop()
            while takes_one and rest and self._continues(action, value, rest[-1], lists):
                value += f" {rest.pop()}"
            joined.append(flag + equals + value)
        return [*joined, *reversed(rest)]

    def _continues(self, action: argparse.Action, value: str, word: str, lists: bool) -> bool:
        if os.path.exists(word) and self._get_positional_actions():
            return False
        is_setting = bool(re.search(r"=\[?[-+]?\.?\d[^=]*$", value))  # as in rate=2.4 MS/s
        is_list = isinstance(action.type, Listed) or is_setting
        if units.is_unit(word):
            return (is_list or action.type in _READERS) and value[-1:].isdigit()
        return lists and is_list and bool(_STARTS_AS_NUMBER.match(word) or word in (",", ":"))

    def _describe_unknown(self, words: list[str]) -> str:
        flag = next((word.partition("=")[0] for word in words if re.match(r"-\D", word)), None)
        if flag is None:
            return f"{words[0]!r} belongs to no option; --help lists them"
        close = difflib.get_close_matches(flag.lower(), self._option_string_actions, 1, 0.7)
        hint = f"did you mean {close[0]}?" if close else "--help lists them"
        return f"no such option as {flag}; {hint}"


def _converter(action: argparse.Action) -> Any:
    name = action.option_strings[0] if action.option_strings else action.dest
    metavar = str(action.metavar).lower() if action.metavar in ("HZ", "S", "DB") else ""
    unit = units.unit_of(action.dest) or metavar
    kind: Any = action.type
    if kind in _READERS:
        read = partial(_READERS[kind], name, unit=unit)
    elif isinstance(kind, Listed):
        read = partial(kind, name=name, unit=unit)
    elif action.choices and kind in (None, str, str.lower):
        read = partial(_choice, [str(choice) for choice in action.choices])
    else:
        return kind

    def convert(text: str) -> Any:
        try:
            return read(text)
        except ValueError as error:
            named = str(error).startswith(name)
            raise _RefusalError(error if named else f"{name}: {error}") from None

    return convert


def _choice(choices: list[str], text: str) -> str:
    for choice in choices:
        if choice.casefold() == text.strip().casefold():
            return choice
    raise ValueError(f"write one of {', '.join(choices)}, not {text!r}")

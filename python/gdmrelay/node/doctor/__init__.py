# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks of the install, the host, the radios and the schedule. None of them transmits."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """Anything but "ok" comes with its fix."""

    verdict: Literal["ok", "warn", "FAIL"]
    text: str
    fix: str = ""

    def __str__(self) -> str:
        return f"  {self.verdict:<5} {self.text}" + (f"\n        fix: {self.fix}" * bool(self.fix))


def failure(error: Exception) -> Finding:
    """Our errors name the cause, and then the fix after the last colon."""
    cause, _, fix = str(error).rpartition(": ")
    if "outside the range" in cause:
        return Finding("FAIL", str(error), "choose a value in that range")
    return Finding("FAIL", cause, fix) if cause else Finding("FAIL", fix, "change that setting")

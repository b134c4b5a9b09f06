# SPDX-License-Identifier: GPL-3.0-or-later
"""What the receiving blocks share: a value for each link, noise tags and the kind of output."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import Items, Port, symbol_port
from gdmrelay.phy import checks
from gdmrelay.phy.estimation import estimate_link
from gdmrelay.phy.frame import FrameFormat

OUTPUTS = ("symbols", "llr")
MAX_SNR_DB = 200.0

#: A link's noise variance: one number, one for each frame, or None to estimate it.
Noise = float | np.ndarray | None


def decision_port(fmt: FrameFormat, output: str) -> Port:
    symbols = symbol_port(fmt)
    if checks.choice("output", output, OUTPUTS) == "symbols":
        return symbols
    return np.float32, fmt.data_len * fmt.bits_per_symbol


def one_each(name: str, value: Any, count: int, what: str) -> list[Any]:
    """`value` as a list of `count`: it is one value for all of them, or one for each."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return [value] * count
    values = list(value)
    if len(values) != count:
        raise ValueError(
            f"{name} needs one number, or one for each {what} ({count}), and has {len(values)}"
        )
    return values


def checked_snr_db(name: str, value: object) -> float:
    return checks.real(name, value, -MAX_SNR_DB, MAX_SNR_DB)


def _checked_noise_var(name: str, value: object) -> float:
    noise_var = checks.real(name, value, 0.0, math.inf)
    if noise_var == 0:
        raise ValueError(f"{name} must be above 0")
    return noise_var


class LinkNoise:
    """Each input's noise variance: what its last `noise_var` tag said, else what was set."""

    def __init__(self, links: int, noise_var: float | Sequence[float | None] | None) -> None:
        self._tagged: list[float | None] = [None] * links
        self.set(noise_var)

    def set(self, noise_var: float | Sequence[float | None] | None) -> None:
        self._given = [
            None if value is None else _checked_noise_var("noise_var", value)
            for value in one_each("noise_var", noise_var, len(self._tagged), "link")
        ]

    @property
    def fixed(self) -> list[Noise]:
        """What was set, for the links where no tag overrides it."""
        return [
            None if tag else given for tag, given in zip(self._tagged, self._given, strict=True)
        ]

    def take(self, block: Any, frames: Items) -> list[Noise]:
        """Each link's noise for `frames`, the block's next items, which it has to consume."""
        return [self._follow(block, port, link) for port, link in enumerate(frames)]

    def _follow(self, block: Any, port: int, frames: np.ndarray) -> Noise:
        before = self._tagged[port] or self._given[port]
        changes = tags.read(block, port, len(frames), tags.NOISE_VAR)
        if not changes:
            return before
        each_frame = np.full(len(frames), before or 0.0)
        if before is None and (untagged := changes[0][0]):
            estimate = estimate_link(block.fmt, frames[:untagged]).noise_var
            each_frame[:untagged] = np.where(np.isfinite(estimate) & (estimate > 0), estimate, 1.0)
        for index, value in changes:
            number = tags.to_number(value, "a noise_var tag")
            each_frame[index:] = self._tagged[port] = _checked_noise_var("a noise_var tag", number)
        return each_frame

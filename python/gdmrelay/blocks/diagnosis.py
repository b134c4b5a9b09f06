# SPDX-License-Identifier: GPL-3.0-or-later
"""Names the likely cause when packets or symbols arrive wrong in a flowgraph.

Modulators and relays keep an excerpt of what they send as `sent_excerpt`, and receivers keep one of
each input in `heard_excerpts`. Nothing else is done until something is lost.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gdmrelay.blocks.graph import Topology
from gdmrelay.link.alignment import Alignment, correlate, find_packet, looks_like_noise
from gdmrelay.link.packets import PacketFormat
from gdmrelay.phy.frame import FrameFormat

_EXCERPT_SAMPLES = 1 << 15
_LEAST_FRAMES = 3


class Excerpt:
    """A stream's first frames that are not silent, and some from its later half.

    Attributes:
        pieces: one or two of (the first sample's place in the stream, frames).
    """

    def __init__(self, fmt: FrameFormat) -> None:
        self.pieces: list[tuple[int, np.ndarray]] = []
        self._size = max(_LEAST_FRAMES, _EXCERPT_SAMPLES // fmt.frame_len)
        self._frames = self._next = 0
        self._growing: list[np.ndarray] = []

    def add(self, frames: np.ndarray) -> None:
        first, self._frames = self._frames, self._frames + len(frames)
        if self._frames <= self._next:
            return
        frames = frames[max(0, self._next - first) :]
        if not self._growing and not frames[0].any():
            frames = frames[int(np.argmax([*frames.any(axis=1), True])) :]
        if not len(frames):
            return
        had = sum(map(len, self._growing))
        start = self._frames - len(frames) - had
        self._growing.append(frames[: self._size - had].copy())
        full = had + len(frames) >= self._size
        if full or len(self.pieces) < 2:
            piece = start * frames.shape[1], np.concatenate(self._growing)
            self.pieces = [*(old for old in self.pieces[:1] if old[0] != piece[0]), piece]
        if full:
            self._growing, self._next = [], 2 * (start + self._size)


def _describe(fmt: FrameFormat) -> str:
    return f"order {fmt.order}, block_len {fmt.block_len}, frame_len {fmt.frame_len}"


class Diagnosis:
    """The links into `block`'s input `port`. `layout` is given where they carry packets."""

    def __init__(
        self, topology: Topology, block: Any, port: int, layout: PacketFormat | None = None
    ) -> None:
        self._topology, self._block, self._layout = topology, block, layout
        self._upstream = topology.upstream(block, port)
        self._receivers = [b for b in self._upstream if hasattr(b, "heard_excerpts")]
        self._found: dict[tuple[Any, int], Alignment | None] = {}
        self._frames_late: dict[Any, int] = {}  # of each receiver's output, once it is aligned
        self._shifts: list[str] = []
        self._receivers.sort(key=lambda receiver: len(topology.upstream(receiver)))
        for receiver in self._receivers:
            self._align(receiver)

    @property
    def frames_late(self) -> int:
        """By how many frames the input lags the sender once `faults` are cured."""
        return self._frames_late[self._receivers[-1]] if self._receivers else 0

    def faults(self) -> list[str]:
        """What is certainly wrong, each with its cure."""
        return list(self._other_formats()) or [*self._swaps(), *self._shifts]

    def guess(self) -> str:
        """The likeliest reason that nothing passes, where there are no `faults`."""
        for (receiver, port), found in self._found.items():
            fmt, pieces = receiver.fmt, receiver.heard_excerpts[port].pieces
            name = _input_name(receiver, port)
            if found and abs(found.offset) * fmt.block_len * fmt.order > 0.25:
                return (
                    f"{name} has a carrier frequency offset of {found.offset:.2g} of the symbol"
                    " rate: correct it, shorten block_len, or send bursts"
                )
            if len(receiver.heard_excerpts) > 1 and any(self._found.values()):
                continue
            if not pieces:
                return f"{name} is silent: check the sender and the channel's gain"
            if not found and looks_like_noise(pieces[-1][1].ravel(), fmt.frame_len):
                return f"{name} holds only noise, or a signal under 0 dB: check the channel"
        if any(self._found.values()):
            return "the frames are in place, so the SNR is too low, or they hold no packets"
        return (
            f"the sender may have another frame format or code than {_describe(self._block.fmt)},"
            " or the SNR is too low"
        )

    def _other_formats(self) -> Iterator[str]:
        ours = _describe(self._block.fmt)
        for other in self._upstream:
            if hasattr(other, "fmt") and (theirs := _describe(other.fmt)) != ours:
                yield (
                    f"{other.alias()} has another frame format ({theirs}) than this block ({ours}):"
                    " give every block the same one"
                )
                return

    def _swaps(self) -> Iterator[str]:
        for (receiver, port), found in self._found.items():
            if found and found.swapped:
                name = _input_name(receiver, port)
                yield f"I and Q are swapped at {name}: put a Complex Conjugate block before it"

    def _align(self, receiver: Any) -> None:
        length, lags = receiver.fmt.frame_len, {}
        for port in range(len(receiver.heard_excerpts)):
            self._found[receiver, port] = found = self._locate(receiver, port)
            if found:
                lags[port] = found.late
        # A delay can only add, so every input waits for the latest one.
        self._frames_late[receiver] = frames = math.ceil(max(lags.values(), default=0) / length)
        if self._layout is None:  # symbols are compared in step, so lost frames are made up for
            self._frames_late[receiver] = frames = max(frames, 0)
        for port, late in lags.items():
            in_bursts = any(hasattr(b, "listener") for b in self._topology.upstream(receiver, port))
            if (delay := frames * length - late) and not (in_bursts and late % length == 0):
                self._shifts.append(
                    f"the frames at {_input_name(receiver, port)} are shifted: a delay of {delay}"
                    " samples aligns them (a Delay block before Stream to Vector)"
                )

    def _locate(self, receiver: Any, port: int) -> Alignment | None:
        heard, topology = receiver.heard_excerpts[port].pieces, self._topology
        senders = [b for b in topology.upstream(receiver, port) if hasattr(b, "sent_excerpt")]
        sender = max(senders, key=lambda block: len(topology.upstream(block)), default=None)
        if sender is not None and heard and (sent := sender.sent_excerpt.pieces):
            found = correlate(sent[0][1].ravel(), heard[0][1].ravel())
            if found:
                before = self._frames_late.get(sender, 0) * receiver.fmt.frame_len
                return found._replace(late=found.late + heard[0][0] - sent[0][0] + before)
        if self._layout is not None and self._layout.fmt.frame_len == receiver.fmt.frame_len:
            for start, frames in reversed(heard):
                if found := find_packet(self._layout, frames.ravel()):
                    return found._replace(late=found.late + start)
        return None


def _input_name(receiver: Any, port: int) -> str:
    if len(receiver.heard_excerpts) == 1:
        return f"the input of {receiver.alias()}"
    return f"input {port} ({f'relay {port}' if port else 'direct'}) of {receiver.alias()}"

# SPDX-License-Identifier: GPL-3.0-or-later
"""What a node makes of the copies of a packet, by way of the network's chain."""

import functools
from collections.abc import Collection

import numpy as np

from gdmrelay.link.burst import CODES
from gdmrelay.link.chain import Chain
from gdmrelay.link.codec import Codec
from gdmrelay.link.feedback.machine import Arrival
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.strategy import AmplifyAndForward, Link, overrides
from gdmrelay.phy.arrays import Floats
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import modulate
from gdmrelay.phy.reports import NO_REPORT

# A copy that interference has made sure of itself, and wrong, is outvoted in the end.
_MOST_LLR = 12.0
_SEARCH_DB, _SEARCH_STEPS, _SEARCH_SYMBOLS = (-10.0, 54.0), 8, 4096


def relays_decode(chain: Chain) -> bool:
    """Whether the strategy's relays send clean copies, and nothing else."""
    strategy = chain.strategy
    return not (overrides(strategy, "forward") or isinstance(strategy, AmplifyAndForward))


def _pick(arrival: Arrival, wanted: Collection[int], span: int) -> tuple[list[int], Link]:
    """The wanted packets' numbers in ascending order, and their frames."""
    carried, (frames, noise_var, reports) = sorted(arrival.message.carried), arrival.copies
    chosen = np.repeat([number in wanted for number in carried], span)
    numbers = [number for number in carried if number in wanted]
    return numbers, Link(frames[chosen], noise_var, reports[chosen])


class Combiner:
    """Chase combining: a packet's bit LLRs are the sum over all its copies."""

    exact = True

    def __init__(self, chain: Chain, relays: int) -> None:
        self._chain, self._relays = chain, relays
        self._sums: dict[int, tuple[str, Floats]] = {}
        #: Packets that only the sum of several copies has given.
        self.combined = 0

    @property
    def numbers(self) -> Collection[int]:
        return self._sums.keys()

    def keep_only(self, numbers: Collection[int]) -> None:
        self._sums = {n: kept for n, kept in self._sums.items() if n in numbers}

    def decode(self, arrival: Arrival, wanted: Collection[int]) -> dict[int, bytes]:
        chain = self._chain.for_code(arrival.code)
        span = chain.codec.frames_per_word
        numbers, link = _pick(arrival, wanted, span)
        # Not `chain.decode`, whose iterations on a marginal burst would outlast the guard time.
        llrs = chain.llrs(self._links(link, arrival.message.relay))
        rows, ok = chain.codec.decode(llrs)
        packets = {numbers[index]: rows[index].tobytes() for index in np.flatnonzero(ok)}
        if failed := [number for number in numbers if number not in packets]:
            soft = llrs.reshape(len(numbers), span, -1)[~ok].clip(-_MOST_LLR, _MOST_LLR)
            packets |= self._add(chain.codec, failed, soft)
        for number in packets:
            self._sums.pop(number, None)
        return packets

    def _add(self, codec: Codec, numbers: list[int], llrs: Floats) -> dict[int, bytes]:
        again = []
        for number, new in zip(numbers, llrs, strict=True):
            code, old = self._sums.get(number, (None, new))
            self._sums[number] = codec.code, old + new if code == codec.code else new.copy()
            again += [number] * (code == codec.code)
        if not again:
            return {}
        rows, ok = codec.decode(np.concatenate([self._sums[number][1] for number in again]))
        self.combined += int(ok.sum())
        return {again[index]: rows[index].tobytes() for index in np.flatnonzero(ok)}

    def _links(self, link: Link, relay: int) -> list[Link]:
        """One copy as the strategy expects it: in its sender's place, among silent links."""
        if self._chain.kind and (not relay or relays_decode(self._chain)):
            return [link._replace(reports=None)]  # a clean copy is as good as the source's
        unreported = np.full(len(link.frames), NO_REPORT, np.uint8)
        silent = Link(np.zeros_like(link.frames), link.noise_var, unreported)
        return [link if place == relay else silent for place in range(self._relays + 1)]


class Repeater:
    """For a relay that need not decode: a packet is what the strategy makes of its last copy."""

    exact = False
    numbers: Collection[int] = ()

    def __init__(self, chain: Chain) -> None:
        self._chain = chain

    def keep_only(self, numbers: Collection[int]) -> None:
        """It keeps nothing."""

    def decode(self, arrival: Arrival, wanted: Collection[int]) -> dict[int, Link]:
        chain = self._chain.for_code(arrival.code)
        numbers, link = _pick(arrival, wanted, chain.codec.frames_per_word)
        forwarded = chain.forward(link._replace(reports=None))
        frames, reports = (np.split(a, len(numbers)) for a in (forwarded.frames, forwarded.reports))
        parts = zip(numbers, frames, reports, strict=True)
        return {n: Link(part.copy(), None, codes) for n, part, codes in parts if part.any()}


@functools.lru_cache(maxsize=64)
def _threshold_db(fmt: FrameFormat, code: str, reference: str) -> float:
    """The Es/N0 at which half the packets decode, by bisection over a few seeded ones."""
    codec, rng = Codec(fmt, code), np.random.default_rng(0)
    chain = Chain(codec, ReceiverSettings(reference=reference))
    count = max(1, _SEARCH_SYMBOLS // (codec.frames_per_word * fmt.frame_len))
    sent = modulate(fmt, codec.encode(rng.integers(256, size=(count, codec.data_len))))
    noise = rng.standard_normal((*sent.shape, 2), np.float32).view(np.complex64)[..., 0]
    low_db, high_db = _SEARCH_DB
    for _ in range(_SEARCH_STEPS):
        snr_db = (low_db + high_db) / 2
        noise_var = 10 ** (-snr_db / 10)
        _, ok = codec.decode(chain.llrs([Link(sent + noise * (noise_var / 2) ** 0.5, noise_var)]))
        low_db, high_db = (low_db, snr_db) if ok.mean() >= 0.5 else (snr_db, high_db)
    return high_db


def thresholds_db(fmt: FrameFormat, code: str, reference: str) -> dict[str, float]:
    """The threshold of `code`, or of every code for "auto"."""
    codes = CODES if code == "auto" else (code,)
    return {each: _threshold_db(fmt, each, reference) for each in codes}

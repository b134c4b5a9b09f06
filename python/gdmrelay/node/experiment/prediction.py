# SPDX-License-Identifier: GPL-3.0-or-later
"""What an ideal chain would make of the links that were measured.

Each round is played again at symbol level, with the SNR that each of its bursts arrived at, and
with perfect timing, no carrier offset and white noise. So no law of fading has to be assumed.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gdmrelay.link import recovery
from gdmrelay.link.packets import PacketFormat
from gdmrelay.link.transfer.pattern import PatternCollector
from gdmrelay.node.experiment.logs import Rounds, Run, Values
from gdmrelay.phy.arrays import Samples, Symbols
from gdmrelay.phy.combining import combine
from gdmrelay.phy.fading import propagate
from gdmrelay.phy.modem import Forwarded, demodulate, modulate, relay
from gdmrelay.phy.reports import NO_REPORT

_PLAYS = 3  # of each round, so that the prediction scatters less than the measurement
_BATCH_SYMBOLS = 2**19


def predict(run: Run, rounds: Rounds) -> dict[str, float | None]:
    """The symbol error rates of these rounds. "combined" needs every relay's log."""
    pattern = PatternCollector(run.fmt).expected(0, run.frames_per_slot)
    plays, size = np.tile(rounds, _PLAYS), max(1, _BATCH_SYMBOLS // pattern.size)
    seeds = itertools.count(int(rounds[0]) << 32)
    totals = {"direct": 0.0, "combined": 0.0}
    for first in range(0, len(plays), size):
        batch = plays[first : first + size]
        sent = np.tile(pattern, (len(batch), 1))
        heard = run.snr[batch] > 0
        counted = {"direct": heard[:, 0], "combined": heard.any(axis=1)}
        for name, decided in _play(run, batch, sent, seeds).items():
            wrong = (decided != sent).reshape(len(batch), -1).mean(axis=1)
            totals[name] += np.where(counted[name], wrong, 1.0).sum()
    rates: dict[str, float | None] = {name: total / len(plays) for name, total in totals.items()}
    return rates if all(run.relays) else rates | {"combined": None}


def _play(run: Run, rounds: Rounds, sent: Symbols, seeds: Iterator[int]) -> dict[str, Symbols]:
    fmt, receiver, packets = run.fmt, run.receiver, PacketFormat(run.fmt)

    def carry(burst: Forwarded, snr: Values) -> tuple[Samples, Symbols]:
        gains = np.repeat(np.sqrt(snr[rounds]), run.frames_per_slot)
        frames = propagate(burst.frames, gains, next(seeds))
        frames[(gains == 0) | ~burst.frames.any(axis=1)] = 0
        return frames, np.where(gains > 0, burst.reports, NO_REPORT).astype(np.uint8)

    def alone(frames: Samples, chosen: NDArray[np.intp] | slice) -> Symbols:
        return demodulate(fmt, frames[chosen], reference=receiver.reference, noise_var=1.0)

    answer = functools.partial(relay, fmt, reference=receiver.reference, noise_var=1.0, report=True)
    slots = [Forwarded(modulate(fmt, sent), sent, np.full(len(sent), NO_REPORT, np.uint8))]
    direct, _ = carry(slots[0], run.snr[:, 0])
    decided = {"direct": alone(direct, slice(None))}
    relayed, reports = [], []
    for slot, log in enumerate(run.relays, 1):
        if log is None:
            return decided
        frames, upstream = carry(slots[log.listen], log.snr)
        slots.append(answer(frames, upstream=upstream))
        if log.forward == "intact":
            recovery.withhold_damaged(packets, slots[slot])
        frames, codes = carry(slots[slot], run.snr[:, slot])
        relayed.append(frames)
        reports.append(codes)
    decided["combined"] = combine(
        fmt,
        direct,
        relayed,
        receiver.relay_ser,
        1.0,
        receiver.detector,
        reference=receiver.reference,
        reliability=receiver.reliability,
        reports=reports if receiver.reliability == "reported" else None,
    )
    if receiver.crc_fallback:
        branches = [functools.partial(alone, frames) for frames in (direct, *relayed)]
        recovery.try_branches(packets, decided["combined"], branches)
    return decided

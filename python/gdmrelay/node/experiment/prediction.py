# SPDX-License-Identifier: GPL-3.0-or-later
"""What an ideal chain would make of the links that were measured.

Each round is played again at symbol level, with the SNR that each of its bursts arrived at, and
with perfect timing, no carrier offset and white noise. So no law of fading has to be assumed.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from gdmrelay.link.chain import Chain, relay_strategy
from gdmrelay.link.codec import Codec
from gdmrelay.link.packets import PacketFormat
from gdmrelay.link.strategy import Link
from gdmrelay.link.transfer.pattern import PatternCollector
from gdmrelay.node.experiment.logs import Rounds, Run, Values
from gdmrelay.phy.arrays import Symbols
from gdmrelay.phy.fading import propagate
from gdmrelay.phy.modem import Forwarded, modulate
from gdmrelay.phy.reports import NO_REPORT

_PLAYS = 3  # of each round, so that the prediction scatters less than the measurement
_BATCH_SYMBOLS = 2**19


def predict(run: Run, rounds: Rounds) -> dict[str, float | None]:
    """The symbol error rates of these rounds. "combined" needs the relays' logs and strategy."""
    packets = PacketFormat(run.fmt, run.code)
    frames = run.frames_per_slot + -run.frames_per_slot % packets.frames_per_packet
    pattern = PatternCollector(packets).expected(0, frames)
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
    return rates if all(run.relays) and run.strategy else rates | {"combined": None}


def _play(run: Run, rounds: Rounds, sent: Symbols, seeds: Iterator[int]) -> dict[str, Symbols]:
    chain = Chain(Codec(run.fmt, run.code), run.receiver, run.strategy or "df")

    def carry(burst: Forwarded, snr: Values) -> Link:
        gains = np.repeat(np.sqrt(snr[rounds]), len(sent) // len(rounds))
        frames = propagate(burst.frames, gains, next(seeds))
        frames[(gains == 0) | ~burst.frames.any(axis=1)] = 0
        return Link(frames, 1.0, np.where(gains > 0, burst.reports, NO_REPORT).astype(np.uint8))

    slots = [Forwarded(modulate(run.fmt, sent), sent, np.full(len(sent), NO_REPORT, np.uint8))]
    links = [carry(slots[0], run.snr[:, 0])]
    decided = {"direct": chain.alone(links[0])}
    if chain.codec.ldpc:
        chain.correct(links, decided["direct"])
    for slot, log in enumerate(run.relays, 1):
        if log is None or run.strategy is None:
            return decided
        strategy = relay_strategy(chain.strategy, log.forward == "intact")
        relay = Chain(chain.codec, run.receiver, strategy)
        slots.append(relay.forward(carry(slots[log.listen], log.snr)))
        links.append(carry(slots[slot], run.snr[:, slot]))
    decided["combined"] = np.empty_like(sent)
    chain.correct(links, decided["combined"], run.receiver.crc_fallback)
    return decided

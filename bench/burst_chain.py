# SPDX-License-Identifier: GPL-3.0-or-later
"""Source, relay and destination on waveforms, beside the same network at the symbol level.

Both meet the same Rayleigh fades, with deep ones oversampled and weighted back, so a few thousand
rounds give the gap between them to about 0.1 dB.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.burst_channel import Path, add_noise, arrive, digitise
from gdmrelay.link.burst import BurstFormat, Header
from gdmrelay.link.burst_receiver import BurstReceiver
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.phy.combining import combine
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.fading import propagate
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import modulate, relay
from gdmrelay.phy.reports import NO_REPORT
from gdmrelay.phy.theory import relay_ser

TARGET_SER = 1e-3
_DEEP = 0.05  # the mean power of the half of the fades that are drawn deep
_BATCH = 200


@dataclass(frozen=True)
class Heard:
    """One frame a round. A lost one is all zeros."""

    frames: np.ndarray
    noise_var: np.ndarray
    reports: np.ndarray


#: (frames, their reports, each one's Es/N0, a generator) -> what the other end makes of them
Link = Callable[[np.ndarray, np.ndarray, np.ndarray, np.random.Generator], Heard]


def symbol_link(
    frames: np.ndarray, reports: np.ndarray, snr: np.ndarray, rng: np.random.Generator
) -> Heard:
    """Perfect timing, no offset, known noise, and reports that always arrive."""
    gains = np.sqrt(snr).astype(np.complex64)[:, None]
    return Heard(propagate(frames, gains, int(rng.integers(2**63))), np.ones(len(snr)), reports)


def waveform_link(fmt: FrameFormat) -> Link:
    """Bursts of one frame, the hardest case for the carrier, through every impairment."""
    burst_format = BurstFormat(fmt)
    transmitter = BurstTransmitter(burst_format)

    def link(
        frames: np.ndarray, reports: np.ndarray, snr: np.ndarray, rng: np.random.Generator
    ) -> Heard:
        heard = Heard(np.zeros_like(frames), np.ones(len(snr)), np.full_like(reports, NO_REPORT))
        receiver = BurstReceiver(burst_format)
        sent = np.flatnonzero(frames.any(axis=1))  # a relay that missed the source is silent
        for first in range(0, len(sent), _BATCH):
            air = [
                arrive(
                    burst_format,
                    transmitter.send(Header(n, 0, 1), frames[n : n + 1], reports[n : n + 1]),
                    Path.draw(rng, 10 * math.log10(snr[n])),
                )
                for n in sent[first : first + _BATCH]
            ]
            for burst in receiver.feed(digitise(add_noise(np.concatenate(air), rng))):
                n = burst.header.round
                heard.frames[n], heard.reports[n] = burst.frames[0], burst.reports[0]
                heard.noise_var[n] = burst.noise_var
        return heard

    return link


def network_ser(fmt: FrameFormat, link: Link, snr_db: float, rounds: int, best: bool) -> float:
    """The SER with one relay: the paper's receivers, or refined and reported ones if `best`.

    A round of which the destination has no burst has every symbol wrong.
    """
    rng = np.random.default_rng(1)
    fades = rng.exponential(size=(3, rounds)) * rng.choice([1, _DEEP], (3, rounds))
    weights = np.prod(2 / (1 + np.exp(fades * (1 - 1 / _DEEP)) / _DEEP), axis=0)
    snr = fades * 10 ** (snr_db / 10)
    reference = "refined" if best else "plain"

    symbols = random_symbols(fmt.order, 1, 0, rounds, fmt.data_len)
    frames, no_reports = modulate(fmt, symbols), np.full(rounds, NO_REPORT, np.uint8)
    direct, uplink = (link(frames, no_reports, snr[n], rng) for n in range(2))
    sent = relay(fmt, uplink.frames, reference=reference, noise_var=uplink.noise_var, report=best)
    relayed = link(sent.frames, no_reports if sent.reports is None else sent.reports, snr[2], rng)
    decided = combine(
        fmt,
        direct.frames,
        [relayed.frames],
        [relay_ser(fmt, snr_db)],
        [direct.noise_var, relayed.noise_var],
        reference=reference,
        reliability="reported" if best else "average",
        reports=[relayed.reports] if best else None,
    )
    unheard = ~(direct.frames.any(axis=1) | relayed.frames.any(axis=1))
    return float(np.mean(weights * np.where(unheard, 1, (decided != symbols).mean(axis=1))))


def needed_snr_db(fmt: FrameFormat, link: Link, near_db: float, rounds: int, best: bool) -> float:
    """The mean Es/N0 for TARGET_SER, on the line through the SERs at near_db ± 1."""
    low, high = (
        math.log(network_ser(fmt, link, near_db + step, rounds, best) / TARGET_SER)
        for step in (-1, 1)
    )
    return near_db - 1 + 2 * low / (low - high)


def compare(fmt: FrameFormat, rounds: int, best: bool) -> tuple[float, float]:
    """The mean Es/N0 in dB that TARGET_SER takes at the symbol level, and on waveforms."""
    ideal_db = 19.0
    for _ in range(2):
        ideal_db = needed_snr_db(fmt, symbol_link, ideal_db, rounds, best)
    return ideal_db, needed_snr_db(fmt, waveform_link(fmt), ideal_db + 0.5, rounds, best)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The burst receiver through echoes and among tones: lost frames, and the noise that it states."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bench.harness import Row
from gdmrelay.link.burst import BurstFormat, Header
from gdmrelay.link.burst_receiver import BurstReceiver, Reception
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.phy.channel import BurstChannel, Channel, Tone
from gdmrelay.phy.delay_profile import DelayProfile
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import demodulate, modulate

FMT = FrameFormat(rho_normal=1)
_BAND_EDGE = 0.675  # in symbol rates


@dataclass(frozen=True)
class Link:
    """Each burst draws its own fades, tones, delay, clock error and carrier offset."""

    name: str
    channel: Channel
    sample_rate: float = 1e6
    samples_per_symbol: int = 4
    frames: int = 1
    tones_db: tuple[float, ...] = ()

    def draw(self, rng: np.random.Generator) -> Channel:
        symbol_rate = self.sample_rate / self.samples_per_symbol
        return replace(
            self.channel,
            delay_s=rng.uniform(0, 64) / symbol_rate,
            offset_hz=rng.uniform(-0.1, 0.1) * symbol_rate,
            ppm=rng.uniform(-40, 40, 2).sum(),
            tones=tuple(
                Tone(rng.uniform(-_BAND_EDGE, _BAND_EDGE) * symbol_rate, power_db)
                for power_db in self.tones_db
            ),
        )


def _paths(name: str, delays: list[float], powers_db: list[float], sps: int = 4) -> Link:
    """Rayleigh paths, with delays in symbols."""
    profile = DelayProfile(tuple(1e3 * sps * delay for delay in delays), tuple(powers_db))
    return Link(name, Channel(delay_profile=profile), samples_per_symbol=sps)


def _standard(name: str, sample_rate: float) -> Link:
    channel = Channel(delay_profile=DelayProfile.parse(name))
    return Link(f"{name} at {sample_rate / 1e6:g} MS/s", channel, sample_rate)


STEADY = Link("no fading", Channel())
FLAT_FADING = Link("flat fading", Channel(fading="rayleigh"))
ECHOES = [
    _standard("ETU", 1e6),
    _standard("ETU", 4e6),
    _standard("EPA", 20e6),
    _standard("EVA", 20e6),
    _paths("two equal paths 0.5 symbols apart", [0, 0.5], [0, 0], sps=8),
    _paths("two equal paths 16 symbols apart", [0, 16], [0, 0]),
    _paths("17 equal paths over 16 symbols", list(range(17)), [0] * 17, sps=2),
    _paths("a first path 15 dB down", [0, 9.4, 16], [-15, 0, -3]),
]
MOVING = Link(
    "ETU at 1 MS/s, 5 Hz Doppler, 64 frames",
    Channel(delay_profile=DelayProfile.parse("ETU"), doppler_hz=5),
    frames=64,
)
TONES = [
    Link("a tone 6 dB below the signal", Channel(), tones_db=(-6,)),
    Link("a tone 10 dB above it", Channel(), tones_db=(10,)),
    Link("three tones, each 10 dB above it", Channel(), tones_db=(10, 10, 10)),
]


class Outcome(NamedTuple):
    """Of each burst; NaN where it was missed."""

    lost_percent: np.ndarray  # frames with any wrong symbol; 100 where it was missed
    error_db: np.ndarray  # the errors in its frames, against their signal
    understated_db: np.ndarray  # those errors, against its noise_var


def carry(
    link: Link, snr_db: float, bursts: int, remedies: bool = True
) -> Iterator[tuple[np.ndarray, Reception | None]]:
    """Each burst's symbols, and what arrived. `remedies` are the equaliser and the canceller."""
    rng, ours = np.random.default_rng(6), BurstFormat(FMT, link.samples_per_symbol)
    air = BurstChannel(link.sample_rate, link.samples_per_symbol, ours.power_db)
    transmitter = BurstTransmitter(ours)
    receiver = BurstReceiver(ours, equalizer=remedies, cancel_tones=remedies)
    for number in range(bursts):
        symbols = rng.integers(FMT.order, size=(link.frames, FMT.data_len))
        header = Header(number, 0, link.frames)
        sent = transmitter.send(header, modulate(FMT, symbols))
        # A new stream each time, so that nothing is learnt before the burst.
        heard = receiver.feed(air.send(sent, link.draw(rng), snr_db, number).samples)
        heard += receiver.flush()
        yield symbols, heard[0] if [burst.header for burst in heard] == [header] else None


def measure(link: Link, snr_db: float, bursts: int, remedies: bool = True) -> Outcome:
    results = []
    for symbols, burst in carry(link, snr_db, bursts, remedies):
        if burst is None:
            results.append((100.0, math.nan, math.nan))
            continue
        decided = demodulate(FMT, burst.frames, reference="refined", noise_var=burst.noise_var)
        signal, error = signal_and_error(burst.frames, modulate(FMT, symbols))
        results.append(
            (
                100 * np.mean(np.any(decided != symbols, axis=1)),
                10 * math.log10(error / signal),
                10 * math.log10(error / burst.noise_var),
            )
        )
    return Outcome(*np.transpose(results))


def signal_and_error(heard: np.ndarray, sent: np.ndarray, run: int = 128) -> tuple[float, float]:
    """Each run of symbols has a gain of its own, which a differential detector does not mind."""
    heard, sent = heard.reshape(-1, run), sent.reshape(-1, run)
    gains = np.mean(heard * sent.conj(), axis=1, keepdims=True)
    error = np.mean(np.abs(heard - gains * sent) ** 2) * run / (run - 1)
    return float(np.mean(np.abs(gains) ** 2)) + 1e-30, float(error) + 1e-30


def _lost_row(link: Link, snr_db: float, bursts: int, at_most: float | None) -> Row:
    outcome, bare = measure(link, snr_db, bursts), measure(link, snr_db, bursts // 5, False)
    deviation = outcome.lost_percent.std() / math.sqrt(bursts)
    low, median, high = np.nanquantile(outcome.understated_db, [0.05, 0.5, 0.95])
    detail = (
        f"± {deviation:.2f} in {bursts} bursts; both off {bare.lost_percent.mean():.1f}%; "
        f"errors over noise_var {median:+.2f} dB ({low:+.1f} to {high:+.1f})"
    )
    name = f"lost at {snr_db:g} dB: {link.name}"
    return Row(name, outcome.lost_percent.mean(), "%", at_most=at_most, detail=detail)


def flat_cost_db(snr_db: float, bursts: int) -> float:
    """How much the equaliser and the canceller add to the errors on a flat channel."""
    on, off = (measure(STEADY, snr_db, bursts, remedies).error_db for remedies in (True, False))
    return 10 * math.log10(np.mean(10 ** (on / 10)) / np.mean(10 ** (off / 10)))


def rows(quick: bool) -> Iterator[Row]:
    bursts = 300 if quick else 2000
    for snr_db, at_most in ((25, 4), (40, 0.5)):
        yield _lost_row(FLAT_FADING, snr_db, bursts, None)
        for link in ECHOES:
            yield _lost_row(link, snr_db, bursts, at_most)
    yield _lost_row(MOVING, 25, bursts // 8, 5)
    for link in TONES:
        yield _lost_row(link, 25, bursts, 2)
    for snr_db in (3, 10, 25):
        name = f"both on over both off, errors on a flat channel at {snr_db} dB"
        yield Row(name, flat_cost_db(snr_db, bursts // 2), "dB", at_most=0.1)

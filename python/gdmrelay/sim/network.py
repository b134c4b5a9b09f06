# SPDX-License-Identifier: GPL-3.0-or-later
"""Sends random frames through a scenario's network, with the kernels that the blocks use."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gdmrelay.phy import coherent, modem
from gdmrelay.phy.arrays import Samples, Symbols
from gdmrelay.phy.combining import combine
from gdmrelay.phy.errors import count_errors, random_symbols
from gdmrelay.phy.fading import doppler_shifts, draw_gains, propagate, sum_paths
from gdmrelay.phy.reports import encode_report
from gdmrelay.sim.importance import Floats, Sampler
from gdmrelay.sim.scenario import COHERENT, Scenario

# Samples of one link that are worked on at a time: few enough to stay in the cache.
_CHUNK_SAMPLES = 1 << 17


class Outcome(NamedTuple):
    """For each frame: its errors, its weight and, if fades were biased, the sampler's ratios."""

    symbol_errors: NDArray[np.int64]
    bit_errors: NDArray[np.int64]
    weights: Floats
    ratios: list[Floats]


class _Link(NamedTuple):
    """One link during one call of `Network.send`."""

    amplitude: float
    gains: Samples | None  # as in `Draw`, times the amplitude; None to draw them chunk by chunk
    fading_seed: int
    noise_seed: int


class _Arrival(NamedTuple):
    """What reaches the destination over one path. Only the coherent baselines see the gains."""

    frames: Samples
    gains: Samples
    reports: Symbols | None


class Network:
    """A scenario at one SNR. The noise variance is 1, and a link's mean power gain is its SNR."""

    def __init__(self, scenario: Scenario, snr_db: float, sampler: Sampler | None = None) -> None:
        self._scenario, self._fmt, self._sampler = scenario, scenario.fmt, sampler
        self._paths_db = scenario.paths_db(snr_db)
        self._relay_sers = scenario.relay_sers(snr_db)
        self._noise_var = 1.0 if scenario.noise == "known" else None
        self._reporting = scenario.reliability == "reported"
        self._chunk = max(1, _CHUNK_SAMPLES // self._fmt.frame_len)
        shape = (len(self._paths_db) + 2, self._chunk, self._fmt.frame_len)
        self._source, self._forwarded, *self._received = np.empty(shape, np.complex64)

    def send(self, rng: np.random.Generator, frames: int) -> Outcome:
        """Send so many frames, each with fades, noise and symbols of its own."""
        sampler, order = self._sampler, self._fmt.order
        draw = sampler.draw(rng, frames) if sampler else None
        paths = [
            [
                self._link(rng, frames, snr_db, draw.gains[path][hop] if draw else None)
                for hop, snr_db in enumerate(path_db)
            ]
            for path, path_db in enumerate(self._paths_db)
        ]
        symbol_seed = _seed(rng)
        errors = np.empty((2, frames), np.int64)
        for first in range(0, frames, self._chunk):
            count = min(self._chunk, frames - first)
            rows = slice(first, first + count)
            sent = random_symbols(order, symbol_seed, first, count, self._scenario.data_len)
            source = self._modulate(sent)
            arrivals = [
                self._cross(links, source, first, buffer[:count])
                for links, buffer in zip(paths, self._received, strict=True)
            ]
            if sampler and draw and sampler.spike_var:
                direct, gains, _ = arrivals[0]
                spike = sampler.add_spikes(rng, direct, gains * source, draw.spiked[rows])
                draw.ratios[0][rows, :, -1] *= spike[:, None]
            errors[:, rows] = count_errors(sent, self._decide(arrivals))
        if sampler and draw:
            return Outcome(errors[0], errors[1], sampler.weights(draw.ratios), draw.ratios)
        return Outcome(errors[0], errors[1], np.ones(frames), [])

    def _link(
        self, rng: np.random.Generator, frames: int, snr_db: float, biased: Samples | None
    ) -> _Link:
        fading, amplitude, seed = self._scenario.fading, 10 ** (snr_db / 20), _seed(rng)
        if biased is not None:
            gains = amplitude * biased
        elif fading.kind == "doppler" or fading.carrier_offset:
            gains = None
        else:
            gains = amplitude * draw_gains(fading, seed, 0, frames, self._fmt.frame_len)
        return _Link(amplitude, gains, seed, _seed(rng))

    def _gains(self, link: _Link, first: int, count: int) -> Samples:
        fading, frame_len = self._scenario.fading, self._fmt.frame_len
        if link.gains is None:
            unit = draw_gains(fading, link.fading_seed, first, count, frame_len, independent=True)
            return link.amplitude * unit
        gains = link.gains[first : first + count]
        if fading.kind == "doppler":
            shifts = doppler_shifts(fading, frame_len)
        elif fading.carrier_offset:
            shifts = np.zeros(1)
        else:
            return gains
        return sum_paths(gains, shifts + fading.carrier_offset, frame_len)

    def _modulate(self, symbols: Symbols) -> Samples:
        if self._scenario.coherent:
            return coherent.modulate_coherent(self._fmt.order, symbols)
        return modem.modulate(self._fmt, symbols, out=self._source[: len(symbols)])

    def _cross(self, links: list[_Link], frames: Samples, first: int, out: Samples) -> _Arrival:
        reports = None
        for link in links:
            gains = self._gains(link, first, len(out))
            propagate(frames, gains, link.noise_seed, first, out=out)
            if link is not links[-1]:
                frames, _, reports = self._relay(out, gains, reports)
        if self._reporting and reports is None:  # an error-free relay says so
            reports = encode_report(np.zeros(len(out)))
        return _Arrival(out, gains, reports)

    def _relay(self, frames: Samples, gains: Samples, upstream: Symbols | None) -> modem.Forwarded:
        if self._scenario.coherent:
            return coherent.relay_coherent(
                self._fmt.order, frames, gains, report=self._reporting, upstream=upstream
            )
        return modem.relay(
            self._fmt,
            frames,
            reference=self._scenario.reference,
            noise_var=self._noise_var,
            report=self._reporting,
            upstream=upstream,
            out=self._forwarded[: len(frames)],
        )

    def _decide(self, arrivals: list[_Arrival]) -> Symbols:
        scenario = self._scenario
        links = [arrival.frames for arrival in arrivals]
        reports = [arrival.reports for arrival in arrivals[1:]] if self._reporting else None
        if scenario.coherent:
            return coherent.combine_coherent(
                self._fmt.order,
                links,
                [arrival.gains for arrival in arrivals],
                self._relay_sers,
                detector=COHERENT[scenario.detector],
                reports=reports,
            )
        return combine(
            self._fmt,
            links[0],
            links[1:],
            self._relay_sers,
            self._noise_var,
            scenario.detector,
            reference=scenario.reference,
            reliability=scenario.reliability,
            reports=reports,
        )


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 64, dtype=np.uint64))

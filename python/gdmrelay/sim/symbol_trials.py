# SPDX-License-Identifier: GPL-3.0-or-later
"""Trials at the symbol level: perfect timing, and a noise variance of 1 on every link."""

from typing import NamedTuple

import numpy as np

from gdmrelay.link.strategy import Link
from gdmrelay.phy import coherent
from gdmrelay.phy.arrays import Samples, Symbols
from gdmrelay.phy.fading import doppler_shifts, draw_gains, propagate, sum_paths
from gdmrelay.phy.modem import Forwarded
from gdmrelay.sim.importance import Draw, Sampler
from gdmrelay.sim.scenario import COHERENT, Scenario
from gdmrelay.sim.trials import Trials, new_seed


class _Hop(NamedTuple):
    amplitude: float
    gains: Samples | None  # as in `Draw`, times the amplitude; None to draw them chunk by chunk
    fading_seed: int
    noise_seed: int


class SymbolTrials(Trials[_Hop]):
    """A link's mean power gain is its SNR."""

    def __init__(self, scenario: Scenario, snr_db: float, sampler: Sampler | None = None) -> None:
        super().__init__(scenario, snr_db, sampler)
        self._noise_var = 1.0 if scenario.noise == "known" else None
        #: The true gains of each path's latest link, which no strategy sees.
        self._true_gains: dict[int, Samples] = {}

    def _hop(
        self, rng: np.random.Generator, trials: int, snr_db: float, biased: Samples | None
    ) -> _Hop:
        fading, amplitude, seed = self._scenario.fading, 10 ** (snr_db / 20), new_seed(rng)
        if biased is not None:
            gains = amplitude * biased
        elif fading.kind == "doppler" or fading.carrier_offset:
            gains = None
        else:
            gains = amplitude * draw_gains(fading, seed, 0, trials, self._fmt.frame_len)
        return _Hop(amplitude, gains, seed, new_seed(rng))

    def _gains(self, hop: _Hop, rows: slice) -> Samples:
        """(trials, 1), or with a column for each of a trial's samples if they move."""
        fading, frame_len = self._scenario.fading, self._fmt.frame_len
        if hop.gains is None:
            place = (hop.fading_seed, rows.start, rows.stop - rows.start, frame_len)
            return hop.amplitude * draw_gains(fading, *place, independent=True, span=self._span)
        if fading.kind == "doppler":
            shifts = doppler_shifts(fading, frame_len)
        elif fading.carrier_offset:
            shifts = np.zeros(1)
        else:
            return hop.gains[rows]
        return sum_paths(hop.gains[rows], shifts + fading.carrier_offset, self._span * frame_len)

    def _carry(
        self, hop: _Hop, path: int, rows: slice, sent: Forwarded, on_air: np.ndarray
    ) -> tuple[Link, np.ndarray]:
        self._true_gains[path] = gains = self._gains(hop, rows)
        out, by_trial = self._received[path][: len(sent.frames)], (len(gains), -1)
        propagate(
            sent.frames.reshape(by_trial),
            gains,
            hop.noise_seed,
            rows.start,
            out=out.reshape(by_trial),
        )
        return Link(
            out, self._noise_var, sent.reports if self._chain.reads_reports else None
        ), on_air

    def _bias_noise(
        self, rng: np.random.Generator, draw: Draw, rows: slice, source: Samples, direct: Link
    ) -> None:
        if self._sampler and self._sampler.spike_var:
            first = slice(None, None, self._span)  # each trial's first frame
            clean = self._true_gains[0][:, : self._fmt.frame_len] * source[first]
            spike = self._sampler.add_spikes(rng, direct.frames[first], clean, draw.spiked[rows])
            draw.ratios[0][rows, :, -1] *= spike[:, None]


class CoherentTrials(SymbolTrials):
    """The baselines: plain PSK, with receivers that are told their gains."""

    def _carry(
        self, hop: _Hop, path: int, rows: slice, sent: Forwarded, on_air: np.ndarray
    ) -> tuple[Link, np.ndarray]:
        self._path = path
        return super()._carry(hop, path, rows, sent, on_air)

    def _known(self, path: int) -> Samples:
        gains = self._true_gains[path]
        if gains.shape[1] == 1:
            return np.repeat(gains, self._span, axis=0)
        return gains.reshape(-1, self._fmt.frame_len)

    def _modulate(self, symbols: Symbols) -> Samples:
        return coherent.modulate_coherent(self._fmt.order, symbols)

    def _forward(self, link: Link) -> Forwarded:
        gains = self._known(self._path)
        return coherent.relay_coherent(
            self._fmt.order, link.frames, gains, report=self._reporting, upstream=link.reports
        )

    def _decide(self, links: list[Link]) -> Symbols:
        return coherent.combine_coherent(
            self._fmt.order,
            [link.frames for link in links],
            [self._known(path) for path in range(len(links))],
            self._relay_sers,
            detector=COHERENT[self._scenario.detector],
            reports=[link.reports for link in links[1:]] if self._reporting else None,
        )

# SPDX-License-Identifier: GPL-3.0-or-later
"""Sends random data through a scenario's network, on the chain that the blocks and nodes use.

A trial is what meets one fade on each link: a packet, or a burst of several.
"""

import abc
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gdmrelay.link.chain import Chain
from gdmrelay.link.packets import Packet, PacketFormat
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.strategy import Link
from gdmrelay.phy import modem
from gdmrelay.phy.arrays import Samples, Symbols
from gdmrelay.phy.errors import count_errors, random_symbols
from gdmrelay.phy.reports import encode_report
from gdmrelay.sim.costs import Costs
from gdmrelay.sim.importance import Draw, Floats, Sampler
from gdmrelay.sim.scenario import COHERENT, Scenario, StoredStrategy

# Samples of one link that are worked on at a time: few enough to stay in the cache.
_CHUNK_SAMPLES = 1 << 17

Counts = NDArray[np.int64]
Hop = TypeVar("Hop")


class Outcome(NamedTuple):
    """For each trial: its errors, its weight and, if fades were biased, the sampler's ratios.

    With a code, the symbols are counted before the decoder and the rest after it. `energy_saved`
    is what the relays did not spend, in full bursts.
    """

    symbol_errors: Counts
    bit_errors: Counts
    frame_errors: Counts
    packet_errors: Counts
    energy_saved: Floats
    weights: Floats
    ratios: list[Floats]


class Trials(abc.ABC, Generic[Hop]):
    """A scenario at one SNR. The subclasses say how frames cross a link."""

    def __init__(self, scenario: Scenario, snr_db: float, sampler: Sampler | None = None) -> None:
        self._scenario, self._fmt, self._sampler = scenario, scenario.fmt, sampler
        self._paths_db = scenario.paths_db(snr_db)
        self._relay_sers = scenario.relay_sers(snr_db)
        self._reporting = scenario.reliability == "reported"
        detector = COHERENT.get(scenario.detector, scenario.detector)
        receiver = ReceiverSettings(
            detector, scenario.reference, scenario.reliability, self._relay_sers
        )
        assert not isinstance(scenario.strategy, StoredStrategy)
        self._chain = Chain(scenario.codec, receiver, scenario.strategy, report=self._reporting)
        self._span = scenario.frames_sent
        self._chunk = max(1, _CHUNK_SAMPLES // (self._span * self._fmt.frame_len))
        # In one piece, which malloc keeps for the next batch instead of giving it back.
        shape = (2 + len(self._paths_db), self._chunk * self._span, self._fmt.frame_len)
        self._source, self._forwarded, *self._received = np.empty(shape, np.complex64)

    @abc.abstractmethod
    def _hop(
        self, rng: np.random.Generator, trials: int, snr_db: float, biased: Samples | None
    ) -> Hop:
        """The random choices of one link for all the trials of a call."""

    @abc.abstractmethod
    def _carry(
        self, hop: Hop, path: int, rows: slice, sent: modem.Forwarded, on_air: np.ndarray
    ) -> tuple[Link, np.ndarray]:
        """What arrives of these trials, and in which of them the receiver found a burst."""

    def send(self, rng: np.random.Generator, trials: int) -> Outcome:
        """Run so many trials, each with fades, noise and data of its own."""
        sampler = self._sampler
        draw = sampler.draw(rng, trials) if sampler else None
        paths = [
            [
                self._hop(rng, trials, snr_db, draw.gains[path][hop] if draw else None)
                for hop, snr_db in enumerate(path_db)
            ]
            for path, path_db in enumerate(self._paths_db)
        ]
        data_seed = new_seed(rng)
        errors, saved = np.empty((4, trials), np.int64), np.zeros(trials)
        for first in range(0, trials, self._chunk):
            rows = slice(first, min(first + self._chunk, trials))
            sent, data = self._traffic(data_seed, rows)
            source = self._modulate(sent)
            links, heard = zip(
                *(self._cross(hops, n, rows, source, saved[rows]) for n, hops in enumerate(paths)),
                strict=True,
            )
            if draw:
                self._bias_noise(rng, draw, rows, source, links[0])
            errors[:, rows] = self._count(sent, data, list(links))
            if self._scenario.waveform:
                errors[:, rows][:, ~np.any(heard, axis=0)] = self._all_wrong()
        symbols, bits, frames, packets = errors
        weights = sampler.weights(draw.ratios) if sampler and draw else np.ones(trials)
        return Outcome(symbols, bits, frames, packets, saved, weights, draw.ratios if draw else [])

    def _traffic(self, seed: int, rows: slice) -> tuple[Symbols, Symbols | None]:
        """The symbols (frames, data_len) of these trials and, with a code, their words' bytes."""
        scenario, codec, count = self._scenario, self._chain.codec, rows.stop - rows.start
        if self._chain.kind in ("df", "af") and not codec.ldpc:  # nobody looks at a CRC
            length = self._span * scenario.data_len
            symbols = random_symbols(self._fmt.order, seed, rows.start, count, length)
            return symbols.reshape(-1, scenario.data_len), None
        shape = (count * scenario.packets_per_trial, codec.data_len)
        data = np.random.default_rng([seed, rows.start]).integers(256, size=shape, dtype=np.uint8)
        if not (codec.ldpc and self._chain.kind):  # a user's strategy may read the headers
            layout = PacketFormat(self._fmt, codec.code)
            payloads = data[:, : layout.payload_len]
            data = layout.rows([Packet(n, row.tobytes()) for n, row in enumerate(payloads)])
        return codec.encode(data), data if codec.ldpc else None

    def _cross(
        self, hops: list[Hop], path: int, rows: slice, source: Samples, saved: Floats
    ) -> tuple[Link, np.ndarray]:
        told = path and len(hops) == 1 and self._chain.reads_reports  # an error-free relay says so
        sent = modem.Forwarded(source, None, encode_report(np.zeros(len(source))) if told else None)
        heard = np.ones(rows.stop - rows.start, bool)
        for hop in hops[:-1]:
            link, heard = self._carry(hop, path, rows, sent, heard)
            sent = self._forward(link)
            if self._chain.kind != "df" or self._scenario.waveform:
                saved += 1 - heard * Costs.of(self._scenario).burst_share(sent.frames, len(heard))
        return self._carry(hops[-1], path, rows, sent, heard)

    def _modulate(self, symbols: Symbols) -> Samples:
        return modem.modulate(self._fmt, symbols, out=self._source[: len(symbols)])

    def _forward(self, link: Link) -> modem.Forwarded:
        return self._chain.forward(link, self._forwarded[: len(link.frames)])

    def _decide(self, links: list[Link]) -> Symbols:
        return self._chain.symbols(links)

    def _bias_noise(
        self, rng: np.random.Generator, draw: Draw, rows: slice, source: Samples, direct: Link
    ) -> None:
        """Give the sampler its say on the direct link's noise, where that can be done."""

    def _count(self, sent: Symbols, data: Symbols | None, links: list[Link]) -> list[np.ndarray]:
        scenario, codec = self._scenario, self._chain.codec
        symbols, bits = count_errors(sent, self._decide(links))
        if data is None and self._span == 1:  # the usual case, in which there is nothing to sum
            return [symbols, bits, symbols > 0, symbols > 0]
        symbols, bits = symbols.reshape(-1, self._span), bits.reshape(-1, self._span)
        trials, counted = len(symbols), slice(scenario.frames_counted)
        if data is None:
            packets = symbols.reshape(trials, -1, codec.frames_per_word).any(axis=2).sum(axis=1)
            frames, bits = (symbols[:, counted] > 0).sum(axis=1), bits[:, counted]
        else:
            decoded, ok = self._chain.decode(links)
            bits = np.unpackbits(decoded ^ data, axis=1).sum(axis=1, dtype=np.int64)
            packets = (~ok | (bits > 0)).reshape(trials, -1).sum(axis=1)
            frames, bits = packets * codec.frames_per_word, bits.reshape(trials, -1)
        return [symbols[:, counted].sum(axis=1), bits.sum(axis=1), frames, packets]

    def _all_wrong(self) -> np.ndarray:
        """The counts for a trial of which no burst arrives, as the nodes count it."""
        scenario = self._scenario
        frames, packets = scenario.frames_counted, scenario.packets_per_trial
        return np.array(
            [[frames * scenario.data_len], [scenario.bits_counted], [frames], [packets]]
        )


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 64, dtype=np.uint64))

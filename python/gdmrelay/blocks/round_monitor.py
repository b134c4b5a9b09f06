# SPDX-License-Identifier: GPL-3.0-or-later
"""The last block of a destination: it delivers each round and counts its errors."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from gnuradio import gr

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import DONE, Items, SyncBlock, frame_port, symbol_port
from gdmrelay.blocks.links import LinkNoise
from gdmrelay.blocks.round_assembler import round_start_s
from gdmrelay.link.chain import Chain
from gdmrelay.link.codec import Codec
from gdmrelay.link.diagnosis.watch import PacketWatch
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.strategy import Link
from gdmrelay.link.tally import Copy, Tally
from gdmrelay.link.transfer.base import Notify


class round_monitor(SyncBlock):
    """Input 0 is the combiner's output, and the others are the combiner's inputs.

    The optional outputs give the error rate so far of each link and then of the combination, one
    value for each frame: of symbols with the test pattern, else of packets. The block ends with
    the transfer, or with the source's last round unless `keep_running`.
    """

    def __init__(
        self,
        tally: Tally,
        receiver: ReceiverSettings,
        keep_running: bool,
        on_shortfall: Notify | None,
        watch: PacketWatch | None,
    ) -> None:
        self._on_shortfall, self._watch = on_shortfall, watch
        if watch:  # combining may give packets that no single burst holds
            watch.delivered = lambda: tally.combined.packets_ok > 0
        self.fmt, links = tally.network.fmt, len(tally.links)
        super().__init__(
            "gdm_round_monitor",
            [symbol_port(self.fmt)] + [frame_port(self.fmt)] * links,
            [np.float32] * (links + 1),
            optional_outputs=links + 1,
        )
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self._tally, self._keep_running = tally, keep_running
        self._chain = Chain(Codec(self.fmt), receiver, tally.network.strategy)
        self._noise = LinkNoise(links + 1, None)
        self._bursts: dict[int, tags.Burst] = {}
        self._parts: list[list[np.ndarray]] = []
        self._code = "none"
        self._frames: list[list[np.ndarray]] = []  # of a coded round
        self._noise_var: list[Any] = []
        self._missing = 0  # frames of the round that is coming in
        self.ended = False

    def on_stop(self) -> None:
        self._tally.collector.close()
        if self._on_shortfall and (shortfall := self._tally.collector.shortfall()):
            self._on_shortfall(shortfall)
        elif self._on_shortfall and self._tally.pattern:
            rates = self._tally.rates(self._tally.combined)
            if lost := rates["packet_errors"]:
                self._on_shortfall(f"{lost} of {rates['packets']} packets were lost")
        if self._watch:
            self._watch.stopped()

    def work(self, inputs: Items, outputs: Items) -> int:
        if self.ended:
            return DONE
        count, noise = len(inputs[0]), self._noise.take(self, inputs)
        links = list(map(Link, inputs[1:], noise[1:]))
        decided = [inputs[0].copy(), *map(self._chain.alone, links)]
        openings: dict[int, dict[int, tags.Burst]] = {}
        for slot in range(len(inputs) - 1):
            for index, burst in tags.read_bursts(self, slot + 1, count):
                openings.setdefault(index, {})[slot] = burst
        for start, end in itertools.pairwise(sorted({0, *openings, count})):
            if start in openings:
                self._bursts, self._parts = openings[start], []
                first = next(iter(self._bursts.values()))
                self._missing, self._code, self._frames = first.frames, first.code, []
            self._parts.append([symbols[start:end] for symbols in decided])
            self._missing -= end - start
            if self._code != "none":  # the inputs last only as long as this call
                self._frames.append(
                    [f[start:end].copy() if self._missing else f[start:end] for f in inputs[1:]]
                )
                self._noise_var = [
                    n[end - 1] if isinstance(n, np.ndarray) else n for n in noise[1:]
                ]
            if self._missing == 0:
                self._finish_round()
            if self.ended:
                break
        tally = self._tally
        counters = [*(link.errors for link in tally.links), tally.combined]
        for out, errors in zip(outputs, counters, strict=False):
            rate = tally.rates(errors)["ser" if tally.pattern else "per"]
            out[:] = math.nan if rate is None else rate
        return DONE if self.ended and not outputs else count

    def _decodes(self, slot: int, frames: np.ndarray) -> np.ndarray:
        chain = self._chain.for_code(self._code)
        # What a relay has not decided carries its noise too, which no header measures.
        noise_var = None if slot and chain.kind in ("af", None) else self._noise_var[slot]
        link = Link(np.concatenate([part[slot] for part in self._frames]), noise_var)
        # Iterating for a link's statistics alone is worth its time only in a measurement.
        return chain.decode_alone(link, frames, iterative=self._tally.pattern)[1]

    def _finish_round(self) -> None:
        tally, parts = self._tally, self._parts
        whole = parts[0] if len(parts) == 1 else list(map(np.concatenate, zip(*parts, strict=True)))
        copies: list[Copy | None] = [None] * len(tally.links)
        for slot, burst in self._bursts.items():
            decodes = functools.partial(self._decodes, slot) if self._code != "none" else None
            copies[slot] = Copy(
                whole[slot + 1],
                burst.snr_db or 0.0,
                burst.offset_hz or 0.0,
                decodes,
                burst.delay_spread or 0.0,
            )
        first = next(iter(self._bursts.values()))
        start_s = round_start_s(tally.network, first)
        tally.add(first.round, start_s, first.last, whole[0], copies, self._code)
        self.ended = tally.collector.complete or (first.last and not self._keep_running)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated links at one sample a symbol: a single one, and a whole relay network."""

import sys
from collections.abc import Sequence

import numpy as np

from gdmrelay.blocks import graph
from gdmrelay.blocks.base import HierBlock, Items, SyncBlock, frame_port
from gdmrelay.blocks.links import checked_snr_db, one_each
from gdmrelay.blocks.modem import relay_df
from gdmrelay.link.strategy import Strategy
from gdmrelay.phy import checks
from gdmrelay.phy.fading import Fading, draw_gains, propagate
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat

MAX_SEED = 2**64 - 1


class channel_model(SyncBlock):
    """Fading and noise: N0 = 1 and E|h|² is the SNR. Tags pass through.

    Frame n's gain and noise depend on the seed and n alone, however the stream is cut.

    Args:
        snr_db: mean Es/N0.
        seed: links are independent only if their seeds differ.
        fading: "rayleigh" (a new gain for each frame), "rician", "awgn", "doppler", or a `Fading`.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        snr_db: float = 20.0,
        seed: int = 1,
        fading: str | Fading = "rayleigh",
    ) -> None:
        super().__init__("gdm_channel_model", [frame_port(fmt)], [frame_port(fmt)])
        self.fmt = fmt
        self.seed = checks.integer("seed", seed, 0, MAX_SEED)
        self._next_frame = 0
        self.set_snr_db(snr_db)
        self.set_fading(fading)

    def set_snr_db(self, snr_db: float) -> None:
        self._amplitude = np.float32(10 ** (checked_snr_db("snr_db", snr_db) / 20))

    def set_fading(self, fading: str | Fading) -> None:
        if not isinstance(fading, str | Fading):
            raise TypeError(f"fading must be a name or a gdmrelay.Fading, not {fading!r}")
        self._fading = Fading(fading) if isinstance(fading, str) else fading

    def on_start(self) -> None:
        # A block copied in Companion keeps its seed, and the error rates would quietly be wrong.
        links = [other for other in graph.siblings(self) if isinstance(other, channel_model)]
        twins = [link for link in links if link.seed == self.seed]
        if twins and all(self.unique_id() < other.unique_id() for other in twins):
            sys.stderr.write(
                f"warning: {len(twins) + 1} channel models have the same seed, so they fade alike"
                " and add the same noise; give each link its own\n"
            )

    def work(self, inputs: Items, outputs: Items) -> int:
        first, count = self._next_frame, len(inputs[0])
        gains = draw_gains(self._fading, self.seed, first, count, self.fmt.frame_len)
        propagate(inputs[0], gains * self._amplitude, self.seed, first, out=outputs[0])
        self._next_frame += count
        return count


class relay_channel(HierBlock):
    """Everything between the modulator and the combiner: 2N + 1 independent links and N relays.

    Output 0 is the direct link, and output n arrives through relay n. Adding a relay leaves the
    other links' fading and noise as they were.

    Args:
        snr_db: mean Es/N0 of the direct link.
        relay_snr_db: into the relays, one number or one for each. By default `snr_db`.
        last_hop_snr_db: from the relays to the destination. By default `relay_snr_db`.
        fading: as for `channel_model`, on every link.
        reference, noise_var, report, require_crc, strategy, code: as for every relay's `relay_df`.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        num_relays: int = 1,
        snr_db: float = 20.0,
        relay_snr_db: float | Sequence[float] | None = None,
        seed: int = 1,
        *,
        last_hop_snr_db: float | Sequence[float] | None = None,
        fading: str | Fading = "rayleigh",
        reference: str = "plain",
        noise_var: float | None = 1.0,
        report: bool = False,
        require_crc: bool = False,
        strategy: str | Strategy = "df",
        code: str = "none",
    ) -> None:
        num_relays = checks.integer("num_relays", num_relays, 0, MAX_RELAYS)
        port = frame_port(fmt)
        super().__init__("gdm_relay_channel", [port], [port] * (num_relays + 1))
        entropy = np.random.SeedSequence(checks.integer("seed", seed, 0, MAX_SEED))
        seeds = map(int, entropy.generate_state(2 * num_relays + 1, np.uint64))
        self._links = [channel_model(fmt, seed=seed, fading=fading) for seed in seeds]
        self.relays = [
            relay_df(
                fmt,
                reference=reference,
                noise_var=noise_var,
                report=report,
                require_crc=require_crc,
                strategy=strategy,
                code=code,
            )
            for _ in range(num_relays)
        ]
        self.set_snr_db(snr_db, relay_snr_db, last_hop_snr_db)
        self.connect(self, self._links[0], (self, 0))
        for n, relay in enumerate(self.relays, 1):
            self.connect(self, self._links[2 * n - 1], relay, self._links[2 * n], (self, n))

    def set_snr_db(
        self,
        snr_db: float,
        relay_snr_db: float | Sequence[float] | None = None,
        last_hop_snr_db: float | Sequence[float] | None = None,
    ) -> None:
        """Set every link's mean SNR, with the constructor's defaults."""
        levels = [checked_snr_db("snr_db", snr_db)] * len(self._links)
        first_hop = snr_db if relay_snr_db is None else relay_snr_db
        last_hop = first_hop if last_hop_snr_db is None else last_hop_snr_db
        for start, name, hop in ((1, "relay_snr_db", first_hop), (2, "last_hop_snr_db", last_hop)):
            each = one_each(name, hop, len(self.relays), "relay")
            levels[start::2] = [checked_snr_db(name, level) for level in each]
        for link, level in zip(self._links, levels, strict=True):
            link.set_snr_db(level)

    def set_fading(self, fading: str | Fading) -> None:
        for link in self._links:
            link.set_fading(fading)

    def set_reference(self, reference: str) -> None:
        for relay in self.relays:
            relay.set_reference(reference)

    def set_report(self, report: bool) -> None:
        for relay in self.relays:
            relay.set_report(report)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The destination's detector as a block."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import Items, SyncBlock, frame_port
from gdmrelay.blocks.coded import CodeFollower
from gdmrelay.blocks.diagnosis import Excerpt
from gdmrelay.blocks.link_checks import NoiseCheck, RoundCheck
from gdmrelay.blocks.links import LinkNoise, checked_snr_db, decision_port, one_each
from gdmrelay.link.chain import Chain
from gdmrelay.link.codec import Codec, check_code
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.strategy import Link, Strategy, overrides
from gdmrelay.phy import checks, theory
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat

Each = float | Sequence[float]
#: All inputs' buffers together. With less, calls into Python outweigh the plain reference.
INPUT_BYTES = 1 << 23


class combiner(SyncBlock):
    """Combines the direct link (input 0) with the relays' links (inputs 1 to N), frame by frame.

    Args:
        relay_ser: the relays' mean symbol error rates: one number, or one for each relay.
        noise_var: one number or one for each link; None estimates it from each frame.
            A `noise_var` tag on an input overrides it. One that is far from the measured noise
            draws a warning.
        detector: "nmld", "amld", "pld" or "mrc".
        relay_snr_db: instead of `relay_ser`, the mean Es/N0 of each Rayleigh link into a relay.
        reference: "plain", or "refined" from the whole frame.
        reliability: "average" uses `relay_ser` alone, "blind" estimates each relay's error rate in
            each frame, and "reported" reads `report` tags and is blind where there is none.
        output: "symbols", uint8 (data_len), or "llr", float32 (data_len × bits_per_symbol).
        try_branches: where a packet fails its CRC, take a single link's copy that passes;
            `packets_rescued` counts those.
        strategy: the relays': "df", "af", "selective", "FILE.py:CLASS" or a `Strategy`.
        code: the framer's, unless a `burst` tag names one. The symbols of each packet that decodes
            then leave without errors. LLRs leave as they are, for a decoder downstream.
        iterative: feed the decoder's output back where a packet fails, with the refined reference.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        num_relays: int = 1,
        relay_ser: Each | None = None,
        noise_var: float | Sequence[float | None] | None = 1.0,
        detector: str = "nmld",
        *,
        relay_snr_db: Each | None = None,
        reference: str = "plain",
        reliability: str = "average",
        output: str = "symbols",
        try_branches: bool = False,
        strategy: str | Strategy = "df",
        code: str = "none",
        iterative: bool = True,
    ) -> None:
        num_relays = checks.integer("num_relays", num_relays, 0, MAX_RELAYS)
        self._chain = chain = Chain(Codec(fmt), ReceiverSettings(iterative=iterative), strategy)
        self._by_packet = try_branches or (
            chain.strategy.whole_packets and overrides(chain.strategy, "combine")
        )
        if reference == "plain":
            self.buffer_bytes = INPUT_BYTES // (num_relays + 1)
        super().__init__(
            "gdm_combiner",
            [frame_port(fmt)] * (num_relays + 1),
            [decision_port(fmt, output)],
            multiple=self._span(check_code(code), output),
        )
        if try_branches and output != "symbols":
            raise ValueError('try_branches checks packets, so it needs output="symbols"')
        if relay_ser is not None and relay_snr_db is not None:
            raise ValueError("relay_ser and relay_snr_db both set the error rates: give only one")
        self.fmt, self.num_relays = fmt, num_relays
        self.packets_rescued = 0
        self._try_branches = try_branches
        self._output = output
        self._codes = CodeFollower(code, lambda code: self._span(code, output))
        self._noise = LinkNoise(num_relays + 1, noise_var)
        self.heard_excerpts = [Excerpt(fmt) for _ in range(num_relays + 1)]
        # Another strategy's relays may forward their own noise.
        decided = chain.kind in ("df", "selective")
        self._noise_check = NoiseCheck(fmt, num_relays + 1 if decided else 1)
        self._round_check = RoundCheck()
        self._change(
            relay_ser=self._given(relay_ser) if relay_snr_db is None else self._at(relay_snr_db),
            detector=detector,
            reference=reference,
            reliability=reliability,
        )
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)

    @property
    def relay_ser(self) -> Each | None:
        """The mean error rates in use, given or derived."""
        return self._chain.receiver.relay_ser

    def set_relay_ser(self, relay_ser: Each | None) -> None:
        self._change(relay_ser=self._given(relay_ser))

    def set_relay_snr_db(self, relay_snr_db: Each) -> None:
        self._change(relay_ser=self._at(relay_snr_db))

    def set_noise_var(self, noise_var: float | Sequence[float | None] | None) -> None:
        self._noise.set(noise_var)
        self._noise_check = self._noise_check.renewed()

    def set_detector(self, detector: str) -> None:
        self._change(detector=detector)

    def set_reference(self, reference: str) -> None:
        self._change(reference=reference)

    def set_reliability(self, reliability: str) -> None:
        self._change(reliability=reliability)

    def _span(self, code: str, output: str) -> int:
        whole = self._by_packet or (code != "none" and output == "symbols")
        return self._chain.for_code(code).codec.frames_per_word if whole else 1

    def _given(self, relay_ser: Each | None) -> list[float] | None:
        if relay_ser is None:
            return None
        each = one_each("relay_ser", relay_ser, self.num_relays, "relay")
        return [checks.real("relay_ser", value, 0, 1) for value in each]

    def _at(self, relay_snr_db: Each) -> list[float]:
        each = one_each("relay_snr_db", relay_snr_db, self.num_relays, "relay")
        return [float(theory.relay_ser(self.fmt, checked_snr_db("relay_snr_db", v))) for v in each]

    def _change(self, **changes: Any) -> None:
        """Try the settings on one frame, so that a bad one is raised here and not in `work`."""
        old = self._chain
        chain = Chain(old.codec, dataclasses.replace(old.receiver, **changes), old.strategy)
        if not overrides(chain.strategy, "combine"):
            chain.symbols(
                [Link(np.zeros((1, self.fmt.frame_len), np.complex64))] * (self.num_relays + 1)
            )
        self._chain = chain

    def on_stop(self) -> None:
        self._noise_check.judge(self)

    def work(self, inputs: Items, outputs: Items) -> int:
        code, count = self._codes.next_run(self, len(inputs), len(inputs[0]))
        if not count:
            return 0
        chain, out = self._chain.for_code(code), outputs[0][:count]
        inputs = [frames[:count] for frames in inputs]
        noise_var = self._noise.take(self, inputs)
        links = [
            Link(
                frames,
                noise_var[n],
                tags.read_reports(self, n, count) if n and chain.reads_reports else None,
            )
            for n, frames in enumerate(inputs)
        ]
        if self._output == "symbols":
            self.packets_rescued += chain.correct(links, out, self._try_branches)
        else:
            chain.llrs(links, out)
        for excerpt, frames in zip(self.heard_excerpts, inputs, strict=True):
            excerpt.add(frames)
        self._noise_check.add(self, inputs, self._noise.fixed)
        self._round_check.add(self, len(inputs), count)
        tags.pass_on(self, count)
        return count

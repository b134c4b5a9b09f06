# SPDX-License-Identifier: GPL-3.0-or-later
"""The destination's detector as a block."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import Items, SyncBlock, frame_port
from gdmrelay.blocks.links import LinkNoise, Noise, checked_snr_db, decision_port, one_each
from gdmrelay.link import recovery
from gdmrelay.link.packets import PacketFormat
from gdmrelay.phy import checks, theory
from gdmrelay.phy.combining import combine, combine_llr
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat
from gdmrelay.phy.modem import demodulate

Each = float | Sequence[float]
#: All inputs' buffers together. With less, calls into Python outweigh the plain reference.
INPUT_BYTES = 1 << 23


class combiner(SyncBlock):
    """Combines the direct link (input 0) with the relays' links (inputs 1 to N), frame by frame.

    Args:
        relay_ser: the relays' mean symbol error rates: one number, or one for each relay.
        noise_var: one number or one for each link; None estimates it from each frame.
            A `noise_var` tag on an input overrides it.
        detector: "nmld", "amld", "pld" or "mrc".
        relay_snr_db: instead of `relay_ser`, the mean Es/N0 of each Rayleigh link into a relay.
        reference: "plain", or "refined" from the whole frame.
        reliability: "average" uses `relay_ser` alone, "blind" estimates each relay's error rate in
            each frame, and "reported" reads `report` tags and is blind where there is none.
        output: "symbols", uint8 (data_len), or "llr", float32 (data_len × bits_per_symbol).
        try_branches: where a packet fails its CRC, take a single link's copy that passes;
            `packets_rescued` counts those.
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
    ) -> None:
        num_relays = checks.integer("num_relays", num_relays, 0, MAX_RELAYS)
        packets = PacketFormat(fmt) if try_branches else None
        if reference == "plain":
            self.buffer_bytes = INPUT_BYTES // (num_relays + 1)
        super().__init__(
            "gdm_combiner",
            [frame_port(fmt)] * (num_relays + 1),
            [decision_port(fmt, output)],
            multiple=packets.frames_per_packet if packets else 1,
        )
        if try_branches and output != "symbols":
            raise ValueError('try_branches checks packets, so it needs output="symbols"')
        if relay_ser is not None and relay_snr_db is not None:
            raise ValueError("relay_ser and relay_snr_db both set the error rates: give only one")
        self.fmt, self.num_relays = fmt, num_relays
        self.packets_rescued = 0
        self._packets = packets
        self._decide = combine if output == "symbols" else combine_llr
        self._noise = LinkNoise(num_relays + 1, noise_var)
        self._settings: dict[str, Any] = {}
        self._change(
            relay_ser=self._given(relay_ser) if relay_snr_db is None else self._at(relay_snr_db),
            detector=detector,
            reference=reference,
            reliability=reliability,
        )
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)

    @property
    def relay_ser(self) -> list[float] | None:
        """The mean error rates in use, given or derived."""
        return self._settings["relay_ser"]

    def set_relay_ser(self, relay_ser: Each | None) -> None:
        self._change(relay_ser=self._given(relay_ser))

    def set_relay_snr_db(self, relay_snr_db: Each) -> None:
        self._change(relay_ser=self._at(relay_snr_db))

    def set_noise_var(self, noise_var: float | Sequence[float | None] | None) -> None:
        self._noise.set(noise_var)

    def set_detector(self, detector: str) -> None:
        self._change(detector=detector)

    def set_reference(self, reference: str) -> None:
        self._change(reference=reference)

    def set_reliability(self, reliability: str) -> None:
        self._change(reliability=reliability)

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
        settings = {**self._settings, **changes}
        frame = np.zeros((1, self.fmt.frame_len), np.complex64)
        self._decide(self.fmt, frame, [frame] * self.num_relays, **settings)
        self._settings = settings

    def work(self, inputs: Items, outputs: Items) -> int:
        count, settings = len(inputs[0]), self._settings
        noise_var = self._noise.take(self, inputs)
        reports = None
        if settings["reliability"] == "reported":
            reports = [tags.read_reports(self, port, count) for port in range(1, len(inputs))]
        self._decide(
            self.fmt,
            inputs[0],
            inputs[1:],
            noise_var=noise_var,
            reports=reports,
            out=outputs[0],
            **settings,
        )
        if self._packets:
            links = zip(inputs, noise_var, strict=True)
            branches = [functools.partial(self._alone, *link) for link in links]
            self.packets_rescued += recovery.try_branches(self._packets, outputs[0], branches)
        tags.pass_on(self, count)
        return count

    def _alone(self, frames: np.ndarray, noise_var: Noise, chosen: np.ndarray) -> np.ndarray:
        if isinstance(noise_var, np.ndarray):
            noise_var = noise_var[chosen]
        reference = self._settings["reference"]
        return demodulate(self.fmt, frames[chosen], reference=reference, noise_var=noise_var)

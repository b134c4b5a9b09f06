# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks at the ends of one link: modulator, demodulator and decode-and-forward relay."""

from gnuradio import gr

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import Items, SyncBlock, frame_port, symbol_port
from gdmrelay.blocks.coded import CodeFollower
from gdmrelay.blocks.diagnosis import Excerpt
from gdmrelay.blocks.links import LinkNoise, decision_port
from gdmrelay.link.chain import Chain, relay_strategy
from gdmrelay.link.codec import Codec, check_code
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.strategy import Link, Strategy
from gdmrelay.phy import checks
from gdmrelay.phy.combining import REFERENCES
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import demodulate, demodulate_llr, modulate


class modulator(SyncBlock):
    """Symbols, uint8 (data_len), to GDM frames of mean power 1, complex64 (frame_len)."""

    def __init__(self, fmt: FrameFormat) -> None:
        super().__init__("gdm_modulator", [symbol_port(fmt)], [frame_port(fmt)])
        self.fmt, self.sent_excerpt = fmt, Excerpt(fmt)

    def work(self, inputs: Items, outputs: Items) -> int:
        modulate(self.fmt, inputs[0], out=outputs[0])
        self.sent_excerpt.add(outputs[0])
        return len(inputs[0])


class _OneLinkReceiver(SyncBlock):
    """The settings that the demodulator and the relay have in common."""

    def _set_up_receiver(self, fmt: FrameFormat, reference: str, noise_var: float | None) -> None:
        self.fmt, self.heard_excerpts = fmt, [Excerpt(fmt)]
        self._noise = LinkNoise(1, noise_var)
        self.set_reference(reference)
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)

    def set_reference(self, reference: str) -> None:
        self._reference = checks.choice("reference", reference, REFERENCES)

    def set_noise_var(self, noise_var: float | None) -> None:
        self._noise.set(noise_var)


class demodulator(_OneLinkReceiver):
    """The frames of one link, complex64 (frame_len), to symbols or to Gray bit LLRs.

    Args:
        reference: "plain", or "refined" from the whole frame.
        noise_var: of the link; None estimates it from each frame. A `noise_var` tag overrides it.
        output: "symbols", uint8 (data_len), or "llr", float32 (data_len × bits_per_symbol).
    """

    def __init__(
        self,
        fmt: FrameFormat,
        *,
        reference: str = "plain",
        noise_var: float | None = None,
        output: str = "symbols",
    ) -> None:
        super().__init__("gdm_demodulator", [frame_port(fmt)], [decision_port(fmt, output)])
        self._set_up_receiver(fmt, reference, noise_var)
        self._decide = demodulate if output == "symbols" else demodulate_llr

    def work(self, inputs: Items, outputs: Items) -> int:
        (frames,), (out,), (noise_var,) = inputs, outputs, self._noise.take(self, inputs)
        self._decide(self.fmt, frames, reference=self._reference, noise_var=noise_var, out=out)
        self.heard_excerpts[0].add(frames)
        tags.pass_on(self, len(frames))
        return len(frames)


class relay_df(_OneLinkReceiver):
    """Decides each frame and modulates its own decisions again, errors included.

    Output 0 has the new frames, and the optional output 1 their symbols. An erased frame leaves
    as zeros. `reference` and `noise_var` are the demodulator's.

    Args:
        report: tag each frame with its estimated error rate, that of earlier hops included.
        require_crc: stay silent for a packet that fails its CRC, as the strategy `selective` does.
        strategy: "df", "af", "selective", "FILE.py:CLASS" or a `Strategy`. Give the combiner the
            same. `frames_withheld` counts the frames that it has left silent.
        code: the framer's, unless a `burst` tag names one. A packet that decodes then leaves as a
            clean copy.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        *,
        reference: str = "plain",
        noise_var: float | None = None,
        report: bool = False,
        require_crc: bool = False,
        strategy: str | Strategy = "df",
        code: str = "none",
    ) -> None:
        self._report = bool(report)
        self._chain = Chain(Codec(fmt), ReceiverSettings(), relay_strategy(strategy, require_crc))
        # Only by a report can the combiner tell a strategy's silence from a weak link.
        self._tags_always = self._chain.kind != "df" and not require_crc
        super().__init__(
            "gdm_relay_df",
            [frame_port(fmt)],
            [frame_port(fmt), symbol_port(fmt)],
            multiple=self._chain.for_code(check_code(code)).span,
            optional_outputs=1,
        )
        self._set_up_receiver(fmt, reference, noise_var)
        self._codes = CodeFollower(code, lambda code: self._chain.for_code(code).span)
        self.frames_withheld, self.sent_excerpt = 0, Excerpt(fmt)

    def set_reference(self, reference: str) -> None:
        super().set_reference(reference)
        self.set_report(self._report)

    def set_report(self, report: bool) -> None:
        self._report, chain = bool(report), self._chain
        receiver = ReceiverSettings(reference=self._reference)
        self._chain = Chain(chain.codec, receiver, chain.strategy, report=self._report)

    def work(self, inputs: Items, outputs: Items) -> int:
        code, count = self._codes.next_run(self, 1, len(inputs[0]))
        if not count:
            return 0
        inputs, outputs = [inputs[0][:count]], [out[:count] for out in outputs]
        (noise_var,) = self._noise.take(self, inputs)
        chain, tagged = self._chain.for_code(code), self._report or self._tags_always
        link = Link(inputs[0], noise_var, tags.read_reports(self, 0, count) if tagged else None)
        forwarded = chain.forward(link, out=outputs[0])
        self.heard_excerpts[0].add(inputs[0])
        self.sent_excerpt.add(outputs[0])
        self.frames_withheld += chain.count_silent(forwarded)
        if len(outputs) > 1:
            outputs[1][:] = chain.alone(link) if forwarded.symbols is None else forwarded.symbols
        tags.pass_on(self, count)
        if tagged:
            tags.write_reports(self, 0, forwarded.reports)
        return count

# SPDX-License-Identifier: GPL-3.0-or-later
"""The one path from received frames to what a relay sends and what a destination decides.

Blocks, nodes, the simulator and predictions all drive this, with plain arrays.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from gdmrelay.link.codec import Codec, Flags
from gdmrelay.link.iterative import iterate, worth_iterating
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.strategy import Link, Setup, Strategy, built_in_name, overrides
from gdmrelay.link.strategy_guard import guarded_combine, guarded_forward
from gdmrelay.link.strategy_loading import load_strategy
from gdmrelay.phy import gray
from gdmrelay.phy.arrays import Floats, Samples, Symbols
from gdmrelay.phy.detection import Detection
from gdmrelay.phy.modem import Forwarded, demodulate
from gdmrelay.phy.reports import SILENT


class Chain:
    """A network's strategy, receiver and code. Frames are (frames, frame_len).

    Args:
        strategy: a built-in name, FILE.py:CLASS or a `Strategy`.
        report: whether a decode-and-forward relay estimates its error rate, which takes time.
            For a user's strategy it always does.

    Attributes:
        kind: the built-in strategy's name, or None where a user's code runs.
        span: frames have to come in whole groups of so many, from a packet's start.
    """

    def __init__(
        self,
        codec: Codec,
        receiver: ReceiverSettings,
        strategy: str | Strategy = "df",
        *,
        report: bool = True,
    ) -> None:
        self.codec, self.fmt, self.receiver = codec, codec.fmt, receiver
        self.strategy = load_strategy(strategy)
        self.kind = built_in_name(self.strategy)
        self.span = codec.frames_per_word if codec.ldpc or self.strategy.whole_packets else 1
        self._setup = Setup(codec, receiver, report or self.kind is None)
        self._iterative = (
            bool(codec.ldpc) and receiver.iterative and receiver.reference == "refined"
        )
        self._by_code = {codec.code: self}

    def for_code(self, code: str) -> "Chain":
        """The same chain for a burst whose header names `code`."""
        if code not in self._by_code:
            codec, report = Codec(self.fmt, code), self._setup.report
            self._by_code[code] = Chain(codec, self.receiver, self.strategy, report=report)
        return self._by_code[code]

    def forward(self, link: Link, out: Samples | None = None) -> Forwarded:
        """What a relay sends. Its `symbols` are None if it has decided none."""
        link = self._without_silence(link)
        if overrides(self.strategy, "forward"):
            forwarded = guarded_forward(self.strategy, self._setup, link)
            forwarded = forwarded._replace(frames=_placed(forwarded.frames, out))
        else:
            forwarded = self.strategy.built_in_forward(self._setup, link, out)
        if self.kind != "df":
            forwarded.reports[~forwarded.frames.view(np.float32).any(axis=1)] = SILENT
        return forwarded

    @property
    def reads_reports(self) -> bool:
        """Whether the destination has any use for the links' reports."""
        return self.kind != "df" or self.receiver.reliability == "reported"

    def count_silent(self, forwarded: Forwarded) -> int:
        """How many of these frames the strategy has chosen not to send."""
        return 0 if self.kind == "df" else int(np.count_nonzero(forwarded.reports == SILENT))

    def symbols(self, links: Sequence[Link], out: Symbols | None = None) -> Symbols:
        """The destination's decisions, from the direct link and then each relay's."""
        links = list(map(self._without_silence, links))
        if not overrides(self.strategy, "combine"):
            return self.strategy.built_in_detection(self._setup, links).symbols(out)
        likelihoods = guarded_combine(self.strategy, self._setup, links)
        return _placed(likelihoods.argmax(axis=-1).astype(np.uint8), out)

    def llrs(self, links: Sequence[Link], out: Floats | None = None) -> Floats:
        """The same as Gray bit LLRs, as `combine_llr` gives them."""
        links = list(map(self._without_silence, links))
        if not overrides(self.strategy, "combine"):
            job = self.strategy.built_in_detection(self._setup, links)
            return job.llrs(self.fmt.bits_per_symbol, out)
        return _placed(gray.to_llrs(guarded_combine(self.strategy, self._setup, links)), out)

    def decode(self, links: Sequence[Link]) -> tuple[Symbols, Flags]:
        """Each word's bytes, and whether they pass the CRC."""
        if overrides(self.strategy, "combine"):
            return self.codec.decode(self.llrs(links))
        detect = functools.partial(self.strategy.built_in_detection, self._setup)
        return self._decode(detect, list(map(self._without_silence, links)), self._iterative)

    def correct(self, links: Sequence[Link], out: Symbols, try_branches: bool = False) -> int:
        """Put the destination's best symbols in `out`: with a code, the sent ones where it decodes.

        Returns how many packets `try_branches` has rescued from one link alone.
        """
        codec = self.codec
        if not codec.ldpc:
            self.symbols(links, out)
            return self.try_branches(links, out) if try_branches else 0
        rows, ok = self.decode(links)
        combined = np.count_nonzero(ok)
        for link in links if try_branches and len(links) > 1 else ():
            if not ok.all():
                failed = ~ok
                rows[failed], ok[failed] = self.decode_alone(link, codec.frames_of(failed), False)
        clean = codec.frames_of(ok)
        out[clean] = codec.encode(rows[ok])
        if not ok.all():
            out[~clean] = self.symbols([link.part(~clean) for link in links])
        return int(np.count_nonzero(ok) - combined)

    def decode_alone(
        self, link: Link, frames: Flags, iterative: bool = True
    ) -> tuple[Symbols, Flags]:
        """As `decode`, for these frames of one link, without the others' help."""
        detect = functools.partial(Strategy().built_in_detection, self._setup)
        return self._decode(detect, [link.part(frames)], iterative and self._iterative)

    def _decode(
        self, detect: Callable[[list[Link]], Detection], links: list[Link], iterative: bool
    ) -> tuple[Symbols, Flags]:
        codec = self.codec
        llrs = detect(links).llrs(self.fmt.bits_per_symbol, None)
        rows, ok = codec.decode(llrs)
        if iterative and not ok.all():
            again = ~ok
            again[again] = worth_iterating(codec, llrs[codec.frames_of(again)])
            if (frames := codec.frames_of(again)).any():
                detection = detect([link.part(frames) for link in links])
                rows[again], ok[again] = iterate(codec, detection, llrs[frames])
        return rows, ok

    def alone(self, link: Link, rows: np.ndarray | slice = slice(None)) -> Symbols:
        """The decisions on these frames of one link, without the others' help."""
        noise_var = link.noise_var[rows] if np.ndim(link.noise_var) else link.noise_var
        reference = self.receiver.reference
        return demodulate(self.fmt, link.frames[rows], reference=reference, noise_var=noise_var)

    def try_branches(self, links: Sequence[Link], symbols: Symbols) -> int:
        """Replace, in place, each packet that fails its CRC by one link's copy that passes.

        Returns how many packets that has rescued.
        """
        damaged = np.flatnonzero(~self.codec.intact(symbols))
        rescued_frames = 0
        for link in links:
            if not len(damaged):
                break
            alone = self.alone(link, damaged)
            intact = self.codec.intact(alone)
            symbols[damaged[intact]] = alone[intact]
            rescued_frames += int(np.count_nonzero(intact))
            damaged = damaged[~intact]
        return rescued_frames // self.codec.frames_per_word

    def _without_silence(self, link: Link) -> Link:
        """Erase the noise that is heard where the sender has reported silence."""
        if self.kind == "df" or link.reports is None or SILENT not in link.reports:
            return link
        frames = link.frames.copy()
        frames[link.reports == SILENT] = 0
        return link._replace(frames=frames)


def relay_strategy(strategy: str | Strategy, only_intact: bool) -> Strategy:
    """The strategy of a relay that may have been told to forward only what passes the CRC."""
    loaded = load_strategy(strategy)
    if not only_intact:
        return loaded
    if built_in_name(loaded) not in ("df", "selective"):
        raise ValueError(
            "forwarding only intact packets is the strategy selective, so it goes with no other"
        )
    return load_strategy("selective")


def _placed(values: np.ndarray, out: np.ndarray | None) -> np.ndarray:
    if out is None:
        return values
    out[...] = values
    return out

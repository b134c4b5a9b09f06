# SPDX-License-Identifier: GPL-3.0-or-later
"""The combiner's checks of its inputs. Each warns once."""

from typing import Any

import numpy as np
import pmt

from gdmrelay.blocks import tags
from gdmrelay.blocks.links import Noise
from gdmrelay.phy.estimation import estimate_link
from gdmrelay.phy.frame import FrameFormat

_FAR = 3.0  # the factor between the given and the measured noise that draws a warning
_SAMPLES = 8192  # for one measurement, which is then good to a few per cent
_LEAST_SAMPLES = 1024  # at the end of a short stream
_PAUSE_SAMPLES = 1 << 21  # between two measurements
_LEAST_FRAME_LEN = 8  # shorter frames have too few samples of one power
_NOISELESS_SNR = 1e6
_DRIFTING_SNR = 1e3  # above this, fading within a frame can pass for noise
_ROUND = pmt.intern("round")


class NoiseCheck:
    """Measures the noise of each link that has a fixed `noise_var`, now and then."""

    def __init__(self, fmt: FrameFormat, ports: int) -> None:
        self._fmt, self._ports = fmt, ports
        self._estimates: list[list[np.ndarray]] = [[] for _ in range(self._ports)]
        self._given: list[Noise] = []
        self._samples, self._done = 0, self._fmt.frame_len < _LEAST_FRAME_LEN

    def renewed(self) -> "NoiseCheck":
        return NoiseCheck(self._fmt, self._ports)

    def add(self, block: Any, links: list[np.ndarray], given: list[Noise]) -> None:
        """`given` has each link's `noise_var`, or None where it is estimated or tagged."""
        if self._done or not any(given):
            return
        length, self._given = self._fmt.frame_len, given
        if self._samples >= 0:
            for estimates, link in zip(self._estimates, links, strict=False):
                frames = link[: -(-_SAMPLES // length)]
                estimates.append(np.array(estimate_link(self._fmt, frames)))
        before, self._samples = self._samples, self._samples + links[0].size
        if before < 0:
            self._samples = min(self._samples, 0)
        elif self._samples >= _SAMPLES:
            self.judge(block)

    def judge(self, block: Any) -> None:
        wrong = []
        for port, (estimates, given) in enumerate(zip(self._estimates, self._given, strict=False)):
            if estimates and given:
                noise_var, snr = np.concatenate(estimates, axis=1).astype(float)
                usable = np.isfinite(noise_var)
                if usable.sum() * self._fmt.frame_len < _LEAST_SAMPLES:
                    continue
                measured, typical_snr = noise_var[usable].mean(), np.median(snr[usable])
                low = measured < given / _FAR and typical_snr < _NOISELESS_SNR
                if low or (measured > given * _FAR and typical_snr < _DRIFTING_SNR):
                    wrong.append(f"{measured:.2g} at input {port}, where noise_var is {given:.3g}")
        self._estimates, self._samples = [[] for _ in self._estimates], -_PAUSE_SAMPLES
        if wrong:
            self._done = True
            block.warn(
                f"the noise variance measures {'; '.join(wrong[:3])}",
                "that costs errors: set noise_var to None, which estimates it",
            )


class RoundCheck:
    """Notices inputs that are in different rounds, because a burst receiver missed a burst."""

    def __init__(self) -> None:
        self._done = False

    def add(self, block: Any, ports: int, count: int) -> None:
        rounds: dict[int, int] = {}
        for port in range(0 if self._done else ports):
            found = tags.read(block, port, count, tags.BURST)
            for index, facts in found:
                number = int(tags.to_number(pmt.dict_ref(facts, _ROUND, pmt.PMT_NIL), "a round"))
                if rounds.setdefault(index, number) != number:
                    self._done = True
                    block.warn(
                        f"input {port} is in round {number} and another in round {rounds[index]}",
                        "a burst was missed, and the links are out of step from here on: a Round"
                        " Assembler or a Destination Node allows for that",
                    )
                    return

# SPDX-License-Identifier: GPL-3.0-or-later
"""Detects frames again, with what a decoder has learnt about their bits.

At the SNRs where a code works, a reference symbol is often wrong, and spoils its whole block. The
decoder's output lets every symbol of the block vote on that reference, and sharpens the gains.
"""

import numpy as np

from gdmrelay import _ldpc
from gdmrelay.phy.arrays import Floats, Samples
from gdmrelay.phy.frame import FrameFormat

#: The kernel's memory grows with frame_len · order, so larger frames are not detected again.
MAX_STATES = 1 << 17
_POWER_ITERATIONS = 2


def redetect(fmt: FrameFormat, matched: Samples, prior: Floats) -> tuple[Floats, Samples]:
    """The bits' extrinsic LLRs, and the posterior mean of each sent sample.

    `matched` is Σ conj(h)·y/N0 over the links, (frames, frame_len), up to a rotation by a PSK
    symbol. `prior` is ln P(1)/P(0), (frames, bits).
    """
    layout = fmt.bits_per_symbol, fmt.block_len, fmt.rho_normal**0.5, fmt.rho_reference**0.5
    extrinsic, expected = _ldpc.redetect(*layout, matched, prior)
    return extrinsic, expected


class Copies:
    """Links that carry the same frames, and the estimates of their gains.

    Args:
        samples: complex64 (frames, links, frame_len), scaled to a noise variance of 1. Zeros
            leave a link out.
    """

    def __init__(self, fmt: FrameFormat, samples: Samples) -> None:
        self.fmt, self._samples = fmt, samples
        self._gains = self._blind_gains()

    def keep(self, frames: np.ndarray) -> None:
        self._samples, self._gains = self._samples[frames], self._gains[frames]

    def llrs(self, prior: Floats) -> Floats:
        """The extrinsic LLRs. It also estimates the gains anew, by expectation-maximisation."""
        extrinsic, expected = redetect(self.fmt, self._matched(self._gains), prior)
        self._gains = self._correlations(expected) / np.float32(self.fmt.frame_len)
        return extrinsic

    def _matched(self, gains: Samples) -> Samples:
        matched: Samples = np.einsum("fl,flk->fk", gains.conj(), self._samples)
        return matched

    def _correlations(self, sent: Samples) -> Samples:
        correlations: Samples = np.einsum("flk,fk->fl", self._samples, sent.conj())
        return correlations

    def _blind_gains(self) -> Samples:
        """Maximal-ratio weights from how the links correlate, and one phase from the M-th power."""
        samples, length = self._samples, self.fmt.frame_len
        parts = samples.view(np.float32)
        power = np.einsum("flk,flk->fl", parts, parts) / length
        weights = (power == power.max(axis=1, keepdims=True)).astype(np.complex64)
        for _ in range(_POWER_ITERATIONS if samples.shape[1] > 1 else 0):
            weights = self._correlations(self._matched(weights)) / length - weights * (power > 0)
            weights /= np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-20)
        combined = self._matched(weights)
        size = np.maximum(np.abs(combined), 1e-15)
        turned = combined / size
        for _ in range(self.fmt.bits_per_symbol):
            turned *= turned
        size *= size
        phase = np.angle(np.einsum("fk,fk->f", size, turned)) / self.fmt.order
        gain = np.sqrt(np.maximum(size.mean(axis=1) - 1, 0)) * np.exp(1j * phase)
        return (weights * gain[:, None]).astype(np.complex64)

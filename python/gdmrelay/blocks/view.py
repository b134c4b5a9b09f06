# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns frames into something that a constellation sink can show."""

import numpy as np
from gnuradio import blocks

from gdmrelay.blocks.base import HierBlock, Items, SyncBlock, frame_port
from gdmrelay.phy import checks
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat


class _differential_products(SyncBlock):
    def __init__(self, fmt: FrameFormat, num_links: int) -> None:
        super().__init__("gdm_view", [frame_port(fmt)] * num_links, [(np.complex64, fmt.data_len)])
        self._references = np.arange(fmt.data_len) // fmt.block_len * fmt.block_len
        is_reference = np.arange(1, fmt.frame_len) % fmt.block_len == 0
        powers = np.where(is_reference, fmt.rho_reference, fmt.rho_normal)
        self._scale = ((powers * fmt.rho_reference) ** -0.5).astype(np.float32)

    def work(self, inputs: Items, outputs: Items) -> int:
        points = outputs[0]
        points[:] = 0
        for frames in inputs:
            frames = np.where(np.isfinite(frames).all(axis=1, keepdims=True), frames, 0)
            points += frames[:, 1:] * frames[:, self._references].conj()
        points *= self._scale
        level = np.abs(points).mean(axis=1, keepdims=True)
        np.divide(points, level, out=points, where=level > 0)
        return len(points)


class constellation_view(HierBlock):
    """Each sample times the conjugate of its reference, added over the links, as a plain stream.

    That removes the channel's phase, and each frame is scaled to the unit circle. It is for the
    eye only: unlike the combiner, it trusts every link.
    """

    def __init__(self, fmt: FrameFormat, num_links: int = 1) -> None:
        num_links = checks.integer("num_links", num_links, 1, MAX_RELAYS + 1)
        super().__init__("gdm_constellation_view", [frame_port(fmt)] * num_links, [np.complex64])
        products = _differential_products(fmt, num_links)
        for port in range(num_links):
            self.connect((self, port), (products, port))
        self.connect(products, blocks.vector_to_stream(8, fmt.data_len), self)

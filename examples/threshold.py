# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np

import gdmrelay


class Threshold(gdmrelay.Strategy):
    """A relay forwards a frame only if it arrived above an SNR threshold."""

    threshold_db = 5.0

    def forward(self, fmt, link):
        snr = np.mean(np.abs(link.frames) ** 2, axis=-1) / link.noise_var - 1
        strong = snr > 10 ** (self.threshold_db / 10)
        decided = gdmrelay.demodulate(fmt, link.frames)
        return gdmrelay.modulate(fmt, decided) * strong[:, None]

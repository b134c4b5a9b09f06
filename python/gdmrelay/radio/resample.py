# SPDX-License-Identifier: GPL-3.0-or-later
"""The resampler, which lives in phy/resample.py."""

from gdmrelay.phy.resample import HALF_WIDTH, Samples, add_resampled

__all__ = ["HALF_WIDTH", "Samples", "add_resampled"]

# SPDX-License-Identifier: GPL-3.0-or-later
"""Bursts to test with."""

import numpy as np

import gdmrelay
from gdmrelay.link.burst import Header
from gdmrelay.phy.errors import random_symbols

FORMAT = gdmrelay.BurstFormat(gdmrelay.FrameFormat())


def noise(rng, count):
    return rng.standard_normal(2 * count, np.float32).view(np.complex64)


def frames_for(burst_format, count, seed=1):
    fmt = burst_format.fmt
    return gdmrelay.modulate(fmt, random_symbols(fmt.order, seed, 0, count, fmt.data_len))


def make_burst(burst_format, count, round=0, slot=0, reports=None):
    """A burst's samples, and the frames in it."""
    frames = frames_for(burst_format, count, round)
    header = Header(round, slot, count)
    return gdmrelay.BurstTransmitter(burst_format).send(header, frames, reports), frames

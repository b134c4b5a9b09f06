# SPDX-License-Identifier: GPL-3.0-or-later
"""Inputs that the phy tests share. They come from numpy's generator, not from the kernels'."""

import numpy as np
import pytest
from hypothesis import strategies as st

from gdmrelay import FrameFormat, _kernels


@pytest.fixture(params=_kernels.instruction_sets(), scope="module", autouse=True)
def instruction_set(request):
    """Importing this runs a module's tests on every instruction set."""
    before = _kernels.instruction_set()
    _kernels.use_instruction_set(request.param)
    yield
    _kernels.use_instruction_set(before)


@st.composite
def formats(draw, orders=(2, 4, 8, 16, 32, 64)):
    block_len = draw(st.sampled_from([1, 2, 3, 4, 5, 7, 8, 15, 16, 17, 32, 48, 256]))
    rho_normal = draw(st.sampled_from([None, 1.0, 0.4])) if block_len > 1 else None
    frame_len = draw(st.one_of(st.integers(2, 100), st.sampled_from([16, 17, 33, 257, 320])))
    return FrameFormat(draw(st.sampled_from(orders)), block_len, frame_len, rho_normal)


seeds = st.integers(0, 2**32)


def gaussian(rng, shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def data(rng, fmt, frames):
    return rng.integers(fmt.order, size=(frames, fmt.data_len), dtype=np.uint8)


def faded(rng, frames, snr_db):
    """Through Rayleigh fading, with N0 = 1."""
    return held(rng, frames * gaussian(rng, (len(frames), 1)), snr_db)


def held(rng, frames, snr_db):
    """At exactly this SNR, with N0 = 1."""
    gains = 10 ** (snr_db / 20) * np.exp(2j * np.pi * rng.random((len(frames), 1)))
    return (frames * gains + gaussian(rng, frames.shape)).astype(np.complex64)


def assert_best(metric, decided):
    """Each decision has the largest metric, apart from what single precision cannot tell apart."""
    chosen = np.take_along_axis(metric, decided[..., None].astype(int), -1)[..., 0]
    assert np.all(metric.max(-1) - chosen <= 1e-4 + 2e-6 * abs(metric).max(-1))

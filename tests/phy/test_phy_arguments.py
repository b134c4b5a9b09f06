# SPDX-License-Identifier: GPL-3.0-or-later
"""What the array functions accept, and how they refuse the rest."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from phy_cases import data, faded

import gdmrelay as gdm
from gdmrelay import FrameFormat, combine, demodulate, modulate
from gdmrelay.phy.frame import best_powers

FMT = FrameFormat(4, 4, 11)
SYMBOLS = data(np.random.default_rng(1), FMT, 6)
Y = faded(np.random.default_rng(2), modulate(FMT, SYMBOLS), 5)

REFUSED = [
    ("order", lambda: FrameFormat(order=3)),
    ("order", lambda: FrameFormat(order=128)),
    ("order", lambda: FrameFormat(order=4.0)),
    ("block_len", lambda: FrameFormat(block_len=0)),
    ("frame_len", lambda: FrameFormat(frame_len=1)),
    ("frame_len", lambda: FrameFormat(frame_len=10**9)),
    ("rho_normal", lambda: FrameFormat(rho_normal=1.1)),
    ("rho_normal", lambda: FrameFormat(rho_normal=float("nan"))),
    ("max_peak_db", lambda: FrameFormat(rho_normal=1, max_peak_db=3)),
    ("fmt", lambda: modulate("qpsk", SYMBOLS)),
    ("symbols.*4 at index", lambda: modulate(FMT, SYMBOLS + 1)),
    ("symbols.*-1", lambda: modulate(FMT, SYMBOLS.astype(int) - 1)),
    ("symbols.*256", lambda: modulate(FMT, np.full(10, 256))),
    ("symbols", lambda: modulate(FMT, SYMBOLS / 2)),
    ("symbols", lambda: modulate(FMT, SYMBOLS[:, 1:])),
    ("symbols", lambda: modulate(FMT, [[0] * 10, [0]])),
    ("symbols", lambda: modulate(FMT, "0123012301")),
    ("frames", lambda: demodulate(FMT, Y.real)),
    ("frames", lambda: demodulate(FMT, Y.T)),
    ("frames", lambda: demodulate(FMT, None)),
    ("reference", lambda: demodulate(FMT, Y, reference="best")),
    ("out", lambda: demodulate(FMT, Y, out=np.empty((6, 9), np.uint8))),
    ("out", lambda: demodulate(FMT, Y, out=np.empty((6, 10), int))),
    ("direct", lambda: combine(FMT, Y[:, 1:])),
    ("relayed", lambda: combine(FMT, Y, Y, 0.1)),
    ("relayed", lambda: combine(FMT, Y, None)),
    (r"relayed\[1\]", lambda: combine(FMT, Y, [Y, Y[1:]], 0.1)),
    ("relayed.*32", lambda: combine(FMT, Y, [Y] * 33, 0.1)),
    ("relay_ser", lambda: combine(FMT, Y, [Y])),
    ("relay_ser", lambda: combine(FMT, Y, [Y], [0.1, 0.1])),
    ("relay_ser", lambda: combine(FMT, Y, [Y], [-0.1])),
    ("relay_ser", lambda: combine(FMT, Y, [Y], [float("nan")])),
    ("relay_ser", lambda: combine(FMT, Y, [Y], "0.1")),
    ("noise_var", lambda: combine(FMT, Y, [Y], 0.1, 0)),
    ("noise_var", lambda: combine(FMT, Y, [Y], 0.1, float("inf"))),
    ("noise_var", lambda: combine(FMT, Y, [Y], 0.1, [1.0])),
    ("noise_var", lambda: combine(FMT, Y, [Y], 0.1, [1.0, np.ones(5)])),
    ("detector", lambda: combine(FMT, Y, detector="ml")),
    ("reliability", lambda: combine(FMT, Y, reliability=None)),
    ("reports", lambda: combine(FMT, Y, [Y], 0.1, reports=[3])),
    ("reports", lambda: combine(FMT, Y, [Y], reliability="reported", reports=[3, 3])),
    ("reports", lambda: combine(FMT, Y, [Y], reliability="reported", reports=[64])),
    ("reports", lambda: combine(FMT, Y, [Y], reliability="reported", reports=[0.01])),
    ("upstream", lambda: gdm.relay(FMT, Y, report=True, upstream=[1, 2])),
    ("kind", lambda: gdm.Fading("nakagami")),
    ("doppler", lambda: gdm.Fading("doppler", doppler=0.5)),
]


@pytest.mark.parametrize(("name", "call"), REFUSED, ids=[name for name, _ in REFUSED])
def test_the_error_names_the_argument(name, call):
    with pytest.raises((ValueError, TypeError), match=name):
        call()


def test_any_layout_and_precision_works():
    expected = combine(FMT, Y, [Y[::-1].copy()], 0.1)
    strided = np.repeat(Y, 2, axis=1)[:, ::2]
    for y in (Y.astype(complex), np.asfortranarray(Y), strided, Y.astype(">c8"), Y.tolist()):
        assert_array_equal(combine(FMT, y, [y[::-1]], 0.1), expected)
    cube = Y.reshape(2, 3, -1)
    assert_array_equal(demodulate(FMT, cube), demodulate(FMT, Y).reshape(2, 3, -1))
    assert_array_equal(modulate(FMT, np.asfortranarray(SYMBOLS, int)), modulate(FMT, SYMBOLS))


def test_no_frames_and_one_frame():
    assert combine(FMT, Y[:0], [Y[:0]], reliability="reported", reports=[[]]).shape == (0, 10)
    assert gdm.relay(FMT, Y[:0], report=True).frames.shape == (0, 11)
    assert gdm.relay(FMT, Y[0], report=True).reports == gdm.relay(FMT, Y, report=True).reports[0]
    assert not gdm.relay(FMT, 0 * Y[0]).frames.any()


def test_noise_and_error_rates_may_differ_from_frame_to_frame():
    noise, sers, via = np.geomspace(0.01, 100, 6), np.linspace(0, 0.5, 6), Y[::-1]
    singly = [gdm.combine_llr(FMT, Y[i], [via[i]], sers[i], [noise[i], None]) for i in range(6)]
    assert_array_equal(gdm.combine_llr(FMT, Y, [via], [sers], [noise, None]), singly)


@pytest.mark.parametrize(("block_len", "rho_normal"), [(1, 1), (8, 0.82938), (256, 0.94476)])
def test_best_powers(block_len, rho_normal):
    reference, normal = best_powers(block_len)
    assert normal == pytest.approx(rho_normal, abs=5e-6)
    assert reference + (block_len - 1) * normal == pytest.approx(block_len)


def test_powers_under_a_peak_limit():
    assert FrameFormat(max_peak_db=3).peak_db == pytest.approx(3)
    assert FrameFormat(max_peak_db=0) == FrameFormat(rho_normal=1)
    assert FrameFormat(max_peak_db=20) == FrameFormat()


def test_the_array_functions_load_no_gnu_radio():
    code = "import sys; from gdmrelay import *; sys.exit('gnuradio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

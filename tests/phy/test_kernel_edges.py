# SPDX-License-Identifier: GPL-3.0-or-later
"""Scale, erasures and wild samples, for every receiver on every instruction set."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from phy_cases import data, faded, formats, instruction_set, seeds  # noqa: F401

import gdmrelay as gdm

pytestmark = pytest.mark.kernels

FMT = gdm.FrameFormat(4, 16, 77)
RECEIVERS = [
    {"detector": detector, "reference": reference, "reliability": reliability}
    for detector, reference, reliability in itertools.product(
        gdm.DETECTORS, gdm.REFERENCES, gdm.RELIABILITIES
    )
]
each_receiver = pytest.mark.parametrize("receiver", RECEIVERS, ids=lambda r: "-".join(r.values()))


def three_links(frames):
    rng = np.random.default_rng(4)
    sent = gdm.modulate(FMT, data(rng, FMT, frames))
    return [faded(rng, sent, 3) for _ in range(3)]


def combine(links, receiver, noise_var=1.0, fmt=FMT, call=gdm.combine):
    reports = [30] * (len(links) - 1) if receiver["reliability"] == "reported" else None
    return call(fmt, links[0], links[1:], 0.05, noise_var, reports=reports, **receiver)


@each_receiver
def test_scale_changes_nothing(receiver):
    links = three_links(20)
    for scale, known in itertools.product([1e-4, 1e4, 1e-12, 1e12], [True, False]):
        scaled = combine([link * scale for link in links], receiver, scale**2 if known else None)
        assert_array_equal(scaled, combine(links, receiver, 1.0 if known else None))


@each_receiver
def test_a_bad_frame_erases_its_link_and_nothing_else(receiver):
    links = three_links(8)
    whole, without = combine(links, receiver), combine([links[0], links[2]], receiver)
    links[1][1, 0], links[1][2, -1], links[1][3, 40] = np.nan, np.inf, complex(0, -np.inf)
    links[1][4], links[1][5, 7] = 0, 1e30
    decided = combine(links, receiver)
    assert_array_equal(decided[1:6], without[1:6])
    assert_array_equal(decided[[0, 6, 7]], whole[[0, 6, 7]])
    assert np.any(whole[1:6] != without[1:6])


@each_receiver
def test_one_relay_alone_decides_when_the_direct_link_is_erased(receiver):
    symbols = data(np.random.default_rng(5), FMT, 2)
    via = 10 * gdm.modulate(FMT, symbols)
    assert_array_equal(combine([via * np.nan, via], receiver), symbols)
    assert not combine([0 * via, 0 * via], receiver, call=gdm.combine_llr).any()


def test_a_relay_answers_an_erased_frame_with_silence():
    y = three_links(3)[0]
    y[0], y[1, 5] = 0, np.nan
    forwarded = gdm.relay(FMT, y, reference="refined", report=True)
    assert forwarded.frames.any(-1).tolist() == [False, False, True]
    assert np.all(gdm.decode_report(forwarded.reports[:2]) > 0.7)


@given(
    formats(),
    st.sampled_from(RECEIVERS),
    st.sampled_from([None, 1e-30, 1.0, 1e30]),
    st.sampled_from([0, 0.5, 0.97]),
    seeds,
)
def test_wild_samples_give_valid_symbols_and_finite_llrs(fmt, receiver, noise_var, holes, seed):
    rng = np.random.default_rng(seed)
    shape = (3, 12, fmt.frame_len)
    size = 10 ** (rng.uniform(-20, 18, (3, 12, 1)) + rng.uniform(-2, 2, shape))
    links = size * np.exp(2j * np.pi * rng.random(shape)) * (rng.random(shape) >= holes)
    assert combine(links, receiver, noise_var, fmt).max() < fmt.order
    assert np.isfinite(combine(links, receiver, noise_var, fmt, gdm.combine_llr)).all()
    forwarded = gdm.relay(
        fmt, links[0], reference=receiver["reference"], noise_var=noise_var, report=True
    )
    assert forwarded.reports.max() < gdm.NO_REPORT


@given(formats(), st.sampled_from(RECEIVERS), st.sampled_from([None, 1.0, 1e-9]), seeds)
def test_noiseless_frames_come_back_exactly(fmt, receiver, noise_var, seed):
    symbols = data(np.random.default_rng(seed), fmt, 2)
    links = [100 * np.exp(1j * turn) * gdm.modulate(fmt, symbols) for turn in (0.3, 2.0)]
    assert_array_equal(combine(links, receiver, noise_var, fmt), symbols)


@each_receiver
def test_a_frame_does_not_depend_on_its_neighbours(receiver):
    links = three_links(12)
    singly = [
        combine([link[i] for link in links], receiver, call=gdm.combine_llr) for i in range(12)
    ]
    assert_array_equal(combine(links, receiver, call=gdm.combine_llr), singly)

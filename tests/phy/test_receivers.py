# SPDX-License-Identifier: GPL-3.0-or-later
"""What the refined, blind and reported receivers promise.

Rivals get the same samples, and a margin is in standard errors of their difference by frame.
"""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from phy_cases import data, faded, held

import gdmrelay as gdm
from gdmrelay.phy.fading import Fading, draw_gains, propagate

FMT = gdm.FrameFormat(4, 16, 320)


class Network:
    def __init__(self, relays, snr_db, reference, fmt=FMT, fading=None, frames=4000):
        self.fmt, self.snr_db, self.reference = fmt, snr_db, reference
        self.fading = fading or Fading()
        self.symbols = data(np.random.default_rng(1), fmt, frames)
        sent = gdm.modulate(fmt, self.symbols)
        self.direct = self.hop(sent, 0)
        forwarded = [
            gdm.relay(fmt, self.hop(sent, 1 + n), reference=reference, noise_var=1.0, report=True)
            for n in range(relays)
        ]
        self.relayed = [self.hop(sends.frames, 50 + n) for n, sends in enumerate(forwarded)]
        self.reports = [sends.reports for sends in forwarded]

    def hop(self, frames, seed):
        gains = draw_gains(self.fading, seed, 0, len(frames), self.fmt.frame_len, independent=True)
        return propagate(frames, gains * 10 ** (self.snr_db / 20), seed)

    def errors(self, reliability="average", noise_var=1.0):
        decided = gdm.combine(
            self.fmt,
            self.direct,
            self.relayed,
            gdm.relay_ser(self.fmt, self.snr_db),
            noise_var,
            reference=self.reference,
            reliability=reliability,
            reports=self.reports if reliability == "reported" else None,
        )
        return (decided != self.symbols).sum(-1)


def lead(fewer, more):
    """By how many standard errors the first receiver errs less than the second."""
    difference = more - fewer
    return difference.sum() / np.sqrt(len(difference) * difference.var())


@pytest.mark.parametrize("relays", [1, 2])
def test_each_step_beats_the_paper(relays):
    plain, refined = (Network(relays, 14, reference) for reference in gdm.REFERENCES)
    assert lead(refined.errors(), plain.errors()) > 4
    for network in (plain, refined):
        assert lead(network.errors("blind"), network.errors()) > 4
        assert lead(network.errors("reported"), network.errors()) > 4
    assert lead(refined.errors("reported", noise_var=None), refined.errors()) > 4


@pytest.mark.parametrize("reference", gdm.REFERENCES)
@pytest.mark.parametrize("noise_var", [1.0, None])
@pytest.mark.parametrize("reliability", ["blind", "reported"])
def test_a_dead_direct_link_does_not_condemn_a_good_relay(reference, noise_var, reliability):
    rng = np.random.default_rng(2)
    network = Network(1, 29, reference, fading=Fading("awgn"), frames=1000)
    network.direct = held(rng, gdm.modulate(FMT, network.symbols), -17)
    # Noise alone overrules a trusted relay now and then; a condemned one loses hundreds.
    assert network.errors(reliability, noise_var).max() < 16


@pytest.mark.parametrize("reference", gdm.REFERENCES)
@pytest.mark.parametrize("snr_db", [5, 15, 25])
@pytest.mark.parametrize("louder_db", [0, 20])
def test_a_liar_beside_two_good_relays_leaves_it_better_than_direct(reference, snr_db, louder_db):
    rng = np.random.default_rng(3)
    network = Network(2, snr_db, reference, frames=1500)
    network.relayed.insert(
        0, faded(rng, gdm.modulate(FMT, data(rng, FMT, 1500)), snr_db + louder_db)
    )
    network.reports.insert(0, gdm.encode_report(np.zeros(1500)))
    direct = gdm.demodulate(FMT, network.direct, reference=reference, noise_var=1.0)
    for noise_var in (1.0, None):
        assert lead(network.errors("reported", noise_var), (direct != network.symbols).sum(-1)) > 2


@pytest.mark.parametrize("frame_len", [16, 64, 1024])
@pytest.mark.parametrize(
    "fading",
    [Fading("doppler", doppler=1e-3), Fading(carrier_offset=4e-3)],
    ids=["doppler", "offset"],
)
def test_refined_loses_at_most_a_fifth_of_a_decibel_to_a_drifting_gain(frame_len, fading):
    setting = (gdm.FrameFormat(4, 16, frame_len), fading, 2**21 // frame_len)
    refined, plain = Network(1, 20.2, "refined", *setting), Network(1, 20, "plain", *setting)
    assert lead(refined.errors(), plain.errors()) > 0


def test_a_missing_report_falls_back_to_blind():
    network = Network(2, 8, "refined", frames=200)
    network.reports = [None, np.full(200, gdm.NO_REPORT)]
    assert_array_equal(network.errors("reported"), network.errors("blind"))
    assert np.any(network.errors("blind") != network.errors())


@pytest.mark.parametrize("hops", [1, 3])
def test_reports_match_the_errors_along_a_branch(hops):
    rng = np.random.default_rng(4)
    symbols = data(rng, FMT, 1000)
    frames, reports = gdm.modulate(FMT, symbols), None
    for _ in range(hops):
        y = held(rng, frames, 6)
        frames, decided, reports = gdm.relay(
            FMT, y, reference="refined", noise_var=1.0, report=True, upstream=reports
        )
    # Near these rates, one code is 1.3 times the next.
    assert gdm.decode_report(reports).mean() == pytest.approx((decided != symbols).mean(), rel=0.15)


def test_report_codes_are_frozen_and_fit_six_bits():
    rates = gdm.decode_report([0, 1, 21, 40, 62])
    assert rates == pytest.approx([1, 0.899784, 1.03624e-2, 2.35258e-6, 9.08e-13], rel=1e-3)
    codes = np.arange(64)
    assert_array_equal(gdm.encode_report(gdm.decode_report(codes)), codes)


@pytest.mark.parametrize("snr_db", [5, 20, 50])
def test_noise_and_snr_estimates(snr_db):
    rng = np.random.default_rng(5)
    estimate = gdm.estimate_link(
        FMT, 3 * held(rng, gdm.modulate(FMT, data(rng, FMT, 2000)), snr_db)
    )
    assert estimate.noise_var.mean() == pytest.approx(9, rel=0.02)
    # Theory gives a spread of √(3/pairs) at high SNR, and a third more at 5 dB.
    assert estimate.noise_var.std() / 9 < 1.5 * np.sqrt(3 / 280)
    assert 10 * np.log10(np.median(estimate.snr)) == pytest.approx(snr_db, abs=0.1)

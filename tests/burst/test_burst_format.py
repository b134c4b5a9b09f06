# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter against the specification, and the frozen sample of version 1."""

import dataclasses
import doctest
from pathlib import Path

import burst_spec
import numpy as np
import pytest
from burst_tools import FORMAT, frames_for
from hypothesis import assume, given
from hypothesis import strategies as st

import gdmrelay
from gdmrelay import BurstFormat, BurstReceiver, BurstTransmitter, FrameFormat, _burst
from gdmrelay.link import burst
from gdmrelay.link.burst import MAX_SAMPLES, Header

pytestmark = pytest.mark.kernels

ROOT = Path(__file__).parents[2]
formats = st.builds(
    BurstFormat,
    st.builds(
        FrameFormat,
        st.sampled_from([2, 4, 8, 64]),
        st.sampled_from([1, 2, 3, 5, 16, 256]),
        st.integers(2, 40) | st.sampled_from([256, 511, 512, 513, 529, 530, 1100]),
    ),
    st.sampled_from([2, 3, 4, 5, 8, 11, 32]),
    st.integers(0, 65535),
    st.floats(0.001, 1),
)
headers = st.builds(
    Header, st.integers(0, 2**32 - 1), st.integers(0, 32), st.integers(1, 5), st.booleans()
)
codes = st.lists(st.integers(0, 63), min_size=5, max_size=5)


@pytest.mark.parametrize("isa", _burst.instruction_sets())
@given(formats, headers, codes)
def test_bursts_follow_the_specification_and_come_back(isa, ours, header, reports):
    frames, reports = frames_for(ours, header.frames), reports[: header.frames]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GDMRELAY_ISA", isa)
        sent = BurstTransmitter(ours).send(header, frames, reports)
        (heard,) = BurstReceiver(ours).feed(sent)
    changing = (header.last, header.slot, reports[0], header.frames, header.round)
    packed = burst_spec.fields(1, *changing, ours.network_id, burst_spec.format_check(ours.fmt))
    expected = burst_spec.samples(
        burst_spec.symbols(packed, frames, reports), ours.samples_per_symbol
    )
    assert len(sent) == ours.sample_count(header.frames)
    np.testing.assert_allclose(sent / ours.amplitude, expected, atol=1e-5)
    assert np.abs(sent).max() <= ours.peak

    assert heard.header == header
    assert heard.reports.tolist() == reports
    np.testing.assert_allclose(heard.frames, frames, atol=0.04)


@given(formats, headers, st.sampled_from(burst.CODES), st.sampled_from(burst.KINDS))
def test_version_2_names_the_code_and_the_kind(ours, plain, code, kind):
    assume((code, kind) != ("none", "plain"))
    header = dataclasses.replace(plain, code=code, kind=kind)
    frames = frames_for(ours, header.frames)
    if kind == "control":
        frames = np.random.default_rng(1).choice([-1 + 0j, 1], (header.frames, 402))
    sent = BurstTransmitter(ours).send(header, frames)
    check = ["plain", "feedback", "control"].index(kind) << 14
    check |= ["none", "1/3", "1/2", "2/3", "5/6"].index(code) << 11
    check |= burst_spec.format_check(ours.fmt) % 2048
    changing = (header.last, header.slot, 63, header.frames, header.round)
    packed = burst_spec.fields(2, *changing, ours.network_id, check)
    symbols = burst_spec.symbols(packed, frames, [63] * header.frames)
    expected = burst_spec.samples(symbols, ours.samples_per_symbol)
    np.testing.assert_allclose(sent / ours.amplitude, expected, atol=1e-5)

    (heard,) = BurstReceiver(ours, feedback=kind != "plain").feed(sent)
    assert heard.header == header
    np.testing.assert_allclose(heard.frames, frames, atol=0.04)
    problems = []
    assert not BurstReceiver(ours, on_problem=problems.append, feedback=kind == "plain").feed(sent)
    assert "--feedback to every node" in problems[0]


def test_the_frozen_sample_still_decodes_and_is_still_what_is_sent():
    frozen = np.fromfile(ROOT / "tests/data/burst_v1.ci8", np.int8).astype(np.float32) / 127
    ours = BurstFormat(FrameFormat(8, 16, 320), 2, network_id=0xBEEF)
    symbols = (np.arange(3 * 319) ** 2 // 7 % 8).astype(np.uint8).reshape(3, 319)
    header, reports = Header(0x12345678, 3, 3, last=True), [5, 63, 40]

    (heard,) = BurstReceiver(ours).feed(frozen.view(np.complex64))
    assert (heard.header, heard.reports.tolist()) == (header, reports)
    np.testing.assert_array_equal(gdmrelay.demodulate(ours.fmt, heard.frames), symbols)
    sent = BurstTransmitter(ours).send(header, gdmrelay.modulate(ours.fmt, symbols), reports)
    np.testing.assert_allclose(sent.view(np.float32), frozen, atol=0.51 / 127)


@pytest.mark.parametrize("block_len", [1, 2, 4, 16, 256])
def test_the_worst_data_just_reaches_the_peak(block_len):
    ours = BurstFormat(FrameFormat(2, block_len), 32, peak=1)
    sizes = np.maximum(np.abs(frames_for(ours, 1)[0]), 1)
    worst, transmitter = 0, BurstTransmitter(ours)
    for place in np.arange(256, 257, 1 / 32):
        frame = sizes * np.sign(burst_spec.pulse(np.arange(512) - place)) + 0j
        worst = max(worst, np.abs(transmitter.send(Header(0, 0, 1), [frame])).max())
    assert 0.99 < worst <= 1


def test_power_and_bandwidth_are_as_stated():
    sent = BurstTransmitter(FORMAT).send(Header(0, 0, 200), frames_for(FORMAT, 200))
    assert 10 * np.log10(np.mean(np.abs(sent) ** 2)) == pytest.approx(FORMAT.power_db, abs=0.02)
    power = np.abs(np.fft.fft(sent)) ** 2
    outside = np.abs(np.fft.fftfreq(len(sent), 1 / 4)) > 0.7
    assert power[outside].sum() < 1e-4 * power.sum()


@given(formats, st.integers(0, 2 * MAX_SAMPLES) | st.integers(0, 20_000))
def test_frames_within_inverts_sample_count(ours, samples):
    count = ours.frames_within(samples)
    assert count == 0 or ours.sample_count(count) <= min(samples, MAX_SAMPLES)
    assert count == ours.max_frames or ours.sample_count(count + 1) > samples


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BurstFormat(FORMAT.fmt, 1), "samples_per_symbol must be from 2 to 32"),
        (lambda: BurstFormat(FORMAT.fmt, 2.5), "samples_per_symbol must be a whole number"),
        (lambda: BurstFormat(FORMAT.fmt, network_id=65536), "network_id must be"),
        (lambda: BurstFormat(FORMAT.fmt, peak=1.1), "peak must be"),
        (lambda: BurstFormat(512), "fmt must be"),
        (lambda: FORMAT.sample_count(7696), "from 1 to 7695"),
        (lambda: Header(2**32, 0, 1), "round must be"),
        (lambda: send(np.zeros((2, 511), complex)), "frames must have shape"),
        (lambda: send(np.zeros((3, 512), complex)), "header's 2 frames"),
        (lambda: send(np.zeros((2, 512), np.uint8)), "complex samples"),
        (lambda: send(reports=[1]), "one code for each"),
        (lambda: send(reports=[1, 64]), "from 0 to 63"),
        (lambda: send(reports=[0.01, 0.02]), "report codes"),
        (lambda: send(out=np.zeros(5, np.complex64)), "out must be"),
        (lambda: BurstReceiver(FORMAT).feed(np.zeros(8)), "complex samples"),
        (lambda: BurstReceiver(FORMAT).feed(np.zeros((8, 2), complex)), "one dimension"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def send(frames=None, **options):
    frames = frames_for(FORMAT, 2) if frames is None else frames
    return BurstTransmitter(FORMAT).send(Header(0, 0, 2), frames, **options)


def test_the_documented_examples_hold():
    page = doctest.testfile(str(ROOT / "docs/burst.md"), module_relative=False)
    for result in (page, doctest.testmod(burst)):
        assert result.attempted and not result.failed

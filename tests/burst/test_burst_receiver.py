# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver on arrays: impairments, estimates, broken bursts and other people's bursts."""

from dataclasses import replace

import burst_spec
import numpy as np
import pytest
from burst_tools import FORMAT, frames_for, make_burst
from hypothesis import given
from hypothesis import strategies as st

from bench import burst_detection
from bench.burst_channel import NOISE_RMS, Path, add_noise, arrive, digitise
from gdmrelay import BurstFormat, BurstReceiver, Fading, FrameFormat, _burst, demodulate
from gdmrelay.phy.fading import draw_gains


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def error_db(heard, frames, gain=1.0):
    """The power of the errors, against the signal's."""
    return 10 * np.log10(np.mean(np.abs(heard.frames / gain - frames) ** 2))


def counted(receiver):
    return {name: count for name, count in receiver.counts.items() if count}


@pytest.mark.parametrize("isa", _burst.instruction_sets())
@given(
    st.builds(
        Path,
        snr_db=st.floats(3, 35),
        delay=st.floats(0, 300),
        offset=st.floats(-0.25, 0.25),
        ppm=st.floats(-200, 200),
        phase=st.floats(0, 6.3),
    ),
    st.sampled_from([3, 4, 8]),
    st.sampled_from([1e-9, 1e-4, 1, 3e4]),
    st.sampled_from([0, 0.05j, 10 - 3j]),
)
@pytest.mark.kernels
def test_any_level_offset_delay_and_dc(isa, path, sps, level, dc):
    ours = BurstFormat(FORMAT.fmt, sps)
    burst, frames = make_burst(ours, 8)
    air = level * (add_noise(arrive(ours, burst, path), np.random.default_rng(1)) + dc)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GDMRELAY_ISA", isa)
        (heard,) = BurstReceiver(ours, 0.1 if abs(path.offset) <= 0.1 else 0.25).feed(air)
    gain, noise = level * path.gain(ours), 10 ** (-path.snr_db / 20)
    # Each bound is about five standard deviations, plus the filters' own floor.
    assert error_db(heard, frames, gain) < -path.snr_db + 0.6
    assert heard.snr_db == pytest.approx(path.snr_db, abs=1.2)
    assert heard.noise_var == pytest.approx((gain * noise) ** 2, rel=0.25)
    assert heard.start / sps == pytest.approx(path.delay / sps, abs=0.1 * noise + 0.003)
    assert heard.offset == pytest.approx(path.offset, abs=4e-5 * noise + 1e-7)
    assert heard.clock_ppm == pytest.approx(path.ppm, abs=60 * noise + 1)


@pytest.mark.parametrize("ppm", [-80, 80])
@pytest.mark.parametrize("snr_db", [0, 35])
def test_the_longest_frames_between_the_worst_clocks(rng, ppm, snr_db):
    ours = BurstFormat(FrameFormat(64, 256, 65536))
    burst, frames = make_burst(ours, 3)
    path = Path(snr_db, 0.4, ppm * 1e-6 * 915e6 / 1e6, ppm)  # the crystal drives the carrier too
    (heard,) = BurstReceiver(ours).feed(add_noise(arrive(ours, burst, path), rng))
    assert error_db(heard, frames, path.gain(ours)) < -snr_db + 0.3
    assert heard.clock_ppm == pytest.approx(ppm, abs=1)


def test_the_longest_burst_and_one_after_it():
    ours = BurstFormat(FORMAT.fmt, 32)
    burst, frames = make_burst(ours, ours.max_frames)
    receiver = BurstReceiver(ours)
    for sent, expected in ((burst, frames), make_burst(ours, 2)):
        (heard,) = receiver.feed(sent)
        assert error_db(heard, expected) < -45


@pytest.mark.parametrize("snr_db", [2, 25])
def test_a_carrier_that_drifts_and_jitters_is_followed(rng, snr_db):
    ours = BurstFormat(FrameFormat(block_len=256))
    burst, frames = make_burst(ours, 400)
    symbols, path = np.arange(len(burst)) / 4, Path(snr_db, offset=0.02)
    # 100 Hz a second at 250 ksym/s, and a line width of 0.1 Hz.
    phase = np.pi * 100 * (symbols / 250e3) ** 2 + np.cumsum(rng.normal(0, 8e-4, len(burst)))
    burst = (burst * np.exp(1j * phase)).astype(np.complex64)
    (heard,) = BurstReceiver(ours).feed(add_noise(arrive(ours, burst, path), rng))
    assert error_db(heard, frames, path.gain(ours)) < -snr_db + 0.7


@pytest.mark.parametrize("doppler", [1e-4, 1e-3])
def test_fading_within_a_burst_costs_no_more_than_at_the_symbol_level(rng, doppler):
    ours = BurstFormat(FrameFormat(block_len=1))
    burst, frames = make_burst(ours, 20)
    sent, symbol_count = demodulate(ours.fmt, frames), len(burst) // 4
    places = 14 + 498 + np.arange(20)[:, None] * 545 + np.arange(512)
    found, errors, ideal_errors = 0, 0, 0
    for seed in range(60):
        fades = draw_gains(Fading("doppler", doppler=doppler), seed, 0, 1, symbol_count)[0]
        path = Path.draw(rng, 20)
        air = add_noise(arrive(ours, burst * np.repeat(fades, 4), path), rng)
        for heard in BurstReceiver(ours).feed(air):
            found += 1
            errors += np.sum(demodulate(ours.fmt, heard.frames) != sent)
            ideal = add_noise((10 * NOISE_RMS * frames * fades[places]).ravel(), rng)
            ideal_errors += np.sum(demodulate(ours.fmt, ideal.reshape(20, 512)) != sent)
    assert found >= 56
    assert errors < 1.15 * ideal_errors


def test_reports_are_right_or_missing_when_weak(rng):
    ours = BurstFormat(FrameFormat(frame_len=30))
    reports = rng.integers(63, size=3000)
    burst, _ = make_burst(ours, 3000, reports=reports)
    for snr_db, least_right, most_wrong in ((6, 0.999, 0), (0, 0.85, 0.015)):
        air = add_noise(arrive(ours, burst, Path.draw(rng, snr_db)), rng)
        (heard,) = BurstReceiver(ours).feed(air)
        assert np.mean(heard.reports == reports) >= least_right
        assert np.mean((heard.reports != reports) & (heard.reports != 63)) <= most_wrong


def busy_air(rng):
    """Whole, broken and foreign bursts, from lost in the noise to strong."""
    parts = []
    for n in range(30):
        burst, _ = make_burst(replace(FORMAT, network_id=int(n % 7 == 3)), 1 + n % 3, n)
        burst = burst[: rng.integers(len(burst))] if n % 4 == 1 else burst
        parts.append(arrive(FORMAT, burst, Path.draw(rng, rng.uniform(-5, 25))))
    return digitise(add_noise(np.concatenate(parts), rng))


@given(st.integers(0, 1000), st.sampled_from([3, 40, 2000]))
@pytest.mark.kernels
def test_how_the_stream_is_cut_changes_nothing(seed, cuts):
    rng = np.random.default_rng(seed)
    air = busy_air(rng)
    whole, pieced = BurstReceiver(FORMAT), BurstReceiver(FORMAT)
    expected, got = whole.feed(air) + whole.flush(), []
    for piece in np.split(air, np.sort(rng.integers(len(air), size=cuts))):
        got += pieced.feed(piece)
        assert all(later.start >= pieced.settled for later in expected[len(got) :])
    got += pieced.flush()
    assert len(got) > 10 and pieced.counts == whole.counts
    for one, other in zip(got, expected, strict=True):
        assert (one.header, one.start, one.noise_var) == (
            other.header,
            other.start,
            other.noise_var,
        )
        assert np.array_equal(one.frames, other.frames)


@pytest.mark.parametrize("ppm", [-80, 0, 80])
def test_a_burst_comes_out_before_its_padding_is_over(rng, ppm):
    air = add_noise(arrive(FORMAT, make_burst(FORMAT, 500)[0], Path(10, 0.5, 0.1, ppm)), rng)
    receiver = BurstReceiver(FORMAT)
    assert not receiver.feed(air[: -14 * 4])
    assert len(receiver.feed(air[-14 * 4 : -3 * 4])) == 1


@pytest.mark.kernels
def test_a_recording_that_ends_early_keeps_its_whole_frames():
    burst, frames = make_burst(FORMAT, 4, reports=[1, 2, 3, 4])
    for missing, whole in ((12 * 4, 4), (300 * 4, 3), (2100 * 4, 0)):
        receiver = BurstReceiver(FORMAT)
        assert not receiver.feed(burst[:-missing])
        (heard,) = receiver.flush()
        assert heard.reports.tolist() == [1, 2, 3, 4][:whole] + [63] * (4 - whole)
        np.testing.assert_allclose(heard.frames[:whole], frames[:whole], atol=0.03)
        assert not heard.frames[whole:].any()
        assert receiver.counts["cut_short"] == (whole < 4)


@pytest.mark.kernels
def test_a_sender_that_dies_does_not_hide_the_next(rng):
    (long, _), (short, frames) = make_burst(FORMAT, 1000), make_burst(FORMAT, 2, 7, slot=1)
    parts = [(long[:9000], Path(30)), (short, Path(5, 500))]
    air = add_noise(np.concatenate([arrive(FORMAT, *part) for part in parts]), rng)
    broken, heard = BurstReceiver(FORMAT).feed(air)
    assert broken.frames.shape == (1000, 512)
    assert broken.frames[:3].all() and not broken.frames[4:].any()
    assert heard.header.round == 7
    assert error_db(heard, frames, Path(5).gain(FORMAT)) < -4.5


@pytest.mark.parametrize("dropped", [3, 4, 8, 1001, 545 * 4 + 16])
@pytest.mark.kernels
def test_no_frame_is_wrong_after_samples_are_dropped(rng, dropped):
    burst, frames = make_burst(FORMAT, 12)
    air = add_noise(arrive(FORMAT, burst, Path(20)), rng)
    receiver = BurstReceiver(FORMAT)
    (heard,) = receiver.feed(np.delete(air, np.s_[12_000 : 12_000 + dropped])) + receiver.flush()
    kept = heard.frames.any(axis=1)
    assert kept[:4].all()
    sent = demodulate(FORMAT.fmt, frames[kept])
    np.testing.assert_array_equal(demodulate(FORMAT.fmt, heard.frames[kept]), sent)


@pytest.mark.kernels
def test_a_collision_erases_only_the_frames_around_it(rng):
    burst, frames = make_burst(FORMAT, 12)
    other, _ = make_burst(replace(FORMAT, network_id=1), 1)
    burst[10_000 : 10_000 + len(other)] += 3 * other
    (heard,) = BurstReceiver(FORMAT).feed(add_noise(burst, rng))
    kept = heard.frames.any(axis=1)
    assert np.flatnonzero(~kept).tolist() == [3, 4, 5]
    np.testing.assert_allclose(heard.frames[kept], frames[kept], atol=0.2)


def forged(packed):
    """A burst of one frame with any header, and a CRC that holds."""
    return 0.3 * burst_spec.samples(burst_spec.symbols(packed, frames_for(FORMAT, 1), [63]), 4)


@pytest.mark.parametrize(
    ("changes", "counter", "message"),
    [
        ({"network_id": 1}, "other_network", None),
        ({"network_id": 1, "version": 2, "check": 0}, "other_network", None),
        ({"slot": 2}, "other_slot", None),
        ({"version": 3}, "other_version", "version 3 and this release reads versions 1 to 2"),
        ({"check": burst_spec.format_check(FrameFormat(8))}, "other_format", "order 4, block_len"),
        ({"slot": 63}, "invalid", "slot 63"),
        ({"frames": 9}, "invalid", "9 frames in a burst and the limit here is 8"),
    ],
)
def test_bursts_that_are_not_for_us_are_counted_and_named_once(changes, counter, message):
    ours = {"version": 1, "last": 0, "slot": 0, "report": 63, "frames": 1, "round": 0}
    ours |= {"network_id": 0, "check": FORMAT.format_check}
    problems = []
    receiver = BurstReceiver(FORMAT, max_frames=8, slots=[0], on_problem=problems.append)
    assert not receiver.feed(np.tile(forged(burst_spec.fields(**ours | changes)), 3))
    assert counted(receiver) == {counter: 3}
    assert [message in problem for problem in problems] == [True] * bool(message)


def test_a_ruined_header_is_counted():
    burst, _ = make_burst(FORMAT, 1)
    burst[4 * 200 : 4 * 300] *= -1
    burst[4 * 300 : 4 * 400] = 0
    receiver = BurstReceiver(FORMAT)
    assert not receiver.feed(burst)
    assert counted(receiver) == {"bad_header": 1}


@given(st.binary(min_size=12, max_size=12), st.booleans())
@pytest.mark.kernels
def test_no_header_harms_the_next_burst(packed, plausible):
    if plausible:
        check = FORMAT.format_check.to_bytes(2, "big")
        packed = bytes([0x10 | packed[0] & 15]) + packed[1:8] + bytes(2) + check
    burst, frames = make_burst(FORMAT, 2, round=7)
    receiver = BurstReceiver(FORMAT, on_problem=lambda _: None)
    *earlier, heard = receiver.feed(np.concatenate([forged(packed), burst]))
    assert heard.header.round == 7 and error_db(heard, frames) < -45
    assert sum(receiver.counts.values()) - receiver.counts["cut_short"] == 2
    assert all(np.isfinite(other.frames).all() for other in earlier)


@given(st.integers(0, 2**32), st.integers(0, 6000), st.integers(1, 3000))
@pytest.mark.kernels
def test_no_bit_pattern_in_the_samples_harms_the_next_burst(seed, first, length):
    rng = np.random.default_rng(seed)
    burst, frames = make_burst(FORMAT, 3, round=7)
    spoilt = burst * np.float32(10 ** rng.uniform(-25, 9))
    spoilt[first : first + length] = np.frombuffer(rng.bytes(8 * length), np.complex64)[
        : len(burst) - first
    ]
    air = np.concatenate([spoilt, np.zeros(200, np.complex64), burst])
    *earlier, heard = BurstReceiver(FORMAT).feed(air)
    assert heard.header.round == 7 and error_db(heard, frames) < -45
    for other in earlier:
        assert np.isfinite(other.frames).all() and 0 < other.noise_var < np.inf
        assert np.isfinite([other.snr_db, other.start, other.offset, other.clock_ppm]).all()


# Quick forms of the benchmark.


@pytest.mark.parametrize("max_offset", [0.1, 0.25])
@pytest.mark.parametrize(("snr_db", "percent"), [(0, 99), (-2, 90)])
def test_weak_bursts_are_found(snr_db, percent, max_offset):
    assert burst_detection.found_percent(snr_db, max_offset, 600) >= percent


def test_nothing_is_found_in_noise_tones_and_foreign_psk():
    assert burst_detection.false_headers(3 * 10**7) == 0


def test_a_weak_relay_right_after_a_strong_one():
    percent, excess_db = burst_detection.weak_after_strong(150)
    assert percent == 100 and excess_db < 0.4

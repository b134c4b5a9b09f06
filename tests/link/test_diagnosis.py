# SPDX-License-Identifier: GPL-3.0-or-later
"""A node that gets no packet names the right cause, and its advice cures it."""

import dataclasses
import re
import tracemalloc

import numpy as np
import pytest
from diagnosis_bench import NOISE_VAR, heard, listen, read_as, stored_as
from hypothesis import given, settings
from hypothesis import strategies as st

from gdmrelay import BurstReceiver, BurstTransmitter, FrameFormat, Network, modulate
from gdmrelay.link import burst_transmitter
from gdmrelay.link.burst import Header
from gdmrelay.link.diagnosis.excerpt import Excerpt
from gdmrelay.link.diagnosis.watch import PacketWatch
from gdmrelay.phy.channel import BurstChannel, Channel
from gdmrelay.phy.impairments import add_noise, digitise
from gdmrelay.phy.resample import add_resampled

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def noise(length, seed=1):
    return add_noise(np.zeros(length, np.complex64), NOISE_VAR, seed)


def only(kind, causes):
    assert [cause.kind for cause in causes] == [kind], causes
    return causes[0].text


def advised(flag, text):
    return float(re.search(rf"--{flag} ([\d.]+)", text)[1])


def retuned(samples, cycles, step=1.0):
    """What a radio would hear that is tuned so much higher, and samples every `step`."""
    out = np.zeros(int(len(samples) / step), np.complex64)
    add_resampled(out, samples, 0.0, step, 1.0, -cycles * step)
    return out


def test_a_healthy_link_is_left_alone_and_nothing_is_kept():
    network, said = Network(), []
    receiver = BurstReceiver(network.burst_format)
    watch, samples = PacketWatch(network, receiver, said.append), heard()
    watch.hear(samples, receiver.feed(samples))
    tracemalloc.start()
    for _ in range(20):
        watch.hear(samples, [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300_000 and not watch.finish() and not said


def test_the_excerpt_is_bounded_and_holds_a_lone_burst():
    excerpt, quiet, burst = Excerpt(), noise(300_001), 3 * noise(9000, seed=2)
    for number in range(40):
        excerpt.add(burst if number == 17 else quiet)
    stretches = [np.concatenate(pieces) for pieces in excerpt.take()]
    assert sum(each.nbytes for each in stretches) < 13e6
    assert burst.tobytes() in stretches[0].tobytes()


@pytest.mark.parametrize(
    ("samples", "kind", "words"),
    [
        (np.zeros(0, np.complex64), "silence", "no samples"),
        (np.zeros(9000, np.complex64), "silence", "every sample is zero"),
        (np.full(9000, np.nan, np.complex64), "silence", "every sample is the same"),
        (noise(10), "silence", "too few"),
        (noise(700_000) + 0.2, "noise", "only noise was heard, at -30 dB"),
        (read_as(stored_as(0.1 * noise(50_000), "u1"), "u1"), "noise", "only noise"),
        (digitise(noise(50_000), 0.02, 8), "noise", "only noise"),
        (heard().real + 0j, "sample_type", "real-valued"),
        (retuned(noise(50_000), 0, 0.8), "noise", "only noise"),
        (noise(50_000) + np.exp(0.25j * np.pi * np.arange(50_000)), "noise", "tone"),
        (noise(50_000) + retuned(noise(5000, 2), 2.0, 0.1), "foreign", "kHz wide lies -"),
    ],
)
def test_without_a_burst(samples, kind, words):
    assert words in only(kind, listen(samples))


@pytest.mark.parametrize(("snr_db", "code"), [(-5, "none"), (4, "none"), (-1, "1/2")])
def test_a_weak_link(snr_db, code):
    network = Network(code=code)
    text = only("weak", listen(heard(network, snr_db)))
    assert float(re.search(r"Es/N0 of \D*?(-?\d+)", text)[1]) == pytest.approx(snr_db, abs=1.5)
    if needed := re.search(r"needs about (\d+)", text):
        assert not listen(heard(network, int(needed[1]) + 1))
    if "--code 1/2" in text:
        assert not listen(heard(Network(code="1/2"), snr_db))


def test_a_weak_link_is_not_blamed_on_a_strong_neighbour():
    ours, theirs = heard(snr_db=4), heard(Network(network_id=9), cycles=0.3, lead=0)
    only("weak", listen(np.concatenate([theirs, ours])))


def test_clipping():
    samples = heard(Network(FrameFormat(8)), 30)
    clipped, cured = (read_as(stored_as(gain * samples, "i1"), "i1") for gain in (30, 0.7))
    assert "--rx-gain" in only("clipping", listen(clipped, Network(FrameFormat(8))))
    assert not listen(cured, Network(FrameFormat(8)))


def test_a_strong_link_is_never_called_weak():
    network = Network(FrameFormat(8))
    clean = heard(network, 30)
    only("distortion", listen(clean * np.exp(4j * np.abs(clean)), network))  # an amplifier's AM/PM
    symbols = np.random.default_rng(1).integers(8, size=(4, 511))
    burst = BurstTransmitter(network.burst_format).send(
        Header(0, 0, 4), modulate(network.fmt, symbols)
    )
    bench = BurstChannel(1e6, 4, network.burst_format.power_db)
    only("content", listen(bench.send(burst, Channel(), 30, seed=1, pad=999).samples, network))


@pytest.mark.parametrize(
    ("actual", "assumed", "words"),
    [
        ("u1", "i1", "read ci8 as cu8"),
        ("u1", "<f4", "format=cu8"),
        ("i1", "<i2", "format=ci8"),
        ("<i2", "<f4", "format=ci16"),
        ("<i2", "u1", "format=ci16"),
        (">i2", "<i2", "format=ci16_be"),
        ("<f4", "<i2", "format=cf32"),
        (">f4", "<f4", "format=cf32_be"),
        ("<f8", "<f4", "format=cf64"),
    ],
)
def test_a_wrong_sample_type(actual, assumed, words):
    raw = stored_as(heard(), actual)
    text = only("sample_type", listen(read_as(raw, assumed)))
    assert re.search(rf"{words}\b", text) and "probably" not in text
    assert not listen(read_as(raw, actual))


@pytest.mark.parametrize("offset_hz", [33e3, -58e3, 200e3, -490e3])
def test_a_carrier_out_of_reach(offset_hz):
    samples = heard(cycles=offset_hz / 1e6, lead=600_000)
    text = only("carrier", listen(samples))
    assert advised("frequency", text) == pytest.approx(915e6 + offset_hz, abs=600)
    assert ("--max-offset" in text) == (abs(offset_hz) < 62e3)
    if "--max-offset" in text:
        assert not listen(samples, Network(max_offset=advised("max-offset", text)))


@pytest.mark.parametrize("stretch", [0.5, 1.001, 1.024, 2, 10])
def test_a_wrong_rate(stretch):
    samples = heard(stretch=stretch)
    text = only("rate", listen(samples))
    assert not listen(retuned(samples, 0, 1e6 / advised("sample-rate", text)))
    if stretch in (0.5, 2):
        sps = int(advised("samples-per-symbol", text))
        assert not listen(samples, Network(samples_per_symbol=sps))


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.floats(0.6, 6), st.floats(-0.5, 0.5), st.integers(13, 35), st.integers(1, 6))
def test_any_rate_and_carrier_are_cured_at_once(stretch, cycles, snr_db, frames):
    samples = heard(None, snr_db, stretch=stretch, cycles=cycles, frames=frames)
    causes = {cause.kind: cause.text for cause in listen(samples)}
    assert set(causes) <= {"rate", "carrier"}
    rate = advised("sample-rate", causes.get("rate", "--sample-rate 1000000"))
    frequency = advised("frequency", causes.get("carrier", "--frequency 915000000"))
    centred = samples * np.exp(-2j * np.pi * (frequency / 1e6 - 915) * np.arange(len(samples)))
    assert not listen(retuned(centred.astype(np.complex64), 0, 1e6 / rate))


@pytest.mark.parametrize(
    ("fmt", "code"),
    [
        (FrameFormat(2), "none"),
        (FrameFormat(8, 32, 320), "1/2"),
        (FrameFormat(4, 16, 777), "none"),
        (FrameFormat(rho_normal=0.9), "none"),
        (FrameFormat(max_peak_db=3), "2/3"),
    ],
)
def test_another_frame_format_is_named(fmt, code):
    samples = heard(Network(fmt, code=code))
    text = only("format", listen(samples))
    flags = re.findall(r"--(\S+) ([\d.]+)", text)
    named = {name.replace("-", "_"): float(v) if "rho" in name else int(v) for name, v in flags}
    assert "probably" not in text and not listen(samples, Network(FrameFormat(**named)))


def test_a_format_that_no_packet_proves_is_only_probable():
    assert "probably --order 8" in only("format", listen(heard(Network(FrameFormat(8)), 3)))


def test_several_causes_at_once():
    theirs = Network(FrameFormat(8), network_id=3)
    causes = listen(heard(theirs, stretch=2, cycles=-0.3))
    assert [cause.kind for cause in causes] == ["rate", "carrier", "network", "format"]
    assert "--network-id 3" in causes[2].text
    cured = dataclasses.replace(theirs, samples_per_symbol=8)
    assert not listen(retuned(heard(theirs, stretch=2, cycles=-0.3), -0.3), cured)


def test_a_later_version(monkeypatch):
    write = burst_transmitter.write_header
    monkeypatch.setattr(burst_transmitter, "write_header", lambda *a: write(*a)._replace(version=9))
    assert "version 9" in only("version", listen(heard()))


def test_a_relay_that_hears_only_another_slot():
    assert "slot 2" in only("slot", listen(heard(slot=2), slots=[0]))

# SPDX-License-Identifier: GPL-3.0-or-later
"""Programs and node blocks that get no packet say why, and what they advise cures it."""

import re
import threading

import numpy as np
import pytest
from gnuradio import blocks, gr
from node_tools import read_json, run, some_bytes, wait_until

import gdmrelay
from gdmrelay.link.diagnosis import watch
from gdmrelay.phy.impairments import add_noise
from gdmrelay.phy.resample import add_resampled
from gdmrelay.radio.air.server import running_air
from gdmrelay.radio.air.settings import AirNode, AirSettings
from gdmrelay.radio.recording.samples import SampleFormat

DATA = some_bytes(2000)


def sent(folder, flags=""):
    (folder / "in.bin").write_bytes(DATA)
    run(folder, f"source --radio file:sent.cf32 --input in.bin {flags}")
    return np.fromfile(folder / "sent.cf32", np.complex64)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return sent(tmp_path_factory.mktemp("source"))


def recorded(samples, stretch=1.0, cycles=0.0):
    """At `stretch` times the sample rate, `cycles` a sample off centre, with some noise."""
    out = np.zeros(int((len(samples) + 8000) * stretch), np.complex64)
    add_resampled(out, samples, -4000.0, 1 / stretch, 0.5, cycles)
    return add_noise(out, 2e-4, seed=1)


def save(path, samples, datatype="cf32"):
    path.write_bytes(SampleFormat.named(datatype).encode(samples))


def receive(folder, radio, flags="", status=0):
    line = f"destination --radio file:{radio} --output out.bin --stats s.json {flags}"
    said = run(folder, line, status=status)[1]
    assert status or (folder / "out.bin").read_bytes() == DATA
    return read_json(folder / "s.json")["diagnosis"], said


def test_a_recording_of_another_type_rate_and_centre(tmp_path, clean):
    save(tmp_path / "x.ci8", recorded(clean, 2.4, -0.25), "cu8")
    causes, said = receive(tmp_path, "x.ci8", status=1)
    assert list(causes) == ["sample_type", "rate", "carrier"]
    options = "".join(re.findall(r"add (,\S+)", said))
    assert options == ",format=cu8,rate=2400000,offset=-600000"
    assert receive(tmp_path, f"x.ci8{options}")[0] == {}


def test_a_signal_that_the_resampler_has_filtered_away(tmp_path, clean):
    save(tmp_path / "x.ci16", recorded(clean, 4, 0.35), "ci16")
    causes, _ = receive(tmp_path, "x.ci16,rate=4M", status=1)
    assert list(causes) == ["carrier"] and ",offset=1400000 " in causes["carrier"]


def test_a_relay_is_told_the_flags_that_cure_it(tmp_path):
    save(tmp_path / "x.cf32", recorded(sent(tmp_path, "--network-id 5 --order 8"), cycles=0.04))
    line = "relay --radio file:x.cf32 --tx-radio file:relay.cf32"
    said = run(tmp_path, line, status=1)[1]
    flags = " ".join(re.findall(r"no packet arrived: .*? give (--\S+ [\d.]+)", said))
    assert flags == "--max-offset 0.2 --network-id 5 --order 8"
    assert "no packet" not in run(tmp_path, f"{line} {flags}")[1]
    receive(tmp_path, "relay.cf32", flags)


@pytest.mark.parametrize(
    ("gain", "name", "words"), [(45, "x.cu8", "clipped"), (0.2, "x.ci8", ",format=cu8")]
)
def test_a_spoilt_recording_is_named_even_if_some_packets_pass(tmp_path, clean, gain, name, words):
    save(tmp_path / name, gain * recorded(clean), "cu8")
    assert words in receive(tmp_path, name, status=1)[1]


@pytest.mark.parametrize("frames", [1, 12])
def test_swapped_i_and_q_at_a_relay_and_at_the_destination(tmp_path, frames):
    flags = f"--frames-per-slot {frames}"
    save(tmp_path / "x.cf32", 1j * recorded(sent(tmp_path, flags), cycles=0.01).conj())
    assert "swapped" in receive(tmp_path, "x.cf32", flags)[1]
    line = f"relay --radio file:x.cf32 --tx-radio file:relay.cf32 {flags}"
    assert "swapped" in run(tmp_path, line)[1]
    assert "swapped" not in receive(tmp_path, "relay.cf32", flags)[1]


def test_a_live_node_says_it_while_it_runs(tmp_path, start):
    settings = AirSettings("tcp://127.0.0.1:*", node=(AirNode("source", offset_hz=120e3),))
    with running_air(settings, lambda line: None) as air:
        radio = f"--radio air:{air.endpoint} --relays 0"
        (tmp_path / "in.bin").write_bytes(DATA)
        for flags in ("--frequency 915M", "--frequency 915120000"):
            destination = start(f"destination {radio} --output out.bin {flags}")
            destination.wait_for("listening")
            run(tmp_path, f"source {radio} --input in.bin")
            if "915M" in flags:
                assert "no packet after" in destination.wait_for("--frequency 915120000").text
                destination.process.terminate()
            destination.ends_with(int("915M" in flags))
    assert (tmp_path / "out.bin").read_bytes() == DATA


@pytest.mark.parametrize("role", ["relay", "destination"])
@pytest.mark.parametrize("cycles", [0.0, 0.04])
def test_node_blocks_explain_at_the_end(clean, tmp_path, role, cycles):
    said, top, network = [], gr.top_block(), gdmrelay.Network()
    chain = [gdmrelay.relay_node(network, notify=said.append), blocks.null_sink(8)]
    if role == "destination":
        path = tmp_path / "out.bin"
        chain = [gdmrelay.destination_node(network, "file", path=path, notify=said.append)]
    top.connect(blocks.vector_source_c(recorded(clean, cycles=cycles)), *chain)
    gdmrelay.run_graph(top)
    assert any("give max_offset=0.2" in line for line in said) if cycles else not said


def test_a_running_node_mentions_mere_noise_once_and_then_a_better_cause(clean, monkeypatch):
    monkeypatch.setattr(watch, "PERIOD_S", 0.02)
    said, network = [], gdmrelay.Network()
    receiver = gdmrelay.BurstReceiver(network.burst_format)
    watcher, noise = watch.PacketWatch(network, receiver, said.append), recorded(0 * clean)
    wait_until(lambda: watcher.hear(noise, []) or said)
    watcher.hear(recorded(clean, cycles=0.2), [])
    wait_until(lambda: watcher.hear(noise, []) or len(said) > 1)
    assert "only noise" in said[0] and "+200 kHz" in said[1]
    for _ in range(20):
        watcher.hear(noise, [])
    assert [cause.kind for cause in watcher.finish()] == ["carrier"] and len(said) == 3
    assert "diagnosis" not in [thread.name for thread in threading.enumerate()]

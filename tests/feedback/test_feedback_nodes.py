# SPDX-License-Identifier: GPL-3.0-or-later
"""The programs and the flowgraphs with feedback, as processes on the channel emulator."""

import itertools
import json
import subprocess
import sys

import pytest

from bench.feedback_rig import Rig, profile_text, wait_until
from gdmrelay.cli.main import main
from gdmrelay.node.log_plot import read_history
from grc_tools import companion_environment, compile_flowgraph
from nodes.node_tools import ROOT, command, run, some_bytes

AUTO = {"feedback": True, "code": "auto"}


def test_a_file_arrives_whole_through_fades_a_dead_relay_and_a_new_destination(tmp_path):
    (tmp_path / "in").write_bytes(data := some_bytes(16_000))
    copy = tmp_path / "copy"
    with Rig(tmp_path, profile_text(2, 2, 12, frames_per_slot=16, **AUTO)) as rig:
        rig.start_listeners("--output=copy")
        rig.start("source", "--input=in", "--idle=0")
        wait_until(lambda: copy.stat().st_size)
        for name in ("relay1", "destination"):
            rig.nodes[name].kill()
        rig.start("destination", "--output=again", "--record=heard.sigmf-meta")
        assert [rig.wait(name) for name in ("source", "destination", "relay2")] == [0, 0, 0]
        assert (tmp_path / "again").read_bytes() == data
        assert "the destination has started again" in rig.text("source")

        stats, heard = rig.stats("destination"), rig.records("destination", "heard")
        span_s = heard[-1]["time_s"] + heard[-1]["length_s"] - heard[0]["time_s"]
        assert stats["goodput_bps"] == pytest.approx(8 * len(data) / span_s, rel=1e-3)
        assert stats["links"][2]["packets"] > 0 == stats["links"][1]["packets"]
        assert not any(rig.stats(name)["radio"]["late"] for name in ("source", "relay2"))
        bursts = sorted(heard + rig.records("destination", "sent"), key=lambda r: r["time_s"])
        for one, other in itertools.pairwise(bursts):
            assert other["time_s"] - one["time_s"] - one["length_s"] > 6e-3
    assert read_history(tmp_path / "destination.jsonl").rounds > 8
    run(
        tmp_path, "destination --profile profile.toml --radio file:heard.sigmf-meta --output replay"
    )
    assert (tmp_path / "replay").read_bytes() == data


@pytest.mark.parametrize(
    ("victim", "survivor", "told"),
    [
        ("destination", "source", "the destination has not answered"),
        ("source", "destination", "the source has gone"),
    ],
)
def test_a_dead_peer_ends_in_a_message_and_status_1(tmp_path, victim, survivor, told):
    network = {"feedback": True, "idle_s": 0.1, "frames_per_slot": 2}
    with Rig(tmp_path, profile_text(0, 30, 0, **network)) as rig:
        rig.start_listeners("--pattern")
        rig.start("source", "--pattern")
        wait_until(lambda: rig.air.counts["bursts"] > 6)
        rig.nodes[victim].kill()
        assert rig.wait(survivor) == 1
        assert told in rig.text(survivor) and "Traceback" not in rig.text(survivor)


@pytest.mark.parametrize("family", ["usrp", "hackrf"])
def test_emulated_devices_carry_a_file_with_no_direct_link(tmp_path, family):
    (tmp_path / "in").write_bytes(data := some_bytes(1500))
    line = f"testbed {ROOT}/hardware/emulated-{family}.toml --feedback --code 1/2 --relays 1"
    run(
        tmp_path, f"{line} --frames-per-slot 28 --set air.fault=[] --input in --output out --keep ."
    )
    assert (tmp_path / "out").read_bytes() == data
    counts = json.loads((tmp_path / "source.json").read_text())["feedback"]
    assert counts["granted"] == counts["packets"] == counts["code 1/2"] and "repeats" not in counts
    assert counts["answers"] >= counts["rounds"] - 3  # the closing ones can find nobody


def test_the_example_flowgraphs_carry_a_file(tmp_path):
    (tmp_path / "in").write_bytes(data := some_bytes(3000))
    profile = profile_text(
        1, None, 20, air='wait_for = ["source", "relay1", "destination"]', **AUTO
    )
    flags = {"source": ["--path=in"], "relay": [], "destination": ["--path=out"]}
    with Rig(tmp_path, profile) as rig:
        environment, running = companion_environment(GDMRELAY_AIR=rig.air.endpoint), {}
        for name, words in flags.items():
            program = compile_flowgraph(ROOT / "apps" / "feedback" / f"{name}.grc", tmp_path)
            options = {"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            running[name] = rig.spawn([sys.executable, program, *words], **options)
        for name in ("source", "destination"):
            assert (running[name].stdout.read(), running[name].wait()) == (b"", 0)
    assert (tmp_path / "out").read_bytes() == data


def test_ping_and_tcp_cross_two_namespaces_through_a_relay(tmp_path, record_property):
    radio = "soapy:driver=gdmrelay_emulated"
    with Rig(tmp_path, profile_text(1, None, 20, radio=radio, air="speed = 1", **AUTO)) as rig:
        rig.start_ip()
        for what in ("address", "route"):
            words = rig.inside("source", "ip", "-json", what, "show", "dev", "gdm0")
            assert not any(
                each.get("addr_info", 1) for each in json.loads(subprocess.check_output(words))
            )
        rig.set_addresses()
        times_s = rig.ping("source", 1) + rig.ping("destination", 1)
        tcp_bps = rig.tcp_bps("source", 20_000)
        record_property("round_trip_s", times_s)
        record_property("tcp_goodput_bps", tcp_bps)
        # TCP's timers run on the host's clock, so its share of a file's goodput is left to bench.
        assert len(times_s) == 2 and min(times_s) > 4 * rig.profile.network.slot_guard_s(0)
        rig.nodes["source"].terminate()
        assert rig.wait("source") == 0
        assert "destination" not in rig.stats("source")["heard"]


def test_without_the_right_to_make_an_interface_it_says_how_to_get_it():
    words = ["unshare", "--user", "--net", *command("source", "--tun=gdm0", "--radio=air:")]
    result = subprocess.run(words, capture_output=True, text=True)
    assert result.returncode == 2 and "ip tuntap add dev gdm0 mode tun user" in result.stderr


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("source --pattern --radio air: --code auto", "needs --feedback"),
        ("source --input - --radio air: --feedback --repeat 3", "leave out --repeat"),
        ("source --pattern --radio file:x.cf32 --feedback", "needs a live radio"),
        ("source --tun gdm0 --radio air: --no-feedback", "needs feedback"),
        ("destination --tun a/b --radio air:", "such as gdm0"),
        ("relay --relays 2 --id 2 --listen 1 --radio air: --feedback", "leave out listen"),
        (f"experiment x --profile {ROOT}/hardware/simulated.toml --feedback", "--no-feedback"),
    ],
)
def test_what_does_not_go_with_feedback_is_refused(line, told, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()) == 2
    assert told in capsys.readouterr().err

# SPDX-License-Identifier: GPL-3.0-or-later
"""`doctor` finds what is wrong, and names the fix."""

import os
import re

import pytest
from radio_bench import HARDWARE, command

from gdmrelay.link.schedule import Network
from gdmrelay.node.doctor import host, install
from gdmrelay.node.doctor.schedule import check_schedule, judge_turnaround
from gdmrelay.node.profile import load_profile
from gdmrelay.node.turnaround import Turnaround
from gdmrelay.radio import emulated


def faults(findings):
    found = [finding for finding in findings if finding.verdict != "ok"]
    assert all(finding.fix for finding in found)
    return "\n".join(map(str, found))


def test_sound_relay_passes_and_gets_a_guard_time():
    result = command("doctor", "--profile", HARDWARE / "emulated-usrp.toml", "--node", "relay1")
    assert result.returncode == 0, result.stdout + result.stderr
    assert "with 0 to 89.75 dB of gain" in result.stdout
    assert "it hears -40 dB full scale" in result.stdout
    assert float(re.search(r"recommended.*guard_s = ([\d.]+)", result.stdout)[1]) > 0.004


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["--node=source", "--tx-gain=70"], "outside the range of the HackRF: 0 to 58"),
        (["--node=destination", "--rx-gain=90"], "and clips\n        fix: lower rx_gain_db"),
    ],
)
def test_bad_setting_fails_with_its_fix(words, expected):
    result = command("doctor", "--profile", HARDWARE / "emulated-hackrf.toml", *words)
    assert result.returncode == 1 and expected in result.stdout, result.stdout + result.stderr


def test_with_feedback_the_destination_is_checked_as_a_transmitter():
    words = ["--node=destination", "--tx-gain=70", "--set=network.feedback=true"]
    result = command("doctor", "--profile", HARDWARE / "emulated-hackrf.toml", *words)
    assert result.returncode == 1 and "tx_gain_db = 70 is outside" in result.stdout


def test_radio_alone_shows_its_ranges():
    result = command("doctor", "--relays=0", "--radio", f"{emulated.SOAPY},transmitter=0")
    assert result.returncode == 0 and "0 to 76 dB" in result.stdout
    assert "transmits" not in result.stdout


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([f"{emulated.USRP},images=0"], "fix: run `sudo uhd_images_downloader`"),
        ([emulated.OLD_HACKRF, "--frequency=915e6", "--tx-gain=0"], "firmware 2021.03.1 can lock"),
    ],
    ids=["images", "firmware"],
)
def test_missing_images_and_old_firmware_are_named(words, expected):
    result = command("doctor", "--relays=0", "--radio", *words)
    assert result.returncode == 1 and result.stdout.count(expected) == 1, result.stdout


@pytest.mark.parametrize(
    ("spec", "clock_source", "expected"),
    [
        ("soapy:driver=plutosdr", "", "set max_offset = 0.19"),
        (f"{emulated.SOAPY},model=pluto", "", "set max_offset = 0.19"),
        ("soapy: Driver = RTLSDR", "", "may be 91.5 kHz apart"),
        ("soapy:driver=unheard_of", "Internal", "may be 91.5 kHz apart"),
        ("soapy:driver=unheard_of", "external", None),
        ("soapy:driver=lime", "", None),
    ],
)
def test_crystals_of_soapy_devices(spec, clock_source, expected):
    radio = {"radio": spec, "frequency_hz": 915e6, "clock_source": clock_source}
    said = faults(check_schedule(load_profile(None, {"radio": radio})))
    assert expected in said if expected else not said


def test_missing_driver_fails_only_where_it_is_wanted(monkeypatch):
    monkeypatch.setitem(install.sys.modules, "gnuradio.uhd", None)
    monkeypatch.setattr(install, "_LOOPBACK", "raise SystemExit('numpy.dtype size changed')")
    assert "warn  gnuradio.uhd does not load" in faults(install.check_install(()))
    said = faults(install.check_install({"uhd"}))
    assert "FAIL  gnuradio.uhd" in said and "does not run (numpy.dtype size changed)" in said


def test_usb_permissions_and_socket_buffers(tmp_path):
    files = {"idVendor": "1d50", "idProduct": "6089", "busnum": 1, "devnum": 7, "speed": 480}
    files = {f"sys/bus/usb/devices/1-2/{name}": text for name, text in files.items()}
    files |= {"proc/sys/net/core/rmem_max": 212992, "proc/sys/net/core/wmem_max": 50_000_000}
    for name, text in (files | {"dev/bus/usb/001/001": ""}).items():
        os.makedirs((tmp_path / name).parent, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert "udev rules" in faults(host.check_host("hackrf:", tmp_path))
    (tmp_path / "dev/bus/usb/001/007").touch()
    assert [finding.verdict for finding in host.check_host("hackrf:", tmp_path)] == ["ok"]
    said = faults(host.check_host("uhd:addr=127.0.0.1", tmp_path))
    assert "sysctl -w net.core.rmem_max=50000000" in said and "wmem_max" not in said


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"network": {"guard_s": 0.05}}, "FAIL  the radios alone need 131 ms"),
        ({"network": {"max_offset": 0.1}}, "set max_offset = 0.15"),
        ({"radio": {"frequency_hz": 5.8e9}}, "a sample_rate above 3.71e+06"),
        ({"relay1": {"frequency_hz": 916e6}}, "give every node the same frequency_hz"),
    ],
)
def test_schedule(changes, expected):
    profile = load_profile(HARDWARE / "emulated-hackrf.toml", changes)
    assert expected in faults(check_schedule(profile))


@pytest.mark.parametrize(
    ("median_s", "worst_s", "verdict", "words"),
    [
        (0.001, 0.002, "ok", "guard_s = 0.007 with frames_per_slot = 8"),
        (0.001, 0.01, "warn", "set guard_s = 0.019"),
        (0.008, 0.01, "FAIL", "set guard_s = 0.019"),
        (0.5, 1.0, "FAIL", "lower sample_rate"),
    ],
)
def test_turnaround_verdict(median_s, worst_s, verdict, words):
    network = Network(frames_per_slot=8, guard_s=0.01, radio_guard_s=0.004)
    finding = judge_turnaround(network, Turnaround(median_s, worst_s, worst_s), simulated=False)
    assert finding.verdict == verdict and words in str(finding)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks each radio of a node, on a channel emulator of its own if the radio is emulated."""

import contextlib
import dataclasses
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from gdmrelay.node.doctor import Finding, failure
from gdmrelay.node.doctor.host import check_host
from gdmrelay.node.profile import Profile, air_settings
from gdmrelay.radio import RadioSettings, emulated, traits_of
from gdmrelay.radio.usrp import IMAGES_FIX, images_missing

_PROBE_S = 180.0  # loading a USRP's FPGA can take a good part of this


@contextlib.contextmanager
def _environment(profile: Profile, spec: str, name: str) -> Iterator[dict[str, str]]:
    names_an_air = spec.strip().lower().startswith("air:") and spec.strip()[4:]
    if not emulated.is_simulated(spec) or names_an_air:
        yield {}
        return
    from gdmrelay.radio.air.server import running_air

    settings = profile.air or air_settings(profile.network, {})
    with tempfile.TemporaryDirectory() as folder:
        quiet = dataclasses.replace(settings, endpoint=f"ipc://{folder}/air", wait_for=(), fault=())
        with running_air(quiet) as air:
            yield emulated.child_environment([spec], air.endpoint, name)


def _with_drivers_words(findings: list[Finding], said: str) -> Iterator[Finding]:
    """A driver may give the cause of a failure only in its log, as UHD does for missing images."""
    failed = any(finding.verdict == "FAIL" for finding in findings)
    if failed and images_missing(said):
        yield Finding("FAIL", "UHD lacks the USRP's firmware or FPGA image", IMAGES_FIX)
        return
    yield from findings
    plain = re.sub(r"\x1b\[[\d;]*m", "", said) * failed
    for line in dict.fromkeys(re.findall(r"(?m)^(?:\[(?:WARNING|ERROR)\]|SoapySDR:).*", plain)):
        yield Finding("warn", f"the driver said: {line}", "see whether it explains the failure")


def check_radio(
    profile: Profile, spec: str, settings: RadioSettings, *, receive: bool, transmit: bool
) -> Iterator[Finding]:
    """With neither direction, it only reads the device's ranges."""
    if not traits_of(spec, settings).live and transmit:
        yield Finding("ok", "it is a recording to be written, so it is left alone")
        return
    if not emulated.is_simulated(spec):
        yield from check_host(spec)
    job = {"spec": spec, "receive": receive, "transmit": transmit}
    argument = json.dumps(job | {"settings": dataclasses.asdict(settings)})
    try:
        with _environment(profile, spec, settings.name) as variables:
            result = subprocess.run(
                [sys.executable, "-P", "-m", "gdmrelay.node.doctor.probe", argument],
                env=os.environ | variables,
                capture_output=True,
                text=True,
                timeout=_PROBE_S,
                check=False,
            )
    except subprocess.TimeoutExpired:
        yield Finding("FAIL", f"no answer within {_PROBE_S:g} s", "power-cycle the radio")
        return
    except OSError as error:
        yield failure(error)
        return
    findings = [Finding(*json.loads(line)) for line in result.stdout.splitlines()]
    yield from _with_drivers_words(findings, result.stderr)
    if result.returncode:
        cause = result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}"
        fix = "power-cycle the radio, and try it with its maker's own tools"
        yield Finding("FAIL", f"the driver crashed ({cause})", fix)

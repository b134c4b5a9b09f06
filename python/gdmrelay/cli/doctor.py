# SPDX-License-Identifier: GPL-3.0-or-later
"""Check the install, and a radio or a profile's devices and schedule. It never transmits."""

import argparse
from collections.abc import Iterable, Iterator

from gdmrelay.cli import node_options
from gdmrelay.node.doctor import Finding
from gdmrelay.node.doctor.install import check_install, check_packages
from gdmrelay.node.profile import DESTINATION, SOURCE, Profile, load_profile
from gdmrelay.radio import is_device
from gdmrelay.radio.emulated import is_simulated

Sections = Iterator[tuple[str, Iterable[Finding]]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--profile", metavar="FILE", help="check this network's radios and schedule")
    add("--node", type=str.lower, help="check only the radio of this host's node, such as relay1")
    add("--radio", help="check this radio; with --frequency it also listens")
    node_options.add_network_options(parser)


def _radio_sections(profile: Profile, names: list[str], from_profile: bool) -> Sections:
    from gdmrelay.node.doctor.radios import check_radio

    for name in names:
        node = profile.nodes[name]
        feedback = profile.network.feedback
        receive, transmit = feedback or name != SOURCE, feedback or name != DESTINATION
        if not from_profile:  # then only what the flags give is checked
            receive = node.settings.frequency_hz is not None or not is_device(node.radio or "")
            transmit = receive and node.settings.tx_gain_db is not None
        if node.radio is None:
            yield name, [Finding("FAIL", "it has no radio", f"give radio in [{name}] or [radio]")]
        uses = [(node.radio, receive, transmit and not node.tx_radio), (node.tx_radio, False, True)]
        for spec, rx, tx in uses:
            if spec:
                title = f"{name} on {spec}" if from_profile else spec
                yield title, check_radio(profile, spec, node.settings, receive=rx, transmit=tx)


def _timing_sections(profile: Profile, names: list[str], simulated: bool) -> Sections:
    from gdmrelay.node.doctor.schedule import check_schedule, check_turnaround

    yield "schedule", check_schedule(profile)
    if any(name not in (SOURCE, DESTINATION) for name in names):
        yield "turnaround", check_turnaround(profile.network, simulated=simulated)


def _show(title: str, findings: Iterable[Finding]) -> int:
    """Returns the number of failures."""
    print(title, flush=True)
    failures = 0
    for finding in findings:
        print(finding, flush=True)
        failures += finding.verdict == "FAIL"
    return failures


def run(args: argparse.Namespace) -> int:
    if args.profile and args.radio and not args.node:
        raise ValueError("--radio replaces one node's radio in a profile: name it with --node")
    profile = load_profile(args.profile, node_options.overrides(args, args.node or "radio"))
    if args.node and args.node not in profile.nodes:
        raise ValueError(f"--node must be one of {', '.join(profile.nodes)}, not {args.node!r}")
    # Without a profile, the radio is checked as a relay's, which has the most to do.
    names = list(profile.nodes) if args.profile else [list(profile.nodes)[1]]
    names = [args.node] if args.node else names
    specs = [spec for name in names for spec in profile.nodes[name].radios]
    families = {spec.strip().lower().partition(":")[0] for spec in specs}
    failures = _show("Python packages", check_packages())
    failures += (broken := _show("install", check_install(families)))
    if (args.profile or specs) and not broken:
        for sections in (
            _radio_sections(profile, names, bool(args.profile)),
            _timing_sections(profile, names, any(map(is_simulated, specs))),
        ):
            failures += sum(_show(*section) for section in sections)
    print(f"Checks that failed: {failures}." if failures else "No check failed.")
    return int(failures > 0)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether the radios, and this host as a relay, can keep to a profile's slots."""

import math
from collections.abc import Iterator

from gdmrelay.link.schedule import Network
from gdmrelay.node.display import describe_schedule
from gdmrelay.node.doctor import Finding
from gdmrelay.node.profile import DESTINATION, Profile
from gdmrelay.node.turnaround import Turnaround, measure_turnaround
from gdmrelay.radio import traits_of

_MEASURE_S = 3.0
_MARGIN = 1.5  # on the slowest answer of so short a measurement
_MOST_OFFSET = 0.25


def _round_up(time_s: float) -> float:
    return math.ceil(1e4 * time_s - 1e-6) / 1e4


def _check_offsets(profile: Profile) -> Iterator[Finding]:
    network, nodes = profile.network, profile.nodes.values()
    carriers_hz = {node.settings.frequency_hz or 0.0 for node in nodes} - {0.0}
    errors_ppm = sorted(
        max((traits_of(spec, node.settings).clock_ppm for spec in node.radios), default=0.0)
        for node in nodes
    )
    if not carriers_hz:
        return
    symbol_rate = network.sample_rate / network.samples_per_symbol
    range_hz, apart_hz = network.max_offset * symbol_rate, max(carriers_hz) - min(carriers_hz)
    worst_hz = apart_hz + 1e-6 * sum(errors_ppm[-2:]) * max(carriers_hz)
    text = (
        f"carriers may be {worst_hz / 1e3:.3g} kHz apart; "
        f"receivers search ±{range_hz / 1e3:.3g} kHz"
    )
    if apart_hz > range_hz:
        yield Finding("FAIL", text, "give every node the same frequency_hz")
    elif worst_hz <= range_hz:
        yield Finding("ok", text)
    elif (needed := math.ceil(100 * worst_hz / symbol_rate) / 100) <= _MOST_OFFSET:
        yield Finding("warn", text, f"set max_offset = {needed:g} in [network]")
    else:
        least_rate = worst_hz / _MOST_OFFSET * network.samples_per_symbol
        fix = f"set max_offset = {_MOST_OFFSET} and a sample_rate above {least_rate:.3g}"
        yield Finding("warn", text, f"{fix}, or share a 10 MHz reference")


def check_schedule(profile: Profile) -> Iterator[Finding]:
    network = profile.network
    yield Finding("ok", describe_schedule(network))
    senders = [
        node for name, node in profile.nodes.items() if name != DESTINATION or network.feedback
    ]
    if (needed_s := max(node.guard_s() for node in senders)) > network.slot_guard_s():
        text = f"the radios alone need {1e3 * needed_s:.3g} ms of guard"
        yield Finding("FAIL", text, "leave guard_s out of [network], or lengthen it")
    yield from _check_offsets(profile)


def judge_turnaround(network: Network, measured: Turnaround, *, simulated: bool) -> Finding:
    text = (
        f"as a relay, this host answers in {1e3 * measured.median_s:.3g} ms, "
        f"at worst {1e3 * measured.worst_s:.3g} ms; "
        f"the radios add {1e3 * network.radio_guard_s:.3g} ms"
    )
    # The frames are named too, as their default grows with the guard, and so would the turnaround.
    advice = (
        f"guard_s = {_round_up(network.radio_guard_s + _MARGIN * measured.worst_s):g} with "
        f"frames_per_slot = {network.slot_frames}"
    )
    spare_s = network.slot_guard_s() - network.radio_guard_s
    if simulated or measured.worst_s <= spare_s:
        note = " for real radios; the channel emulator waits" * simulated
        return Finding("ok", f"{text}\n        recommended{note}: {advice}")
    if measured.median_s > spare_s + network.round_s():
        return Finding("FAIL", text, "it does not keep up: lower sample_rate, or free the CPU")
    fix = f"set {advice} in [network], on every node"
    return Finding("FAIL" if measured.median_s > spare_s else "warn", text, fix)


def check_turnaround(network: Network, *, simulated: bool) -> Iterator[Finding]:
    rounds = min(500, max(2, round(_MEASURE_S / network.round_s())))
    try:
        yield judge_turnaround(network, measure_turnaround(network, rounds), simulated=simulated)
    except OSError as error:
        yield Finding("FAIL", str(error), "lower sample_rate, or free the CPU")

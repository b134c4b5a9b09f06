# SPDX-License-Identifier: GPL-3.0-or-later
"""Run the channel emulator, which nodes join with --radio air:ENDPOINT. Ctrl-C ends it."""

import argparse
import dataclasses
import signal

from gdmrelay.node.profile import air_settings, load_profile, node_names
from gdmrelay.phy.delay_profile import FORMS, read_taps
from gdmrelay.phy.frame import MAX_RELAYS
from gdmrelay.radio.air.settings import DEFAULT_ENDPOINT, DEFAULT_SNR_DB, AirLink, AirSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--profile", metavar="FILE", help="take the links, nodes and faults from its [air] table")
    add("--endpoint", help=f"where to listen (default {DEFAULT_ENDPOINT})")
    add(
        "--snr",
        type=float,
        metavar="DB",
        help=f"link every node to every other at this Es/N0 (default {DEFAULT_SNR_DB:g})",
    )
    add(
        "--delay-profile",
        nargs="+",
        metavar="TAPS",
        help=f"give every link these echoes, Rayleigh unless it fades otherwise: {FORMS}",
    )
    add(
        "--speed",
        type=float,
        help="the most emulated seconds in a second (default: as fast as the nodes go)",
    )
    add("--seed", type=int, help="of the fading and the noise (default 1)")
    add(
        "--wait-for", nargs="+", metavar="NODE", help="hold the clock until these nodes have joined"
    )


def _names(words: list[str]) -> tuple[str, ...]:
    """A node program's name may have any letter case. A name given in Python keeps its own."""
    names, programs = " ".join(words).replace(",", " ").split(), node_names(MAX_RELAYS)
    return tuple(name.lower() if name.lower() in programs else name for name in names)


def _settings(args: argparse.Namespace) -> AirSettings:
    flags = {
        "endpoint": args.endpoint,
        "link": None if args.snr is None else (AirLink(snr_db=args.snr),),
        "speed": args.speed,
        "seed": args.seed,
        "wait_for": args.wait_for and _names(args.wait_for),
    }
    given = {name: value for name, value in flags.items() if value is not None}
    profile = load_profile(args.profile)
    settings = dataclasses.replace(profile.air or air_settings(profile.network, {}), **given)
    if args.delay_profile is None:
        return settings
    taps = read_taps(" ".join(args.delay_profile))
    links = tuple(
        dataclasses.replace(
            link, delay_profile=taps, fading="" if link.fading == "awgn" else link.fading
        )
        for link in settings.link or (AirLink(),)
    )
    return dataclasses.replace(settings, link=links)


def run(args: argparse.Namespace) -> int:
    from gdmrelay.radio.air.server import Air

    air = Air(_settings(args), lambda line: print(line, flush=True))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: air.stop())
    print(
        f"the channel emulator is running: nodes join with --radio air:{air.endpoint}", flush=True
    )
    air.run()
    counts = air.counts
    print(
        f"{counts['bursts']} bursts in {air.now_s:.2f} s of emulated time; {counts['late']} more "
        "came late"
    )
    return 0

# SPDX-License-Identifier: GPL-3.0-or-later
"""Combine each round's bursts, deliver what they carry, and show each link's error rate."""

import argparse

from gdmrelay.cli import node_options
from gdmrelay.link.transfer.base import Collector
from gdmrelay.link.transfer.collecting import FileCollector
from gdmrelay.link.transfer.pattern import PatternCollector
from gdmrelay.node.profile import DESTINATION, Profile
from gdmrelay.node.sockets import is_socket, socket_collector
from gdmrelay.node.tun import open_tun
from gdmrelay.phy.frame import FrameFormat


def add_arguments(parser: argparse.ArgumentParser) -> None:
    content = parser.add_mutually_exclusive_group(required=True).add_argument
    sockets = "udp://[HOST]:PORT or zmq:ENDPOINT[,pub][,bind|connect] (default: PUSH, connecting)"
    content("--output", help=f"a file, - (standard output), {sockets}")
    content("--pattern", action="store_true", help="measure error rates on the test pattern")
    node_options.add_tun_option(content)
    parser.add_argument(
        "--rounds", type=int, metavar="N", help="the source's, so that lost final rounds count"
    )
    node_options.add_keep_running(parser)
    node_options.add_node_options(parser)
    node_options.add_best_receiver_options(parser)


def _collector(args: argparse.Namespace, fmt: FrameFormat) -> Collector:
    if args.pattern:
        return PatternCollector(fmt, args.rounds)
    return (socket_collector if is_socket(args.output) else FileCollector)(fmt, args.output)


def _run_with_feedback(args: argparse.Namespace, profile: Profile) -> int:
    from gdmrelay.node.feedback_roles import Destination

    fmt = profile.network.fmt
    sender, collector = (
        (None, _collector(args, fmt)) if args.tun is None else open_tun(fmt, args.tun)
    )
    return node_options.run_role(Destination(profile, collector, args.keep_running, sender), args)


def run(args: argparse.Namespace) -> int:
    node_options.check_content(args)
    profile = node_options.node_profile(args, DESTINATION)
    if profile.network.feedback:
        return _run_with_feedback(args, profile)
    from gdmrelay.node.roles import Destination

    collector = _collector(args, profile.network.fmt)
    return node_options.run_role(Destination(profile, collector, args.keep_running), args)

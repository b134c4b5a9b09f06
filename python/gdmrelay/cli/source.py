# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file, a stream, datagrams or the test pattern in slot 0 of each round."""

import argparse

from gdmrelay.cli import node_options
from gdmrelay.link.packets import PacketFormat
from gdmrelay.link.transfer.base import Sender
from gdmrelay.link.transfer.pattern import PatternSender
from gdmrelay.link.transfer.sending import open_sender
from gdmrelay.node.files import recording_path
from gdmrelay.node.profile import SOURCE, Profile
from gdmrelay.node.sockets import is_socket, socket_sender
from gdmrelay.node.tun import open_tun


def add_arguments(parser: argparse.ArgumentParser) -> None:
    node_options.add_input_options(parser, tun=True)
    node_options.add_node_options(parser)


def _sender(args: argparse.Namespace, fmt: PacketFormat) -> Sender:
    if args.pattern:
        return PatternSender(fmt, args.rounds)
    if not is_socket(args.input):
        return open_sender(fmt, args.input, 1 if args.repeat is None else args.repeat)
    if args.repeat is not None:
        raise ValueError("--repeat is for a file: datagrams are sent once")
    return socket_sender(fmt, args.input)


def _run_with_feedback(args: argparse.Namespace, profile: Profile) -> int:
    if args.repeat not in (None, 1):
        raise ValueError("with feedback, what is missing is sent again: leave out --repeat")
    if recording_path(profile.nodes[SOURCE].radio):
        raise ValueError("a recording cannot answer: with feedback the source needs a live radio")
    from gdmrelay.node.feedback_roles import Source

    fmt = profile.network.packet_format
    ends = (_sender(args, fmt), None) if args.tun is None else open_tun(fmt, args.tun)
    return node_options.run_role(Source(profile, *ends), args)


def run(args: argparse.Namespace) -> int:
    node_options.check_content(args)
    profile = node_options.node_profile(args, SOURCE)
    if profile.network.feedback:
        return _run_with_feedback(args, profile)
    never_waits = args.repeat == 0 or (args.pattern and args.rounds is None)
    if never_waits and recording_path(profile.nodes[SOURCE].radio):
        raise ValueError("sending without end would fill the disk: give --rounds N or --repeat N")
    from gdmrelay.node.roles import Source

    return node_options.run_role(
        Source(profile, _sender(args, profile.network.packet_format)), args
    )

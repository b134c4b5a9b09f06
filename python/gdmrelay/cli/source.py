# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file, a stream, datagrams or the test pattern in slot 0 of each round."""

import argparse

from gdmrelay.cli import node_options
from gdmrelay.link.packets import PacketFormat
from gdmrelay.link.transfer.base import Sender
from gdmrelay.link.transfer.pattern import PatternSender
from gdmrelay.link.transfer.sending import open_sender
from gdmrelay.node.files import recording_path
from gdmrelay.node.profile import SOURCE
from gdmrelay.node.sockets import is_socket, socket_sender


def add_arguments(parser: argparse.ArgumentParser) -> None:
    node_options.add_input_options(parser)
    node_options.add_node_options(parser)


def _sender(args: argparse.Namespace, fmt: PacketFormat) -> Sender:
    if args.pattern:
        return PatternSender(fmt, args.rounds)
    if not is_socket(args.input):
        return open_sender(fmt, args.input, 1 if args.repeat is None else args.repeat)
    if args.repeat is not None:
        raise ValueError("--repeat is for a file: datagrams are sent once")
    return socket_sender(fmt, args.input)


def run(args: argparse.Namespace) -> int:
    node_options.check_content(args)
    profile = node_options.node_profile(args, SOURCE)
    never_waits = args.repeat == 0 or (args.pattern and args.rounds is None)
    if never_waits and recording_path(profile.nodes[SOURCE].radio):
        raise ValueError("sending without end would fill the disk: give --rounds N or --repeat N")
    from gdmrelay.node.roles import Source

    return node_options.run_role(
        Source(profile, _sender(args, profile.network.packet_format)), args
    )

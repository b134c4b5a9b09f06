# SPDX-License-Identifier: GPL-3.0-or-later
"""Decode the source's bursts, or another relay's, and send them again in this relay's slot."""

import argparse

from gdmrelay.cli import node_options, options
from gdmrelay.link.receiver_settings import FORWARDS
from gdmrelay.phy import checks
from gdmrelay.phy.combining import REFERENCES
from gdmrelay.phy.frame import MAX_RELAYS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--id", type=int, default=1, metavar="N", help="this relay's slot (default 1)")
    add("--listen", type=int, metavar="SLOT", help="the slot to forward (default 0, the source's)")
    add("--forward", choices=FORWARDS, help="all frames (default), or packets that pass the CRC")
    add("--reference", choices=REFERENCES, help="as received, or refined (default)")
    add("--tx-radio", metavar="RADIO", help="a second unit, or a file, that transmits")
    options.add_burst_receiver_options(add)
    node_options.add_keep_running(parser)
    node_options.add_node_options(parser)


def run(args: argparse.Namespace) -> int:
    checks.integer("--id", args.id, 1, MAX_RELAYS)
    profile = node_options.node_profile(args, f"relay{args.id}")
    from gdmrelay.node import feedback_roles, roles

    role = feedback_roles.Relay if profile.network.feedback else roles.Relay
    return node_options.run_role(role(profile, args.id, args.keep_running), args)

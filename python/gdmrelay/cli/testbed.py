# SPDX-License-Identifier: GPL-3.0-or-later
"""Run every node of a profile on this host, with a channel emulator if its radios need one."""

import argparse
import contextlib
import json
import os
import stat
import sys
import threading
from pathlib import Path

from gdmrelay import requirements
from gdmrelay.cli import node_options, options
from gdmrelay.node.files import check_distinct, check_writable
from gdmrelay.node.profile import DESTINATION
from gdmrelay.node.sockets import is_socket
from gdmrelay.node.testbed import describe_ending, run_testbed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("profile", metavar="PROFILE", help="a TOML file, or a shipped one such as simulated")
    node_options.add_input_options(parser)
    add("--output", help="where the destination delivers --input; it takes the same forms")
    node_options.add_report_options(parser, "the destination's")
    add("--keep", metavar="FOLDER", help="keep every node's statistics and log here")
    node_options.add_network_options(parser)
    node_options.add_best_receiver_options(parser)


def _flags(args: argparse.Namespace, *names: str) -> list[str]:
    given = options.given(args, names)
    return ["--pattern"] * args.pattern + [f"--{name}={value}" for name, value in given.items()]


def _check_files(args: argparse.Namespace) -> None:
    """Fail now, in one line, and not among the messages of nodes that are already up."""
    check_distinct(node_options.file_flags(args))
    source, target = (
        None if name in (None, "-") or is_socket(name) else name
        for name in (args.input, args.output)
    )
    if source and stat.S_ISDIR(os.stat(source).st_mode):
        raise ValueError(f"{source} is a folder: name a file, or pipe an archive to --input -")
    check_writable(target, args.stats, args.log)


def run(args: argparse.Namespace) -> int:
    node_options.check_content(args)
    if args.pattern == (args.output is not None):
        raise ValueError("give either --input and --output, or --pattern alone")
    if args.input and is_socket(args.input) != is_socket(args.output):
        raise ValueError("datagrams need udp: or zmq: for both --input and --output")
    _check_files(args)
    requirements.need_gnuradio()
    stream, lock = sys.stderr if args.output == "-" else sys.stdout, threading.Lock()

    def say(line: str) -> None:
        refusal = ": gr-gdmrelay " in line
        with lock, contextlib.suppress(OSError):
            print(line, file=sys.stderr if refusal else stream, flush=True)

    outcome = run_testbed(
        args.profile,
        _flags(args, "input", "repeat", "rounds"),
        _flags(args, "output", "rounds", "log", "record"),
        node_options.overrides(args),
        keep=args.keep,
        say=say,
    )
    if args.stats and DESTINATION in outcome.stats:
        Path(args.stats).write_text(json.dumps(outcome.stats[DESTINATION], indent=1) + "\n")
    say(f"testbed: {'; '.join(describe_ending(outcome))}")
    return outcome.status

# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that the node programs and `testbed` share. Each overrides a key of the profile."""

import argparse
import collections
import json
from collections.abc import Callable
from typing import TYPE_CHECKING

from gdmrelay import shipped
from gdmrelay.cli import options
from gdmrelay.cli.parsing import Listed
from gdmrelay.node.files import check_distinct, recording_path
from gdmrelay.node.profile import Profile, load_profile
from gdmrelay.node.tables import Table, blame, parse_tables

if TYPE_CHECKING:
    from gdmrelay.node.roles import Role

# flag, the profile's table and key, type, metavar and help
_NETWORK_FLAGS = (
    ("--relays", "network.relays", int, "N", "relay slots in a round (default 1)"),
    ("--network-id", "network.network_id", int, "ID", "other networks are ignored (default 0)"),
    ("--strategy", "network.strategy", str, "NAME", options.STRATEGY_HELP),
    (
        "--code",
        "network.code",
        str,
        "RATE",
        options.CODE_HELP + "; or auto with --feedback; only the source needs it",
    ),
    ("--sample-rate", "network.sample_rate", float, "HZ", "samples a second (default 1e6)"),
    ("--samples-per-symbol", "network.samples_per_symbol", int, "N", "2 to 32 (default 4)"),
    ("--frames-per-slot", "network.frames_per_slot", int, "N", "(default: to suit the guard)"),
    ("--guard", "network.guard_s", float, "S", "gap between slots (default: to suit the radios)"),
    ("--idle", "network.idle_s", float, "S", "silence that ends a node; 0 is never (default 10)"),
    ("--max-offset", "network.max_offset", float, "X", "of the carrier, in symbol rates (0.1)"),
    (
        "--frequency",
        "radio.frequency_hz",
        float,
        "HZ",
        "the carrier, like 915M; a device needs it",
    ),
    ("--tx-gain", "radio.tx_gain_db", float, "DB", "a device does not transmit without it"),
    ("--rx-gain", "radio.rx_gain_db", float, "DB", "(default: a third of the device's range)"),
)
_RECEIVER_KEYS = ("detector", "reference", "reliability", "relay_ser", "crc_fallback")
_BURST_RECEIVER_KEYS = ("equalizer", "cancel_tones")
_NODE_KEYS = ("radio", "tx_radio", "listen", "forward")


def _one_or_list(rates: list[float]) -> float | list[float]:
    return rates if len(rates) > 1 else rates[0]


def add_network_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("network and radio; a flag overrides the profile").add_argument
    for flag, key, kind, metavar, text in _NETWORK_FLAGS:
        add(flag, dest=key, type=kind, metavar=metavar, help=text)
    add(
        "--feedback",
        action=argparse.BooleanOptionalAction,
        help="acknowledge packets, and relay on demand; give it to every node (default: no)",
    )
    add("--set", action="append", metavar="TABLE.KEY=VALUE", help="any other key of the profile")
    options.add_frame_options(parser)


def add_best_receiver_options(parser: argparse.ArgumentParser) -> None:
    options.add_receiver_options(parser, reference="refined", reliability="reported")
    add = parser.add_argument
    rates = Listed(float, _one_or_list)
    add("--relay-ser", type=rates, metavar="X,…", help="for --reliability average")
    add(
        "--crc-fallback",
        action=argparse.BooleanOptionalAction,
        help="try each link alone where a combined packet fails its CRC (default: yes)",
    )
    options.add_burst_receiver_options(parser.add_argument)


def add_node_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--profile", metavar="FILE", help="the network's settings: TOML, or a shipped one's name")
    add("--radio", help="uhd:ARGS, hackrf:[SERIAL], soapy:ARGS, air:[ENDPOINT] or file:PATH")
    add_report_options(parser, "this node's")
    add("--quiet", action="store_true", help="show only what goes wrong")
    add_network_options(parser)


def add_report_options(parser: argparse.ArgumentParser, whose: str) -> None:
    add = parser.add_argument
    add("--stats", metavar="FILE", help=f"write {whose} statistics at the end, as JSON")
    add("--log", metavar="FILE", help=f"write {whose} log, as JSON lines")
    add("--record", metavar="FILE", help=f"record {whose} samples, as SigMF")


def add_tun_option(add: Callable[..., object]) -> None:
    add("--tun", metavar="NAME", help="carry IP both ways through this interface; sets --feedback")


def add_input_options(parser: argparse.ArgumentParser, tun: bool = False) -> None:
    content = parser.add_mutually_exclusive_group(required=True).add_argument
    sockets = "udp://[HOST]:PORT or zmq:ENDPOINT[,sub][,bind|connect] (default: PULL, binding)"
    content("--input", help=f"a file, - (standard input), {sockets}")
    content("--pattern", action="store_true", help="send the test pattern, to measure error rates")
    if tun:
        add_tun_option(content)
    parser.add_argument(
        "--repeat",
        type=int,
        nargs="?",
        const=2,
        metavar="N",
        help="send a file N times to fill holes (2 if N is left out; 0 is until stopped)",
    )
    parser.add_argument("--rounds", type=int, metavar="N", help="of the pattern (default: no end)")


def add_keep_running(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keep-running", action="store_true", help="go on after the source has ended or gone"
    )


def check_content(args: argparse.Namespace) -> None:
    if args.rounds is not None and not args.pattern:
        raise ValueError("--rounds counts rounds of the test pattern: it needs --pattern")
    if getattr(args, "repeat", None) is not None and args.pattern:
        raise ValueError("--repeat is for a file: give the pattern more --rounds instead")


def _parse_setting(text: str) -> Table:
    key, equals, value = text.partition("=")
    if not equals or key.count(".") != 1:
        raise ValueError("write it as TABLE.KEY=VALUE, such as air.seed=2")
    try:
        return parse_tables(text)
    except ValueError:  # the shell has taken the quotes off a text
        return parse_tables(f"{key}={json.dumps(value, ensure_ascii=False)}")


def overrides(args: argparse.Namespace, node: str | None = None) -> dict[str, Table]:
    """The flags that were given, as tables of a profile."""
    tables: dict[str, Table] = collections.defaultdict(dict)
    for text in args.set or ():
        with blame(f"--set {text}"):
            for table, values in _parse_setting(text).items():
                tables[table] |= values
    for name, value in options.given(args, tuple(flag[1] for flag in _NETWORK_FLAGS)).items():
        table, key = name.split(".")
        tables[table][key] = value
    tables["network"] |= options.given(args, ("feedback",))
    if getattr(args, "tun", None) is not None:
        if args.feedback is False:
            raise ValueError("--tun carries packets both ways, so it needs feedback")
        tables["network"]["feedback"] = True
    tables["frame"] |= options.given(args, options.FRAME_OPTIONS)
    tables["receiver"] |= options.given(args, _RECEIVER_KEYS + _BURST_RECEIVER_KEYS)
    if node:
        tables[node] |= options.given(args, _NODE_KEYS)
    return dict(tables)


def file_flags(args: argparse.Namespace) -> dict[str, str | None]:
    names = ("input", "output", "stats", "log", "record")
    flags = {f"--{name}": getattr(args, name, None) for name in names}
    return flags | {"--profile": args.profile and shipped.profile(args.profile)}


def node_profile(args: argparse.Namespace, node: str) -> Profile:
    profile = load_profile(args.profile, overrides(args, node))
    if settings := profile.nodes.get(node):
        radios = {"--radio": settings.radio, "--tx-radio": settings.tx_radio}
        check_distinct(file_flags(args) | {flag: recording_path(radios[flag]) for flag in radios})
    return profile


def run_role(role: "Role", args: argparse.Namespace) -> int:
    from gdmrelay.node.program import Reports, run_node

    return run_node(role, Reports(args.stats, args.log, args.record, args.quiet))

# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags that several subcommands share.

They default to None, so that a command can tell a flag that was given from one that was not.
"""

import argparse
from collections.abc import Callable
from typing import Any

from gdmrelay.phy.combining import DETECTORS, REFERENCES, RELIABILITIES
from gdmrelay.phy.frame import FrameFormat

STRATEGY_HELP = "df (decode-and-forward, default), af, selective, or your own as FILE.py:CLASS"
CODE_HELP = "none (default), or the rate of the 5G NR LDPC code: 1/3, 1/2, 2/3 or 5/6"
FRAME_OPTIONS = ("order", "block_len", "frame_len", "rho_normal", "max_peak_db")


def add_frame_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("frame format")
    add = group.add_argument
    add("--order", type=int, metavar="M", help="PSK order: 2 to 64, or a name (default QPSK)")
    add("--block-len", type=int, metavar="L", help="symbols for each reference (default 16)")
    add("--frame-len", type=int, metavar="N", help="symbols in a frame (default 512)")
    powers = group.add_mutually_exclusive_group().add_argument
    powers("--rho-normal", type=float, help="normal symbols' power; 1 is equal (default: best)")
    powers("--max-peak-db", type=float, metavar="DB", help="best powers under this peak limit")


def add_receiver_options(
    parser: argparse.ArgumentParser,
    *,
    reference: str = "plain",
    reliability: str = "average",
    detectors: tuple[str, ...] = DETECTORS,
) -> None:
    """Add the receiver's flags. The keywords are the defaults that their help names."""
    add = parser.add_argument_group("receiver").add_argument
    add("--detector", choices=detectors, help="how the copies are combined (default nmld)")
    add(
        "--reference",
        choices=REFERENCES,
        help=f"the reference symbol as received, or refined from the frame (default {reference})",
    )
    add(
        "--reliability",
        choices=RELIABILITIES,
        help=f"where each relay's error rate comes from (default {reliability})",
    )


def given(args: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the named options that are on the command line."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def frame_format(args: argparse.Namespace) -> FrameFormat:
    return FrameFormat(**given(args, FRAME_OPTIONS))


def add_burst_receiver_options(add: Callable[..., object]) -> None:
    switch = argparse.BooleanOptionalAction
    add("--equalizer", action=switch, help="undo echoes (default: yes)")
    add("--cancel-tones", action=switch, help="cancel narrow interferers (default: yes)")

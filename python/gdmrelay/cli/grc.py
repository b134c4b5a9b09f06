# SPDX-License-Identifier: GPL-3.0-or-later
"""Open GNU Radio Companion with the GDM Relay blocks."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from gdmrelay import shipped
from gdmrelay.cli import python

FIRST_EXAMPLE = "loopback_qt"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "flowgraphs",
        nargs="*",
        metavar="FLOWGRAPH",
        help=f"a .grc file, or the name of an example (default: {FIRST_EXAMPLE})",
    )
    parser.add_argument(
        "--compile",
        type=Path,
        metavar="DIR",
        help="open no window: compile the flowgraphs with grcc, into Python programs in DIR",
    )


def _flowgraph(name: str, examples: Path) -> Path:
    if Path(name).is_file():
        return Path(name).absolute()
    known = {
        str(path.relative_to(examples).with_suffix("")): path for path in examples.rglob("*.grc")
    }
    if (example := known.get(name.lower().removeprefix("apps/").removesuffix(".grc"))) is None:
        raise ValueError(f"{name}: no such file, and the examples are {', '.join(sorted(known))}")
    return example


def run(args: argparse.Namespace) -> int:
    blocks, examples, _ = shipped.folders()
    words = [str(_flowgraph(name, examples)) for name in args.flowgraphs or [FIRST_EXAMPLE]]
    name = "grcc" if args.compile else "gnuradio-companion"
    program = shutil.which(name) or shutil.which(name, path=f"{sys.base_prefix}/bin")
    if program is None:
        raise ValueError(f"this needs GNU Radio 3.10, and {name} is not on the PATH: install it")
    if args.compile:
        words = ["--output", str(args.compile), *words]
    elif sys.platform == "linux" and not any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY"))):
        raise ValueError("Companion needs a display: use ssh -X, or --compile DIR to do without")
    others = os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep)
    os.environ["GRC_BLOCKS_PATH"] = os.pathsep.join(filter(None, [str(blocks), *others]))
    # Its own first line names a Python that may not have this module.
    return python.run([program, *words])

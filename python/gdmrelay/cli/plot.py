# SPDX-License-Identifier: GPL-3.0-or-later
"""Draw the JSON files of one or several `simulate` runs in one plot."""

import argparse
from pathlib import Path

from gdmrelay.sim import load_result, plots


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", type=Path, metavar="RUN.json")
    add("--output", type=Path, metavar="FILE", required=True, help=".png, .pdf or .svg")
    add("--label", action="append", help="one for each run (default: the settings that differ)")
    add("--rate", "--y", choices=plots.Y_AXES, help="the y axis (default ser, or per with a code)")
    add("--x", choices=plots.X_AXES, default="snr", help="the x axis (default snr)")
    add("--no-theory", dest="theory", action="store_false", help="leave out the theory curves")


def run(args: argparse.Namespace) -> int:
    results = [load_result(path) for path in args.results]
    rate = args.rate or ("per" if any(each.scenario.code != "none" for each in results) else "ser")
    plots.plot_results(
        results, args.output, labels=args.label, rate=rate, theory=args.theory, x=args.x
    )
    return 0

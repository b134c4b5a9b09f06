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
    add("--rate", choices=plots.RATES, default="ser", help="which error rate (default ser)")
    add("--no-theory", dest="theory", action="store_false", help="leave out the theory curves")


def run(args: argparse.Namespace) -> int:
    results = [load_result(path) for path in args.results]
    plots.plot_results(results, args.output, labels=args.label, rate=args.rate, theory=args.theory)
    return 0

# SPDX-License-Identifier: GPL-3.0-or-later
"""Draw the JSON files of one or several `simulate` runs in one plot."""

import argparse
from pathlib import Path

from gdmrelay.sim import load_goodput, load_result, plot_goodput, plots
from gdmrelay.sim.feedback.results import is_goodput_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", type=Path, metavar="RUN.json")
    add("--output", type=Path, metavar="FILE", required=True, help=".png, .pdf or .svg")
    add("--label", action="append", help="one for each run (default: the settings that differ)")
    add("--rate", "--y", choices=plots.Y_AXES, help="the y axis (default ser, or per with a code)")
    add("--x", choices=plots.X_AXES, default="snr", help="the x axis (default snr)")
    add("--no-theory", dest="theory", action="store_false", help="leave out the theory curves")


def run(args: argparse.Namespace) -> int:
    if any(map(is_goodput_file, args.results)):
        if args.rate not in (None, "throughput") or args.x != "snr":
            raise ValueError("a run with feedback has only its goodput against the SNR to draw")
        runs = [(load_goodput if is_goodput_file(p) else load_result)(p) for p in args.results]
        plot_goodput(runs, args.output, labels=args.label)
        return 0
    results = [load_result(path) for path in args.results]
    rate = args.rate or ("per" if any(each.scenario.code != "none" for each in results) else "ser")
    plots.plot_results(
        results, args.output, labels=args.label, rate=rate, theory=args.theory, x=args.x
    )
    return 0

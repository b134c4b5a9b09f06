# SPDX-License-Identifier: GPL-3.0-or-later
"""Plot each link's SNR, carrier offset and error rate from a destination's log."""

import argparse
from pathlib import Path

from gdmrelay.node.files import check_distinct


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="a file that `destination --log` wrote")
    parser.add_argument("--output", metavar="FILE", help="PNG, PDF or SVG (default: LOG as .png)")


def run(args: argparse.Namespace) -> int:
    from gdmrelay.node.log_plot import draw_history, read_history
    from gdmrelay.sim.plots import check_plot_path

    history = read_history(args.log)
    output = check_plot_path(args.output or Path(args.log).with_suffix(".png"))
    check_distinct({"LOG": args.log, "--output": str(output)})
    draw_history(history).savefig(output, bbox_inches="tight")
    print(f"{history.rounds} rounds are drawn in {output}")
    return 0

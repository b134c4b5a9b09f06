# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure speed, sensitivity and memory beside their baselines and targets."""

import argparse
import json
import sys
import time
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import gdmrelay
from gdmrelay.cli.checkout import checkout_root
from gdmrelay.phy import checks

# Each is a module in bench/.
SUITES = [
    "kernels",
    "nodes",
    "programs",
    "receivers",
    "flowgraph",
    "simulation",
    "burst",
    "echoes",
    "air",
    "tolerance",
    "feedback",
    "coding",
    "coding_errors",
    "coding_gain",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="short runs, with rough figures")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the rows here")


def run(args: argparse.Namespace) -> int:
    suites = [checks.choice("the suite", name.lower(), SUITES) for name in args.suites] or SUITES
    sys.path.insert(0, str(checkout_root()))
    harness = import_module("bench.harness")
    machine = harness.machine()
    rows: list[dict[str, object]] = []
    report = {"format": 1, "version": gdmrelay.__version__, "quick": args.quick, **machine}

    def save() -> None:
        if args.json:
            args.json.write_text(json.dumps({**report, "rows": rows}, indent=1) + "\n")

    save()
    print(", ".join(f"{key}: {value}" for key, value in machine.items()))
    for suite in suites:
        print(f"\n{suite}")
        start_s, stolen_s = time.monotonic(), harness.stolen_s()
        for row in import_module(f"bench.{suite}").rows(args.quick):
            print(row, flush=True)
            rows.append({"suite": suite, **asdict(row), "met": row.met})
            save()
        if (stolen := (harness.stolen_s() - stolen_s) / (time.monotonic() - start_s)) > 0.02:
            print(f"  The host withheld {stolen:.0%} of the CPU time, so wall times are too long.")
    return int(any(row["met"] is False for row in rows))

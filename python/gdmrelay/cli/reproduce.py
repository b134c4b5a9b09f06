# SPDX-License-Identifier: GPL-3.0-or-later
"""Draw the paper's results figures, test its claims, and compare the receivers that go further.

Finished points are kept in the output folder, so the same command resumes.
"""

import argparse
import os
import sys
import time
from pathlib import Path

from gdmrelay.cli import curve_options
from gdmrelay.phy import checks
from gdmrelay.sim import open_workers
from gdmrelay.sim.paper import PARTS, claims
from gdmrelay.sim.paper.lab import Lab


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    add("--output", type=Path, metavar="FOLDER", help="default: reproduced, or reproduced-quick")
    add("--quick", action="store_true", help="wider intervals, for a first look")
    add("--seed", type=int, default=1, help="the same seed gives the same rates (default 1)")
    add("--overwrite", action="store_true", help="measure again what the folder already holds")
    curve_options.add_worker_options(parser)


def run(args: argparse.Namespace) -> int:
    wanted = dict.fromkeys(map(str.lower, args.parts or PARTS))
    names = [checks.choice("a part", name, PARTS) for name in wanted]
    folder = args.output or Path("reproduced-quick" if args.quick else "reproduced")
    started_s = time.monotonic()
    found: list[claims.Claim] = []
    with open_workers(args.workers, args.scheduler) as workers:
        lab = Lab(folder, workers, args.seed, args.quick, args.overwrite)
        for number, name in enumerate(names, 1):
            print(f"[{number}/{len(names)}] {name}", file=sys.stderr, flush=True)
            for claim in PARTS[name](lab):
                print(claim, flush=True)
                found.append(claim)
    lab.write("claims.md", claims.to_markdown(found))
    lab.write("claims.json", claims.to_json(found, args.seed, args.quick))
    print(
        f"figures, claims and data are in {folder}; this took {time.monotonic() - started_s:.0f} s "
        f"and {sum(os.times()[:4]):.0f} CPU-seconds on this machine"
    )
    return 0  # a claim that differs is a finding, and no failure

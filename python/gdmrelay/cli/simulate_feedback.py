# SPDX-License-Identifier: GPL-3.0-or-later
"""The part of `simulate` that `--feedback` chooses: goodput in place of error rates."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from gdmrelay.cli import options
from gdmrelay.sim import storage
from gdmrelay.sim.feedback import GoodputResult, Study, plot_goodput, plots, sweep
from gdmrelay.sim.scenario import Scenario

_OWN = {"transfer_bytes": "--transfer-bytes", "guard_s": "--guard"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("feedback; the others here need the first").add_argument
    add(
        "--feedback",
        action="store_true",
        help="measure the goodput of whole transfers, with the nodes' default receiver, "
        "to a --precision of 0.03",
    )
    add("--transfer-bytes", type=int, metavar="N", help="of each trial (default 200k)")
    add(
        "--guard", type=float, dest="guard_s", metavar="S", help="between slots (default: a USRP's)"
    )


def check_unused(args: argparse.Namespace) -> None:
    for name in options.given(args, tuple(_OWN)):
        raise ValueError(f"{_OWN[name]} concerns whole transfers: add --feedback")
    if args.code == "auto":
        raise ValueError("--code auto chooses from the acknowledgements: add --feedback")


def run(
    args: argparse.Namespace,
    scenario_of: Callable[[argparse.Namespace], Scenario],
    check_outputs: Callable[[argparse.Namespace, GoodputResult], Path | None],
) -> int:
    own = options.given(args, ("code", "frames_per_slot", "seed", "precision", "max_frames", *_OWN))
    args.code = args.frames_per_slot = None
    args.reference, args.reliability = args.reference or "refined", args.reliability or "reported"
    study = Study(scenario_of(args), **own)
    latest = sweep.plan(study, args.snr)
    csv_path = check_outputs(args, latest)
    bar = tqdm(total=len(latest.points), unit="point", leave=False, disable=args.quiet or None)

    def show(result: GoodputResult) -> None:
        nonlocal latest
        latest = result
        bar.update(sum(bool(point.stopped) for point in result.points) - bar.n)

    try:
        with bar:
            result = sweep.simulate_goodput(
                study,
                args.snr,
                workers=args.workers,
                scheduler=args.scheduler,
                path=args.json,
                overwrite=args.overwrite,
                on_progress=show,
            )
    except KeyboardInterrupt:
        print(latest.to_table())
        print("interrupted" + "; the same command resumes" * bool(args.json), file=sys.stderr)
        raise
    if csv_path:
        storage.write_whole(csv_path, result.to_csv())
    for path in args.plot or ():
        plot_goodput(result, path)
    print(plots.describe([result])[0], result.to_table(), sep="\n")
    if any(point.stopped == "budget" for point in result.points):
        print("the budget ended some points early; --max-frames raises it", file=sys.stderr)
    return 0

# SPDX-License-Identifier: GPL-3.0-or-later
"""Step the transmit gain, and plot the error rate of the direct link and of the combination.

It runs every node on this host, or with --node one of them. hardware/README.md has the whole story.
"""

import argparse
import json
import sys
from pathlib import Path

from gdmrelay import requirements
from gdmrelay.cli import node_options
from gdmrelay.cli.curve_options import snr_values
from gdmrelay.node.experiment.logs import log_path, read_run
from gdmrelay.node.experiment.steps import GainSteps
from gdmrelay.node.profile import DESTINATION, Profile, load_profile

_PLOT, _RESULT = "experiment.png", "experiment.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help=f"for each node's log, {_PLOT} and {_RESULT}")
    add(
        "--back-off",
        type=snr_values,
        default="0:20:4",
        metavar="DB",
        help="how far below its tx_gain_db each transmitter goes: a list or a range (0:20:4)",
    )
    add("--rounds", type=int, default=300, metavar="N", help="in each step (default 300)")
    add("--node", type=str.lower, help="run only this one: source, relay1, relay2 … or destination")
    add("--analyse", action="store_true", help="run nothing, and plot the logs in the folder")
    add("--overwrite", action="store_true", help="replace the logs of an earlier run")
    add("--plot", metavar="FILE", help=f"a .png, .pdf or .svg, instead of {_PLOT}")
    node_options.add_node_options(parser)
    node_options.add_best_receiver_options(parser)


def _make_room(args: argparse.Namespace, names: list[str]) -> None:
    args.folder.mkdir(parents=True, exist_ok=True)
    for path in (log_path(args.folder, name) for name in names):
        if path.exists() and path.stat().st_size and not args.overwrite:
            raise ValueError(f"{path} is from an earlier run: give another folder, or --overwrite")


def _without_feedback(profile: Profile) -> Profile:
    if profile.network.feedback:
        raise ValueError("an experiment counts the errors that feedback mends: add --no-feedback")
    return profile


def _run_node(args: argparse.Namespace, steps: GainSteps) -> int:
    from gdmrelay.node.experiment.roles import stepped_role

    profile = _without_feedback(node_options.node_profile(args, args.node))
    if args.node not in profile.nodes:
        raise ValueError(f"--node must be one of {', '.join(profile.nodes)}, not {args.node!r}")
    if args.log is None:
        _make_room(args, [args.node])
        args.log = str(log_path(args.folder, args.node))
    return node_options.run_role(stepped_role(profile, args.node, steps), args)


def _run_all(args: argparse.Namespace, steps: GainSteps) -> int:
    from gdmrelay.node.testbed import describe_ending, run_testbed

    if args.profile is None:
        raise ValueError("give --profile, such as emulated-experiment")
    for flag in ("radio", "stats", "log", "record"):
        if getattr(args, flag):
            raise ValueError(f"--{flag} concerns one node: it needs --node")
    requirements.need_gnuradio()
    overrides = node_options.overrides(args)
    profile = _without_feedback(load_profile(args.profile, overrides))
    _make_room(args, list(profile.nodes))
    air_s = steps.total_rounds * profile.network.round_s()
    print(f"{len(steps.back_off_db)} steps take {air_s:.0f} s on the air", file=sys.stderr)
    back_off = ",".join(map(str, steps.back_off_db))
    program = ["experiment", str(args.folder.resolve()), f"--back-off={back_off}"]
    program += [f"--rounds={steps.rounds}", *["--quiet"] * args.quiet]
    outcome = run_testbed(
        args.profile,
        [],
        [],
        overrides,
        keep=args.folder,
        say=lambda line: print(line, file=sys.stderr, flush=True),
        program=program,
    )
    print("; ".join(describe_ending(outcome)), file=sys.stderr)
    return outcome.status or int(any(outcome.statuses.values()))


def _analyse(folder: Path, plot_path: Path, strategy: str) -> None:
    from gdmrelay.node.experiment import results

    run = read_run(folder, strategy)
    result = results.summarise(run)
    (folder / _RESULT).write_text(json.dumps(result, indent=1) + "\n")
    results.plot(result, plot_path)
    print(*results.table(result), f"Wrote {plot_path} and {folder / _RESULT}.", sep="\n")
    if absent := [f"relay{slot}.jsonl" for slot, log in enumerate(run.relays, 1) if log is None]:
        print(f"To predict the combination, copy {', '.join(absent)} there and use --analyse.")
    if run.strategy is None:
        print(f"To predict the combination, use --analyse with --strategy {run.strategy_name}.")


def run(args: argparse.Namespace) -> int:
    from gdmrelay.sim.plots import check_plot_path

    steps = GainSteps(tuple(args.back_off), args.rounds)
    plot_path = check_plot_path(args.plot) if args.plot else args.folder / _PLOT
    # A destination whose log goes elsewhere leaves the analysis to whoever asked for that.
    analyses = args.node is None or (args.node == DESTINATION and args.log is None)
    status = 0
    if not args.analyse:
        status = _run_node(args, steps) if args.node else _run_all(args, steps)
    if args.analyse or (analyses and status != 2):
        network = load_profile(args.profile, node_options.overrides(args)).network
        _analyse(args.folder, plot_path, str(network.strategy))
    return status

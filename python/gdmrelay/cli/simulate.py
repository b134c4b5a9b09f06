# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulate a relay network's error rates, each with its 95% interval.

After an interruption the same command resumes. The gains and --hops take one value, or a list
with one for each relay.
"""

import argparse
import hashlib
import os
import sys
import time
from contextlib import suppress
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path

from tqdm import tqdm

from gdmrelay.cli import curve_options, options, simulate_feedback, waveform_options
from gdmrelay.cli.parsing import Listed
from gdmrelay.link.codec import CODES
from gdmrelay.phy.fading import KINDS, Fading
from gdmrelay.sim import plots, storage, sweep
from gdmrelay.sim.points import Sampling
from gdmrelay.sim.results import Result
from gdmrelay.sim.scenario import DETECTORS, NOISES, Scenario

_LOG_EVERY_S = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_frame_options(parser)
    add = curve_options.add_network_options(parser)
    add("--hops", type=Listed(int), help="links in a branch, 2 to 16 (default 2)")
    add("--strategy", metavar="NAME", help=options.STRATEGY_HELP)
    add(
        "--code",
        choices=(*CODES, "auto"),
        help="the LDPC code's rate (default none); auto needs --feedback",
    )

    add = parser.add_argument_group("channel").add_argument
    add("--fading", choices=KINDS, dest="kind", help="of every link (default rayleigh)")
    add("--k-factor", type=float, metavar="K", help="of rician fading, linear (default 3)")
    add("--doppler", type=float, help="of doppler fading, over the symbol rate (default 1e-4)")
    add("--carrier-offset", type=float, help="on every link, over the symbol rate (default 0)")
    add("--noise", choices=NOISES, help="whether receivers are told its variance (default known)")
    options.add_receiver_options(parser, detectors=DETECTORS)
    waveform_options.add_arguments(parser)
    simulate_feedback.add_arguments(parser)

    add = parser.add_argument_group("sampling").add_argument
    add(
        "--precision",
        type=float,
        help="relative half-width of the SER's interval, or with a code the PER's (default 0.1)",
    )
    add("--max-frames", type=int, metavar="N", help="budget for each point (default 2e6)")
    add("--seed", type=int, help="the same seed gives the same result (default 1)")
    add(
        "--no-importance",
        dest="importance",
        action="store_false",
        help="draw fades as often as they occur, which is slow for rare errors",
    )
    curve_options.add_worker_options(parser)

    add = parser.add_argument_group("output").add_argument
    add("--json", type=Path, metavar="FILE", help="settings and points, saved as the run goes")
    add("--csv", type=Path, metavar="FILE", help="a row for each point")
    add("--plot", type=Path, metavar="FILE", action="append", help=".png, .pdf or .svg; may repeat")
    add("--overwrite", action="store_true", help="start afresh, and replace other runs' files")
    add("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    if args.feedback:
        return simulate_feedback.run(args, _scenario, _check_outputs)
    simulate_feedback.check_unused(args)
    planned = sweep.plan(_scenario(args), args.snr, **options.given(args, _names(Sampling)))
    csv_path = _check_outputs(args, planned)
    checkpoint = args.json or _own_checkpoint(planned)
    progress = _Progress(planned, args.quiet)
    measure = partial(
        sweep.simulate,
        planned.scenario,
        args.snr,
        workers=args.workers,
        scheduler=args.scheduler,
        overwrite=args.overwrite,
        on_progress=progress.show,
        **asdict(planned.sampling),
    )
    try:
        try:
            result = measure(path=checkpoint)
        except storage.FileInUseError:
            if args.json:
                raise
            checkpoint = None  # the same command is already running, and saves for both
            result = measure()
    except KeyboardInterrupt:
        progress.close()
        print(progress.latest.to_table())
        print("interrupted" + ("; the same command resumes" if checkpoint else ""), file=sys.stderr)
        raise
    finally:
        progress.close()
    if csv_path:
        storage.write_whole(csv_path, result.to_csv())
    for path in args.plot or ():
        plots.plot_results(result, path, rate=result.scenario.main_rate)
    print(plots.describe([result.scenario])[0], result.to_table(), sep="\n")
    if any(point.stopped == "budget" for point in result.points):
        print("the budget ended some points early; --max-frames raises it", file=sys.stderr)
    if checkpoint and not args.json:
        checkpoint.unlink(missing_ok=True)
    return 0


def _names(settings: type) -> tuple[str, ...]:
    return tuple(item.name for item in fields(settings))


def _scenario(args: argparse.Namespace) -> Scenario:
    args.waveform = waveform_options.settings(args)
    if args.doppler_hz is not None:
        if args.doppler is not None:
            raise ValueError("--doppler and --doppler-hz both set the Doppler shift: give only one")
        args.doppler = args.doppler_hz / args.waveform.symbol_rate
    for flag, value, kind in (
        ("--k-factor", args.k_factor, "rician"),
        ("--doppler", args.doppler, "doppler"),
    ):
        if value is not None and args.kind not in (None, kind):
            raise ValueError(f"{flag} belongs to --fading {kind}, not {args.kind}")
        if value is not None:
            args.kind = kind
    fading = Fading(**options.given(args, _names(Fading)))
    own = options.given(args, _names(Scenario))
    return Scenario(options.frame_format(args), fading=fading, **own)


def _check_outputs(args: argparse.Namespace, planned: storage.Planned) -> Path | None:
    """Refuse before any work what could not be written after it. Returns where the CSV goes."""
    csv_path = args.csv and storage.check_writable(args.csv)
    targets = [csv_path, args.json and storage.check_writable(args.json)]
    targets += [plots.check_plot_path(path) for path in args.plot or ()]
    for target in filter(None, targets):
        if targets.count(target) > 1:
            raise ValueError(f"{target} is named for two outputs: give each a file of its own")
    if csv_path and not args.overwrite:
        storage.check_csv_replaceable(csv_path, planned)
    return csv_path


def _own_checkpoint(planned: Result) -> Path | None:
    """Where a run without --json keeps its progress until it ends."""
    name = hashlib.sha256(planned.to_json().encode()).hexdigest()[:16]
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gr-gdmrelay"
        folder.mkdir(parents=True, exist_ok=True)
        return storage.check_writable(folder / f"simulate-{name}.json")
    print("no cache folder can be written, so only --json would save progress", file=sys.stderr)
    return None


class _Progress:
    """A bar on a terminal, and an occasional line in a log."""

    def __init__(self, planned: Result, quiet: bool) -> None:
        self.latest, self._quiet = planned, quiet
        self._bar: tqdm | None = None
        self._shown_at = time.monotonic()

    def show(self, result: Result) -> None:
        self.latest = result
        if self._quiet:
            return
        frames = sum(point.frames for point in result.points)
        if self._bar is None:
            if frames:
                print(f"resuming after {frames} frames", file=sys.stderr)
            layout = "{percentage:3.0f}% {bar} {elapsed} {desc}"
            self._bar = tqdm(total=len(result.points), bar_format=layout, leave=False, disable=None)
        if time.monotonic() < self._shown_at + (_LOG_EVERY_S if self._bar.disable else 0.1):
            return
        self._shown_at = time.monotonic()
        done = sum(bool(point.stopped) for point in result.points)
        status = f"{done} of {len(result.points)} points done, {frames} frames"
        if self._bar.disable:
            print(status, file=sys.stderr)
        else:
            self._bar.n = _points_done(result)
            self._bar.set_description_str(status)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _points_done(result: Result) -> float:
    """Counts fractions of a point too: an interval narrows with the root of the frames."""
    goal, rate = result.sampling, result.scenario.main_rate
    return sum(
        min(
            1,
            max(
                point.frames / goal.max_frames,
                (goal.precision / (point.estimate(rate).precision or 99)) ** 2,
            ),
        )
        for point in result.points
    )

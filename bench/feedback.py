# SPDX-License-Identifier: GPL-3.0-or-later
"""Goodput with feedback on the channel emulator, beside every fixed choice. It takes half an hour.

It draws build/goodput.png. A baseline without feedback has bursts as long as ours, and every
packet that arrives counts for it, although its file would have holes.
"""

import dataclasses
import math
import random
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bench.feedback_rig import Rig, profile_text, wait_until
from bench.harness import Row
from gdmrelay.link.burst import CODES
from gdmrelay.link.schedule import Network
from gdmrelay.link.transfer.pattern import PatternSender
from gdmrelay.sim import Scenario, Study, plots, simulate, simulate_goodput
from gdmrelay.sim.feedback.plots import goodput_axes

FIGURE = Path(__file__).parents[1] / "build" / "goodput.png"
_FRAMES = Network(feedback=True).slot_frames
_SNRS_DB = (5, 10, 15, 20, 25, 30)


class Choice(NamedTuple):
    relays: int
    feedback: bool
    code: str


class Run(NamedTuple):
    goodput_bps: float
    peak_mb: float


_AUTO = Choice(2, True, "auto")
_FAMILIES = {
    "feedback, two relays on call, code auto": [_AUTO],
    "feedback, no relay, best code": [Choice(0, True, code) for code in CODES],
    "no feedback, no relay, best code": [Choice(0, False, code) for code in CODES],
    "no feedback, two relays always, best code": [Choice(2, False, code) for code in CODES],
}


def emulate(
    choice: Choice,
    direct_db: float | None,
    relay_db: float,
    size: int,
    fading: str = "rayleigh",
    kill_relay: bool = False,
    frames: int = _FRAMES,
) -> Run:
    """A file of `size` bytes, which has to arrive intact; or about as much of the test pattern."""
    network: dict[str, Any] = choice._asdict() | {"frames_per_slot": frames}
    profile = profile_text(direct_db=direct_db, relay_db=relay_db, fading=fading, **network)
    with tempfile.TemporaryDirectory() as name, Rig(Path(name), profile) as rig:
        sent, copy = rig.folder / "sent", rig.folder / "copy"
        sent.write_bytes(random.Random(1).randbytes(size))
        pattern = ["--pattern", f"--rounds={math.ceil(size / 100 / frames)}"]
        rig.start_listeners(*(["--output=copy"] if choice.feedback else pattern))
        rig.start("source", *(["--input=sent"] if choice.feedback else pattern))
        if kill_relay:
            wait_until(lambda: copy.stat().st_size > size / 2 or rig.nodes["source"].poll())
            rig.nodes["relay1"].kill()
        statuses = rig.wait("source"), rig.wait("destination")
        if any(statuses) or (choice.feedback and copy.read_bytes() != sent.read_bytes()):
            raise OSError(f"{choice} has failed: {rig.text('source')}{rig.text('destination')}")
        return Run(rig.stats("destination")["goodput_bps"], max(rig.peaks_mb.values()))


def simulated_bps(choice: Choice, snr_db: float, size: int, precision: float) -> float:
    scenario = Scenario(relays=choice.relays, reference="refined", reliability="reported")
    if choice.feedback:
        study = Study(scenario, choice.code, transfer_bytes=size, precision=precision)
        return simulate_goodput(study, [snr_db]).points[0].goodput_bps
    scenario = dataclasses.replace(scenario, code=choice.code)
    point = simulate(scenario, [snr_db], workers=1, max_frames=4000, importance=False).points[0]
    network = Network(relays=choice.relays, code=choice.code, frames_per_slot=_FRAMES)
    packets = _FRAMES // network.frames_per_packet * (1 - (point.per or 0))
    return 8 * PatternSender(network.packet_format).chunk_len * packets / network.round_s()


def _best(
    choices: list[Choice], snr_db: float, size: int, precision: float
) -> tuple[Choice, float]:
    """Short transfers pick two codes, and longer ones decide between them."""
    if len(choices) > 2:
        choices = sorted(choices, key=lambda each: simulated_bps(each, snr_db, size // 12, 1))[-2:]
    goodputs = {choice: simulated_bps(choice, snr_db, size, precision) for choice in choices}
    return max(goodputs.items(), key=lambda item: item[1])


def _kbit(goodput_bps: float) -> str:
    return f"{goodput_bps / 1e3:.1f} kbit/s"


def _clean_links(size: int) -> Row:
    ours = emulate(Choice(2, True, "none"), 30, 30, size, "awgn").goodput_bps
    lone, usual = (
        emulate(Choice(0, False, "none"), 30, 30, size // 4, "awgn", frames=frames).goodput_bps
        for frames in (_FRAMES, Network().slot_frames)
    )
    detail = f"{_kbit(ours)} against {_kbit(lone)}; with its default bursts {_kbit(usual)}"
    return Row(
        "two relays on call at 30 dB, of a lone link", 100 * ours / lone, "%", 80, None, detail
    )


def _weak_direct_link(size: int) -> Row:
    ours = emulate(_AUTO, 0, 15, size).goodput_bps
    code, _ = _best(_FAMILIES["feedback, no relay, best code"], 0, size // 6, 1)
    lone = emulate(code, 0, 0, size // 2).goodput_bps
    detail = f"{_kbit(ours)} against {_kbit(lone)} with code {code.code}"
    return Row(
        "direct link at 0 dB, relays at 15, over a lone link", ours / lone, "times", 2, None, detail
    )


def _killed_relay(size: int) -> Iterator[Row]:
    short, long = (emulate(_AUTO, 10, 10, each, kill_relay=True) for each in (size // 10, size))
    yield Row(
        "arrives intact at 10 dB, a relay killed half-way",
        size / 1e6,
        "MB",
        detail=_kbit(long.goodput_bps),
    )
    yield Row("memory of the largest node in that run", long.peak_mb, "MB", at_most=300)
    growth = long.peak_mb - short.peak_mb
    yield Row("its growth over a run a tenth as long", growth, "MB", at_most=10)


def internet(size: int, pings: int) -> Iterator[Row]:
    file_bps = emulate(_AUTO, None, 15, size).goodput_bps
    profile = profile_text(2, None, 15, air="speed = 1", feedback=True, code="auto")
    with tempfile.TemporaryDirectory() as name, Rig(Path(name), profile) as rig:
        rig.start_ip()
        rig.set_addresses()
        times_ms = [1e3 * time_s for time_s in rig.ping("source", pings)]
        tcp_bps = rig.tcp_bps("source", size)
    detail = f"{len(times_ms)} of {pings} answered, {min(times_ms):.0f} to {max(times_ms):.0f} ms"
    yield Row("median ping with no direct link", statistics.median(times_ms), "ms", detail=detail)
    detail = f"{_kbit(tcp_bps)} against {_kbit(file_bps)}"
    yield Row("TCP goodput, of a file's", 100 * tcp_bps / file_bps, "%", 70, None, detail)


def _curves(size: int, precision: float) -> Iterator[Row]:
    curves: dict[str, list[tuple[float, float]]] = {name: [] for name in _FAMILIES}
    for snr_db in _SNRS_DB:
        # About 125 bursts in each run. The seed gives a link the same fades in all of them.
        here, codes = size * min(snr_db + 5, 25) // 25, {}
        for name, choices in _FAMILIES.items():
            choice, expected = _best(choices, snr_db, here, precision)
            bulk = here if choice.feedback else size // (1 + choice.relays)
            curves[name].append((expected, emulate(choice, snr_db, snr_db, bulk).goodput_bps))
            codes[name] = choice.code
        ours, *fixed = curves
        best = max(fixed, key=lambda name: curves[name][-1][1])
        (expected, got), most = curves[ours][-1], curves[best][-1][1]
        detail = f"{_kbit(got)} (simulated {_kbit(expected)}) against {_kbit(most)}"
        detail += f": {best} {codes[best]}"
        yield Row(
            f"auto at {snr_db} dB, of the best fixed choice",
            100 * got / most,
            "%",
            85,
            None,
            detail,
        )
    _draw(curves)


def _draw(curves: dict[str, list[tuple[float, float]]]) -> None:
    figure = plots.new_figure(9, 4.2)
    panels = figure.subplots(1, 2, sharey=True)
    for side, (axes, title) in enumerate(
        zip(panels, ("simulate", "channel emulator"), strict=True)
    ):
        goodput_axes(axes).set(title=title, xlabel="mean SNR of every link, Es/N0 (dB)")
        for (name, points), colour, marker in zip(
            curves.items(), plots.COLOURS, plots.MARKERS, strict=False
        ):
            kbits = [point[side] / 1e3 for point in points]
            axes.plot(_SNRS_DB, kbits, color=colour, marker=marker, ms=4, label=name)
        axes.label_outer()
    panels[0].set_ylim(bottom=0)
    panels[0].legend(fontsize="small", loc="lower right")
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE)


def rows(quick: bool) -> Iterator[Row]:
    size = 60_000 if quick else 600_000
    yield _clean_links(size)
    yield _weak_direct_link(size)
    yield from _killed_relay(size * 5 // 3)
    yield from internet(size // 2, 5 if quick else 20)
    yield from _curves(size, 0.2 if quick else 0.1)

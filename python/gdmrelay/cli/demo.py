# SPDX-License-Identifier: GPL-3.0-or-later
"""Send a file through decode-and-forward relays over simulated fading, to four receivers.

The receiver's options set the last one. The others are the direct link, naive combining and the
paper's NMLD. Losing packets is the point here, so it does not change the exit status.
"""

import argparse
import contextlib
import io
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import IO

import numpy as np
from matplotlib.image import imsave
from tqdm import tqdm

from gdmrelay.blocks.graph import run_graph
from gdmrelay.blocks.links import MAX_SNR_DB
from gdmrelay.cli import options
from gdmrelay.demo import pictures
from gdmrelay.demo.network import Arrivals, Settings, build
from gdmrelay.link.codec import CODES
from gdmrelay.link.packets import PacketFormat
from gdmrelay.phy import checks
from gdmrelay.phy.frame import MAX_RELAYS

MAX_FILE_BYTES = 1 << 30
FIGURE = "comparison.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE", help="up to 1 GiB (default: a picture)")
    add(
        "--output-dir",
        type=Path,
        default=Path("demo-output"),
        metavar="DIR",
        help="for what arrives, and the figure (default demo-output)",
    )
    add("--relays", type=int, metavar="N", help=f"0 to {MAX_RELAYS} (default {Settings.relays})")
    add(
        "--snr",
        dest="snr_db",
        type=float,
        metavar="DB",
        help=f"the direct link's mean Es/N0 (default {Settings.snr_db:g})",
    )
    add("--relay-gain-db", type=float, metavar="DB", help="added on the relays' links (default 0)")
    add("--seed", type=int, help=f"of the fades and the noise (default {Settings.seed})")
    add("--code", choices=CODES, metavar="RATE", help=options.CODE_HELP)
    options.add_frame_options(parser)
    options.add_receiver_options(
        parser, reference=Settings.reference, reliability=Settings.reliability
    )
    for flag, text in (
        ("--estimate-noise", "the last receiver and its relays are not told the noise variance"),
        ("--require-crc", "its relays forward only packets that pass their CRC"),
        ("--try-branches", "it tries each link alone when a packet fails its CRC"),
    ):
        add(flag, action="store_true", help=text)


def _settings(args: argparse.Namespace) -> Settings:
    names = tuple(field.name for field in fields(Settings))
    settings = Settings(options.frame_format(args), **options.given(args, names))
    checks.integer("--relays", settings.relays, 0, MAX_RELAYS)
    checks.real("--snr", settings.snr_db, -MAX_SNR_DB / 2, MAX_SNR_DB / 2)
    checks.real("--relay-gain-db", settings.relay_gain_db, -MAX_SNR_DB / 2, MAX_SNR_DB / 2)
    return settings


def _open(path: Path | None) -> tuple[IO[bytes], int]:
    if path is None:
        picture = pictures.draw_picture().tobytes()
        return io.BytesIO(picture), len(picture)
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError(f"{path} is a folder, pipe or device: name a regular file")
    if size > MAX_FILE_BYTES:
        raise ValueError(f"{path} has {size} bytes, and the demo takes {MAX_FILE_BYTES} at most")
    return path.open("rb"), size


def _pieces(file: IO[bytes], size: int, piece_len: int) -> Iterator[bytes]:
    with tqdm(total=size, unit="B", unit_scale=True, disable=None, delay=2, leave=False) as bar:
        for start in range(0, size, piece_len):
            wanted = min(piece_len, size - start)
            if len(piece := file.read(wanted)) < wanted:
                raise ValueError(f"{file.name} became shorter while it was being sent")
            bar.update(wanted)
            yield piece


def _print_table(receivers: list[Arrivals], coded: bool) -> None:
    rows = [("receiver", "symbol errors", "error rate", "packets delivered")]
    for arrivals in receivers:
        errors = arrivals.errors
        rate = f"{errors.ser:.1e}" if errors.symbol_errors else "-"
        delivered = f"{arrivals.delivered} of {arrivals.packets}"
        rows.append((arrivals.title, str(errors.symbol_errors), rate, delivered))
    width = max(len(row[0]) for row in rows)
    print("", *(f"  {a:<{width}} {b:>14} {c:>11} {d:>20}" for a, b, c, d in rows), "", sep="\n")
    if coded:
        print("Symbol errors are counted after decoding, so only lost packets have any.")


def _as_picture(arrivals: Arrivals) -> np.ndarray:
    assert isinstance(arrivals.file, io.BytesIO)
    return np.frombuffer(arrivals.file.getvalue(), np.uint8).reshape(pictures.SHAPE)


def run(args: argparse.Namespace) -> int:
    settings, folder = _settings(args), args.output_dir
    ending = args.file.suffix if args.file else ".png"
    paths = {name: folder / (name + ending) for name in settings.titles()}
    network = (
        f"{settings.relays} relay{'s' * (settings.relays != 1)}, {settings.fmt.order}-PSK,"
        f" Rayleigh fading at {settings.snr_db:g} dB"
    ) + (f" (relays {settings.relay_gain_db:+g} dB)" if settings.relay_gain_db else "")
    network += f", code rate {settings.code}" * (settings.code != "none")
    with contextlib.ExitStack() as files:
        source, size = _open(args.file)
        files.enter_context(source)
        for path in (*paths.values(), folder / FIGURE):
            if args.file and path.exists() and path.samefile(args.file):
                raise ValueError(f"{path} would be overwritten: choose another --output-dir")
        payloads = _pieces(source, size, PacketFormat(settings.fmt, settings.code).payload_len)
        top, arrivals = build(settings, payloads, size)
        folder.mkdir(parents=True, exist_ok=True)
        for name, path in paths.items():
            file = files.enter_context(path.open("wb")) if args.file else io.BytesIO(bytes(size))
            file.truncate(size)
            arrivals[name].file = file
        try:
            print(f"Sending {'the file' if args.file else 'a picture'} ({size} bytes): {network}")
            run_graph(top)
        except BaseException:
            if args.file:  # or the part never sent would pass for lost packets
                for path in paths.values():
                    path.unlink(missing_ok=True)
            raise
    receivers = list(arrivals.values())
    _print_table(receivers, settings.code != "none")
    shown = list(map(pictures.loss_map if args.file else _as_picture, receivers))
    if not args.file:
        for path, picture in zip(paths.values(), shown, strict=True):
            imsave(path, picture)
    key = "the file row by row, lost packets in red" if args.file else "lost packets in black"
    pictures.save_comparison(folder / FIGURE, f"{network}; {key}", receivers, shown)
    print(f"What arrived, with zeros for lost packets: {', '.join(map(str, paths.values()))}")
    print(f"Figure: {folder / FIGURE}")
    return 0

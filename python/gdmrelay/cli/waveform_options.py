# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags of `simulate --waveform`."""

import argparse
from dataclasses import fields

from gdmrelay.cli import options
from gdmrelay.phy import delay_profile, units
from gdmrelay.sim.waveform import Waveform

_NAMES = tuple(item.name for item in fields(Waveform))


def _tone(text: str) -> tuple[float, float]:
    offset, _, power = text.partition(":")
    try:
        return units.real("offset_hz", offset), units.real("power_db", power or "0")
    except ValueError:
        raise argparse.ArgumentTypeError(f"write HZ:DB, such as 30k:10, not {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("waveform level; the others here need the first").add_argument
    add("--waveform", action="store_true", help="send real bursts through the real burst receiver")
    add("--sample-rate", type=float, metavar="HZ", help="samples a second (default 1M)")
    add("--samples-per-symbol", type=int, metavar="N", help="2 to 32 (default 4)")
    add("--frames-per-slot", type=int, metavar="N", help="frames in a burst (default: one packet)")
    add(
        "--max-offset",
        type=float,
        metavar="X",
        help="carrier offsets, in symbol rates (default ±0.1)",
    )
    add("--ppm", type=float, help="each sample clock's largest error (default 40)")
    add("--delay-profile", metavar="NAME", help=delay_profile.FORMS)
    add("--doppler-hz", type=float, metavar="HZ", help="the largest Doppler shift")
    add(
        "--tone",
        type=_tone,
        action="append",
        dest="tones",
        metavar="HZ:DB",
        help="an interferer's offset, and its power over the signal; may repeat",
    )
    add("--phase-noise-deg", type=float, metavar="X", help="RMS, of every oscillator")
    add("--iq-gain-db", type=float, metavar="DB", help="every radio's IQ gain imbalance")
    add("--iq-phase-deg", type=float, metavar="X", help="every radio's IQ phase imbalance")
    add(
        "--compression-db",
        type=float,
        metavar="DB",
        help="the amplifiers' 1 dB point, in dB full scale",
    )
    options.add_burst_receiver_options(add)


def settings(args: argparse.Namespace) -> Waveform | bool:
    if args.waveform:
        if args.noise == "known":
            raise ValueError(
                "--noise known cannot go with --waveform: the burst receiver estimates it"
            )
        return Waveform(**options.given(args, _NAMES))
    for name in options.given(args, (*_NAMES, "doppler_hz")):
        flag = "tone" if name == "tones" else name.replace("_", "-")
        raise ValueError(f"--{flag} concerns real bursts: add --waveform")
    return False

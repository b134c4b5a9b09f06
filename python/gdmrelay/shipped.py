# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the blocks, flowgraphs and profiles that come with the module, in any kind of install."""

import os
from pathlib import Path
from typing import NamedTuple

_EXAMPLES = "share/gnuradio/examples/gdmrelay"


class Folders(NamedTuple):
    blocks: Path
    flowgraphs: Path
    profiles: Path


# In a checkout, and under an install's prefix.
_LAYOUTS = (
    ("grc", "apps", "hardware"),
    ("share/gnuradio/grc/blocks", _EXAMPLES, f"{_EXAMPLES}/hardware"),
)


def folders() -> Folders:
    listed = map(Path, os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep))
    for root in [*Path(__file__).resolve().parents, *(r for f in listed for r in f.parents)]:
        for layout in _LAYOUTS:
            found = Folders(*(root / name for name in layout))
            if (found.blocks / "gdmrelay_combiner.block.yml").is_file():
                return found
    raise ValueError("the block definitions are missing: install gr-gdmrelay again")


def profile(path: str | os.PathLike[str]) -> str:
    """`path` if there is such a file, or else the shipped profile of that name."""
    path = os.fspath(path)
    name = path.lower().removeprefix("hardware/").removesuffix(".toml")
    if "/" in name or (os.path.exists(path) and not os.path.isdir(path)):
        return path
    known = {each.stem: each for each in folders().profiles.glob("*.toml")}
    if name not in known:
        raise ValueError(
            f"{path}: no such file, and the shipped profiles are {', '.join(sorted(known))}"
        )
    return str(known[name])

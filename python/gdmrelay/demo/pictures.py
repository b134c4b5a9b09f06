# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture that the demo sends by default, and the figure of what arrived."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from gdmrelay.demo.network import Arrivals

SHAPE = (320, 480, 3)
_DELIVERED, _LOST, _UNUSED = "#cfe6f5", "#a50f15", "white"


def draw_picture() -> np.ndarray:
    """The waves of three transmitters, uint8 SHAPE. It is light, so that lost packets show."""
    y, x = np.indices(SHAPE[:2])
    distances = [np.hypot(x - at_x, y - at_y) for at_x, at_y in ((90, 160), (300, 70), (330, 260))]
    field = np.sum([np.cos(d / 5) / np.sqrt(1 + d / 25) for d in distances], axis=0)
    colours = colormaps["RdYlBu"](0.5 + 0.4 * np.tanh(field))[..., :3]
    return (255 * colours).astype(np.uint8)


def loss_map(arrivals: Arrivals) -> np.ndarray:
    """The file as rows of cells in the pictures' proportions, coloured by the share lost."""
    shares = arrivals.lost_shares()
    columns = max(math.ceil(math.sqrt(len(shares) * SHAPE[1] / SHAPE[0])), 1)
    cells = np.full((max(math.ceil(len(shares) / columns), 1), columns), np.nan)
    cells.flat[: len(shares)] = shares
    scale = LinearSegmentedColormap.from_list("lost", [_DELIVERED, _LOST])
    return scale.with_extremes(bad=_UNUSED)(cells)


def save_comparison(
    path: Path, heading: str, receivers: Sequence[Arrivals], pictures: Sequence[np.ndarray]
) -> None:
    figure = Figure(figsize=(10, 8), dpi=100, layout="constrained")
    figure.suptitle(heading)
    panels = np.ravel(figure.subplots(2, 2))
    for axes, arrivals, picture in zip(panels, receivers, pictures, strict=True):
        axes.imshow(picture, interpolation="nearest")
        axes.set(xticks=[], yticks=[])
        axes.set_title(textwrap.fill(arrivals.title, 44), fontweight="bold")
        axes.set_xlabel(
            f"{arrivals.packets - arrivals.delivered} of {arrivals.packets} packets lost"
        )
    figure.savefig(path)

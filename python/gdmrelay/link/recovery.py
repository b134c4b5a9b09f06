# SPDX-License-Identifier: GPL-3.0-or-later
"""What a relay and a destination can do with a packet's CRC.

Frames hold whole packets back to back, from the first frame on.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gdmrelay.link.packets import PacketFormat
from gdmrelay.phy.modem import Forwarded
from gdmrelay.phy.reports import encode_report


def withhold_damaged(packets: PacketFormat, forwarded: Forwarded) -> int:
    """Silence, in place, the frames of each packet that fails its CRC. Returns how many.

    The CRC settles what a report can only estimate, so it replaces the reports too.
    """
    intact = packets.intact(forwarded.symbols)
    forwarded.frames[~intact] = 0
    forwarded.reports[:] = encode_report(np.where(intact, 0.0, 1.0))
    return int(np.count_nonzero(~intact))


def try_branches(
    packets: PacketFormat,
    symbols: np.ndarray,
    branches: Sequence[Callable[[np.ndarray], np.ndarray]],
) -> int:
    """Replace, in place, each packet that fails its CRC by a branch's copy that passes.

    A branch takes frame indices and gives its own symbols for them. Returns the packets rescued.
    """
    damaged = np.flatnonzero(~packets.intact(symbols))
    rescued_frames = 0
    for decide in branches:
        if not len(damaged):
            break
        alone = decide(damaged)
        intact = packets.intact(alone)
        symbols[damaged[intact]] = alone[intact]
        rescued_frames += int(np.count_nonzero(intact))
        damaged = damaged[~intact]
    return rescued_frames // packets.frames_per_packet

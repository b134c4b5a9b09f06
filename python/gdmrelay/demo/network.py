# SPDX-License-Identifier: GPL-3.0-or-later
"""The demo's flowgraph."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from gnuradio import gr

from gdmrelay.blocks.channel import relay_channel
from gdmrelay.blocks.combining import combiner
from gdmrelay.blocks.errors import ErrorCounts, error_counter
from gdmrelay.blocks.modem import demodulator, modulator
from gdmrelay.blocks.packets import packet_deframer, packet_framer
from gdmrelay.link.packets import Message, PacketFormat
from gdmrelay.phy.frame import FrameFormat

#: A file's losses are kept for at most this many equal parts of it.
MAP_CELLS = 2400


@dataclass(frozen=True)
class Settings:
    """The network, and the options of the last receiver. The others are the paper's."""

    fmt: FrameFormat
    relays: int = 2
    snr_db: float = 20.0
    relay_gain_db: float = 0.0
    seed: int = 1
    detector: str = "nmld"
    reference: str = "refined"
    reliability: str = "reported"
    estimate_noise: bool = False
    require_crc: bool = False
    try_branches: bool = False
    code: str = "none"

    def titles(self) -> dict[str, str]:
        """Each receiver's name, which its file gets, and its title."""
        extras = {
            "estimated noise": self.estimate_noise,
            "CRC at relays": self.require_crc,
            "each branch tried": self.try_branches,
        }
        options = [self.reference, self.reliability, *(name for name, on in extras.items() if on)]
        return {
            "direct": "direct link alone",
            "naive": "naive combining (MRC)",
            "nmld": "NMLD",
            "enhanced": f"{self.detector.upper()}, {' + '.join(options)}",
        }


class Arrivals:
    """What one receiver got of a file of `size` bytes. Each packet is written at its own place."""

    def __init__(self, title: str, layout: PacketFormat, size: int) -> None:
        self.title = title
        self.file: IO[bytes] | None = None
        self._layout = layout
        self.packets = -(-size // self._layout.payload_len)
        self._arrived = np.zeros(min(self.packets, MAP_CELLS), np.int64)
        self.counter = error_counter(layout.fmt)
        self.deframer = packet_deframer(layout.fmt, self._store, code=layout.code, warn=False)

    def _store(self, message: Message) -> None:
        if self.file:
            self.file.seek(message.seq * self._layout.payload_len)
            self.file.write(message.payload)
        self._arrived[message.seq * len(self._arrived) // self.packets] += 1

    @property
    def errors(self) -> ErrorCounts:
        return self.counter.counts

    @property
    def delivered(self) -> int:
        return self.deframer.counts.packets_ok

    def lost_shares(self) -> np.ndarray:
        """The share of packets lost in each part of the file."""
        cells = len(self._arrived)
        edges = -(-np.arange(cells + 1) * self.packets // max(cells, 1))
        return 1 - self._arrived / np.diff(edges)


def build(
    settings: Settings, payloads: Iterable[bytes], size: int
) -> tuple[gr.top_block, dict[str, Arrivals]]:
    fmt, relays, code = settings.fmt, settings.relays, settings.code
    relay_snr_db = settings.snr_db + settings.relay_gain_db
    links = (fmt, relays, settings.snr_db, relay_snr_db, settings.seed)
    noise_var = None if settings.estimate_noise else 1.0
    # The same seed gives both networks the same fades and noise. Only their relays differ.
    paper = relay_channel(*links, code=code)
    enhanced = relay_channel(
        *links,
        reference=settings.reference,
        noise_var=noise_var,
        report=settings.reliability == "reported",
        require_crc=settings.require_crc,
        code=code,
    )
    prior: dict[str, Any] = (
        {"relay_ser": 0.0} if settings.require_crc else {"relay_snr_db": relay_snr_db}
    )
    receivers = {
        "direct": (paper, demodulator(fmt) if code == "none" else combiner(fmt, 0, code=code)),
        "naive": (paper, combiner(fmt, relays, detector="mrc", code=code)),
        "nmld": (paper, combiner(fmt, relays, relay_snr_db=relay_snr_db, code=code)),
        "enhanced": (
            enhanced,
            combiner(
                fmt,
                relays,
                noise_var=noise_var,
                detector=settings.detector,
                reference=settings.reference,
                reliability=settings.reliability,
                try_branches=settings.try_branches,
                code=code,
                **prior,
            ),
        ),
    }
    top, framer, source = gr.top_block(), packet_framer(fmt, payloads, code=code), modulator(fmt)
    top.connect(framer, source, paper)
    top.connect(source, enhanced)
    layout = PacketFormat(fmt, code)
    arrivals = {name: Arrivals(title, layout, size) for name, title in settings.titles().items()}
    for name, (channel, receiver) in receivers.items():
        for port in range(1 if name == "direct" else relays + 1):
            top.connect((channel, port), (receiver, port))
        top.connect(framer, arrivals[name].counter)
        top.connect(receiver, (arrivals[name].counter, 1))
        top.connect(receiver, arrivals[name].deframer)
    return top, arrivals

# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that write a stream of samples into a recording."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import HierBlock, Items, SyncBlock
from gdmrelay.phy.resample import Samples
from gdmrelay.radio.recording.location import Location
from gdmrelay.radio.recording.writer import RecordingWriter
from gdmrelay.radio.settings import RadioSettings
from gdmrelay.radio.streams import burst_sink


class burst_writer(burst_sink):
    """A burst sink whose recording is whole when the flowgraph stops."""

    def __init__(
        self, writer: RecordingWriter, send: Callable[[Samples, float | None], None]
    ) -> None:
        super().__init__(send)
        self._writer = writer

    def on_start(self) -> None:
        super().on_start()
        self._writer.start()

    def on_stop(self) -> None:
        self._writer.save()


class _stream_writer(SyncBlock):
    def __init__(self, writer: RecordingWriter) -> None:
        super().__init__("recorder", in_sig=[np.complex64])
        self._writer = writer

    def on_start(self) -> None:
        self._writer.start()

    def on_stop(self) -> None:
        self._writer.save()

    def work(self, inputs: Items, _: Items) -> int:
        samples, done = inputs[0], 0
        for index, time in tags.read(self, 0, len(samples), tags.RX_TIME):
            if index > done:
                self._writer.append(samples[done:index])
            self._writer.jump_to(tags.time_from_pmt(time))
            done = index
        self._writer.append(samples[done:])
        return len(samples)


class recorder(HierBlock):
    """Records complex samples; the file is whole whenever the flowgraph has stopped.

    Args:
        path: as after `file:`; its ending chooses raw samples, SigMF or a SigMF archive.
        settings: gives the sample rate and the frequency.
        transmitted: the input is bursts on their way to a radio. Each is placed at its `tx_time`
            and annotated. Otherwise it is a receiver's stream, whose `rx_time` tags are kept.
    """

    def __init__(
        self, path: str | os.PathLike[str], settings: RadioSettings, *, transmitted: bool = False
    ) -> None:
        super().__init__("recorder", in_sig=[np.complex64])
        writer = self._writer = RecordingWriter(Location.parse(path), settings)

        def send(samples: Samples, time_s: float | None) -> None:
            writer.add_burst(samples, time_s)

        self.connect(self, burst_writer(writer, send) if transmitted else _stream_writer(writer))

    def annotate(self, time_s: float, duration_s: float, label: str, comment: str = "") -> None:
        """Mark a span, by the radio's clock, in the SigMF metadata. Any thread may call this."""
        self._writer.annotate(time_s, duration_s, label, comment)

    def close(self) -> None:
        """Finish the recording, with the annotations made since the flowgraph stopped."""
        self._writer.close()

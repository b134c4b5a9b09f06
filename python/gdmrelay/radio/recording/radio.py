# SPDX-License-Identifier: GPL-3.0-or-later
"""`file:PATH`: a radio that receives from a recording, or transmits into one."""

from __future__ import annotations

from gdmrelay.phy.resample import Samples
from gdmrelay.radio.base import Radio, Traits
from gdmrelay.radio.recording.location import Location
from gdmrelay.radio.recording.recorder import burst_writer
from gdmrelay.radio.recording.replay import PipeReplay, Replay
from gdmrelay.radio.recording.writer import RecordingWriter
from gdmrelay.radio.settings import RadioSettings
from gdmrelay.radio.streams import sample_source


class FileRadio(Radio):
    """A written file starts at time 0, so the files of several nodes add up to what is on air."""

    def __init__(
        self, address: str, settings: RadioSettings, *, receive: bool, transmit: bool
    ) -> None:
        super().__init__(address, settings, receive=receive, transmit=transmit)
        location = Location.parse(address)
        if receive and transmit:
            raise ValueError(
                f"{location.path}: a file is read or written, not both; a relay reads its"
                " --radio file:IN and writes its --tx-radio file:OUT"
            )
        self._file: Replay | PipeReplay | RecordingWriter
        if transmit:
            self._file = self._writer = RecordingWriter(location, settings)
            self._writer.jump_to(0.0)
            self.sink = burst_writer(self._writer, self._send)
            return
        feed = PipeReplay if location.is_pipe else Replay
        self._file = feed(location, settings, self.events)
        self.source = sample_source(self._file, settings.sample_rate)

    @classmethod
    def traits_for(cls, address: str, settings: RadioSettings) -> Traits:
        return Traits(live=False)

    def now_s(self) -> float:
        return self.busy_until_s if isinstance(self._file, RecordingWriter) else self._file.now_s

    def _send(self, samples: Samples, time_s: float | None) -> None:
        time_s = self._book(len(samples), time_s)
        if not self.closed and (late_s := self._writer.add_burst(samples, time_s)):
            self.events.late(late_s)

    def _release(self) -> None:
        self._file.close()

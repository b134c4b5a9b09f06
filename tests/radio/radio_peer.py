# SPDX-License-Identifier: GPL-3.0-or-later
"""A process that works a radio through a real flowgraph, with bursts that are easy to time.

Its one argument is a JSON object (see `Job`). It prints what it met as one line of JSON.
"""

import dataclasses
import json
import signal
import sys
import threading

import numpy as np
import pmt
from gnuradio import blocks, gr

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import BasicBlock
from gdmrelay.radio import RadioSettings, open_radio

AMPLITUDE = 0.5
TONE = 0.05  # cycles a sample


@dataclasses.dataclass
class Job:
    spec: str
    settings: dict
    tx_radio: str | None = None
    send: int = 0  # so many bursts, one every `period_s`
    period_s: float = 0.05
    length: int = 4000
    gains_db: tuple = ()  # one for each of them
    listen: bool = False  # until stdin closes
    answer_s: float | None = None  # send a burst this long after the start of each one heard
    threshold: float = 0.05


def tone(length):
    return (AMPLITUDE * np.exp(2j * np.pi * TONE * np.arange(length))).astype(np.complex64)


class Finder:
    """Finds tone bursts in a stream: `found` holds each one's time, length, level and tone."""

    def __init__(self, rate, threshold):
        self.rate, self.threshold, self.found = rate, threshold, []
        self.jump_to(0.0)

    def jump_to(self, time_s):
        self.time_s, self._parts = time_s, []

    def feed(self, samples):
        loud = np.abs(samples) > self.threshold
        edges = np.flatnonzero(np.diff(loud)) + 1
        for first, last in zip([0, *edges], [*edges, len(samples)], strict=True):
            if loud[first]:
                if not self._parts:
                    self._start_s = self.time_s + first / self.rate
                self._parts.append(samples[first:last].copy())
            elif self._parts:
                self._note(np.concatenate(self._parts))
                self._parts = []
        self.time_s += len(samples) / self.rate

    def _note(self, burst):
        if len(burst) > 100:
            inner = burst[20:-20].astype(complex)
            turn = np.angle(np.sum(inner[:-1].conj() * inner[1:])) / (2 * np.pi)
            level = np.sqrt(np.mean(np.abs(inner) ** 2))
            self.found.append(
                {"time_s": self._start_s, "length": len(burst), "level": level, "tone": turn}
            )


class answerer(BasicBlock):
    def __init__(self, job, rate):
        super().__init__("answerer", [np.complex64], [np.complex64], buffer_items=4 * job.length)
        self.job, self.finder, self.answered = job, Finder(rate, job.threshold), 0

    def general_work(self, inputs, outputs):
        job, known = self.job, len(self.finder.found)
        samples = inputs[0][:16384]  # too few to hold two calls
        for index, value in tags.read(self, 0, len(samples), tags.RX_TIME):
            if index:
                samples = samples[:index]
                break
            self.finder.jump_to(tags.time_from_pmt(value))
        self.finder.feed(samples)
        self.gateway.consume(0, len(samples))
        # Its own bursts are shorter, so that a full-duplex radio does not answer its echo.
        calls = [each for each in self.finder.found[known:] if each["length"] > 0.75 * job.length]
        if job.answer_s is None or not calls:
            return 0
        length = job.length // 2
        tags.write(self, 0, 0, tags.PACKET_LEN, pmt.from_long(length))
        tags.write(self, 0, 0, tags.TX_TIME, tags.time_to_pmt(calls[0]["time_s"] + job.answer_s))
        tags.write(self, 0, 0, tags.HEARD_TIME, tags.time_to_pmt(calls[0]["time_s"]))
        self.answered += 1
        outputs[0][:length] = tone(length)
        return length


def burst_train(job, first_s):
    marks = [
        gr.tag_utils.python_to_tag((index * job.length, key, value, pmt.PMT_F))
        for index in range(job.send)
        for key, value in (
            (tags.PACKET_LEN, pmt.from_long(job.length)),
            (tags.TX_TIME, tags.time_to_pmt(first_s + index * job.period_s)),
        )
    ]
    return blocks.vector_source_c(np.tile(tone(job.length), job.send), tags=marks)


def main(job):
    settings = RadioSettings(**job.settings)
    receive = job.listen or job.answer_s is not None
    transmit = bool(job.send) or job.answer_s is not None
    radio = open_radio(
        job.spec, settings, receive=receive, transmit=transmit, tx_radio=job.tx_radio
    )
    top, found = gr.top_block(), []
    if receive:
        block = answerer(job, settings.sample_rate)
        found = block.finder.found
        top.connect(radio.source, block, radio.sink if transmit else blocks.null_sink(8))
        top.start()
        print("listening", flush=True)
        reader = threading.Thread(target=sys.stdin.read, daemon=True)
        reader.start()
        while reader.is_alive() and not radio.failure:
            reader.join(0.05)
    else:
        first_s = radio.now_s() + radio.traits.lead_s
        for index, gain_db in enumerate(job.gains_db):
            radio.plan_tx_gain(first_s + index * job.period_s, gain_db)
        top.connect(burst_train(job, first_s), radio.sink)
        top.run()
        radio.drain()
    radio.close()
    top.stop()
    top.wait()
    events = radio.events
    facts = {"found": found, "failure": radio.failure, "worst_late_s": events.worst_late_s}
    facts["forwarded"] = block.answered - events.unsent if receive else 0
    print(json.dumps(facts | events.counts))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        main(Job(**json.loads(sys.argv[1])))
    except (ValueError, OSError) as error:
        sys.exit(f"refused: {error}")

# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens one radio and listens to it. A process of its own, since a driver can hang or crash.

Its argument is JSON, with `probe`'s parameters. It prints one finding on each line, as JSON.
"""

import json
import math
import os
import sys
import time
from collections.abc import Iterator

import numpy as np
from gnuradio import blocks, gr

from gdmrelay.node.doctor import Finding, failure
from gdmrelay.radio import Radio, RadioSettings, describe, is_device, open_radio
from gdmrelay.radio.ranges import Range

_LISTEN_S, _MOST_SAMPLES = 0.25, 2**22
_LOUD_DB = -20.0  # before any burst, so bursts would have little room left


def _millions(limits: Range) -> Range:
    return Range(tuple((low / 1e6, high / 1e6) for low, high in limits.spans))


def _ranges(spec: str) -> Iterator[Finding]:
    info = describe(spec)
    for verb, side in (("receives", info.rx), ("transmits", info.tx)):
        if side:
            yield Finding(
                "ok",
                f"the {info.name} {verb} on {_millions(side.frequency_hz)} MHz, at "
                f"{_millions(side.sample_rate)} MS/s, with {side.gain_db} dB of gain",
            )


def _listen(radio: Radio) -> Iterator[Finding]:
    count = min(_MOST_SAMPLES, math.ceil(_LISTEN_S * radio.settings.sample_rate))
    top, head, sink = (
        gr.top_block(),
        blocks.head(gr.sizeof_gr_complex, count),
        blocks.vector_sink_c(),
    )
    top.connect(radio.source, head, sink)
    top.start()
    while not (radio.failure or sink.nitems_read(0) >= count):
        time.sleep(0.02)
    mishaps = dict(radio.events.counts)
    radio.close()
    top.stop()
    top.wait()
    if radio.failure:
        raise OSError(radio.failure)
    level_db = 10 * math.log10(max(np.mean(np.abs(sink.data()) ** 2), 1e-20))
    level = f"it hears {level_db:.0f} dB full scale"
    if mishaps["clipping"]:
        yield Finding("FAIL", f"{level}, and clips", "lower rx_gain_db, or add attenuation")
    elif level_db > _LOUD_DB:
        yield Finding("warn", level, "unless a node is on, lower rx_gain_db or move the frequency")
    else:
        yield Finding("ok", level)
    if mishaps["overflow"]:
        yield Finding("FAIL", "samples were lost", "lower the sample rate, or use a faster port")


def probe(spec: str, settings: RadioSettings, receive: bool, transmit: bool) -> Iterator[Finding]:
    """The transmitter's settings are applied, but it is never connected to anything."""
    try:
        if is_device(spec):
            yield from _ranges(spec)
        if not (receive or transmit):
            return
        with open_radio(spec, settings, receive=receive, transmit=transmit) as radio:
            radio.events.listener = lambda kind, message: None
            yield Finding("ok", "it opens with these settings")
            yield from (failure(ValueError(caution)) for caution in radio.cautions)
            if receive and radio.traits.live:
                yield from _listen(radio)
    except (ValueError, OSError) as error:
        yield failure(error)


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "w") as findings:
        os.dup2(2, 1)  # where drivers may print
        job = json.loads(sys.argv[1])
        for finding in probe(**job | {"settings": RadioSettings(**job["settings"])}):
            print(json.dumps(finding), file=findings, flush=True)

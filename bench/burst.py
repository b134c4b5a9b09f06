# SPDX-License-Identifier: GPL-3.0-or-later
"""The burst receiver: sensitivity, false alarms, what it costs in SNR, and its speed."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio.filter import firdes

from bench.burst_channel import Path, add_noise, arrive
from bench.burst_detection import FORMAT, false_headers, found_percent, weak_after_strong
from bench.harness import Row, interleaved
from gdmrelay import _burst
from gdmrelay.blocks.burst_rx import burst_rx
from gdmrelay.blocks.graph import run_graph
from gdmrelay.blocks.modem import demodulator
from gdmrelay.link.burst import Header
from gdmrelay.link.burst_transmitter import BurstTransmitter
from gdmrelay.phy.errors import random_symbols
from gdmrelay.phy.modem import modulate

_BURSTS_IN_LOOP = 16


def rows(quick: bool) -> Iterator[Row]:
    bursts = 300 if quick else 5000
    for max_offset in (0.1, 0.25):
        for snr_db, target in ((0, 99), (-2, 90), (-3, None)):
            name = f"bursts found at {snr_db} dB, offsets to ±{max_offset:.0%}"
            percent = found_percent(snr_db, max_offset, bursts)
            yield Row(name, percent, "%", at_least=target, detail=f"of {bursts}")

    for doppler in (1e-4, 1e-3):
        percent = found_percent(20, 0.1, bursts // 5, doppler)
        name = f"bursts found at a mean of 20 dB, Doppler {doppler:g} a symbol"
        yield Row(name, percent, "%", detail=f"of {bursts // 5}")

    samples = 10**7 if quick else 10**9
    name = "false headers in noise, tones and foreign PSK"
    yield Row(name, false_headers(samples), "", at_most=0, detail=f"in {samples:.0e} samples")

    percent, excess_db = weak_after_strong(bursts // 5)
    yield Row("relays 30 dB apart: bursts found", percent, "%", at_least=99)
    yield Row("relays 30 dB apart: weak one's errors over its noise", excess_db, "dB")

    for frames in (8, 1):
        yield _against_gnuradio(frames, 2_000_000 if quick else 10_000_000)


def _against_gnuradio(frames: int, samples: int) -> Row:
    """Both chains run from samples to symbols in a flowgraph, on air that is half bursts."""
    fmt, sps = FORMAT.fmt, FORMAT.samples_per_symbol
    symbols = random_symbols(fmt.order, 1, 0, frames, fmt.data_len)
    burst = BurstTransmitter(FORMAT).send(Header(0, 0, frames), modulate(fmt, symbols))
    # The offset is small and the level is 1, or GNU Radio's chain would not lock.
    path = Path(snr_db=20, delay=len(burst) + 0.3, offset=1e-3, ppm=20)
    air = add_noise(np.tile(arrive(FORMAT, burst, path), _BURSTS_IN_LOOP), np.random.default_rng(5))
    air /= path.gain(FORMAT) * FORMAT.amplitude
    preamble = burst[_burst.PADDING * sps :][: 96 * sps] / FORMAT.amplitude
    qpsk = digital.constellation_qpsk().base()
    # The matched filter is part of the interpolator, which is GNU Radio's cheapest way to have one.
    arms = 32
    pulse = firdes.root_raised_cosine(arms, arms * sps, 1, 0.35, 8 * sps * arms)
    loop = (0.01, 1.0, 1.0, 0.01, 1, qpsk, digital.IR_PFB_MF, arms, pulse)

    def ours() -> list[Any]:
        return [burst_rx(FORMAT), demodulator(fmt), blocks.vector_sink_b(fmt.data_len)]

    def theirs() -> list[Any]:
        return [
            digital.corr_est_cc(preamble, sps, 1, 0.7, digital.THRESHOLD_ABSOLUTE),
            digital.symbol_sync_cc(digital.TED_GARDNER, sps, *loop),
            digital.costas_loop_cc(0.02, 4),
            digital.constellation_decoder_cb(qpsk),
            blocks.vector_sink_b(),
        ]

    def job(chain: list[Any]) -> Callable[[], None]:
        top, head = gr.top_block(), blocks.head(gr.sizeof_gr_complex, loops * len(air))
        top.connect(blocks.vector_source_c(air, True), head, *chain)

        def run() -> None:
            head.reset()
            chain[-1].reset()
            run_graph(top)

        return run

    loops, chains = max(1, samples // len(air)), (ours(), theirs())
    our_s, their_s = interleaved(*map(job, chains), repeats=5, clock=time.process_time)
    our_symbols, their_points = (np.array(chain[-1].data(), np.uint8) for chain in chains)
    right = (
        _frames_among(our_symbols, symbols.astype(np.uint8)),
        _frames_among(_steps(np.take(qpsk.points(), their_points)), _steps(modulate(fmt, symbols))),
    )
    percent = 100 * np.array(right) / (loops * _BURSTS_IN_LOOP * frames)
    if percent.min() < 90:
        raise OSError(f"the chains decoded {percent}% of the frames, so their rates mean nothing")
    rates = loops * len(air) / 1e6 / np.array([our_s, their_s])
    detail = "{:.1f} and {:.1f} MS for each CPU-second; {:.1f}% and {:.1f}% of frames right".format(
        *rates, *percent
    )
    name = f"burst_rx over GNU Radio's chain, bursts of {frames} frame{'s' * (frames > 1)}"
    return Row(name, their_s / our_s, "×", at_least=1.5, detail=detail)


def _steps(points: np.ndarray) -> np.ndarray:
    """Quarter cycles from each point to the next. A Costas loop's phase ambiguity drops out."""
    angles = np.angle(points[..., 1:] * points[..., :-1].conj())
    return (np.rint(angles / (np.pi / 2)) % 4).astype(np.uint8)


def _frames_among(stream: np.ndarray, frames: np.ndarray) -> int:
    return sum(stream.tobytes().count(frame.tobytes()) for frame in frames)

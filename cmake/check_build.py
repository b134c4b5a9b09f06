# SPDX-License-Identifier: GPL-3.0-or-later
"""`make test`: check_build.py CHECK FOLDER tries the compiled modules in FOLDER, uninstalled."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "python"))

import numpy as np

import gdmrelay
from gdmrelay import requirements

RANDOM = np.random.default_rng(1)


def noisy(samples: np.ndarray, deviation: float) -> np.ndarray:
    noise = RANDOM.normal(0, deviation, (*samples.shape, 2)) @ [1, 1j]
    return (samples + noise).astype(np.complex64)


def message() -> tuple["gdmrelay.FrameFormat", np.ndarray, np.ndarray]:
    fmt = gdmrelay.FrameFormat()
    symbols = RANDOM.integers(0, fmt.order, (8, fmt.data_len), np.uint8)
    return fmt, symbols, gdmrelay.modulate(fmt, symbols)


def kernels() -> None:
    """A relay's copy mends a direct link that is too weak by itself."""
    fmt, symbols, frames = message()
    direct = noisy(frames, 0.5**0.5)
    relayed = noisy(30j * gdmrelay.relay(fmt, noisy(-30 * frames, 0.5**0.5)).frames, 0.5**0.5)
    assert np.mean(gdmrelay.demodulate(fmt, direct) != symbols) > 0.1
    np.testing.assert_array_equal(
        gdmrelay.combine(fmt, direct, [relayed], relay_ser=[1e-9]), symbols
    )


def bursts() -> None:
    """A burst is found in noise, at a carrier frequency offset."""
    from gdmrelay.link.burst import Header

    fmt, symbols, frames = message()
    form = gdmrelay.BurstFormat(fmt)
    sent = gdmrelay.BurstTransmitter(form).send(Header(0, 0, len(frames)), frames)
    samples = np.pad(sent, 20_000)
    heard = noisy(samples * np.exp(0.01j * np.arange(len(samples))), 0.003)
    (burst,) = gdmrelay.BurstReceiver(form).feed(heard)
    np.testing.assert_array_equal(gdmrelay.demodulate(fmt, burst.frames), symbols)


def coding() -> None:
    """The error-correcting code mends a symbol in fifty."""
    from gdmrelay.link.codec import Codec

    codec = Codec(gdmrelay.FrameFormat(), "1/2")
    rows = RANDOM.integers(0, 256, (4, codec.data_len), np.uint8)
    symbols = codec.encode(rows)
    symbols[..., ::50] ^= 1
    np.testing.assert_array_equal(codec.decode(codec.hard_llrs(symbols))[0], rows)


def flowgraph() -> None:
    from gnuradio import blocks, gr

    fmt, symbols, _ = message()
    top, sink = gr.top_block(), blocks.vector_sink_b(fmt.data_len)
    source = blocks.vector_source_b(symbols.ravel().tolist(), vlen=fmt.data_len)
    top.connect(source, gdmrelay.modulator(fmt), gdmrelay.demodulator(fmt), sink)
    top.run()
    np.testing.assert_array_equal(sink.data(), symbols.ravel())


def main(check: str, folder: str) -> None:
    # Otherwise the modules that the launcher has put beside the sources would be tried instead.
    if not list(Path(folder).glob("_kernels*.so")):
        sys.exit(f"{folder} holds no compiled module: run make first")
    gdmrelay.__path__.insert(0, folder)
    try:
        {each.__name__: each for each in (kernels, bursts, coding, flowgraph)}[check]()
    except ImportError as error:
        sys.exit(requirements.explain(error))


if __name__ == "__main__":
    main(*sys.argv[1:])

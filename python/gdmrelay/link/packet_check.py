# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether the frames of one burst, on their own, hold a packet that passes its CRC."""

import functools

import numpy as np

from gdmrelay.link.burst import Header
from gdmrelay.link.codec import Codec
from gdmrelay.phy.arrays import Samples
from gdmrelay.phy.frame import FrameFormat
from gdmrelay.phy.modem import demodulate_llr

_MOST_SYMBOLS = 1 << 13  # bounds the time that a long burst takes


@functools.lru_cache(maxsize=16)
def codec_for(fmt: FrameFormat, code: str) -> Codec:
    return Codec(fmt, code)


def holds_packet(fmt: FrameFormat, header: Header, frames: Samples, noise_var: float) -> bool:
    """Tries the strongest words of `frames` (n, frame_len), which arrived with `header`."""
    if header.kind == "control":
        return False
    codec = codec_for(fmt, header.code)
    size = codec.frames_per_word * fmt.frame_len
    spare = frames.size % size
    first = spare if header.kind == "feedback" else 0  # a control message precedes the words
    words = frames.ravel()[first : first + frames.size - spare].reshape(-1, size)
    if len(words) > (most := max(1, _MOST_SYMBOLS // size)):
        parts = words.view(np.float32)
        words = words[np.argsort(np.einsum("ij,ij->i", parts, parts))[-most:]]
    if not len(words):
        return False
    llrs = demodulate_llr(
        fmt,
        words.reshape(-1, fmt.frame_len),
        reference="refined",
        noise_var=min(max(noise_var, 1e-30), 1e30),
    )
    return bool(codec.decode(llrs)[1].any())

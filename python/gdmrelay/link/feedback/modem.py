# SPDX-License-Identifier: GPL-3.0-or-later
"""Between the state machine's bursts and the frames on the air."""

from typing import NamedTuple

import numpy as np

from gdmrelay import _burst
from gdmrelay.link.burst import CONTROL_LEN, Header
from gdmrelay.link.feedback.machine import Arrival, Transmission
from gdmrelay.link.feedback.messages import BLOCK_LEN, MessageError, Phase, unpack
from gdmrelay.link.feedback.timing import Timing
from gdmrelay.link.strategy import Link
from gdmrelay.phy.arrays import Samples, Symbols
from gdmrelay.phy.modem import modulate
from gdmrelay.phy.reports import NO_REPORT, encode_report

_MEMORY = 6
_GENERATORS = np.array([[g >> _MEMORY - k & 1 for k in range(7)] for g in (0o133, 0o171, 0o165)])
_CLEAN = int(encode_report(0.0))


def _scrambler() -> np.ndarray:
    signs = [-1.0] * 9
    while len(signs) < CONTROL_LEN:
        signs.append(signs[-9] * signs[-5])
    return np.array(signs, np.float32)


_SCRAMBLER = _scrambler()


class Framed(NamedTuple):
    """What a `BurstTransmitter` takes."""

    header: Header
    frames: Samples
    reports: Symbols


def encode_blocks(packed: bytes) -> np.ndarray:
    """Each block as the ±1 symbols of a burst header's code, (blocks, CONTROL_LEN)."""
    bits = np.zeros((len(packed) // BLOCK_LEN, 8 * BLOCK_LEN + _MEMORY), np.int64)
    bits[:, :-_MEMORY] = np.unpackbits(np.frombuffer(packed, np.uint8)).reshape(len(bits), -1)
    coded = [np.convolve(bits.ravel(), taps)[: bits.size] for taps in _GENERATORS]
    signs = 1 - 2 * (np.stack(coded, axis=1).reshape(-1, CONTROL_LEN) & 1)
    return np.asarray(signs * _SCRAMBLER, np.float32)


def decode_blocks(soft: np.ndarray) -> bytes:
    """The likeliest bytes for the real parts of such symbols."""
    rows = (soft * _SCRAMBLER / (np.abs(soft).mean() or 1)).astype(np.float32)
    return np.packbits([_burst.kernels.viterbi("", row) for row in rows]).tobytes()


def to_frames(timing: Timing, transmission: Transmission) -> Framed:
    """A burst's packets are bytes, or else the `Link` that a relay's strategy has made of each."""
    message, packets, fmt = transmission.message, transmission.packets, timing.network.fmt
    frames = encode_blocks(message.pack()).astype(np.complex64)
    blocks, reports = len(frames), np.full(len(frames), NO_REPORT, np.uint8)
    if packets:
        if isinstance(packets[0], bytes):
            rows = np.frombuffer(b"".join(packets), np.uint8).reshape(len(packets), -1)
            data = modulate(fmt, timing.codecs[transmission.code].encode(rows))
            codes = np.full(len(data), _CLEAN if message.relay else NO_REPORT, np.uint8)
        else:
            data = np.concatenate([link.frames for link in packets])
            codes = np.concatenate([link.reports for link in packets])
        lead = timing.message_frames(blocks)
        frames = np.concatenate([np.resize(frames, (lead, fmt.frame_len)), data])
        reports = np.concatenate([np.full(lead, NO_REPORT, np.uint8), codes])
        reports[0] = blocks
    header = Header(
        message.header_round,
        message.relay,
        len(frames),
        message.phase == Phase.CLOSING,
        transmission.code,
        "feedback" if packets else "control",
    )
    return Framed(header, frames, reports)


def from_frames(
    timing: Timing, burst: Framed, noise_var: float | None, snr_db: float, start_s: float
) -> Arrival:
    """Raises MessageError unless the burst's message passes its CRC and describes the burst."""
    header, frames, reports = burst
    blocks = lead = header.frames
    if header.kind != "control":
        blocks = int(reports[0])
        lead = timing.message_frames(blocks)
    if not 1 <= blocks <= timing.blocks or lead > header.frames:
        raise MessageError("its length is out of range")
    length = blocks * CONTROL_LEN
    repeats = np.zeros(-(-frames[:lead].size // length) * length, np.float32)
    repeats[: frames[:lead].size] = frames[:lead].real.ravel()
    soft = repeats.reshape(-1, blocks, CONTROL_LEN).sum(axis=0)
    message = unpack(header.round, decode_blocks(soft))
    rest = header.frames - lead
    if rest != timing.frames_of(header.code, len(message.carried)) or header.slot != message.relay:
        raise MessageError("it does not fit the burst's header")
    copies = Link(frames[lead:], noise_var, reports[lead:])
    return Arrival(start_s, timing.burst_s(blocks, rest), snr_db, message, header.code, copies)

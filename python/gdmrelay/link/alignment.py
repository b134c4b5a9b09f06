# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds where frames really lie in a stream at one sample a symbol, to explain lost packets."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gdmrelay.link.packets import PacketFormat
from gdmrelay.phy.modem import demodulate

_PEAK_SIGMAS = 6.0  # noise passes this at one lag in e^36
_SEARCH_SAMPLES = 1 << 24  # demodulated for each place that is searched
_BATCH_SAMPLES = 1 << 17
_PLACES = 2
_NOISE_STEADINESS = 0.81  # (E|y|)² / E|y|² is π/4 for noise, and passes this near 0 dB
_CHUNK = 256


class Alignment(NamedTuple):
    """How a received stream lies against the sent one."""

    #: Samples by which it is late; negative if it is early.
    late: int
    #: Whether I and Q are swapped.
    swapped: bool
    #: The carrier frequency offset in cycles a sample, where it was measured.
    offset: float = 0.0


def _phase_steps(samples: np.ndarray) -> np.ndarray:
    """They survive fading and a carrier offset, and no strong frame outweighs the others."""
    finite = np.where(np.isfinite(samples), samples, 0).astype(np.complex128)
    steps = finite[1:] * finite[:-1].conj()
    return np.asarray(steps / np.maximum(np.abs(steps), 1e-300))


def correlate(sent: np.ndarray, heard: np.ndarray) -> Alignment | None:
    """Where the samples `sent` lie in `heard`; None unless they stand out clearly."""
    if min(len(sent), len(heard)) < 2:
        return None
    ours, theirs = _phase_steps(sent), _phase_steps(heard)
    size = 1 << (len(ours) + len(theirs)).bit_length()
    spectrum = np.fft.fft(theirs, size)
    sums = np.fft.ifft([spectrum * np.fft.fft(x, size).conj() for x in (ours, ours.conj())])
    # Real or repeating data fits in several ways, of which the plain one is the likeliest.
    scores = np.abs(sums) * [[1.0], [0.8]]
    scores[:, 0] *= 1.001
    swapped, lag = divmod(int(scores.argmax()), size)
    if abs(sums[swapped, lag]) < _PEAK_SIGMAS * np.sqrt(min(len(ours), len(theirs))):
        return None
    late = lag if lag < len(theirs) else lag - size
    return Alignment(late, bool(swapped), float(np.angle(sums[swapped, lag]) / (2 * np.pi)))


def find_packet(layout: PacketFormat, heard: np.ndarray) -> Alignment | None:
    """Try each shift, small ones first, for a packet that passes its CRC. `heard` starts a frame.

    `late` is measured against a sender whose first packet had the number 0. Every shift is tried
    for packets of up to 4096 samples, and the nearest 2²⁴ / length for longer ones.
    """
    fmt = layout.fmt
    length = layout.frames_per_packet * fmt.frame_len
    if len(heard) < length:
        return None
    windows = sliding_window_view(heard, length)
    powers = np.nan_to_num(np.abs(windows[::length]) ** 2).mean(axis=1)
    shifts = np.arange(-(length // 2), (length + 1) // 2)
    shifts = shifts[np.argsort(np.abs(shifts))][: _SEARCH_SAMPLES // length]
    step = max(1, _BATCH_SAMPLES // length)
    for place in np.argsort(-powers)[:_PLACES]:
        starts = place * length + shifts
        starts += length * ((starts < 0).astype(int) - (starts >= len(windows)))
        starts = starts[(starts >= 0) & (starts < len(windows))]
        for first in range(0, len(starts), step):
            batch = starts[first : first + step]
            frames = windows[batch].reshape(-1, fmt.frame_len)
            for swapped in (False, True):
                packets = layout.decode(demodulate(fmt, frames.conj() if swapped else frames))
                for start, packet in zip(batch.tolist(), packets, strict=True):
                    if packet is not None:
                        return Alignment(start - packet.seq * length, swapped)
    return None


def looks_like_noise(heard: np.ndarray, frame_len: int) -> bool:
    """Whether the size of the samples varies as that of Gaussian noise, and not as that of PSK."""
    chunk = min(max(frame_len, _CHUNK), len(heard))
    sizes = np.nan_to_num(np.abs(heard[: len(heard) // chunk * chunk])).reshape(-1, chunk)
    sizes = sizes[sizes.any(axis=1)].astype(float)
    steadiness = sizes.mean(axis=1) ** 2 / (sizes**2).mean(axis=1)
    return not len(sizes) or bool(steadiness.mean() < _NOISE_STEADINESS)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Blind measurements: where signals lie, and their symbol rates. Frequencies are per sample."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gdmrelay.phy.arrays import Samples

BINS = 2048
_TONE_BINS = 9  # a median over so many removes a tone
_WIDTHS = np.unique(np.geomspace(10, 0.76 * BINS, 60).astype(int))
_MOST_BANDS = 3
_LEAST_EXCESS, _LEAST_SIGMAS = 0.15, 12.0  # of a band over the floor
_DYNAMIC_RANGE = 30.0  # without a limit, a clean signal's skirts would count as its band
_LINE_SPANS = (4096, 1024)  # symbols; the shorter suits short bursts of several senders
_LINES = 3
_LARGEST_SAMPLE = 1e9

Spectrum = NDArray[np.float64]


class Band(NamedTuple):
    """A signal. `snr_db` is its spectral density over the floor's, which is about its Es/N0."""

    centre: float
    width: float
    snr_db: float


def cleaned(samples: Samples) -> Samples:
    """Without DC and what is no number, at an RMS of 0.1 or else all zeros."""
    parts = samples.view(np.float32)
    with np.errstate(invalid="ignore"):
        wide = np.where(np.abs(parts) < _LARGEST_SAMPLE, parts, 0).astype(float).view(complex)
    wide -= wide.mean()
    rms = math.sqrt(np.mean(wide.view(float) ** 2) * 2)
    return (wide * (0.1 / rms) if rms else wide).astype(np.complex64)


def spectrogram(samples: Samples) -> Spectrum:
    """Powers (rows, BINS), in the order of an FFT."""
    rows = samples[: len(samples) // BINS * BINS].reshape(-1, BINS)
    return np.asarray(np.abs(np.fft.fft(rows * np.hanning(BINS))) ** 2, np.float64)


def find_bands(powers: Spectrum) -> list[Band]:
    """The signals in a spectrogram: those of its loudest moments first."""
    if not powers.any():
        return []
    totals = powers.sum(axis=1)
    loud = totals >= (totals.max() + totals.min()) / 2
    bands: list[Band] = []
    for rows in (powers[loud], powers):
        for band in _bands_of(rows.mean(axis=0), len(rows)):
            if not any(_alike(band, other) for other in bands):
                bands.append(band)
    return bands


def _alike(one: Band, other: Band) -> bool:
    close = abs(one.centre - other.centre) < 0.1 * one.width
    return close and 0.85 < one.width / other.width < 1.18


def _without_tones(spectrum: Spectrum) -> Spectrum:
    padded = np.pad(spectrum, _TONE_BINS // 2, "wrap")
    return np.median(sliding_window_view(padded, _TONE_BINS), axis=1)


def _bands_of(spectrum: Spectrum, averaged: int) -> list[Band]:
    smooth = _without_tones(spectrum)
    # A receiver's filter lowers the noise at the edges, which must not make a band of the rest.
    smooth = np.maximum(smooth, max(np.quantile(smooth, 0.25), 1e-9 * spectrum.max()))
    bands = []
    for _ in range(_MOST_BANDS):
        first, width = _likeliest_run(smooth + smooth.max() / _DYNAMIC_RANGE)
        smooth = np.roll(smooth, -first)
        floor = float(np.median(smooth[width:]))
        excess = float(smooth[:width].mean()) / floor - 1
        if excess < max(_LEAST_EXCESS, _LEAST_SIGMAS / math.sqrt(width * averaged)):
            break
        centre = (first + (width - 1) / 2) / BINS
        bands.append(Band((centre + 0.5) % 1 - 0.5, width / BINS, 10 * math.log10(excess)))
        smooth[: width + width // 6] = smooth[BINS - width // 6 :] = floor
        smooth = np.roll(smooth, first)
    return bands


def _likeliest_run(spectrum: Spectrum) -> tuple[int, int]:
    """The first bin and the width of the upper level, if the spectrum has just two."""
    sums = np.concatenate([[0], np.cumsum(np.tile(spectrum, 2))])
    inside = sums[np.arange(BINS) + _WIDTHS[:, None]] - sums[:BINS]
    firsts, most = inside.argmax(axis=1), inside.max(axis=1)
    rest = BINS - _WIDTHS
    costs = _WIDTHS * np.log(most / _WIDTHS) + rest * np.log((sums[BINS] - most) / rest)
    best = int(costs.argmin())
    return int(firsts[best]), int(_WIDTHS[best])


def rise_db(powers: Spectrum, centre: float, width: float) -> float:
    """How far a band's power rises over that of its quiet moments: the Es/N0 of bursts in it.

    Unlike a Band's `snr_db`, it holds where distortion spreads the bursts over the floor.
    """
    inside = np.abs((np.arange(BINS) / BINS - centre + 0.5) % 1 - 0.5) <= width / 2
    totals = powers[:, inside].sum(axis=1)
    if len(totals := totals[totals > 1e-6 * totals.max(initial=0)]) < 8:
        return 0.0
    quiet, loud = np.quantile(totals, [0.08, 0.92])
    return 10 * math.log10(max(loud / quiet - 1, 1))


def strongest_tone(powers: Spectrum) -> tuple[float, float]:
    """The frequency of the highest peak, and the share of all power that it holds."""
    spectrum = powers.sum(axis=0)
    peak = int(spectrum.argmax())
    near = np.roll(spectrum, _TONE_BINS // 2 - peak)[:_TONE_BINS]
    return (peak / BINS + 0.5) % 1 - 0.5, float(near.sum() / max(spectrum.sum(), 1e-300))


def symbol_rates(samples: Samples, band: Band) -> list[list[float]]:
    """For each of two ways to average, the likeliest symbol rates in falling order.

    The squared magnitude of a pulse-shaped signal has a spectral line at its symbol rate.
    """
    size = 1 << (len(samples) - 1).bit_length()
    half = min(round(0.7 * band.width * size), size // 2)
    whole = np.fft.fft(samples.astype(complex), size)
    kept = np.roll(whole, half - round(band.centre * size))[: 2 * half]
    length = 1 << math.ceil(math.log2(2.8 * band.width * size))
    envelope = np.abs(np.fft.ifft(kept, length)[: length * len(samples) // size]) ** 2
    scale = length / size  # from cycles a sample of the envelope to those of `samples`
    return [
        [scale * line for line in _lines(envelope, band.width / scale, span)]
        for span in _LINE_SPANS
    ]


def _lines(envelope: Spectrum, width: float, symbols: int) -> list[float]:
    span = 1 << round(math.log2(symbols / width))
    envelope = np.pad(envelope - envelope.mean(), (0, -len(envelope) % span))
    size = 4 * span
    powers = (np.abs(np.fft.rfft(envelope.reshape(-1, span), size)) ** 2).sum(axis=0)
    low, high = round(0.62 * width * size), round(1.3 * width * size)
    groups = np.array_split(np.arange(low, min(high, len(powers) - 1)), 24)
    bins = np.concatenate(groups)
    floor = np.interp(bins, [g.mean() for g in groups], [np.median(powers[g]) for g in groups])
    ratios, lines = powers[bins] / (floor + 1e-300), []
    for _ in range(_LINES):
        index = int(ratios.argmax())
        left, top, right = np.sqrt(powers[bins[index] - 1 : bins[index] + 2])
        shift = (right - left) / (2 * (2 * top - left - right) + 1e-300)
        lines.append(float(bins[index] + np.clip(shift, -1, 1)) / size)
        ratios[max(0, index - 16) : index + 17] = 0
    return lines

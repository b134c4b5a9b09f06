# SPDX-License-Identifier: GPL-3.0-or-later
"""Iterative detection and decoding, for the words that a first attempt has failed on."""

import dataclasses

import numpy as np

from gdmrelay.link.codec import Codec, Flags
from gdmrelay.phy.arrays import Floats, Symbols
from gdmrelay.phy.detection import Detection
from gdmrelay.phy.estimation import estimate_link
from gdmrelay.phy.redetection import MAX_STATES, Copies

#: A relay that errs less than this is taken to send the source's own frames.
_CLEAN_SER = 1e-4
_ROUNDS = 8
_DECODER_ITERATIONS = 20
# In bits of information for each sent bit: how far short of the code's rate a word may start, and
# what it has to gain in two rounds to go on.
_MARGIN, _PROGRESS = 0.1, 0.005


def worth_iterating(codec: Codec, llrs: Floats) -> Flags:
    """For each word, whether its LLRs hold nearly as much information as the code needs."""
    assert codec.ldpc
    if codec.fmt.frame_len * codec.fmt.order > MAX_STATES:
        return np.zeros(len(llrs) // codec.frames_per_word, bool)
    return _information(codec, llrs) > codec.ldpc.k / codec.ldpc.n - _MARGIN


def _information(codec: Codec, llrs: Floats) -> np.ndarray:
    """Each word's mutual information per bit, nearly: the mean of tanh²(LLR/2) is close to it."""
    soft = np.tanh(llrs.reshape(len(llrs) // codec.frames_per_word, -1) / 2)
    return np.asarray(np.einsum("wb,wb->w", soft, soft) / soft.shape[1])


def iterate(codec: Codec, detection: Detection, llrs: Floats) -> tuple[Symbols, Flags]:
    """Decode the words of `detection`, whose first `llrs` have failed.

    The direct link and the clean relays are combined coherently, and detected again in each
    round. What the other relays have added to the LLRs stays as it is.
    """
    copies, others = _split(codec, detection, llrs)
    words = np.arange(len(llrs) // codec.frames_per_word)
    rows, ok = np.zeros((len(words), codec.data_len), np.uint8), np.zeros(len(words), bool)
    extrinsic, earlier = np.zeros_like(llrs), np.zeros((2, len(words)))
    for _ in range(_ROUNDS):
        llrs = copies.llrs(extrinsic + others) + others
        rows[words], passed, extrinsic = codec.decode_soft(llrs, _DECODER_ITERATIONS)
        ok[words], information = passed, _information(codec, llrs + extrinsic)
        going = ~passed & (information > earlier[0] + _PROGRESS)
        if not going.any():
            break
        frames = codec.frames_of(going)
        copies.keep(frames)
        words, earlier = words[going], np.stack([earlier[1], information])[:, going]
        extrinsic, others = extrinsic[frames], others[frames]
    return rows, ok


def _split(codec: Codec, detection: Detection, llrs: Floats) -> tuple[Copies, Floats]:
    """The links that carry the source's frames, and the others' share of `llrs`."""
    fmt, links = codec.fmt, detection.links
    rates = detection.relay_ser if detection.reported_ser is None else detection.reported_ser
    clean = np.ones((len(links), len(llrs)), bool)
    clean[1:] = rates < _CLEAN_SER
    noise_var = np.broadcast_to(detection.noise_var, clean.shape)
    if np.isnan(noise_var).any():
        estimates = [estimate_link(fmt, link).noise_var for link in links]
        noise_var = np.where(np.isnan(noise_var), estimates, noise_var)
    with np.errstate(all="ignore"):
        samples = np.stack(links, axis=1) * (clean * noise_var**-0.5).T[..., None]
        samples[~(np.abs(samples).max(axis=2) < 1e6)] = 0
    if clean.all():
        return Copies(fmt, samples), np.zeros_like(llrs)
    kept = [np.where(flags[:, None], link, 0) for link, flags in zip(links, clean, strict=True)]
    without = dataclasses.replace(detection, links=kept).llrs(fmt.bits_per_symbol, None)
    return Copies(fmt, samples), llrs - without

# SPDX-License-Identifier: GPL-3.0-or-later
"""The equations of docs/model.md in plain numpy, to hold the kernels against."""

import numpy as np
from scipy.special import logsumexp, softmax


def alphabet(order):
    return np.exp(2j * np.pi * np.arange(order) / order)


def powers(fmt):
    is_reference = np.arange(fmt.frame_len) % fmt.block_len == 0
    return np.where(is_reference, fmt.rho_reference, fmt.rho_normal)


def references(fmt):
    """r(k) for k = 1 … frame_len−1."""
    k = np.arange(1, fmt.frame_len)
    return np.where(k % fmt.block_len == 0, k - fmt.block_len, k - k % fmt.block_len)


def modulate(fmt, symbols):
    u = np.full((len(symbols), fmt.frame_len), np.sqrt(fmt.rho_reference), complex)
    rho, points = powers(fmt), alphabet(fmt.order)
    for k, r in enumerate(references(fmt), start=1):
        u[:, k] = np.sqrt(rho[k] / fmt.rho_reference) * u[:, r] * points[symbols[:, k - 1]]
    return u


def likelihoods(fmt, y, noise_var):
    """ℓ(x), shaped (frames, symbols, M)."""
    y = y.astype(complex)
    a = np.sqrt(powers(fmt)[1:, None] / fmt.rho_reference)
    miss = y[:, 1:, None] - a * y[:, references(fmt), None] * alphabet(fmt.order)
    return -(abs(miss) ** 2) / ((1 + a**2) * noise_var)


def coherent_likelihoods(order, y, gains, noise_var):
    return -(abs(y[..., None] - gains[..., None] * alphabet(order)) ** 2) / noise_var


def threshold(order, ser):
    with np.errstate(divide="ignore"):
        return np.maximum(np.log((1 - ser) * (order - 1) / np.float64(ser)), 0)


def nmld(ells, sers):
    total = ells[0]
    for ell, ser in zip(ells[1:], sers, strict=True):
        total = total + np.maximum(ell, ell.max(-1, keepdims=True) - threshold(ell.shape[-1], ser))
    return total


def amld(ells, sers):
    total, order = ells[0], ells[0].shape[-1]
    for ell, ser in zip(ells[1:], sers, strict=True):
        ser = min(ser, 1 - 1 / order)
        chance = np.where(np.eye(order), 1 - ser, ser / (order - 1))
        with np.errstate(divide="ignore"):
            total = total + logsumexp(ell[..., None, :] + np.log(chance), axis=-1)
    return total


def mrc(ells, sers):
    return sum(ells)


def pld(ells, sers):
    """The winner of each symbol's contests, and the narrowest margin on its way."""
    order = ells[0].shape[-1]
    limits = [np.inf, *(threshold(order, ser) for ser in sers)]
    leader = np.zeros(ells[0].shape[:-1], int)
    narrowest = np.full(leader.shape, np.inf)
    for rival in range(1, order):
        margin = sum(
            np.clip(pick(ell, leader) - ell[..., rival], -limit, limit)
            for ell, limit in zip(ells, limits, strict=True)
        )
        leader = np.where(margin < 0, rival, leader)
        narrowest = np.minimum(narrowest, abs(margin))
    return leader, narrowest


def pick(metric, symbols):
    return np.take_along_axis(metric, symbols[..., None].astype(int), -1)[..., 0]


def llrs(metric):
    order = metric.shape[-1]
    labels = np.arange(order) ^ (np.arange(order) >> 1)
    masks = [labels >> place & 1 == 1 for place in reversed(range(order.bit_length() - 1))]
    each = [logsumexp(metric[..., one], -1) - logsumexp(metric[..., ~one], -1) for one in masks]
    return np.stack(each, -1).reshape(len(metric), -1)


def error_rate(metric):
    return np.sort(softmax(metric, -1), -1)[..., :-1].sum(-1).mean(-1)


def threefry(counter, key):
    """Threefry-4x32-13 of four uint32 arrays, as four more."""
    rotations = [(10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20)]
    mask = 2**32 - 1
    key = [*key, 0x1BD11BDA ^ key[0] ^ key[1] ^ key[2] ^ key[3]]
    x = [(np.asarray(word, np.int64) + key[i]) & mask for i, word in enumerate(counter)]
    for turn in range(13):
        pairs = [(0, 3), (2, 1)] if turn % 2 else [(0, 1), (2, 3)]
        for (a, b), by in zip(pairs, rotations[turn % 8], strict=True):
            x[a] = (x[a] + x[b]) & mask
            x[b] = (x[b] << by | x[b] >> (32 - by)) & mask ^ x[a]
        if turn % 4 == 3:
            step = turn // 4 + 1
            x = [(x[i] + key[(step + i) % 5] + step * (i == 3)) & mask for i in range(4)]
    return np.array(np.broadcast_arrays(*x))


def _words(seed, purpose, frame, counters):
    return threefry(
        [counters, frame % 2**32, frame >> 32, 0], [seed % 2**32, seed >> 32, purpose, 0]
    )


def sfc(state, count, bits=32, right=9, turn=21):
    """`count` outputs of the small fast counting generator with this word size."""
    a, b, c, counter = map(int, state)
    outputs, size = [], 2**bits
    for step in range(count):
        outputs.append(out := (a + b + counter + step) % size)
        a, b, c = b ^ b >> right, 9 * c % size, ((c << turn | c >> (bits - turn)) + out) % size
    return outputs


def noise(seed, frame, length):
    states = _words(seed, 0, frame, np.arange(-(-length // 512) * 16)).T
    words = np.array([sfc(state, 64) for state in states], np.uint32).view(np.int32)
    k = np.arange(length)
    first, second = words.reshape(-1, 32, 2)[k // 512 * 16 + k % 16, k % 512 // 16].T
    uniform = abs(first + second / 2**32) / 2**31
    return np.sqrt(-np.log(uniform)) * np.exp(2j * np.pi * (second % 2**23) / 2**23)


def random_symbols(order, seed, frame, length):
    j = np.arange(length)
    words = _words(seed, 2, frame, j // 256 * 16 + j % 64 // 4)
    return (words[j % 256 // 64, j] >> 8 * (j % 4)) % order

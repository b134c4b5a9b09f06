# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimators of docs/receivers.md in plain numpy, for one frame at a time."""

import math

import literal
import numpy as np
from scipy.special import logsumexp, softmax

SEGMENT = 16
DEPTHS = np.array(
    [0.05, 0.2, 0.4, 0.65, 0.95, 1.35, 1.85, 2.45, 3.15, 3.95, 4.85, 5.9, 7.1, 8.6, 10.5, 13]
)


def noise_var(fmt, y):
    lag, rho, power = 1 + (fmt.block_len == 2), literal.powers(fmt), abs(y.astype(complex)) ** 2
    alike = np.isclose(rho[lag:], rho[:-lag])
    first, second = power[lag:][alike], power[:-lag][alike]
    if not alike.any():
        return power.mean()
    level, variance = np.mean(first + second) / 2, np.mean((first - second) ** 2) / 2
    return level - np.sqrt(max(level**2 - variance, 0))


def _segments(values):
    return np.add.reduceat(values, np.arange(0, len(values), SEGMENT))


def _window(sums, reach):
    """Sums under a triangular window, or over the whole frame if `reach` is 0."""
    if not reach:
        return np.full_like(sums, sums.sum())
    for step in 2 ** np.arange(reach.bit_length() - 1):
        padded = np.pad(sums, step)
        sums = sums + (padded[: -2 * step] + padded[2 * step :]) / 2
    return sums


def _snr(excess, weight):
    return np.maximum(excess, np.sqrt(weight)) / weight


def gain(fmt, y):
    """For each segment, ĥ and κ; and the link's credence. N0 is 1."""
    order, rho, y = fmt.order, literal.powers(fmt), y.astype(complex)
    signal = abs(y) ** 2 - 1
    excess, weight = _segments(rho * signal), _segments(rho**2)
    snr = _snr(excess.sum(), weight.sum())
    credence = max(1 - 3.5 / np.sqrt(weight.sum()) / snr, 0)

    t = 2 * np.sqrt(snr * rho) * y
    knee = 2 * math.factorial(order) ** (1 / order) - order / 2
    terms = (t / (order / 2 + np.sqrt(abs(t) ** 2 + knee**2))) ** order
    share, sums = abs(terms) ** 2, _segments(terms)

    def score(reach):
        window = _window(sums, reach)
        gained = 2 * (np.sqrt(abs(window) ** 2 + 1) - np.sqrt(abs(window - sums) ** 2 + 1))
        return gained.sum() + 3 * (reach == 0)

    reach = max([0, *(2**i for i in range(1, 13) if 2**i < len(sums))], key=score)
    total = _window(sums, reach)
    slack = np.sqrt(_window(_segments(share * (1 - share) ** 2), reach))
    shortfall = _window(_segments(share), reach) / (abs(total) + slack)
    spread = np.clip(shortfall**2 - 1, 0, order**2 / 2) + 1 / (2 * abs(total) + 0.3)

    level = np.sqrt(_snr(_window(excess, reach), _window(weight, reach)))
    own = np.maximum(excess, 0) / weight
    misfit = (_segments(signal**2) - own * excess) / (SEGMENT * (1 + 2 * own))
    moved = np.maximum((np.sqrt(own) - level) ** 2 - 0.25, 0) + np.maximum(misfit - 2, 0) / 2
    pilots = (fmt.frame_len >= 4) / (2 * level**2 * spread / order**2 + 8 * moved)
    return level * np.exp(1j * np.angle(total) / order), pilots, credence


def likelihoods(fmt, y):
    """ln Σ_c P(samples | reference c, symbol x), for a gain that is CN(ĥ, 1/κ). (symbols, M)."""
    estimate, pilots, _ = gain(fmt, y)
    segment = np.arange(fmt.data_len) // SEGMENT
    points, rho = literal.alphabet(fmt.order), literal.powers(fmt)[1:]
    x, c = points[:, None, None], points[:, None]
    matched = np.sqrt(fmt.rho_reference) * y[literal.references(fmt)] * c.conj()
    matched = matched + np.sqrt(rho) * y[1:] * (c * x).conj()
    energy = pilots[segment] + fmt.rho_reference + rho
    ell = logsumexp(abs((pilots * estimate)[segment] + matched) ** 2 / energy, axis=1).T
    return ell - ell.max(-1, keepdims=True)


def blind_ser(fmt, direct, relayed, average):
    """The posterior mean of a lone relay's error rate."""
    order, guessing = fmt.order, 1 - 1 / fmt.order
    others = softmax(gain(fmt, direct)[2] * likelihoods(fmt, direct), -1)
    own = softmax(likelihoods(fmt, relayed), -1)
    rate = average / (guessing - average)
    edges = [0, *(DEPTHS[1:] + DEPTHS[:-1]) / 2, np.inf]
    prior = -np.diff(np.exp(-rate * np.array(edges)))
    sers = guessing * np.exp(-DEPTHS)
    sers[-1] *= rate / (1 + rate)
    turns = {2: {1: 1}, 4: {1: 0.45, -1: 0.45, 2: 0.1}}.get(order)
    turns = turns or {1: 0.45, -1: 0.45, 2: 0.05, -2: 0.05}

    def log_likelihood(ser):
        turned = 0.01 + ser / 4 if fmt.block_len >= 3 else 0
        chances = {0: 1 - turned, **{turn: turned * share for turn, share in turns.items()}}
        ser, blocks = max(ser, 1e-7), []
        for turn in chances:
            agreement = (others * np.roll(own, -turn, -1)).sum(-1)
            each = np.log((1 - ser) * agreement + ser / (order - 1) * (1 - agreement))
            blocks.append(np.add.reduceat(each, np.arange(0, fmt.data_len, fmt.block_len)))
        return logsumexp(blocks, axis=0, b=np.array([*chances.values()])[:, None]).sum()

    return softmax(np.log(prior) + [log_likelihood(ser) for ser in sers]) @ sers

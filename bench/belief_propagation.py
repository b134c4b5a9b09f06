# SPDX-License-Identifier: GPL-3.0-or-later
"""Exact belief propagation in double precision, which the LDPC decoder is held against."""

import numpy as np

from gdmrelay.phy.ldpc import LdpcCode

_MOST = 30.0  # a larger message would round its tanh to 1


def posteriors(code: LdpcCode, llrs: np.ndarray, iterations: int = 100) -> np.ndarray:
    """ln P(1)/P(0) of every variable, (words, variables), by layers and with the tanh rule."""
    checks, variables, sent = code.parity_checks()
    rows = checks // code.lifting
    layers = [variables[rows == row].reshape(-1, code.lifting) for row in np.unique(rows)]
    beliefs = np.zeros((len(llrs), variables.max() + 1))
    beliefs[:, code.k : (22 if code.base_graph == 1 else 10) * code.lifting] = 1000
    np.subtract.at(beliefs.T, sent, llrs.T)
    messages = [np.zeros((len(llrs), *layer.shape)) for layer in layers]
    result, going = np.empty_like(beliefs), np.arange(len(llrs))
    for _ in range(iterations):
        for layer, message in zip(layers, messages, strict=True):
            incoming = beliefs[:, layer] - message
            soft = np.tanh(np.clip(incoming, -_MOST, _MOST) / 2)
            soft[soft == 0] = 1e-30
            message[:] = 2 * np.arctanh(soft.prod(axis=1, keepdims=True) / soft)
            beliefs[:, layer] = incoming + message
        result[going] = -beliefs
        odd = [(beliefs[:, layer] < 0).sum(axis=1) % 2 for layer in layers]
        failing = np.any(odd, axis=(0, 2))
        going, beliefs = going[failing], beliefs[failing]
        messages = [message[failing] for message in messages]
        if not len(going):
            break
    return result


def noisy_words(code: LdpcCode, snr_db: float, words: int, seed: int) -> tuple[np.ndarray, ...]:
    """Random data, and its LLRs after coherent QPSK at this Es/N0. The code has 1 bit a symbol."""
    rng, noise_var = np.random.default_rng(seed), 10 ** (-snr_db / 10)
    data = rng.integers(256, size=(words, code.data_len), dtype=np.uint8)
    noise = noise_var**0.5 * rng.standard_normal((words, code.n), np.float32)
    return data, (2 / noise_var * (2.0 * code.encode(data) - 1 + noise)).astype(np.float32)


def word_errors(code: LdpcCode, data: np.ndarray, llrs: np.ndarray) -> int:
    decided = np.packbits(posteriors(code, llrs)[:, : code.k] > 0, axis=1)
    return int((decided != data).any(axis=1).sum())

# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter of docs/burst.md, written from that page in plain numpy."""

import binascii
import struct
import zlib

import numpy as np


def signs(pattern, length):
    return 1 - 2 * (pattern >> np.arange(length - 1, -1, -1) & 1)


PREAMBLE = np.kron(signs(0xA10E6F2E, 32), [1, 1, -1])
PILOTS = signs(0x32DA, 16)


def pulse(t):
    t, b = np.where(np.abs(t) <= 6, t + 1e-9, np.nan), 0.35
    top = np.sin(np.pi * t * (1 - b)) + 4 * b * t * np.cos(np.pi * t * (1 + b))
    return np.nan_to_num(top / (np.pi * t * (1 - (4 * b * t) ** 2)))


def format_check(fmt):
    numbers = (fmt.order, fmt.block_len, fmt.frame_len, round(1000 * fmt.rho_normal))
    return binascii.crc_hqx(struct.pack(">4I", *numbers), 0xFFFF)


def fields(version, last, slot, report, frames, round, network_id, check):
    values = (version, last, 0, slot, report, frames - 1, round, network_id, check)
    widths = (4, 1, 1, 6, 6, 14, 32, 16, 16)
    bits = "".join(f"{value:0{width}b}" for value, width in zip(values, widths, strict=True))
    return int(bits, 2).to_bytes(12, "big")


def convolve(bits):
    coded = [np.convolve(bits, signs(taps, 7) < 0) % 2 for taps in (0o133, 0o171, 0o165)]
    return np.transpose(coded).ravel()


def header(packed):
    bits = np.unpackbits(np.frombuffer(packed + zlib.crc32(packed).to_bytes(4, "big"), np.uint8))
    scrambler = [1] * 9
    while len(scrambler) < 402:
        scrambler.append(scrambler[-9] ^ scrambler[-5])
    return 1 - 2 * (convolve(bits) ^ np.array(scrambler))


def report_word(code):
    k, code = np.arange(17), int(code)
    return np.exp(2j * np.pi * ((code // 16 + 1) * k**2 + code % 16 * k) / 17)


def symbols(packed, frames, reports):
    parts = [frames[0]]
    for frame, report in zip(frames[1:], reports[1:], strict=True):
        parts += [report_word(report), frame]
    body = np.concatenate(parts)
    segments = [np.r_[body[first : first + 529], PILOTS] for first in range(0, len(body), 529)]
    return np.concatenate([np.zeros(14), PREAMBLE, header(packed), *segments, np.zeros(14)])


def samples(symbols, sps):
    spaced = np.kron(symbols, np.arange(sps) == 0)
    return np.convolve(spaced, pulse(np.arange(-6 * sps, 6 * sps + 1) / sps), "same")

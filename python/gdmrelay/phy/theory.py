# SPDX-License-Identifier: GPL-3.0-or-later
"""Error rates, diversity and operation counts from Lu and Mow's analysis.

Every `snr_db` is a link's mean Es/N0, one number or an array; the result has its shape.
The expressions treat differential detection as coherent detection at a lower SNR. They are
arranged so that no two nearly equal numbers are subtracted, and keep their digits at 200 dB.
docs/theory.md says where each holds.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gdmrelay.phy import checks
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat, check_format, check_order
from gdmrelay.phy.frame import best_powers as best_powers
from gdmrelay.phy.reports import chain

COUNTED_DETECTORS = ("amld", "pld", "nmld")

Rate = Any  # a float for one SNR, an array for an array
Floats = NDArray[np.float64]


def psk_ser(order: int, snr_db: ArrayLike, k_factor: float = 0.0) -> Rate:
    """Exact symbol error rate of coherent PSK on one link.

    `k_factor` is Rice's: 0 is Rayleigh fading and infinity is plain noise.
    """
    return _psk_ser(check_order(order), _linear("snr_db", snr_db), k_factor)[()]


def relay_ser(fmt: FrameFormat, snr_db: ArrayLike, k_factor: float = 0.0) -> Rate:
    """Mean symbol error rate of a relay, or of any single link: the `relay_ser` of `combine`.

    >>> f"{relay_ser(FrameFormat(order=4, block_len=16), 20):.5e}"
    '1.27018e-02'
    """
    snr = _linear("snr_db", snr_db)
    parts = [share * _psk_ser(fmt.order, phi * snr, k_factor) for share, phi in _symbol_kinds(fmt)]
    return np.sum(parts, axis=0)


def chain_ser(order: int, hop_sers: Iterable[ArrayLike]) -> Rate:
    """Error rate after several decode-and-forward hops, if wrong symbols are equally likely."""
    total = np.zeros(())
    for hop in hop_sers:
        total = chain(order, total, np.asarray(hop, dtype=float))
    return total[()]


def single_relay_ser(
    fmt: FrameFormat,
    snr_db: ArrayLike,
    first_hop_snr_db: ArrayLike | None = None,
    last_hop_snr_db: ArrayLike | None = None,
) -> Rate:
    """The NMLD's error rate with one relay, averaged over Rayleigh fading and symbol kinds.

    `snr_db` is the direct link's; each of the relay's hops has the same unless given.
    """
    direct = _linear("snr_db", snr_db)
    last = direct if last_hop_snr_db is None else _linear("last_hop_snr_db", last_hop_snr_db)
    wrong = relay_ser(fmt, snr_db if first_hop_snr_db is None else first_hop_snr_db)
    half_threshold = _threshold(fmt.order, wrong) / 2
    neighbours = 1 if fmt.order == 2 else 2
    total = np.zeros(())
    for share, phi in _symbol_kinds(fmt):
        scale = phi * math.sin(math.pi / fmt.order) ** 2
        m, gap = _root_and_gap(scale * direct)
        m_last, gap_last = _root_and_gap(scale * last)
        both_fade = gap * gap_last * (1 + m * m_last / (m + m_last)) / 2
        # Over Rayleigh fading a link's metric has an asymmetric Laplace law: these are its tails.
        overrules_relay = gap / 2 * np.exp(-(1 + m) / m * half_threshold)
        yields_to_relay = gap / 2 - (1 + m) / 2 * np.expm1(-gap / m * half_threshold)
        if_right = both_fade + overrules_relay
        if_wrong = gap / 2 + yields_to_relay / (fmt.order - 1)
        total = total + share * neighbours * ((1 - wrong) * if_right + wrong * if_wrong)
    return np.minimum(total, 1 - 1 / fmt.order)[()]


def multi_relay_terms(
    fmt: FrameFormat, relays: int, snr_db: ArrayLike, relay_snr_db: ArrayLike | None = None
) -> tuple[Rate, Rate]:
    """The closed form's two parts: errors with every relay right, and with some relay wrong.

    `relay_snr_db` applies to both hops of every relay. The paper derives this for DPSK; for
    longer blocks each kind of symbol is DPSK at its own effective SNR.
    """
    relays = checks.integer("relays", relays, 1, MAX_RELAYS)
    relay_snr_db = snr_db if relay_snr_db is None else relay_snr_db
    direct, relayed = _linear("snr_db", snr_db), _linear("relay_snr_db", relay_snr_db)
    wrong = relay_ser(fmt, relay_snr_db)
    all_right: np.ndarray = np.zeros(())
    some_wrong: np.ndarray = np.zeros(())
    for share, phi in _symbol_kinds(fmt):
        snr, relay_snr = 2 * phi * direct, 2 * phi * relayed
        all_right = all_right + share * _all_relays_right(fmt.order, relays, wrong, snr, relay_snr)
        some_wrong = some_wrong + share * _some_relays_wrong(fmt.order, relays, wrong, snr)
    return all_right[()], some_wrong[()]


def multi_relay_ser(
    fmt: FrameFormat, relays: int, snr_db: ArrayLike, relay_snr_db: ArrayLike | None = None
) -> Rate:
    """The sum of `multi_relay_terms`, capped at the error rate of a guess."""
    return np.minimum(sum(multi_relay_terms(fmt, relays, snr_db, relay_snr_db)), 1 - 1 / fmt.order)


def diversity_order(relays: int, error_free: int = 0) -> int:
    """Limiting slope of the NMLD and the AMLD when `error_free` of the relays never err.

    >>> [diversity_order(3, error_free) for error_free in range(4)]
    [3, 3, 3, 4]
    """
    relays = checks.integer("relays", relays, 0, MAX_RELAYS)
    error_free = checks.integer("error_free", error_free, 0, relays)
    return 1 + min(max(wrong, relays - wrong) for wrong in range(relays - error_free + 1))


class Operations(NamedTuple):
    """Real operations to detect one symbol, as the paper counts them."""

    additions: int
    multiplications: int
    comparisons: int
    exponentials: int

    @property
    def total(self) -> int:
        return sum(self)


def operation_counts(detector: str, order: int, relays: int) -> Operations:
    """The paper's count for `detector`, one of COUNTED_DETECTORS.

    >>> operation_counts("nmld", order=8, relays=12).total
    2451
    """
    checks.choice("detector", detector, COUNTED_DETECTORS)
    m, n = check_order(order), checks.integer("relays", relays, 0, MAX_RELAYS)
    if detector == "amld":
        return Operations(m * (9 * m * n - n + 7), m * (11 * m * n + 2 * n + 11), m - 1, n * m)
    if detector == "pld":
        contests = m - 1
        return Operations(
            contests * (18 * n + 17), contests * (23 * n + 23), contests * (2 * n + 1), 0
        )
    return Operations(m * (11 * n + 8), m * (11 * n + 11), (m - 1) * (n + 1) + n * m, 0)


def _linear(name: str, decibels: ArrayLike) -> Floats:
    values = np.asarray(decibels)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or an array of numbers, not {decibels!r}")
    if np.isnan(values).any():
        raise ValueError(f"{name} must be a number of decibels, not NaN")
    return 10 ** (np.clip(values.astype(float), -150, 300) / 10)


def _symbol_kinds(fmt: FrameFormat) -> list[tuple[float, float]]:
    """For reference and normal symbols: their share of a block, and effective over mean SNR."""
    reference, normal = check_format(fmt).rho_reference, fmt.rho_normal
    return [
        (1 / fmt.block_len, reference / 2),
        (1 - 1 / fmt.block_len, 1 / (1 / normal + 1 / reference)),
    ]


def _root_and_gap(snr: Floats) -> tuple[Floats, Floats]:
    """sqrt(snr / (1 + snr)) and its distance below 1."""
    root = np.sqrt(snr / (1 + snr))
    return root, 1 / ((1 + snr) * (1 + root))


def _threshold(order: int, wrong: Floats) -> Floats:
    # The floor keeps the Bessel functions finite for a relay that only guesses.
    return np.maximum(np.log((1 - wrong) * (order - 1) / wrong), 1e-6)


_gauss_legendre = functools.cache(np.polynomial.legendre.leggauss)


def _psk_ser(order: int, snr: Floats, k_factor: float) -> Floats:
    if not k_factor >= 0:
        raise ValueError(f"k_factor must be 0 or more, not {k_factor}")
    scaled = snr * math.sin(math.pi / order) ** 2
    if k_factor == 0:
        m, gap = _root_and_gap(scaled)
        cot = 1 / math.tan(math.pi / order)
        wedge = np.arctan(gap * cot / (1 + m * cot**2))
        return np.asarray(gap / 2 + (gap * np.arctan(m * cot) + wedge) / math.pi)
    # Craig's integral over the moment generating function of the SNR.
    nodes, weights = _gauss_legendre(96)
    half_span = (1 - 1 / order) / 2
    s = np.asarray(scaled)[..., None] / np.sin(math.pi * half_span * (nodes + 1)) ** 2
    scattered = 1 / (1 + k_factor)
    spread = 1 + scattered * s
    return np.asarray(
        half_span * (weights * np.exp(-(1 - scattered) * s / spread) / spread).sum(-1)
    )


def _log_bessel_k(degree: int, z: Floats) -> Floats:
    from scipy.special import kve  # slow to import, and the blocks never get here

    # kve gives up past 1e9, where the term that it belongs to is zero many times over.
    return np.log(kve(degree, np.minimum(z, 1e8))) - z


def _all_relays_right(
    order: int, relays: int, wrong: Floats, snr: Floats, relay_snr: Floats
) -> Floats:
    sine = math.sin(math.pi / order)
    eta = 2 * _threshold(order, wrong)
    total = np.zeros(())
    for trusted in range(relays):
        links = trusted + 1
        mean_snr = (trusted * relay_snr + snr) / links
        penalty = (relays - trusted) * eta
        root = np.sqrt(sine**2 / 2 + 1 / mean_snr)
        total = total + np.exp(
            math.log(math.comb(relays, trusted) / math.factorial(trusted) / 2 ** (2 * trusted + 1))
            + links * np.log(penalty / (mean_snr * math.sqrt(2) * sine * root))
            - penalty / 4
            + _log_bessel_k(links, penalty * root / (2 * math.sqrt(2) * sine))
        )
    return (1 - wrong) ** relays * total


def _some_relays_wrong(order: int, relays: int, wrong: Floats, snr: Floats) -> Floats:
    distance = 1 - np.cos(2 * math.pi * np.arange(1, order) / order)
    eta = 2 * np.asarray(_threshold(order, wrong))[..., None]
    snr = np.asarray(snr)[..., None]
    root = np.sqrt(distance / 4 + 1 / snr)
    total = np.zeros(())
    for count in range(1, relays + 1):
        majority = 2 * count - relays
        if majority == 0:
            given = 2 / (4 + distance * snr)
        else:
            # The paper prints the signed majority here, which makes a probability negative.
            reach = abs(majority) * eta / (2 * np.sqrt(distance))
            tail = np.exp(_log_bessel_k(1, reach * root) + majority * eta / 4)
            given = reach / (2 * root * snr) * tail
        if majority > 0:
            given = given - np.expm1(-majority * eta / (2 * distance * snr))
        chance = math.comb(relays, count) * wrong**count * (1 - wrong) ** (relays - count)
        total = total + chance * given.mean(-1)
    return total

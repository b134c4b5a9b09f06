# SPDX-License-Identifier: GPL-3.0-or-later
"""One call of the receiver kernel, which every demodulator, relay and combiner comes down to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gdmrelay import _kernels
from gdmrelay.phy import arrays
from gdmrelay.phy.arrays import Floats, Samples, Symbols
from gdmrelay.phy.frame import MAX_RELAYS

NOISE_VAR_LIMITS = (1e-30, 1e30)
# `mrc` is the NMLD with relays that never err.
_KERNEL_DETECTORS = {**_kernels.Detector.__members__, "mrc": _kernels.Detector.nmld}


@dataclass(slots=True)
class Detection:
    """Checked arguments. In the tables, NaN asks for an estimate."""

    format: Any
    data_len: int
    links: list[Samples]
    noise_var: Floats
    relay_ser: Floats
    reported_ser: Floats | None = None
    detector: str = "nmld"
    refined: bool = False
    gains: Sequence[Samples] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The frames' leading axes."""
        return self.links[0].shape[:-1]

    def symbols(
        self,
        out: Symbols | None = None,
        llrs: Floats | None = None,
        error_rate: Floats | None = None,
        metrics: Floats | None = None,
    ) -> Symbols:
        """Decide, and fill those of the soft results that are given."""
        out = arrays.output(out, (*self.shape, self.data_len), np.uint8)
        _kernels.detect(
            self.format,
            self.links,
            self.gains,
            self.noise_var,
            self.relay_ser,
            self.reported_ser,
            _KERNEL_DETECTORS[self.detector],
            self.refined,
            out,
            llrs,
            error_rate,
            metrics,
        )
        return out

    def llrs(self, bits: int, out: Floats | None) -> Floats:
        out = arrays.output(out, (*self.shape, self.data_len * bits), np.float32)
        self.symbols(llrs=out)
        return out

    def likelihoods(self, order: int) -> Floats:
        out = np.empty((*self.shape, self.data_len, order), np.float32)
        self.symbols(metrics=out)
        return out


def branches(name: str, value: Any, like: Samples) -> list[Samples]:
    """The relays' frames, each of the same shape as `like`."""
    if not arrays.is_sequence(value):
        raise TypeError(f"{name} must be a list with one array for each relay")
    if len(value) > MAX_RELAYS:
        raise ValueError(f"{name} has {len(value)} entries, but the limit is {MAX_RELAYS} relays")
    found = []
    for index, frames in enumerate(value):
        branch = arrays.samples(f"{name}[{index}]", frames, like.shape[-1])
        if branch.shape != like.shape:
            raise ValueError(
                f"{name}[{index}] must have the direct link's shape {like.shape}, not "
                f"{branch.shape}; {name} is a list with one such array for each relay"
            )
        found.append(branch)
    return found


def noise_table(noise_var: object, links: list[Samples]) -> Floats:
    shape = links[0].shape[:-1]
    return arrays.link_table("noise_var", noise_var, len(links), shape, NOISE_VAR_LIMITS, np.nan)


def error_rate_table(
    relay_ser: ArrayLike | None, links: list[Samples], default: float | None
) -> Floats:
    """The relays' error rates. Without a `default`, each has to be given."""
    relays, shape = len(links) - 1, links[0].shape[:-1]
    missing = np.nan if default is None else default
    table = arrays.link_table("relay_ser", relay_ser, relays, shape, (0, 1), missing, "relay")
    if default is None and any(map(math.isnan, table[:, :1].flat)):
        raise ValueError(
            "relay_ser is needed: give each relay's mean symbol error rate, such as "
            "gdmrelay.relay_ser(fmt, snr_db), or choose another reliability than 'average'"
        )
    return table

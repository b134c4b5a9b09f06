# SPDX-License-Identifier: GPL-3.0-or-later
"""How the nodes decide what they hear."""

from collections.abc import Sequence
from dataclasses import dataclass

from gdmrelay.phy import checks
from gdmrelay.phy.combining import DETECTORS, REFERENCES, RELIABILITIES

#: What a relay sends on: every frame, or only the packets that pass their CRC.
FORWARDS = ("all", "intact")


@dataclass(frozen=True)
class ReceiverSettings:
    """The defaults are the best receiver. Each link's noise is always estimated.

    Args:
        reference: "plain" or "refined", at the relays and at the destination.
        reliability: "average", "blind" or "reported".
        relay_ser: the relays' mean error rates, one for all or one each. "average" needs them.
        crc_fallback: where a combined packet fails its CRC, try each link alone.
        equalizer: undo each link's echoes in the burst receiver.
        cancel_tones: take narrow interferers out before the burst receiver's search.
        iterative: where a coded word fails at the destination, feed the decoder's output back to
            the reference symbols and the gains. It needs the refined reference.
    """

    detector: str = "nmld"
    reference: str = "refined"
    reliability: str = "reported"
    relay_ser: float | Sequence[float] | None = None
    crc_fallback: bool = True
    equalizer: bool = True
    cancel_tones: bool = True
    iterative: bool = True

    def __post_init__(self) -> None:
        checks.choice("detector", self.detector, DETECTORS)
        checks.choice("reference", self.reference, REFERENCES)
        checks.choice("reliability", self.reliability, RELIABILITIES)
        for name in ("crc_fallback", "equalizer", "cancel_tones", "iterative"):
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be true or false, not {getattr(self, name)!r}")
        rates = self.relay_ser
        for rate in rates if isinstance(rates, list | tuple) else [rates] * (rates is not None):
            checks.real("relay_ser", rate, 0, 1)

    def check_for(self, relays: int) -> None:
        """Whether these settings suit a destination with so many relays."""
        if isinstance(self.relay_ser, list | tuple) and len(self.relay_ser) != relays:
            raise ValueError(
                f"relay_ser needs one number, or one for each relay ({relays}), "
                f"and has {len(self.relay_ser)}"
            )
        needed = relays and self.reliability == "average" and self.detector != "mrc"
        if needed and self.relay_ser is None:
            raise ValueError(
                "reliability average needs the relays' mean error rates: give relay_ser "
                "(--relay-ser), or choose reported or blind"
            )

# SPDX-License-Identifier: GPL-3.0-or-later
"""What a simulation with feedback is asked to measure."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from gdmrelay.link.feedback.timing import Timing
from gdmrelay.link.receiver_settings import ReceiverSettings
from gdmrelay.link.schedule import Network
from gdmrelay.phy import checks
from gdmrelay.sim.scenario import Scenario, StoredStrategy

MAX_TRANSFER_BYTES = 1 << 30


@dataclass(frozen=True)
class Study:
    """Transfers over the links of `scenario`, which are equally good in both directions.

    Args:
        code: as in `Network`, "auto" included. The scenario's own stays "none".
        transfer_bytes: of one trial, rounded up to whole bursts.
        frames_per_slot, guard_s: as in `Network`. The defaults are those of USRPs.
        precision: a point ends once its interval's half-width is this share of the goodput,
        max_frames: or after so many frames.
    """

    scenario: Scenario
    code: str = "none"
    _: KW_ONLY
    transfer_bytes: int = 200_000
    frames_per_slot: int | None = None
    guard_s: float | None = None
    seed: int = 1
    precision: float = 0.03
    max_frames: int = 2_000_000

    def __post_init__(self) -> None:
        scenario = self.scenario
        if not isinstance(scenario, Scenario):
            raise TypeError(f"scenario must be a gdmrelay.Scenario, not {type(scenario).__name__}")
        refusals = {
            "a path has one relay, so hops must be 2": scenario.hops != 2,
            "relays decode for themselves, so none is error-free": scenario.error_free,
            "no receiver is told the channel: choose another detector": scenario.coherent,
            "the code is the study's, not the scenario's": scenario.code != "none",
        }
        for why in filter(refusals.get, refusals):
            raise ValueError(f"with feedback {why}")
        checks.integer("transfer_bytes", self.transfer_bytes, 1, MAX_TRANSFER_BYTES)
        checks.integer("seed", self.seed, 0, 2**64 - 1)
        checks.integer("max_frames", self.max_frames, 1, 10**15)
        checks.real("precision", self.precision, 1e-4, 1)
        Timing(self.network)

    @property
    def network(self) -> Network:
        scenario, bursts = self.scenario, self.scenario.bursts
        return Network(
            scenario.fmt,
            scenario.relays,
            sample_rate=bursts.sample_rate,
            samples_per_symbol=bursts.samples_per_symbol,
            max_offset=bursts.max_offset,
            frames_per_slot=self.frames_per_slot or bursts.frames_per_slot,
            guard_s=self.guard_s,
            code=self.code,
            strategy="df" if isinstance(scenario.strategy, StoredStrategy) else scenario.strategy,
            feedback=True,
        )

    def receiver(self, snr_db: float) -> ReceiverSettings:
        scenario = self.scenario
        return ReceiverSettings(
            scenario.detector,
            scenario.reference,
            scenario.reliability,
            scenario.relay_sers(snr_db) or None,
        )

    def to_config(self) -> dict[str, Any]:
        """The settings as a flat mapping, named like the flags of `simulate`."""
        own = {item.name: getattr(self, item.name) for item in fields(self)[1:]}
        own["frames_per_slot"] = self.network.slot_frames
        return {**self.scenario.to_config(), "feedback": True, **own}

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Study":
        scenario = Scenario.from_config({**config, "code": "none"})
        return cls(scenario, **{item.name: config[item.name] for item in fields(cls)[1:]})

# SPDX-License-Identifier: GPL-3.0-or-later
"""What is simulated: the network, its channels and its receiver."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field, fields
from typing import Any, TypeVar

from gdmrelay.link.codec import Codec, check_code
from gdmrelay.link.schedule import Network
from gdmrelay.link.strategy import BUILT_IN, Strategy
from gdmrelay.link.strategy_loading import load_strategy, strategy_name
from gdmrelay.phy import checks, combining, theory
from gdmrelay.phy.fading import Fading
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat, check_format
from gdmrelay.sim.waveform import Waveform

# Each coherent baseline, and its metric in `combine_coherent`.
COHERENT = {"coherent": "amld", "coherent-mmse": "mrc"}
DETECTORS = (*combining.DETECTORS, *COHERENT)
NOISES = ("known", "estimated")
MAX_HOPS = 16
# Above this, the rounding of single-precision samples would rival the noise.
LINK_SNR_DB = (-100.0, 120.0)

_FRAME_KEYS = ("order", "block_len", "frame_len", "rho_normal")
_USUAL_BURSTS = Waveform()

T = TypeVar("T")
_codec = functools.lru_cache(maxsize=16)(Codec)


@functools.lru_cache(maxsize=16)
def _network(fmt: FrameFormat, code: str, bursts: Waveform) -> Network:
    shared = ("sample_rate", "samples_per_symbol", "frames_per_slot", "max_offset")
    return Network(fmt, code=code, **{name: getattr(bursts, name) for name in shared})


@dataclass(frozen=True)
class StoredStrategy:
    """The name of a user's strategy, as a result file has it. A file never makes us run code."""

    name: str


@dataclass(frozen=True)
class Scenario:
    """A relay network, apart from the direct link's SNR.

    Args:
        fmt: the frame format. The coherent baselines use only its order and frame length.
        relays: parallel branches beside the direct link, 0 to 32.
        detector: one of DETECTORS.
        reference: "plain" or "refined", at the relays and at the destination.
        reliability: "average", "blind" or "reported" (quantised as on the air).
        noise: whether receivers are told the noise variance ("known") or estimate it.
        fading: of every link.
        relay_gain_db: added to the SNR of each hop of a branch. One value, or one per branch.
        last_hop_gain_db: added besides on a branch's hop to the destination. Likewise.
        hops: links in a branch; 2 is a single relay. Likewise.
        error_free: the first so many branches forward the source's true symbols. As in the
            paper, the destination is not told so, except by their reports.
        strategy: "df", "af", "selective", "FILE.py:CLASS" or a `Strategy`.
        code: "none", or the LDPC code's rate: "1/3", "1/2", "2/3" or "5/6".
        waveform: True or a `Waveform` sends real bursts through the real burst receiver, which
            always estimates the noise.

    >>> Scenario(relays=2, relay_gain_db=(0, 10), last_hop_gain_db=-3).branch_snrs_db(20)
    [(20.0, 17.0), (30.0, 27.0)]
    """

    fmt: FrameFormat = field(default_factory=FrameFormat)
    relays: int = 1
    detector: str = "nmld"
    reference: str = "plain"
    reliability: str = "average"
    noise: str = "known"
    fading: Fading = field(default_factory=Fading)
    relay_gain_db: float | tuple[float, ...] = 0.0
    last_hop_gain_db: float | tuple[float, ...] = 0.0
    hops: int | tuple[int, ...] = 2
    error_free: int = 0
    _: KW_ONLY
    strategy: str | Strategy | StoredStrategy = "df"
    code: str = "none"
    waveform: Waveform | bool = False

    def __post_init__(self) -> None:
        check_format(self.fmt)
        if not isinstance(self.fading, Fading):
            raise TypeError(f"fading must be a gdmrelay.Fading, not {self.fading!r}")
        checks.choice("detector", self.detector, DETECTORS)
        checks.choice("reference", self.reference, combining.REFERENCES)
        checks.choice("reliability", self.reliability, combining.RELIABILITIES)
        checks.choice("noise", self.noise, NOISES)
        for name, value in (
            ("reference", "refined"),
            ("reliability", "blind"),
            ("noise", NOISES[1]),
        ):
            if self.coherent and getattr(self, name) == value:
                raise ValueError(
                    f"{name} {value} needs a differential detector: {self.detector} is told the "
                    "gains and the noise, and estimates nothing"
                )
        vars(self)["relays"] = checks.integer("relays", self.relays, 0, MAX_RELAYS)
        vars(self).update(
            error_free=checks.integer("error_free", self.error_free, 0, self.relays),
            relay_gain_db=self._one_or_each("relay_gain_db", checks.real, -200, 200),
            last_hop_gain_db=self._one_or_each("last_hop_gain_db", checks.real, -200, 200),
            hops=self._one_or_each("hops", checks.integer, 2, MAX_HOPS),
            code=check_code(self.code),
            waveform=Waveform() if self.waveform is True else self.waveform or False,
        )
        self._load_strategy()
        if self.waveform and not isinstance(self.waveform, Waveform):
            raise TypeError(f"waveform must be True, False or a Waveform, not {self.waveform!r}")
        if self.coherent and self.extensions:
            raise ValueError(
                f"{' and '.join(self.extensions)} cannot go with {self.detector}: that baseline is "
                "plain PSK with decode-and-forward at the symbol level"
            )
        if self.waveform:
            vars(self)["noise"] = "estimated"
            self.bursts.channel(self.fading)
            checks.real(
                "carrier_offset", abs(self.fading.carrier_offset), 0, self.network.max_offset
            )

    def _load_strategy(self) -> None:
        if isinstance(self.strategy, StoredStrategy):
            vars(self)["_strategy_name"] = self.strategy.name
            return
        strategy = load_strategy(self.strategy)
        name = strategy_name(strategy)
        vars(self).update(strategy=name if name in BUILT_IN else strategy, _strategy_name=name)

    def _one_or_each(self, name: str, check: Callable[..., T], *limits: int) -> T | tuple[T, ...]:
        """The named setting, as a single value if all branches share it."""
        given = getattr(self, name)
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        values = tuple(check(name, value, *limits) for value in listed)
        if not values or len(values) not in (1, self.relays):
            raise ValueError(
                f"{name} takes one value, or one for each of the {self.relays} relays, "
                f"not {len(values)}"
            )
        return values[0] if len(set(values)) == 1 else values

    @property
    def coherent(self) -> bool:
        return self.detector in COHERENT

    @property
    def extensions(self) -> list[str]:
        """The settings that take it beyond the paper's uncoded, symbol-level decode-and-forward."""
        usual = {"strategy": "df", "code": "none", "waveform": False}
        return [name for name, value in usual.items() if getattr(self, name) != value]

    @property
    def bursts(self) -> Waveform:
        """The settings of the bursts. At the symbol level they give only the overheads."""
        return self.waveform if isinstance(self.waveform, Waveform) else _USUAL_BURSTS

    @property
    def network(self) -> Network:
        """The schedule on which nodes would run it."""
        return _network(self.fmt, self.code, self.bursts)

    @property
    def codec(self) -> Codec:
        return _codec(self.fmt, self.code)

    @property
    def frames_sent(self) -> int:
        """The frames of one trial, which meet the same fade: a packet's, or a burst's."""
        return self.bursts.frames_per_slot or self.codec.frames_per_word

    @property
    def packets_per_trial(self) -> int:
        return self.frames_sent // self.codec.frames_per_word

    @property
    def frames_counted(self) -> int:
        """How many of them give the other rates. Where the first can stand alone, it does."""
        return self.frames_sent if self.waveform or self.code != "none" else 1

    @property
    def bits_counted(self) -> int:
        """The bits of a trial that give the bit error rate: with a code, the decoded ones."""
        if self.code == "none":
            return self.frames_counted * self.data_len * self.fmt.bits_per_symbol
        return self.packets_per_trial * 8 * self.codec.data_len

    @property
    def main_rate(self) -> str:
        """The error rate whose precision ends a point."""
        return "ser" if self.code == "none" else "per"

    @property
    def data_len(self) -> int:
        """Data symbols in a frame. Plain PSK spends none on a first reference."""
        return self.fmt.frame_len if self.coherent else self.fmt.data_len

    @property
    def k_factor(self) -> float:
        """Rice's factor of every link: 0 for Rayleigh's law, infinite without fading."""
        return {"rician": self.fading.k_factor, "awgn": math.inf}.get(self.fading.kind, 0.0)

    def check_snr(self, snr_db: object) -> float:
        """`snr_db` as a float, if it keeps every link within LINK_SNR_DB."""
        low, high = LINK_SNR_DB
        direct = checks.real("snr_db", snr_db, low, high) + 0.0  # no negative zero
        for branch in self.branch_snrs_db(direct):
            for hop in branch:
                checks.real("snr_db plus the relays' gains", hop, low, high)
        return direct

    def branch_snrs_db(self, snr_db: float) -> list[tuple[float, ...]]:
        """Mean SNR of each hop of each branch."""
        settings: list[Any] = [self.relay_gain_db, self.last_hop_gain_db, self.hops]
        each = [item if isinstance(item, tuple) else (item,) * self.relays for item in settings]
        return [
            (snr_db + gain,) * (hops - 1) + (snr_db + gain + last_gain,)
            for gain, last_gain, hops in zip(*each, strict=True)
        ]

    def paths_db(self, snr_db: float) -> list[tuple[float, ...]]:
        """Mean SNR of the links that have to be simulated, for the direct path and each branch."""
        branches = self.branch_snrs_db(snr_db)
        perfect = [branch[-1:] for branch in branches[: self.error_free]]
        return [(snr_db,), *perfect, *branches[self.error_free :]]

    def link_ser(self, snr_db: float) -> float:
        """Mean error rate of one link by theory, which ignores drift within a frame."""
        if self.coherent:
            return float(theory.psk_ser(self.fmt.order, snr_db, self.k_factor))
        return float(theory.relay_ser(self.fmt, snr_db, self.k_factor))

    def relay_sers(self, snr_db: float) -> list[float]:
        """The mean error rate that the destination assumes for each branch's last relay."""
        branches = self.branch_snrs_db(snr_db)
        rates = {hop: self.link_ser(hop) for hop in {branch[0] for branch in branches}}
        return [
            float(theory.chain_ser(self.fmt.order, [rates[hop] for hop in branch[:-1]]))
            for branch in branches
        ]

    def to_config(self) -> dict[str, Any]:
        """The settings as a flat mapping, named like the flags of `simulate`."""
        own = {item.name: getattr(self, item.name) for item in fields(self)}
        fading = asdict(own.pop("fading"))
        fmt = own.pop("fmt")
        for name in ("strategy", "code", "waveform"):
            del own[name]
        return {
            **{key: getattr(fmt, key) for key in _FRAME_KEYS},
            **own,
            "fading": fading.pop("kind"),
            **fading,
            "strategy": vars(self)["_strategy_name"],
            "code": self.code,
            "waveform": bool(self.waveform),
            **(asdict(self.bursts) if self.waveform else {}),
        }

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Scenario":
        """The inverse of `to_config`. Other keys are ignored."""
        config = {"strategy": "df", "code": "none", "waveform": False, **config}
        details = {item.name: config[item.name] for item in fields(Fading) if item.name != "kind"}
        own = {item.name: config[item.name] for item in fields(cls) if item.name != "fmt"}
        own["fading"] = Fading(config["fading"], **details)
        if (name := str(config["strategy"])) not in BUILT_IN:
            own["strategy"] = StoredStrategy(name)
        if config["waveform"]:
            own["waveform"] = Waveform(
                **{item.name: config[item.name] for item in fields(Waveform)}
            )
        return cls(FrameFormat(**{key: config[key] for key in _FRAME_KEYS}), **own)

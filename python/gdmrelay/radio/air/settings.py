# SPDX-License-Identifier: GPL-3.0-or-later
"""The `[air]` table of a profile. Levels are in dB against a full-scale tone."""

from __future__ import annotations

from dataclasses import dataclass

from gdmrelay.phy import checks
from gdmrelay.phy.channel import MAX_TONES
from gdmrelay.phy.impairments import Impairments
from gdmrelay.phy.propagation import Propagation
from gdmrelay.radio.settings import (
    MAX_FREQUENCY_HZ,
    MAX_GAIN_DB,
    MAX_SAMPLE_RATE,
    MIN_SAMPLE_RATE,
    check_node_name,
    check_numbers,
)

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5741"
ANY_NODE = "*"
DEFAULT_SNR_DB = 30.0
_LEVEL_DB = (-MAX_GAIN_DB, MAX_GAIN_DB)


def _check_pattern(argument: str, name: str) -> None:
    if name != ANY_NODE:
        check_node_name(argument, name)


@dataclass(frozen=True)
class AirLink(Propagation):
    """The path from one node to another, in that direction only. "*" is any other node."""

    tx: str = ANY_NODE
    rx: str = ANY_NODE
    snr_db: float | None = None  # mean Es/N0 against the receiver's own noise
    gain_db: float | None = None  # instead of snr_db
    noise_db: float | None = None  # noise that comes with this link's bursts
    path_loss_db: float | None = None  # instead of snr_db: the radios' power and noise then count

    def __post_init__(self) -> None:
        _check_pattern("tx", self.tx)
        _check_pattern("rx", self.rx)
        super().__post_init__()
        check_numbers(self, snr_db=_LEVEL_DB, gain_db=_LEVEL_DB, noise_db=_LEVEL_DB)
        check_numbers(self, path_loss_db=(0.0, MAX_GAIN_DB))
        given = [k for k in ("snr_db", "gain_db", "path_loss_db") if getattr(self, k) is not None]
        if len(given) > 1:
            raise ValueError(
                f"the link from {self.tx} to {self.rx} has both {given[0]} and {given[1]}: keep one"
            )


@dataclass(frozen=True)
class AirNode(Impairments):
    """The flaws of one node's radio. "*" stands for every node without an entry of its own."""

    name: str = ANY_NODE
    ppm: float = 0.0  # moves the carrier and the sample clock together, as one crystal does
    offset_hz: float = 0.0  # moves the carrier alone
    noise_db: float = -40.0  # in a bandwidth of the emulator's sample_rate
    half_duplex: bool = True  # deaf while it transmits

    def __post_init__(self) -> None:
        _check_pattern("name", self.name)
        super().__post_init__()
        check_numbers(self, ppm=(-1e3, 1e3), offset_hz=(-1e9, 1e9), noise_db=_LEVEL_DB)
        if not isinstance(self.half_duplex, bool):
            raise TypeError(f"half_duplex must be true or false, not {self.half_duplex!r}")


@dataclass(frozen=True)
class AirTone:
    """An unmodulated interferer, which is on all the time."""

    frequency_hz: float  # its radio frequency, not an offset
    snr_db: float = DEFAULT_SNR_DB  # it has the power of a burst over a link of this snr_db
    rx: str = ANY_NODE

    def __post_init__(self) -> None:
        _check_pattern("rx", self.rx)
        check_numbers(self, frequency_hz=(1.0, MAX_FREQUENCY_HZ), snr_db=_LEVEL_DB)


@dataclass(frozen=True)
class AirFault:
    """A mishap that strikes one node, once."""

    node: str
    kind: str  # overflow: samples are lost; late: they are held back; vanish: it is unplugged
    after_bursts: int = 0  # strikes when this many bursts of `sender` are over
    duration_s: float = 0.1
    sender: str = ANY_NODE

    def __post_init__(self) -> None:
        check_node_name("node", self.node)
        _check_pattern("sender", self.sender)
        checks.choice("kind", self.kind, ("overflow", "late", "vanish"))
        checks.integer("after_bursts", self.after_bursts, 0, 10**12)
        check_numbers(self, duration_s=(1e-6, 10.0))


@dataclass(frozen=True)
class AirSettings:
    """The whole channel emulator. With no links listed, every node hears every other at 30 dB."""

    endpoint: str = DEFAULT_ENDPOINT
    sample_rate: float = 1e6  # these three turn a link's snr_db into a gain
    samples_per_symbol: float = 4
    burst_power_db: float = -9.0
    frequency_hz: float = 915e6  # for nodes that name none
    seed: int = 1
    speed: float | None = None  # the most emulated seconds in a second; None: no limit
    patience_s: float = 10.0  # how long the clock waits for a node before it goes on without it
    wait_for: tuple[str, ...] = ()  # the clock starts once these nodes are there
    link: tuple[AirLink, ...] = ()
    node: tuple[AirNode, ...] = ()
    fault: tuple[AirFault, ...] = ()
    tone: tuple[AirTone, ...] = ()

    def __post_init__(self) -> None:
        check_numbers(
            self,
            sample_rate=(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE),
            samples_per_symbol=(1.0, 1e4),
            burst_power_db=(-MAX_GAIN_DB, 3.0),
            frequency_hz=(1.0, MAX_FREQUENCY_HZ),
            speed=(1e-3, 1e3),
            patience_s=(0.01, 3600.0),
        )
        checks.integer("seed", self.seed, 0, 2**64 - 1)
        if not isinstance(self.endpoint, str):
            raise TypeError(f"endpoint must be like {DEFAULT_ENDPOINT!r}, not {self.endpoint!r}")
        if not isinstance(self.wait_for, (tuple, list)):
            raise TypeError(f"wait_for must be a list of names, not {self.wait_for!r}")
        for name in self.wait_for:
            check_node_name("wait_for", name)
        if len(self.tone) > MAX_TONES:
            raise ValueError(f"there may be at most {MAX_TONES} tones, not {len(self.tone)}")
        for entries in (
            [f"the link from {link.tx} to {link.rx}" for link in self.link],
            [f"the node {node.name}" for node in self.node],
        ):
            for entry in entries:
                if entries.count(entry) > 1:
                    raise ValueError(f"{entry} is listed twice: keep one")

    def names(self) -> set[str]:
        """Every node that a link, a node entry, a fault or a tone names."""
        named = {name for link in self.link for name in (link.tx, link.rx)}
        named |= {node.name for node in self.node} | {
            name for fault in self.fault for name in (fault.node, fault.sender)
        }
        return (named | {tone.rx for tone in self.tone}) - {ANY_NODE}

    def node_named(self, name: str) -> AirNode:
        nodes = {node.name: node for node in self.node}
        return nodes.get(name) or nodes.get(ANY_NODE) or AirNode()

    def has_path_loss_to(self, rx: str) -> bool:
        """If so, the node's noise follows from its radio's noise figure, and not from noise_db."""
        return any(
            link.path_loss_db is not None and link.rx in (rx, ANY_NODE) for link in self.link
        )

    def link_between(self, tx: str, rx: str) -> AirLink | None:
        """The most specific link that fits. A node hears itself only over a link that says so."""
        links = {(link.tx, link.rx): link for link in self.link or (AirLink(),)}
        patterns = (
            [(tx, rx)]
            if tx == rx
            else [(tx, rx), (tx, ANY_NODE), (ANY_NODE, rx), (ANY_NODE, ANY_NODE)]
        )
        return next((links[pattern] for pattern in patterns if pattern in links), None)

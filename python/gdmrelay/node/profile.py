# SPDX-License-Identifier: GPL-3.0-or-later
"""A profile: one TOML file that sets up every node of a network. See docs/profiles.md."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gdmrelay import shipped
from gdmrelay.link.receiver_settings import FORWARDS, ReceiverSettings
from gdmrelay.link.schedule import RADIO_GUARD_S, Network
from gdmrelay.link.strategy_loading import check_spec
from gdmrelay.node.tables import Table, blame, check_keys, read_tables, suggestion, typed
from gdmrelay.phy import checks, units
from gdmrelay.phy.frame import MAX_RELAYS, FrameFormat
from gdmrelay.radio import RadioSettings, traits_of
from gdmrelay.radio.air.settings import AirFault, AirLink, AirNode, AirSettings, AirTone

FORMAT = 1
SOURCE, DESTINATION = "source", "destination"

Overrides = Mapping[str, Table]


def _fields(kind: type, *but: str) -> tuple[str, ...]:
    return tuple(f.name for f in dataclasses.fields(kind) if f.init and f.name not in but)


def node_names(relays: int) -> list[str]:
    """The transmitters in the order of their slots, then the destination."""
    return [SOURCE, *(f"relay{slot}" for slot in range(1, relays + 1)), DESTINATION]


_RADIO_KEYS = ("radio", *_fields(RadioSettings, "sample_rate", "name", "signal_bandwidth_hz"))
_RELAY_KEYS = (*_RADIO_KEYS, "tx_radio", "listen", "forward")
_KEYS = {
    "network": _fields(Network, "fmt", "radio_guard_s"),
    "frame": (*_fields(FrameFormat), "max_peak_db"),
    "receiver": _fields(ReceiverSettings),
    "radio": _RADIO_KEYS,
    "air": _fields(AirSettings, "sample_rate", "samples_per_symbol", "burst_power_db"),
} | {
    name: _RELAY_KEYS if name.startswith("relay") else _RADIO_KEYS
    for name in node_names(MAX_RELAYS)
}
_HOMES = {key: table for table in reversed(_KEYS) for key in _KEYS[table]}
_AIR_LISTS = {"link": AirLink, "node": AirNode, "fault": AirFault, "tone": AirTone}
_AIR_HOMES = {
    key: f"[air.{name}]" for name, kind in reversed(_AIR_LISTS.items()) for key in _fields(kind)
}
# Their values are words of ours, as are those of each field whose default is a word.
_WORDS = ("kind", "fading", "tx", "rx", "name", "node", "sender")


@dataclass(frozen=True)
class NodeSettings:
    """One node's radios. `listen` and `forward` concern relays only."""

    settings: RadioSettings
    radio: str | None = None
    tx_radio: str | None = None
    listen: int = 0
    forward: str = "all"

    @property
    def radios(self) -> list[str]:
        return [spec for spec in (self.radio, self.tx_radio) if spec]

    def guard_s(self) -> float:
        """The least gap between slots with which this node can transmit in one."""
        traits = [traits_of(spec, self.settings) for spec in self.radios]
        return max((max(each.guard_s, each.deaf_s) for each in traits), default=0.0)


# The dataclasses that say what a table's values are. The other tables are a node's.
_KINDS: dict[str, list[type]] = {
    "network": [Network],
    "frame": [FrameFormat],
    "receiver": [ReceiverSettings],
    "air": [AirSettings],
}


@dataclass(frozen=True)
class Profile:
    """`nodes` has every node, by name. `air` is None without an [air] table."""

    network: Network
    receiver: ReceiverSettings
    nodes: dict[str, NodeSettings]
    air: AirSettings | None = None


def load_profile(
    path: str | os.PathLike[str] | None = None, overrides: Overrides | None = None
) -> Profile:
    """Read and check a profile. `overrides` holds values by table, which win over the file's.

    `path` may be the name of a shipped profile.
    Raises ValueError, with the table and the cure, for anything that is wrong with either.
    """
    place = None if path is None else shipped.profile(path)
    with blame(place):
        tables = _checked(_without_format(read_tables(place))) if place is not None else {}
        _check_relay_tables(tables)
        if place and "strategy" in (network := tables.get("network", {})):
            with blame("[network]"):  # its file lies beside the profile
                network["strategy"] = check_spec(network["strategy"], os.path.dirname(place))
    given = _checked(overrides or {})
    try:
        return _build(tables, given, named=False)
    except ValueError:
        # Whose fault is it? Only an error that the file has by itself is laid at its door.
        with blame(place):
            _build(tables, {}, named=True)
        raise


def _without_format(tables: Table) -> Table:
    version = tables.pop("format", None)
    if version is None:
        raise ValueError(f"a profile starts with the line `format = {FORMAT}`: add it")
    if isinstance(version, str):
        version = units.integer("format", version)
    if checks.integer("format", version, 0, 2**63) != FORMAT:
        raise ValueError(
            f"it has format = {version!r}, and this version of gr-gdmrelay reads format {FORMAT}"
        )
    return tables


def _checked(tables: Mapping[str, Any]) -> dict[str, Table]:
    check_keys(dict(tables), _KEYS, _HOMES)
    checked = {}
    for name, table in tables.items():
        with blame(f"[{name}]"):
            kinds = _KINDS.get(name, [RadioSettings, NodeSettings])
            checked[name] = typed(check_keys(table, _KEYS[name], _HOMES), *kinds)
    return checked


def _lower_words(table: Table) -> Table:
    return {
        key: value.lower() if key in _WORDS and isinstance(value, str) else value
        for key, value in table.items()
    }


def _check_relay_tables(tables: dict[str, Table]) -> None:
    with blame("[network]"):
        relays = checks.integer("relays", _relays(tables), 0, MAX_RELAYS)
    for name in node_names(MAX_RELAYS)[relays + 1 : -1]:
        if name in tables:
            raise ValueError(f"it has a [{name}], but relays = {relays} in [network]: raise that")


def _relays(tables: dict[str, Table]) -> Any:
    return tables.get("network", {}).get("relays", Network.relays)


def _build(tables: dict[str, Table], given: dict[str, Table], *, named: bool) -> Profile:
    def merged(*names: str, layers: tuple[dict[str, Table], ...] = (tables, given)) -> Table:
        return {k: v for layer in layers for name in names for k, v in layer.get(name, {}).items()}

    def within(name: str) -> Any:
        return blame(f"[{name}]" if named else None)

    with within("frame"):
        frame, powers = merged("frame"), {"rho_normal", "max_peak_db"}
        if chosen := powers & set(given.get("frame", ())):
            frame = {key: value for key, value in frame.items() if key not in powers - chosen}
        fmt = FrameFormat(**frame)
    with within("network"):
        network = Network(fmt, **merged("network"))
    with within("receiver"):
        receiver = ReceiverSettings(**merged("receiver"))
        receiver.check_for(network.relays)

    def table_at_fault(slot: int, name: str) -> str:
        own, shared = (_fault(network, slot, name, merged("radio", n)) for n in (name, "radio"))
        return "radio" if own == shared else name

    nodes, guards_s = {}, {}
    for slot, name in enumerate(node_names(network.relays)):
        with within(table_at_fault(slot, name) if named else name):
            nodes[name] = _node(network, slot, name, merged("radio", name))
            # A node that replays a recording keeps the schedule of the radios in the profile.
            own = merged("radio", name, layers=(tables,))
            written = {key: own.get(key) for key in ("radio", "tx_radio")}
            as_written = dataclasses.replace(nodes[name], **written)  # type: ignore[arg-type]
            if nodes[name].radios:
                guards_s[name] = max(nodes[name].guard_s(), as_written.guard_s())
    # The radio of a destination that never transmits matters only as a guess at the others'.
    if len(guards_s) > 1 and not network.feedback:
        guards_s.pop(DESTINATION, None)
    network = dataclasses.replace(network, radio_guard_s=max(RADIO_GUARD_S, 0, *guards_s.values()))
    with within("air"):
        has_air = "air" in tables or "air" in given
        air = air_settings(network, merged("air"), _relays(tables)) if has_air else None
    return Profile(network, receiver, nodes, air)


def _node(network: Network, slot: int, name: str, table: Table) -> NodeSettings:
    own = {key: table.pop(key) for key in _fields(NodeSettings) if key in table}
    band = {"signal_bandwidth_hz": network.bandwidth_hz}
    node = NodeSettings(RadioSettings(network.sample_rate, name, **table | band), **own)
    for key in ("radio", "tx_radio"):
        if not isinstance(own.get(key, ""), str):
            raise TypeError(f'{key} must be text such as "air:", not {own[key]!r}')
    if name not in (SOURCE, DESTINATION):
        network.check_relay(slot, node.listen)
        checks.choice("forward", node.forward, FORWARDS)
    return node


def _fault(network: Network, slot: int, name: str, table: Table) -> str | None:
    try:
        _node(network, slot, name, table).guard_s()
    except (ValueError, TypeError, OverflowError) as error:
        return str(error)
    return None


def air_settings(network: Network, table: Table, relays_named: int = 0) -> AirSettings:
    """An [air] table as the settings of a channel emulator for `network`."""
    table = dict(table)
    for key, kind in _AIR_LISTS.items():
        if not isinstance(entries := table.get(key, []), list):
            raise TypeError(f"write each {key} under [[air.{key}]], with two pairs of brackets")
        table[key] = ()
        for number, entry in enumerate(entries, 1):
            with blame(f"[[air.{key}]] number {number}"):
                values = typed(check_keys(entry, _fields(kind), _AIR_HOMES), kind)
                for field in dataclasses.fields(kind):
                    if field.default is dataclasses.MISSING and field.name not in values:
                        raise ValueError(f"it needs the key {field.name}")
                table[key] += (kind(**_lower_words(values)),)
    if isinstance(awaited := table.pop("wait_for", []), str):
        awaited = awaited.strip("[]").replace(",", " ").split()
    if not isinstance(awaited, list):
        raise TypeError(f'wait_for must be a list such as ["source"], not {awaited!r}')
    air = AirSettings(
        sample_rate=network.sample_rate,
        samples_per_symbol=network.samples_per_symbol,
        burst_power_db=network.burst_format.power_db,
        wait_for=tuple(str(name).lower() for name in awaited),
        **table,
    )
    names = node_names(max(network.relays, relays_named))
    for name in sorted((air.names() | set(air.wait_for)) - set(names)):
        raise ValueError(f"no node is called {name!r}: {suggestion(name, names, {})}")
    return air

# SPDX-License-Identifier: GPL-3.0-or-later
"""Cooperative relaying without channel estimation: GDM, decode-and-forward relays and the NMLD.

Names load on first use, so that the array functions work where GNU Radio is not installed.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_EXPORTS = {
    "phy.frame": ["FrameFormat"],
    "phy.modem": ["modulate", "demodulate", "demodulate_llr", "likelihoods", "relay", "Forwarded"],
    "phy.combining": ["combine", "combine_llr", "DETECTORS", "REFERENCES", "RELIABILITIES"],
    "phy.estimation": ["estimate_link", "LinkEstimate"],
    "phy.reports": ["NO_REPORT", "encode_report", "decode_report"],
    "phy.fading": ["Fading"],
    "phy.gray": ["to_symbols", "to_labels"],
    "phy.theory": ["relay_ser"],
    "sim": ["Scenario", "Waveform", "simulate"],
    "link.strategy": ["Strategy", "Link"],
    "link.strategy_guard": ["StrategyError"],
    "link.burst": ["BurstFormat"],
    "link.burst_transmitter": ["BurstTransmitter"],
    "link.burst_receiver": ["BurstReceiver"],
    "blocks.burst_tx": ["burst_tx"],
    "blocks.burst_rx": ["burst_rx"],
    "link.codec": ["CODES", "Codec"],
    "link.packets": ["PacketFormat", "file_payloads"],
    "blocks.modem": ["modulator", "demodulator", "relay_df"],
    "blocks.combining": ["combiner"],
    "blocks.channel": ["channel_model", "relay_channel"],
    "blocks.packets": ["packet_framer", "packet_deframer", "to_pdu", "from_pdu"],
    "blocks.byte_stream": ["stream_framer", "stream_deframer"],
    "blocks.errors": ["symbol_source", "error_counter"],
    "blocks.rate_display": ["rate_display"],
    "blocks.view": ["constellation_view"],
    "blocks.graph": ["run_graph"],
    "link.schedule": ["Network"],
    "link.receiver_settings": ["ReceiverSettings"],
    "blocks.round_assembler": ["round_assembler"],
    "blocks.nodes": ["source_node", "relay_node", "destination_node"],
    "radio": ["RadioSettings", "open_radio"],
    "radio.transceiver": ["transceiver"],
    "radio.recording.recorder": ["recorder"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}

# `import *` leaves out the blocks, which need GNU Radio.
__all__ = [name for name, module in _HOME.items() if not module.startswith(("blocks", "radio"))]


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'gdmrelay' has no attribute {name!r}")
    value = getattr(import_module(f"gdmrelay.{_HOME[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(_HOME)

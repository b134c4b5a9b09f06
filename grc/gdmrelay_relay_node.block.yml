# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_relay_node
label: GDM Relay Node
category: '[GDM Relay]/Nodes'
flags: [python]

parameters:
-   id: network
    label: Network
    dtype: raw
    default: network
    hide: part
-   id: relay_id
    label: Relay number
    dtype: int
    default: '1'
-   id: listen
    label: Listens to slot
    dtype: int
    default: '0'
-   id: reference
    label: Reference
    dtype: enum
    default: refined
    options: [refined, plain]
    option_labels: [Refined, Plain]
-   id: forward
    label: Forwards
    dtype: enum
    default: all
    options: [all, intact]
    option_labels: [All frames, Intact packets]
-   id: equalizer
    label: Equaliser
    dtype: bool
    default: 'True'
    hide: ${ 'part' if equalizer else 'none' }
-   id: cancel_tones
    label: Cancel tones
    dtype: bool
    default: 'True'
    hide: ${ 'part' if cancel_tones else 'none' }

inputs:
-   label: rx
    dtype: complex

outputs:
-   label: tx
    dtype: complex

asserts:
- ${ 1 <= relay_id <= network.relays }
- ${ 0 <= listen < relay_id }

templates:
    imports: from gnuradio import gdmrelay
    make: gdmrelay.relay_node(${network}, ${relay_id}, listen=${listen}, reference="${reference}", forward="${forward}", equalizer=${equalizer}, cancel_tones=${cancel_tones})

documentation: >-
    A whole decode-and-forward relay. It times its slot from the burst that it hears, on its own
    radio's clock, so nodes need no shared reference. Connect both ports to one GDM Radio.


    PARAMETERS

    Network: the id of a GDM Network.

    Relay number: its slot, from 1 to the network's relays. Each relay needs its own.

    Listens to slot: 0 for the source, or an earlier relay's number for a multi-hop branch.

    Reference: refined from the whole frame, or plain, as the paper has it.

    Forwards: all frames, each with a report of its error rate, or only packets that pass their CRC.

    Equaliser: undoes echoes of up to 16 symbols. It steps aside on a flat channel.

    Cancel tones: takes narrow interferers out before the search for bursts.


    INPUTS

    rx: received samples, with rx_time tags.


    OUTPUTS

    tx: bursts with packet_len and tx_time tags.

file_format: 1

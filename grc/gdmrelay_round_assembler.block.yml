# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_round_assembler
label: GDM Round Assembler
category: '[GDM Relay]/Nodes'
flags: [python]

parameters:
-   id: network
    label: Network
    dtype: raw
    default: network
    hide: part

inputs:
-   label: bursts
    dtype: complex
    vlen: ${ network.fmt.frame_len }
-   id: clock
    label: clock
    domain: message

outputs:
-   label: slot
    dtype: complex
    vlen: ${ network.fmt.frame_len }
    multiplicity: ${ network.relays + 1 }

asserts:
- ${ 0 <= network.relays <= 32 }

templates:
    imports: from gnuradio import gdmrelay
    make: gdmrelay.round_assembler(${network})

documentation: >-
    Groups a burst receiver's bursts into rounds by their headers, and lines the copies up for a
    GDM Combiner. A missing burst, the source's too, leaves as zeros, which the combiner takes as
    an erasure. A round of which nothing is heard leaves nothing.


    PARAMETERS

    Network: the id of a GDM Network.


    INPUTS

    bursts: the burst receiver's frames, with their tags.

    clock: the burst receiver's clock. It closes a round whose last relay is silent.


    OUTPUTS

    slot: the frames of each slot, the source's first, with their tags.

file_format: 1

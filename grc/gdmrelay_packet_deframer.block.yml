# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_packet_deframer
label: GDM Packet Deframer
category: '[GDM Relay]/Packets'
flags: [python]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: 'fmt'
    hide: part

inputs:
-   label: symbols
    dtype: byte
    vlen: ${ fmt.data_len }

outputs:
-   label: pdus
    domain: message
    id: pdus
    optional: true

asserts:
- ${ isinstance(fmt, gdmrelay.FrameFormat) }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.packet_deframer(${fmt})

documentation: >-
    Frames of symbols back to the GDM Packet Framer's messages. A packet that fails its CRC is
    counted and never delivered; in Python, the block's counts attribute has the totals.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.


    INPUTS

    symbols: decided symbols, one frame an item.


    OUTPUTS

    pdus: a PDU for each whole message. Its metadata holds seq, the number of its first packet, and
    the entries of the latest burst tag.

file_format: 1

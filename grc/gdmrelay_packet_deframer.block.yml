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
-   id: code
    label: Code
    dtype: string
    default: 'none'
    options: ['none', '1/3', '1/2', '2/3', '5/6']
    option_labels: ['None', 'LDPC, rate 1/3', 'LDPC, rate 1/2', 'LDPC, rate 2/3', 'LDPC, rate 5/6']
    hide: ${ 'part' if code == 'none' else 'none' }
-   id: input
    label: Input
    dtype: enum
    default: 'symbols'
    options: ['symbols', 'llr']
    option_labels: ['Symbols', 'LLRs']
    option_attributes:
        dtype: [byte, float]
    hide: part

inputs:
-   label: in
    dtype: ${ input.dtype }
    vlen: ${ fmt.data_len * (fmt.bits_per_symbol if input == 'llr' else 1) }

outputs:
-   label: pdus
    domain: message
    id: pdus
    optional: true

asserts:
- ${ code in gdmrelay.CODES }
- ${ isinstance(fmt, gdmrelay.FrameFormat) }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.packet_deframer(${fmt}, code=${code}, input='${input}')

documentation: >-
    Frames of symbols back to the GDM Packet Framer's messages. A packet that fails its CRC is
    never delivered. When the flowgraph ends, the console says how many were lost, and the likely
    cause. In Python, the block's counts attribute has the totals.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Code: the GDM Packet Framer's, unless a burst tag names one.

    Input: symbols, or LLRs. With a code, take the symbols of a GDM Combiner, which has decoded
    them, or the LLRs of a GDM Demodulator. Plain decisions decode about 2 dB worse.


    INPUTS

    in: decided symbols or LLRs, one frame an item.


    OUTPUTS

    pdus: a PDU for each whole message. Its metadata holds seq, the number of its first packet, and
    the entries of the latest burst tag.

file_format: 1

# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_stream_deframer
label: GDM Byte Stream Deframer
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
    option_labels: ['Symbols', 'Bit LLRs']
    hide: ${ 'part' if input == 'symbols' else 'none' }

inputs:
-   label: in
    dtype: ${ 'float' if input == 'llr' else 'byte' }
    vlen: ${ fmt.data_len * (fmt.bits_per_symbol if input == 'llr' else 1) }

outputs:
-   label: bytes
    dtype: byte

asserts:
- ${ code in gdmrelay.CODES }
- ${ isinstance(fmt, gdmrelay.FrameFormat) }

templates:
    imports: from gnuradio import gdmrelay
    make: gdmrelay.stream_deframer(${fmt}, code=${code}, input='${input}')

documentation: >-
    Frames of symbols back to the bytes that went into a GDM Byte Stream Framer. A packet that fails
    its CRC is left out. When the flowgraph ends, the console says how many were lost, and the
    likely cause.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Code: the framer's, unless the bursts' headers name one.

    Input: decided symbols, or log-likelihood ratios (LLRs), from which a code corrects more.


    INPUTS

    in: from a GDM Demodulator or a GDM Combiner, one frame an item.


    OUTPUTS

    bytes: for a File Sink, or any other byte stream.

file_format: 1

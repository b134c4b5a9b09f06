# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_stream_framer
label: GDM Byte Stream Framer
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
-   id: max_wait_s
    label: Longest wait (s)
    dtype: raw
    default: '0.25'
    hide: part

inputs:
-   label: bytes
    dtype: byte

outputs:
-   label: symbols
    dtype: byte
    vlen: ${ fmt.data_len }

asserts:
- ${ code in gdmrelay.CODES }
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ max_wait_s is None or max_wait_s >= 0 }

templates:
    imports: from gnuradio import gdmrelay
    make: gdmrelay.stream_framer(${fmt}, code=${code}, max_wait_s=${max_wait_s})

documentation: >-
    Cuts a stream of bytes into packets with sequence numbers and CRCs, and gives their symbols. The
    last packet may be shorter, so a GDM Byte Stream Deframer gives back exactly the same bytes.
    Empty packets mark the start and the end.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Code: the rate of the error-correcting code, or none.

    Longest wait (s): bytes leave in a shorter packet once the first has waited this long. With
    None they wait for a full packet, or for the end of the stream.


    INPUTS

    bytes: from a File Source with Repeat set to No, or from any other byte stream.


    OUTPUTS

    symbols: one frame an item, for a GDM Modulator.

file_format: 1

# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_packet_framer
label: GDM Packet Framer
category: '[GDM Relay]/Packets'
flags: [python]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: 'fmt'
    hide: part
-   id: origin
    label: Messages from
    dtype: enum
    default: 'pdus'
    options: ['pdus', 'file']
    option_labels: ['PDUs', 'File']
-   id: path
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if origin == 'file' else 'all' }
-   id: code
    label: Code
    dtype: string
    default: 'none'
    options: ['none', '1/3', '1/2', '2/3', '5/6']
    option_labels: ['None', 'LDPC, rate 1/3', 'LDPC, rate 1/2', 'LDPC, rate 2/3', 'LDPC, rate 5/6']
    hide: ${ 'part' if code == 'none' else 'none' }

inputs:
-   label: pdus
    domain: message
    id: pdus
    optional: ${ origin == 'file' }
    hide: ${ origin == 'file' }

outputs:
-   label: symbols
    dtype: byte
    vlen: ${ fmt.data_len }

asserts:
- ${ code in gdmrelay.CODES }
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ origin != 'file' or len(path) > 0 }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        % if origin == 'file':
        gdmrelay.packet_framer(${fmt}, gdmrelay.file_payloads(${fmt}, ${path}, ${code}), code=${code})
        % else:
        gdmrelay.packet_framer(${fmt}, code=${code})
        % endif

documentation: >-
    Messages to frames of symbols: length, sequence number, CRC-32, whitening and Gray mapping. A
    packet fills one frame, or several if a frame holds under 256 bits. A longer message, up to 1
    MiB, becomes several packets. The stream ends when the messages do.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Messages from: the message port, or a file. A file is read only as fast as the flowgraph runs,
    one packet a message, so its size does not matter.

    File: the file to send.

    Code: the rate of the 5G NR low-density parity-check (LDPC) code. A coded packet spans as many
    frames as it needs for 64 bytes.


    INPUTS

    pdus: PDUs of bytes. Their metadata is not sent.


    OUTPUTS

    symbols: one frame an item: frame length - 1 symbols, each from 0 to order - 1.

file_format: 1

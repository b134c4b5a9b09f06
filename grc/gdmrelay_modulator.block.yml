# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_modulator
label: GDM Modulator
category: '[GDM Relay]/Modem'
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
-   label: frames
    dtype: complex
    vlen: ${ fmt.frame_len }

asserts:
- ${ isinstance(fmt, gdmrelay.FrameFormat) }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.modulator(${fmt})

documentation: >-
    Generalized differential PSK at one sample a symbol and a mean power of 1. Feed it from a GDM
    Packet Framer or a GDM Symbol Source. A symbol outside the alphabet stops the flowgraph with a
    message.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.


    INPUTS

    symbols: one frame an item: frame length - 1 symbols, each from 0 to order - 1.


    OUTPUTS

    frames: one frame an item, with the input's tags.

file_format: 1

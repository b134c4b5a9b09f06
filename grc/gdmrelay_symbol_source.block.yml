# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_symbol_source
label: GDM Symbol Source
category: '[GDM Relay]/Measurement'
flags: [python]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: 'fmt'
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '1'
-   id: frames
    label: Frames
    dtype: int
    default: '10000'

outputs:
-   label: symbols
    dtype: byte
    vlen: ${ fmt.data_len }

asserts:
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ 0 <= seed < 2**64 }
- ${ frames >= 0 }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.symbol_source(${fmt}, ${seed}, ${frames} or None)

documentation: >-
    Seeded random symbols, for measuring error rates with a GDM Error Counter. A whole network is:
    this block, GDM Modulator, GDM Relay Channel, GDM Combiner, GDM Error Counter.

    It runs as fast as it can, so Companion's warning about flow control does not matter to a
    measurement. For a live display, add a GDM Throttle.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Seed: the same seed gives the same symbols.

    Frames: the stream ends after this many. 0 means never.


    OUTPUTS

    symbols: one frame an item: frame length - 1 symbols, each from 0 to order - 1.

file_format: 1

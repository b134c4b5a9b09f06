# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_throttle
label: GDM Throttle
category: '[GDM Relay]/Measurement'
flags: [python, throttle]

parameters:
-   id: type
    label: Type
    dtype: enum
    options: [byte, complex]
    option_attributes:
        size: [gr.sizeof_char, gr.sizeof_gr_complex]
    hide: part
-   id: rate
    label: Items a second
    dtype: real
    default: '2000'
-   id: vlen
    label: Vector length
    dtype: int
    default: 'fmt.data_len'
    hide: part

inputs:
-   label: in
    dtype: ${ type }
    vlen: ${ vlen }

outputs:
-   label: out
    dtype: ${ type }
    vlen: ${ vlen }

asserts:
- ${ rate > 0 }
- ${ vlen >= 1 }

templates:
    imports: from gnuradio import blocks
    make: blocks.throttle(${type.size} * (${vlen}), ${rate}, True)
    callbacks:
    - set_sample_rate(${rate})

documentation: >-
    Limits how fast a flowgraph without a radio runs. It is GNU Radio's own throttle, which
    Companion knows by different ids in different 3.10 releases; a flowgraph with this one opens in
    all of them without a warning.


    PARAMETERS

    Type: byte for symbols, complex for frames or samples.

    Items a second: the most that may pass. With vectors, that is frames a second.

    Vector length: fmt.data_len for symbols, fmt.frame_len for frames, 1 for a plain stream.


    INPUTS

    in: any such stream.


    OUTPUTS

    out: the same items, no faster than the limit.

file_format: 1

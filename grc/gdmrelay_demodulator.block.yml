# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_demodulator
label: GDM Demodulator
category: '[GDM Relay]/Modem'
flags: [python]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: 'fmt'
    hide: part
-   id: reference
    label: Reference
    dtype: string
    default: 'plain'
    options: ['plain', 'refined']
    option_labels: ['Plain', 'Refined']
-   id: noise_var
    label: Noise variance
    dtype: raw
    default: 'None'
    hide: part
-   id: output
    label: Output
    dtype: enum
    default: 'symbols'
    options: ['symbols', 'llr']
    option_labels: ['Symbols', 'Bit LLRs']

inputs:
-   label: frames
    dtype: complex
    vlen: ${ fmt.frame_len }

outputs:
-   label: out
    dtype: ${ 'float' if output == 'llr' else 'byte' }
    vlen: ${ fmt.data_len * (fmt.bits_per_symbol if output == 'llr' else 1) }

asserts:
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ reference in gdmrelay.REFERENCES }
- ${ noise_var is None or noise_var > 0 }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.demodulator(${fmt}, reference=${reference}, noise_var=${noise_var}, output='${output}')
    callbacks:
    - set_reference(${reference})
    - set_noise_var(${noise_var})

documentation: >-
    Differential detection of a single link. It needs no channel estimate.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Reference: plain takes each reference symbol as received, as the paper does. refined estimates
    it from the whole frame, and makes fewer errors. It can change while running.

    Noise variance: of the link, in the samples' scale, or None to estimate it from each frame. The
    GDM Channel Model's is 1. A noise_var tag overrides it. It can change while running.

    Output: hard symbols, or a log-likelihood ratio for each Gray bit, for gr-fec's decoders.


    INPUTS

    frames: received frames, at any level.


    OUTPUTS

    out: one frame an item. Symbols: frame length - 1 bytes. Bit LLRs: a float for each bit of each
    symbol, most significant first; positive means 1.

file_format: 1

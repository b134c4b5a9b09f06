# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_relay_df
label: GDM Relay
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
-   id: report
    label: Report
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: require_crc
    label: Require CRC
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if require_crc else 'part' }
-   id: strategy
    label: Strategy
    dtype: string
    default: 'df'
-   id: code
    label: Code
    dtype: string
    default: 'none'
    options: ['none', '1/3', '1/2', '2/3', '5/6']
    option_labels: ['None', 'LDPC, rate 1/3', 'LDPC, rate 1/2', 'LDPC, rate 2/3', 'LDPC, rate 5/6']
    hide: ${ 'part' if code == 'none' else 'none' }

inputs:
-   label: in
    dtype: complex
    vlen: ${ fmt.frame_len }

outputs:
-   label: out
    dtype: complex
    vlen: ${ fmt.frame_len }
-   label: symbols
    dtype: byte
    vlen: ${ fmt.data_len }
    optional: true

asserts:
- ${ code in gdmrelay.CODES }
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ reference in gdmrelay.REFERENCES }
- ${ noise_var is None or noise_var > 0 }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.relay_df(
            ${fmt},
            reference=${reference},
            noise_var=${noise_var},
            report=${report},
            require_crc=${require_crc},
            strategy=${strategy},
            code=${code},
        )
    callbacks:
    - set_reference(${reference})
    - set_noise_var(${noise_var})
    - set_report(${report})

documentation: >-
    A decode-and-forward relay. It decides each frame and modulates its own decisions again, errors
    included. A frame of zeros, or with a NaN or infinite sample, leaves as zeros.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Reference: plain takes each reference symbol as received, as the paper does. refined estimates
    it from the whole frame, and makes fewer errors. It can change while running.

    Noise variance: of the link, in the samples' scale, or None to estimate it from each frame. The
    GDM Channel Model's is 1. A noise_var tag overrides it. It can change while running.

    Report: tag each frame with its estimated error rate, earlier hops included, for a combiner
    whose reliability is reported. It can change while running.

    Require CRC: forward only packets that pass their CRC, and stay silent for the others. The
    frames have to come from a GDM Packet Framer. What is forwarded is then right, so give the
    combiner an error rate of 0.

    Strategy: df (decode-and-forward), af (amplify-and-forward), selective (only packets that pass
    their CRC), or a class of your own as FILE.py:CLASS, from the flowgraph's folder. Give the
    combiner the same.

    Code: the GDM Packet Framer's, unless a burst tag names one. A packet that decodes then leaves
    as a clean copy.


    INPUTS

    in: received frames.


    OUTPUTS

    out: the frames to send on.

    symbols: optional. The relay's decisions, for a GDM Error Counter.

file_format: 1

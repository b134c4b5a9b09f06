# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_recorder
label: GDM Recorder
category: '[GDM Relay]/Radios'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_save
    default: ''
-   id: sample_rate
    label: Sample rate
    dtype: real
    default: 'samp_rate'
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: raw
    default: 'None'
-   id: transmitted
    label: Records
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['Received stream', 'Transmitted bursts']

inputs:
-   label: in
    dtype: complex

asserts:
- ${ len(path) > 0 }
- ${ 1e3 <= sample_rate <= 1e9 }
- ${ frequency_hz is None or frequency_hz > 0 }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.recorder(
            ${path},
            gdmrelay.RadioSettings(${sample_rate}, frequency_hz=${frequency_hz}),
            transmitted=${transmitted},
        )

documentation: >-
    Records complex samples, raw or as SigMF. The file is whole whenever the flowgraph has stopped.
    To replay it, give a GDM Radio file: and its path.


    PARAMETERS

    File: its ending chooses the kind: .sigmf-meta, .sigmf (an archive), .cf32, .ci16, .ci8 or .cu8.
    An existing file is replaced.

    Sample rate: of the input.

    Frequency (Hz): the carrier, for the SigMF metadata, or None.

    Records: a receiver's stream, whose rx_time tags are kept, or bursts on their way to a radio.
    Those are placed at their tx_time, with zeros between, and annotated.


    INPUTS

    in: the samples.

file_format: 1

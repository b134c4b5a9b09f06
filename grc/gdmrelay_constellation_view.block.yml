# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_constellation_view
label: GDM Constellation View
category: '[GDM Relay]/Measurement'
flags: [python]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: 'fmt'
    hide: part
-   id: num_links
    label: Links
    dtype: int
    default: '1'

inputs:
-   label: in
    dtype: complex
    vlen: ${ fmt.frame_len }
    multiplicity: ${ num_links }

outputs:
-   label: out
    dtype: complex

asserts:
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ 1 <= num_links <= 33 }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.constellation_view(${fmt}, ${num_links})

documentation: >-
    Prepares received frames for a QT GUI Constellation Sink. It multiplies each sample by the
    conjugate of its reference, which removes the channel's phase, adds the links, and scales each
    frame to the unit circle. It is for the eye only: unlike the GDM Combiner, it trusts every link.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Links: how many inputs to add, 1 to 33.


    INPUTS

    in: received frames, in step with each other.


    OUTPUTS

    out: a plain stream with one point for each data symbol.

file_format: 1

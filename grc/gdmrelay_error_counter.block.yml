# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_error_counter
label: GDM Error Counter
category: '[GDM Relay]/Measurement'
flags: [python]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: 'fmt'
    hide: part
-   id: label
    label: Label
    dtype: string
    default: 'errors'
-   id: window_frames
    label: Window (frames)
    dtype: int
    default: '0'
    hide: ${ 'none' if window_frames else 'part' }
-   id: reset_on
    label: Reset on
    dtype: raw
    default: 'None'
    hide: part

inputs:
-   label: sent
    dtype: byte
    vlen: ${ fmt.data_len }
-   label: decided
    dtype: byte
    vlen: ${ fmt.data_len }

outputs:
-   label: ser
    dtype: float
    optional: true

asserts:
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ 0 <= window_frames <= 1000000 }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.error_counter(${fmt}, ${window_frames}, ${label})
    callbacks:
    - reset(${reset_on})

documentation: >-
    Counts symbol, Gray bit and frame errors. Errors come in whole fades, so the standard error
    treats the frame as the trial. In Python, the block's counts attribute has the totals.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Label: the totals are printed under this name when the stream ends or the flowgraph stops.
    Empty prints nothing.

    Window (frames): how many recent frames the output covers, up to a million. 0 means all.

    Reset on: variables, such as (snr_db, detector). Counting starts afresh when one changes.


    INPUTS

    sent: the symbols that went into the modulator.

    decided: the receiver's symbols for the same frames.


    OUTPUTS

    ser: optional. The symbol error rate after each frame, for a QT GUI sink.

file_format: 1

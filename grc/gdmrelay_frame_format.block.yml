# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_frame_format
label: GDM Frame Format
category: '[GDM Relay]/Modem'
flags: [show_id, python, not_dsp, disable_bypass]

parameters:
-   id: order
    label: Order
    dtype: int
    default: '4'
    options: ['2', '4', '8', '16', '32', '64']
-   id: block_len
    label: Block length
    dtype: int
    default: '16'
-   id: frame_len
    label: Frame length
    dtype: int
    default: '512'
-   id: powers
    label: Powers
    dtype: enum
    default: 'best'
    options: ['best', 'chosen', 'peak']
    option_labels: ['Best', 'Chosen', 'Best under a peak limit']
-   id: rho_normal
    label: Normal power
    dtype: real
    default: '1.0'
    hide: ${ 'none' if powers == 'chosen' else 'all' }
-   id: max_peak_db
    label: Peak limit (dB)
    dtype: real
    default: '3.0'
    hide: ${ 'none' if powers == 'peak' else 'all' }

value: >-
    ${ gdmrelay.FrameFormat(order, block_len, frame_len,
    rho_normal if powers == 'chosen' else None, max_peak_db if powers == 'peak' else None) }

asserts:
- ${ order in (2, 4, 8, 16, 32, 64) }
- ${ 1 <= block_len <= 65536 }
- ${ 2 <= frame_len <= 65536 }
- ${ powers != 'chosen' or 0 < rho_normal and (block_len - 1) * rho_normal < block_len }
- ${ powers != 'peak' or max_peak_db >= 0 }

templates:
    imports: from gnuradio import gdmrelay
    var_make: |-
        self.${id} = ${id} = gdmrelay.FrameFormat(${order}, ${block_len}, ${frame_len}${ {'best': '', 'chosen': f', {rho_normal}', 'peak': f', None, {max_peak_db}'}[str(powers)] })

documentation: >-
    A variable that says how a frame is laid out. Every other GDM block names it, and looks for the
    id fmt by default: so start a flowgraph with this block, and set its id to fmt. One stream item
    is one frame, so it cannot change while running.


    PARAMETERS

    Order: M, the PSK order: 2, 4, 8, 16, 32 or 64.

    Block length: L. One reference symbol is followed by L - 1 normal symbols. 1 is ordinary DPSK.

    Frame length: transmitted symbols, 2 to 65536. The first carries no data. Fading should hold
    still for this long.

    Powers: how the mean power of 1 is shared between reference and normal symbols. Best has the
    lowest error rate, and a peak 5.2 dB above the mean at L = 16.

    Normal power: with chosen powers, that of a normal symbol. 1 makes all symbols equal.

    Peak limit (dB): with a peak limit, how far the strongest symbol may lie above the mean.

file_format: 1

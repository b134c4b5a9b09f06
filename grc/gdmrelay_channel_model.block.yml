# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_channel_model
label: GDM Channel Model
category: '[GDM Relay]/Channels'
flags: [python]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: 'fmt'
    hide: part
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
-   id: seed
    label: Seed
    dtype: int
    default: '1'
-   id: fading
    label: Fading
    dtype: enum
    default: 'rayleigh'
    options: ['rayleigh', 'rician', 'awgn', 'doppler']
    option_labels: ['Rayleigh', 'Rician', 'Noise only', 'Doppler']
-   id: k_factor
    label: K factor
    dtype: real
    default: '3.0'
    hide: ${ 'none' if fading == 'rician' else 'all' }
-   id: doppler
    label: Doppler
    dtype: real
    default: '1e-4'
    hide: ${ 'none' if fading == 'doppler' else 'all' }
-   id: carrier_offset
    label: Carrier offset
    dtype: real
    default: '0.0'
    hide: ${ 'none' if carrier_offset else 'part' }

inputs:
-   label: in
    dtype: complex
    vlen: ${ fmt.frame_len }

outputs:
-   label: out
    dtype: complex
    vlen: ${ fmt.frame_len }

asserts:
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ -200 <= snr_db <= 200 }
- ${ 0 <= seed < 2**64 }
- ${ gdmrelay.Fading(fading, k_factor, doppler, carrier_offset) }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.channel_model(
            ${fmt},
            ${snr_db},
            ${seed},
            gdmrelay.Fading('${fading}', ${k_factor}, ${doppler}, ${carrier_offset}),
        )
    callbacks:
    - set_snr_db(${snr_db})
    - set_fading(gdmrelay.Fading('${fading}', ${k_factor}, ${doppler}, ${carrier_offset}))

documentation: >-
    One fading link at one sample a symbol. The noise variance is 1, and the gain's mean power is
    the SNR. The output depends on the seed alone, not on how the stream is cut.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    SNR (dB): the mean Es/N0. It can change while running.

    Seed: give each link its own. Links with the same seed fade alike and add the same noise.

    Fading: Rayleigh and Rician draw a new gain for each frame. Noise only has a constant gain.
    Doppler is Rayleigh fading that moves within and across frames.

    K factor: Rician only. The direct path's power over the scattered power, linear. It can change
    while running.

    Doppler: Doppler only. The highest shift, as a fraction of the symbol rate. It can change while
    running.

    Carrier offset: what a synchroniser left over, as a fraction of the symbol rate. It can change
    while running.


    INPUTS

    in: transmitted frames.


    OUTPUTS

    out: received frames, with the input's tags.

file_format: 1

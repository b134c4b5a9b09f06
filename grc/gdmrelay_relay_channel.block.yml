# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_relay_channel
label: GDM Relay Channel
category: '[GDM Relay]/Channels'
flags: [python]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: 'fmt'
    hide: part
-   id: num_relays
    label: Relays
    dtype: int
    default: '2'
-   id: snr_db
    label: Direct SNR (dB)
    dtype: real
    default: '20'
-   id: relay_snr_db
    label: Relay SNR (dB)
    dtype: raw
    default: '20'
-   id: last_hop_snr_db
    label: Last hop SNR (dB)
    dtype: raw
    default: 'None'
    hide: ${ 'part' if last_hop_snr_db is None else 'none' }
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
-   id: reference
    label: Relays' reference
    dtype: string
    default: 'plain'
    options: ['plain', 'refined']
    option_labels: ['Plain', 'Refined']
-   id: estimate_noise
    label: Relays estimate noise
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if estimate_noise else 'part' }
-   id: report
    label: Relays report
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
-   label: direct
    dtype: complex
    vlen: ${ fmt.frame_len }
# A multiplicity would number the relays from 0.
-   &relay {label: relay1, dtype: complex, vlen: '${ fmt.frame_len }', hide: '${ num_relays < 1 }'}
-   {<<: *relay, label: relay2, hide: '${ num_relays < 2 }'}
-   {<<: *relay, label: relay3, hide: '${ num_relays < 3 }'}
-   {<<: *relay, label: relay4, hide: '${ num_relays < 4 }'}
-   {<<: *relay, label: relay5, hide: '${ num_relays < 5 }'}
-   {<<: *relay, label: relay6, hide: '${ num_relays < 6 }'}
-   {<<: *relay, label: relay7, hide: '${ num_relays < 7 }'}
-   {<<: *relay, label: relay8, hide: '${ num_relays < 8 }'}
-   {<<: *relay, label: relay9, hide: '${ num_relays < 9 }'}
-   {<<: *relay, label: relay10, hide: '${ num_relays < 10 }'}
-   {<<: *relay, label: relay11, hide: '${ num_relays < 11 }'}
-   {<<: *relay, label: relay12, hide: '${ num_relays < 12 }'}
-   {<<: *relay, label: relay13, hide: '${ num_relays < 13 }'}
-   {<<: *relay, label: relay14, hide: '${ num_relays < 14 }'}
-   {<<: *relay, label: relay15, hide: '${ num_relays < 15 }'}
-   {<<: *relay, label: relay16, hide: '${ num_relays < 16 }'}
-   {<<: *relay, label: relay17, hide: '${ num_relays < 17 }'}
-   {<<: *relay, label: relay18, hide: '${ num_relays < 18 }'}
-   {<<: *relay, label: relay19, hide: '${ num_relays < 19 }'}
-   {<<: *relay, label: relay20, hide: '${ num_relays < 20 }'}
-   {<<: *relay, label: relay21, hide: '${ num_relays < 21 }'}
-   {<<: *relay, label: relay22, hide: '${ num_relays < 22 }'}
-   {<<: *relay, label: relay23, hide: '${ num_relays < 23 }'}
-   {<<: *relay, label: relay24, hide: '${ num_relays < 24 }'}
-   {<<: *relay, label: relay25, hide: '${ num_relays < 25 }'}
-   {<<: *relay, label: relay26, hide: '${ num_relays < 26 }'}
-   {<<: *relay, label: relay27, hide: '${ num_relays < 27 }'}
-   {<<: *relay, label: relay28, hide: '${ num_relays < 28 }'}
-   {<<: *relay, label: relay29, hide: '${ num_relays < 29 }'}
-   {<<: *relay, label: relay30, hide: '${ num_relays < 30 }'}
-   {<<: *relay, label: relay31, hide: '${ num_relays < 31 }'}
-   {<<: *relay, label: relay32, hide: '${ num_relays < 32 }'}

asserts:
- ${ code in gdmrelay.CODES }
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ 0 <= num_relays <= 32 }
- ${ -200 <= snr_db <= 200 }
- ${ numpy.shape(relay_snr_db) in ((), (num_relays,)) }
- ${ numpy.shape(last_hop_snr_db) in ((), (num_relays,)) }
- ${ 0 <= seed < 2**64 }
- ${ gdmrelay.Fading(fading, k_factor, doppler, carrier_offset) }
- ${ reference in gdmrelay.REFERENCES }

templates:
    imports: |-
        import numpy
        from gnuradio import gdmrelay
    make: |-
        gdmrelay.relay_channel(
            ${fmt},
            ${num_relays},
            ${snr_db},
            ${relay_snr_db},
            ${seed},
            last_hop_snr_db=${last_hop_snr_db},
            fading=gdmrelay.Fading('${fading}', ${k_factor}, ${doppler}, ${carrier_offset}),
            reference=${reference},
            noise_var=None if ${estimate_noise} else 1.0,
            report=${report},
            require_crc=${require_crc},
            strategy=${strategy},
            code=${code},
        )
    callbacks:
    - set_snr_db(${snr_db}, ${relay_snr_db}, ${last_hop_snr_db})
    - set_fading(gdmrelay.Fading('${fading}', ${k_factor}, ${doppler}, ${carrier_offset}))
    - set_reference(${reference})
    - set_report(${report})

documentation: >-
    Everything between the GDM Modulator and the GDM Combiner: the direct link, and N
    decode-and-forward relays with an independent link into and out of each. Every link has a noise
    variance of 1.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Relays: N, from 0 to 32. The ports follow it.

    Direct SNR (dB): the direct link's mean Es/N0. It can change while running.

    Relay SNR (dB): from the source to a relay. One number, or a list with one for each relay. Give
    the combiner the same. It can change while running.

    Last hop SNR (dB): from a relay to the destination. One number, a list, or None for the same as
    into the relay. It can change while running.

    Seed: each link's own seed derives from it.

    Fading: Rayleigh and Rician draw a new gain for each frame. Noise only has a constant gain.
    Doppler is Rayleigh fading that moves within and across frames.

    K factor: Rician only. The direct path's power over the scattered power, linear. It can change
    while running.

    Doppler: Doppler only. The highest shift, as a fraction of the symbol rate. It can change while
    running.

    Carrier offset: what a synchroniser left over, as a fraction of the symbol rate. It can change
    while running.

    Relays' reference: plain takes each reference symbol as received, as the paper does. refined
    estimates it from the whole frame, and makes fewer errors. It can change while running.

    Relays estimate noise: from each frame, instead of knowing that its variance is 1.

    Relays report: tag each frame with its estimated error rate, earlier hops included, for a
    combiner whose reliability is reported. It can change while running.

    Require CRC: forward only packets that pass their CRC, and stay silent for the others. The
    frames have to come from a GDM Packet Framer. What is forwarded is then right, so give the
    combiner an error rate of 0.

    Strategy: df (decode-and-forward), af (amplify-and-forward), selective (only packets that pass
    their CRC), or a class of your own as FILE.py:CLASS, from the flowgraph's folder. Give the
    combiner the same.

    Code: the GDM Packet Framer's. The relays then send a clean copy of each packet that they
    decode.


    INPUTS

    in: the source's frames.


    OUTPUTS

    direct: what the destination hears from the source.

    relay1, relay2 and so on: what it hears from each relay.

file_format: 1

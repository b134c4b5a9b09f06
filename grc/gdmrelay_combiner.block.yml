# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_combiner
label: GDM Combiner
category: '[GDM Relay]/Modem'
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
-   id: detector
    label: Detector
    dtype: string
    default: 'nmld'
    options: ['nmld', 'amld', 'pld', 'mrc']
    option_labels: ['NMLD', 'AMLD', 'PLD', 'MRC (trusts the relays)']
-   id: reference
    label: Reference
    dtype: string
    default: 'plain'
    options: ['plain', 'refined']
    option_labels: ['Plain', 'Refined']
-   id: reliability
    label: Reliability
    dtype: string
    default: 'average'
    options: ['average', 'blind', 'reported']
    option_labels: ['Average', 'Blind', 'Reported']
-   id: errors_from
    label: Relay errors from
    dtype: enum
    default: 'snr'
    options: ['snr', 'ser', 'none']
    option_labels: ['Mean SNR', 'Given rates', 'Not known']
    hide: part
-   id: relay_snr_db
    label: Relay SNR (dB)
    dtype: raw
    default: '20'
    hide: ${ 'none' if errors_from == 'snr' else 'all' }
-   id: relay_ser
    label: Relay error rate
    dtype: raw
    default: '0.01'
    hide: ${ 'none' if errors_from == 'ser' else 'all' }
-   id: noise_var
    label: Noise variance
    dtype: raw
    default: 'None'
-   id: output
    label: Output
    dtype: enum
    default: 'symbols'
    options: ['symbols', 'llr']
    option_labels: ['Symbols', 'Bit LLRs']
-   id: try_branches
    label: Try each branch
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if try_branches else 'part' }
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
-   id: iterative
    label: Iterative decoding
    dtype: bool
    default: 'True'
    hide: part

inputs:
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

outputs:
-   label: out
    dtype: ${ 'float' if output == 'llr' else 'byte' }
    vlen: ${ fmt.data_len * (fmt.bits_per_symbol if output == 'llr' else 1) }

asserts:
- ${ code in gdmrelay.CODES }
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ 0 <= num_relays <= 32 }
- ${ detector in gdmrelay.DETECTORS }
- ${ reference in gdmrelay.REFERENCES }
- ${ reliability in gdmrelay.RELIABILITIES }
- ${ errors_from != 'none' or reliability != 'average' or detector == 'mrc' or num_relays == 0 or strategy != 'df' }
- ${ errors_from != 'snr' or numpy.shape(relay_snr_db) in ((), (num_relays,)) }
- ${ errors_from != 'snr' or numpy.all(numpy.abs(relay_snr_db) <= 200) }
- ${ errors_from != 'ser' or numpy.shape(relay_ser) in ((), (num_relays,)) }
- ${ errors_from != 'ser' or all(0 <= rate <= 1 for rate in numpy.ravel(relay_ser)) }
- ${ numpy.shape(noise_var) in ((), (num_relays + 1,)) }
- ${ all(value is None or value > 0 for value in numpy.ravel(noise_var)) }
- ${ not try_branches or output == 'symbols' }

templates:
    imports: |-
        import numpy
        from gnuradio import gdmrelay
    make: |-
        gdmrelay.combiner(
            ${fmt},
            ${num_relays},
        % if errors_from == 'snr':
            relay_snr_db=${relay_snr_db},
        % elif errors_from == 'ser':
            relay_ser=${relay_ser},
        % endif
            noise_var=${noise_var},
            detector=${detector},
            reference=${reference},
            reliability=${reliability},
            output='${output}',
            try_branches=${try_branches},
            strategy=${strategy},
            code=${code},
            iterative=${iterative},
        )
    callbacks:
    - ${ f'set_relay_snr_db({relay_snr_db})' if errors_from == 'snr' else '' }
    - ${ f'set_relay_ser({relay_ser})' if errors_from == 'ser' else '' }
    - set_noise_var(${noise_var})
    - set_detector(${detector})
    - set_reference(${reference})
    - set_reliability(${reliability})

documentation: >-
    The destination. It combines the direct link with the relays' links without channel estimates,
    and allows for the relays' errors. A frame of zeros, or with a NaN or infinite sample, erases
    that link for that frame.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Relays: N, from 0 to 32. The ports follow it.

    Detector: nmld is the paper's, near the optimum and cheap. amld is the one that it approximates,
    and pld the earlier piecewise-linear one. mrc trusts every relay, and so gains no diversity. It
    can change while running.

    Reference: plain takes each reference symbol as received, as the paper does. refined estimates
    it from the whole frame, and makes fewer errors. It can change while running.

    Reliability: average uses each relay's mean error rate, as the paper does. blind estimates it in
    each frame. reported reads the relays' report tags, and is blind where there is none. It can
    change while running.

    Relay errors from: where the relays' mean error rates come from. Blind and reported use them as
    a prior, and can do without.

    Relay SNR (dB): the mean Es/N0 of the Rayleigh link into a relay. One number, or a list with one
    for each relay. It can change while running.

    Relay error rate: a relay's mean symbol error rate, 0 to 1. One number, or a list with one for
    each relay. It can change while running.

    Noise variance: None estimates it from each frame, which suits any channel. One number, or a
    list with one for each link (direct first), is a little better if it is right, and draws a
    warning if it is far off. The GDM Channel Model's is 1. A noise_var tag overrides it. It can
    change while running.

    Output: hard symbols, or a log-likelihood ratio for each Gray bit, for gr-fec's decoders.

    Try each branch: where a packet fails its CRC, take a single link's copy that passes. It needs
    frames from a GDM Packet Framer, and symbols as the output.

    Strategy: df (decode-and-forward), af (amplify-and-forward), selective (only packets that pass
    their CRC), or a class of your own as FILE.py:CLASS, from the flowgraph's folder. Give the
    relays the same.

    Code: the GDM Packet Framer's, unless a burst tag names one. The symbols of each packet that
    decodes then leave without errors. LLRs leave as they are, for a decoder downstream.

    Iterative decoding: where a packet fails, feed the decoder's output back to the reference
    symbols and the gains. It needs the refined reference.


    INPUTS

    direct: the frames that came straight from the source.

    relay1, relay2 and so on: the same frames through each relay, in step with the direct ones.


    OUTPUTS

    out: one frame an item. Symbols: frame length - 1 bytes. Bit LLRs: a float for each bit of each
    symbol, most significant first; positive means 1.

file_format: 1

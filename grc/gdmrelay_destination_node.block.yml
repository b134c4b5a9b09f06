# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_destination_node
label: GDM Destination Node
category: '[GDM Relay]/Nodes'
flags: [python]

parameters:
-   id: network
    label: Network
    dtype: raw
    default: network
    hide: part
-   id: content
    label: Carries
    dtype: enum
    default: pattern
    options: [pattern, file, pdus]
    option_labels: [Test pattern, File, PDUs]
-   id: path
    label: File
    dtype: file_save
    default: ''
    hide: ${ 'none' if content == 'file' else 'all' }
-   id: detector
    label: Detector
    dtype: enum
    default: nmld
    options: [nmld, amld, pld, mrc]
    option_labels: [NMLD, AMLD, PLD, MRC]
-   id: reference
    label: Reference
    dtype: enum
    default: refined
    options: [refined, plain]
    option_labels: [Refined, Plain]
-   id: reliability
    label: Reliability
    dtype: enum
    default: reported
    options: [reported, blind, average]
    option_labels: [Reported, Blind, Average]
-   id: relay_ser
    label: Relay error rates
    dtype: raw
    default: 'None'
    hide: ${ 'none' if reliability == 'average' else 'part' }
-   id: crc_fallback
    label: CRC fall-back
    dtype: bool
    default: 'True'
    hide: part
-   id: keep_running
    label: Keep running
    dtype: bool
    default: 'False'
    hide: part
-   id: taps
    label: Taps
    dtype: bool
    default: 'False'
    hide: ${ 'all' if network.feedback else 'none' }
-   id: equalizer
    label: Equaliser
    dtype: bool
    default: 'True'
    hide: ${ 'part' if equalizer else 'none' }
-   id: cancel_tones
    label: Cancel tones
    dtype: bool
    default: 'True'
    hide: ${ 'part' if cancel_tones else 'none' }

inputs:
-   label: rx
    dtype: complex

outputs:
-   label: out
    dtype: complex
    vlen: ${ 1 if network.feedback else network.fmt.frame_len }
    multiplicity: ${ 1 if network.feedback else network.relays + 1 }
    hide: ${ not (taps or network.feedback) }
    optional: ${ not network.feedback }
-   label: errors
    dtype: float
    multiplicity: ${ network.relays + 2 }
    hide: ${ not taps or network.feedback }
    optional: true
-   id: pdus
    label: pdus
    domain: message
    optional: true
    hide: ${ content != 'pdus' }

asserts:
- ${ content != 'file' or len(path) > 0 }
- ${ reliability != 'average' or relay_ser is not None or detector == 'mrc' or not network.relays }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.destination_node(
            ${network},
            "${content}",
            path=${path},
            receiver=gdmrelay.ReceiverSettings("${detector}", "${reference}", "${reliability}", ${relay_ser}, ${crc_fallback}, equalizer=${equalizer}, cancel_tones=${cancel_tones}),
            taps=${taps} and not ${network}.feedback,
            keep_running=${keep_running},
        )

documentation: >-
    A whole destination: burst receiver, round assembler and combiner. A missed burst is an erasure,
    so a dead relay never holds it up. It ends with the source's last round, and then says on the
    console if anything is missing.


    PARAMETERS

    Network: the id of a GDM Network.

    Carries: what the source sends: the test pattern, a file or PDUs.

    File: where it is written. What arrives is kept at its own offset.

    Detector: how the copies are combined.

    Reference: refined from the whole frame, or plain, as the paper has it.

    Reliability: each relay's error rate comes from its report, from a blind estimate, or from the
    averages that you give.

    Relay error rates: those averages: one number, or a list with one for each relay.

    CRC fall-back: where a combined packet fails its CRC, try each link alone.

    Keep running: go on after the source's last round, unless a file is complete.

    Taps: adds the out and errors outputs, for displays. Connect any of them.

    Equaliser: undoes echoes of up to 16 symbols. It steps aside on a flat channel.

    Cancel tones: takes narrow interferers out before the search for bursts.


    INPUTS

    rx: received samples, with rx_time tags.


    OUTPUTS

    out: with Taps, the frames that each link received, the direct link first; zeros for a missed
    burst. With feedback, the acknowledgements, as bursts for the same GDM Radio.

    errors: the error rate so far of each link, and last that of the combination; one value for
    each frame. It is of symbols with the test pattern, else of packets. A missed burst counts as
    wrong.

    pdus: each message that has arrived whole.

file_format: 1

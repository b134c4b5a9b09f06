# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_source_node
label: GDM Source Node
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
    dtype: file_open
    default: ''
    hide: ${ 'none' if content == 'file' else 'all' }
-   id: repeat
    label: Repeat
    dtype: int
    default: '1'
    hide: ${ 'none' if content == 'file' and not network.feedback else 'all' }
-   id: rounds
    label: Rounds
    dtype: int
    default: '0'
    hide: ${ 'none' if content == 'pattern' else 'all' }
-   id: radio
    label: Radio block
    dtype: string
    default: radio
    hide: ${ 'all' if network.feedback else 'none' }

inputs:
-   label: rx
    dtype: complex
    hide: ${ not network.feedback }
-   id: pdus
    label: pdus
    domain: message
    hide: ${ content != 'pdus' }

outputs:
-   label: tx
    dtype: complex

asserts:
- ${ content != 'file' or len(path) > 0 }
- ${ repeat >= 0 }
- ${ rounds >= 0 }
- ${ radio == '' or radio.isidentifier() }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.source_node(
            ${network},
            "${content}",
            path=${path},
            repeat=1 if ${network}.feedback else ${repeat},
            rounds=${rounds} or None,
            radio=(lambda: getattr(self, ${radio}).radio) if ${radio} else None,
        )

documentation: >-
    A whole source: packets, modulation and one burst in slot 0 of each round. It is what the
    source program runs, so either can talk to the other nodes. If the network has feedback, it
    ends once the destination has everything, or says on the console why it has not.


    PARAMETERS

    Network: the id of a GDM Network.

    Carries: the test pattern, from which the destination measures error rates; a file; or PDUs.

    File: the file to send.

    Repeat: how many times it is sent, to fill holes. 0 is until the flowgraph stops.

    Rounds: of the test pattern. 0 is until the flowgraph stops.

    Radio block: the id of the GDM Radio that transmits, whose clock times the rounds. Leave it
    empty if there is none: rounds then follow each other from time 0.


    INPUTS

    rx: with feedback, received samples with rx_time tags, from the same GDM Radio.

    pdus: messages of up to 1 MiB. Each arrives whole or not at all.


    OUTPUTS

    tx: bursts with packet_len and tx_time tags, for a GDM Radio.

file_format: 1

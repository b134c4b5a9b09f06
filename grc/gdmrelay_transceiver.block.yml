# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_transceiver
label: GDM Radio
category: '[GDM Relay]/Radios'
flags: [python, throttle]

parameters:
-   id: spec
    label: Radio
    dtype: string
    default: 'air:'
-   id: mode
    label: Direction
    dtype: enum
    default: rx
    options: [rx, tx, both]
    option_labels: [Receive, Transmit, Both]
-   id: sample_rate
    label: Sample rate
    dtype: real
    default: samp_rate
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: raw
    default: 'None'
-   id: tx_gain_db
    label: TX gain (dB)
    dtype: raw
    default: 'None'
    hide: ${ 'all' if mode == 'rx' else 'none' }
-   id: rx_gain_db
    label: RX gain (dB)
    dtype: raw
    default: 'None'
    hide: ${ 'all' if mode == 'tx' else 'none' }
-   id: node_name
    label: Node name
    dtype: string
    default: node
    hide: ${ 'none' if 'air:' in str(spec) else 'part' }
-   id: tx_radio
    label: Second unit
    dtype: string
    default: ''
    hide: ${ 'part' if mode == 'both' else 'all' }
-   id: more
    label: More settings
    dtype: raw
    default: '{}'
    hide: part

inputs:
-   label: tx
    dtype: complex
    hide: ${ mode == 'rx' }

outputs:
-   label: rx
    dtype: complex
    hide: ${ mode == 'tx' }

asserts:
- ${ spec.partition(':')[0].lower() in ('uhd', 'hackrf', 'soapy', 'air', 'file') and ':' in spec }
- ${ 1e3 <= sample_rate <= 1e9 }
- ${ frequency_hz is None or frequency_hz > 0 }
- ${ isinstance(more, dict) }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.transceiver(
            ${spec},
            gdmrelay.RadioSettings(${sample_rate}, ${node_name}, ${frequency_hz}, ${tx_gain_db}, ${rx_gain_db}, **${more}),
            receive=${ mode != 'tx' },
            transmit=${ mode != 'rx' },
            tx_radio=${tx_radio},
        )
    callbacks:
    - set_tx_gain(${tx_gain_db})

documentation: >-
    A USRP, a HackRF, another SoapySDR device, a recording or the channel emulator. A relay uses one
    block with both ports, which is how one half-duplex HackRF can be a relay. Late bursts,
    overflows, clipping and a lost device are reported on the console.


    PARAMETERS

    Radio: uhd:ARGS, hackrf:[SERIAL], soapy:ARGS, air:ENDPOINT or file:PATH.

    Direction: receive for a destination, transmit for a source, both for a relay.

    Sample rate: the rate at the ports. A HackRF runs at a multiple of it.

    Frequency (Hz): the carrier. A device does not open without it.

    TX gain (dB): a device does not transmit without it. Start low. It can change while running.

    RX gain (dB): None is a third of the way up the device's range.

    Node name: this node's name on the channel emulator, such as source, relay1 or destination. Each
    node needs its own.

    Second unit: another radio that does the transmitting, or empty.

    More settings: a dict of further RadioSettings, such as {"clock_source": "external"} or
    {"device_rate": 10e6}.


    INPUTS

    tx: bursts, each with a packet_len tag and a tx_time tag on its first sample. One without
    tx_time leaves as soon as it can.


    OUTPUTS

    rx: a continuous stream, with an rx_time tag at its start and after each gap.

file_format: 1

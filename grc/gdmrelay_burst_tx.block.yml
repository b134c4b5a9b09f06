# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_burst_tx
label: GDM Burst Transmitter
category: '[GDM Relay]/Bursts'
flags: [python]

parameters:
-   id: burst_format
    label: Burst format
    dtype: raw
    default: 'burst_format'
    hide: part
-   id: slot
    label: Slot
    dtype: int
    default: '0'
-   id: frames_per_burst
    label: Frames per burst
    dtype: int
    default: '8'
-   id: delay_s
    label: Delay (s)
    dtype: raw
    default: 'None'
    hide: ${ 'part' if delay_s is None else 'none' }
-   id: code
    label: Code
    dtype: string
    default: 'none'
    options: ['none', '1/3', '1/2', '2/3', '5/6']
    option_labels: ['None', 'LDPC, rate 1/3', 'LDPC, rate 1/2', 'LDPC, rate 2/3', 'LDPC, rate 5/6']
    hide: ${ 'part' if code == 'none' else 'none' }
-   id: max_wait_s
    label: Longest wait (s)
    dtype: raw
    default: '0.25'
    hide: part

inputs:
-   label: frames
    dtype: complex
    vlen: ${ burst_format.fmt.frame_len }

outputs:
-   label: samples
    dtype: complex

asserts:
- ${ code in gdmrelay.CODES }
- ${ isinstance(burst_format, gdmrelay.BurstFormat) }
- ${ 0 <= slot <= 32 }
- ${ 1 <= frames_per_burst <= burst_format.max_frames }
- ${ delay_s is None or delay_s >= 0 }
- ${ max_wait_s is None or max_wait_s >= 0 }

templates:
    imports: from gnuradio import gdmrelay
    make: gdmrelay.burst_tx(${burst_format}, ${slot}, ${frames_per_burst}, ${delay_s}, code=${code}, max_wait_s=${max_wait_s})
    callbacks:
    - set_delay_s(${delay_s})

documentation: >-
    Puts a preamble, a header and pilots around frames, and shapes them with root-raised-cosine
    pulses. A burst leaves as soon as its last frame is in.


    PARAMETERS

    Burst format: the id of a GDM Burst Format variable.

    Slot: who is sending: 0 for the source, n for relay n.

    Frames per burst: for frames that have no burst tag. The block numbers such bursts itself. The
    last burst of a stream may be shorter.

    Longest wait (s): such frames leave in a shorter burst once the first has waited this long.
    With None they wait for a full burst, or for the end of the stream.

    Delay (s): for a relay: a burst gets a tx_time this long after the time in its burst tag, which
    is when the burst that it answers began. None adds no time. It can change while running.

    Code: the GDM Packet Framer's. The header names it, so the blocks after a burst receiver need
    not be told. Frames per burst is rounded up to whole packets.


    INPUTS

    frames: from a GDM Modulator or a GDM Relay. A burst tag opens a burst and gives its round and
    its length. report tags go on the air, and a tx_time tag on a burst's first frame is passed on.


    OUTPUTS

    samples: bursts back to back, within ±1. The first sample of each has the tags packet_len, burst
    and, if there is a time, tx_time: what a GDM Radio or a USRP Sink needs.

file_format: 1

# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_network
label: GDM Network
category: '[GDM Relay]/Nodes'
flags: [show_id, python, not_dsp, disable_bypass]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: fmt
    hide: part
-   id: relays
    label: Relays
    dtype: int
    default: '1'
-   id: sample_rate
    label: Sample rate
    dtype: real
    default: '1e6'
-   id: samples_per_symbol
    label: Samples a symbol
    dtype: int
    default: '4'
-   id: network_id
    label: Network id
    dtype: int
    default: '0'
    hide: part
-   id: frames_per_slot
    label: Frames in a slot
    dtype: raw
    default: 'None'
-   id: guard_s
    label: Guard time (s)
    dtype: raw
    default: 'None'
-   id: radio_guard_s
    label: Radios' guard (s)
    dtype: real
    default: '0.0041'
    hide: ${ 'part' if guard_s is None else 'all' }
-   id: max_offset
    label: Largest offset
    dtype: real
    default: '0.1'
    hide: part
-   id: strategy
    label: Strategy
    dtype: string
    default: 'df'
-   id: code
    label: Code
    dtype: string
    default: none
    options: [none, 1/3, 1/2, 2/3, 5/6, auto]
-   id: feedback
    label: Feedback
    dtype: bool
    default: 'False'

value: >-
    ${ gdmrelay.Network(fmt, relays, sample_rate=sample_rate, samples_per_symbol=samples_per_symbol,
    network_id=network_id, frames_per_slot=frames_per_slot, guard_s=guard_s,
    radio_guard_s=radio_guard_s, max_offset=max_offset, strategy=strategy, code=code,
    feedback=feedback) }

asserts:
- ${ 0 <= relays <= 32 }
- ${ 1e3 <= sample_rate <= 1e9 }
- ${ 2 <= samples_per_symbol <= 32 }
- ${ 0 <= network_id <= 65535 }
- ${ frames_per_slot is None or 1 <= frames_per_slot <= 16384 }
- ${ guard_s is None or 0 <= guard_s <= 60 }
- ${ 0 <= radio_guard_s <= 60 }
- ${ 0 <= max_offset <= 0.25 }
- ${ feedback or code != 'auto' }

templates:
    imports: from gnuradio import gdmrelay
    var_make: |-
        self.${id} = ${id} = gdmrelay.Network(${fmt}, ${relays}, sample_rate=${sample_rate}, samples_per_symbol=${samples_per_symbol}, network_id=${network_id}, frames_per_slot=${frames_per_slot}, guard_s=${guard_s}, radio_guard_s=${radio_guard_s}, max_offset=${max_offset}, strategy=${strategy}, code=${code}, feedback=${feedback})

documentation: >-
    A variable with what all nodes have to agree on, and so their slots: the source's, then one for
    each relay. The node blocks look for the id network by default. Give every node's flowgraph the
    same values. It cannot change while running.


    PARAMETERS

    Frame format: the id of a GDM Frame Format.

    Relays: how many relay slots follow the source's, 0 to 32.

    Sample rate: of the radios. Give the GDM Radio network.sample_rate.

    Samples a symbol: 2 to 32.

    Network id: 0 to 65535. Bursts with another one are ignored.

    Frames in a slot: the most frames in one burst. None chooses enough to outweigh the guard time.

    Guard time (s): the gap after each burst. None allows for the radios and for the host.

    Radios' guard (s): the radios' share of that. The default suits USRPs from 1 MS/s up, and the
    channel emulator. With a HackRF that transmits, give 0.131072.

    Largest offset: the carrier offset that receivers look for, in symbol rates, up to 0.25.

    Strategy: df (decode-and-forward), af (amplify-and-forward), selective (only packets that pass
    their CRC), or a class of your own as FILE.py:CLASS, from the flowgraph's folder.

    Code: the rate of the source's LDPC code, or none. With feedback, auto lets the source choose.

    Feedback: the destination acknowledges, and relays speak only for what is missing. Every node
    block then has an input from its GDM Radio and an output to it.

file_format: 1

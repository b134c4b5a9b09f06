# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_burst_format
label: GDM Burst Format
category: '[GDM Relay]/Bursts'
flags: [show_id, python, not_dsp, disable_bypass]

parameters:
-   id: fmt
    label: Frame format
    dtype: raw
    default: 'fmt'
-   id: samples_per_symbol
    label: Samples per symbol
    dtype: int
    default: '4'
-   id: network_id
    label: Network id
    dtype: int
    default: '0'
-   id: peak
    label: Peak
    dtype: real
    default: '0.9'
    hide: part

value: ${ gdmrelay.BurstFormat(fmt, samples_per_symbol, network_id, peak) }

asserts:
- ${ isinstance(fmt, gdmrelay.FrameFormat) }
- ${ 2 <= samples_per_symbol <= 32 }
- ${ 0 <= network_id <= 65535 }
- ${ 0.001 <= peak <= 1 }

templates:
    imports: from gnuradio import gdmrelay
    var_make: |-
        self.${id} = ${id} = gdmrelay.BurstFormat(${fmt}, ${samples_per_symbol}, ${network_id}, ${peak})

documentation: >-
    A variable that says how frames become a waveform. The burst transmitter and receiver look for
    the id burst_format by default. It cannot change while running.


    PARAMETERS

    Frame format: the id of a GDM Frame Format variable.

    Samples per symbol: 2 to 32. The signal is 1.35 symbol rates wide.

    Network id: 0 to 65535. A receiver ignores the bursts of other networks.

    Peak: no sample's magnitude goes past this, whatever the data. Lower it to back an amplifier off.

file_format: 1

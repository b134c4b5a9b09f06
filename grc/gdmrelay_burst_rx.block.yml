# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_burst_rx
label: GDM Burst Receiver
category: '[GDM Relay]/Bursts'
flags: [python]

parameters:
-   id: burst_format
    label: Burst format
    dtype: raw
    default: 'burst_format'
    hide: part
-   id: sample_rate
    label: Sample rate
    dtype: real
    default: 'samp_rate'
-   id: max_offset
    label: Largest offset
    dtype: real
    default: '0.1'
    options: ['0.1', '0.25']
    option_labels: ['10% of the symbol rate', '25% of the symbol rate']
-   id: slots
    label: Slots
    dtype: raw
    default: 'None'
    hide: ${ 'part' if slots is None else 'none' }
-   id: max_frames
    label: Most frames
    dtype: raw
    default: 'None'
    hide: part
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
-   label: samples
    dtype: complex

outputs:
-   label: frames
    dtype: complex
    vlen: ${ burst_format.fmt.frame_len }
-   id: bursts
    label: bursts
    domain: message
    optional: true
-   id: clock
    label: clock
    domain: message
    optional: true

asserts:
- ${ isinstance(burst_format, gdmrelay.BurstFormat) }
- ${ sample_rate > 0 }
- ${ 0 <= max_offset <= 0.25 }
- ${ slots is None or set(slots) <= set(range(33)) }
- ${ max_frames is None or 1 <= max_frames <= burst_format.max_frames }

templates:
    imports: from gnuradio import gdmrelay
    make: gdmrelay.burst_rx(${burst_format}, ${sample_rate}, ${max_offset}, ${slots}, ${max_frames}, equalizer=${equalizer}, cancel_tones=${cancel_tones})

documentation: >-
    Finds bursts at any level, takes out DC, carrier offset and clock drift, and gives their frames
    as soon as the last sample is in. It needs no AGC and no filter before it. Bursts of another
    frame format or version are reported once on the console.


    PARAMETERS

    Burst format: the id of a GDM Burst Format variable, the same as the sender's.

    Sample rate: of the input. It turns samples into seconds, and offsets into Hz.

    Largest offset: how far off the carrier may be. The wider search costs three times as much.

    Slots: a list such as [0], to give only those senders' bursts, or None for all. A relay lists
    the one slot that it forwards, which also keeps its own echo out.

    Most frames: bursts that are longer are refused. None allows what the format does.

    Equaliser: undoes echoes of up to 16 symbols. It steps aside on a flat channel.

    Cancel tones: takes narrow interferers out before the search for bursts.


    INPUTS

    samples: a continuous stream. rx_time tags set its time line, and a jump in them marks a gap.


    OUTPUTS

    frames: each burst's frames; zeros for those that were cut off or drowned. The first has the
    tags burst and noise_var, and a frame with a relay's report has the tag report.

    bursts: optional. A dict for each burst: network_id, round, slot, frames, time_s, snr_db,
    offset_hz, delay_spread (RMS, in symbols) and, in the final round, last.

    clock: optional, for a round assembler. Pairs of a time and a count of frames: every burst that
    starts before that time is among those frames.

file_format: 1

# SPDX-License-Identifier: GPL-3.0-or-later
id: gdmrelay_rate_display
label: QT GUI GDM Error Rates
category: '[GDM Relay]/Measurement'
flags: [python]

parameters:
-   id: title
    label: Title
    dtype: string
    default: 'Symbol error rate'
-   id: labels
    label: Labels
    dtype: raw
    default: "['direct link', 'combined']"
-   id: reset_on
    label: Reset on
    dtype: raw
    default: 'None'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   label: rate
    dtype: float
    multiplicity: ${ len(labels) }

outputs:
-   label: shown
    dtype: float
    multiplicity: ${ len(labels) }
    optional: true

asserts:
- ${ not isinstance(labels, str) and 1 <= len(labels) <= 34 }

templates:
    imports: from gnuradio import gdmrelay
    make: |-
        gdmrelay.rate_display(${labels}, ${title})
        self._${id}_win = self.${id}.widget()
        ${gui_hint() % f'self._{id}_win'}
    callbacks:
    - reset(${reset_on})

documentation: >-
    Shows running error rates. A rate of zero is shown as the bound that the frames without an error
    give with 95% confidence. A window that opens with no saved size is enlarged to show its plots.


    PARAMETERS

    Title: stands above the rates.

    Labels: a list with a name for each input.

    Reset on: variables, such as (snr_db, detector). The bounds start afresh when one changes. Give
    the GDM Error Counter the same.

    GUI Hint: its place in the window, as for other QT GUI blocks.


    INPUTS

    rate: one value for each frame, from a GDM Error Counter or the taps of a GDM Destination Node.


    OUTPUTS

    shown: optional, connected from the first on. The rate, or its bound where it is zero, for a
    plot on a log scale.

file_format: 1

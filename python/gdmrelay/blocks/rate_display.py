# SPDX-License-Identifier: GPL-3.0-or-later
"""Error rates in a Qt window."""

import importlib
import math
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from gdmrelay.blocks.base import Items, SyncBlock

MAX_RATES = 34
_REFRESH_MS = 100
_WIDEST = "< 0.0e-00 (no error in 000000000 frames)"
_WINDOW_SIZE = 1320, 680


def zero_bound(frames: Any) -> Any:
    """The rate that so many frames without an error rule out with 95% confidence.

    Errors come in whole fades, so the trials are frames and not symbols.
    """
    return -np.expm1(math.log(0.05) / np.maximum(frames, 1))


class rate_display(SyncBlock):
    """Shows running error rates, one float for each frame, and a rate of zero as a bound.

    The optional outputs repeat the inputs with that bound in place of zero, for a log scale.

    Args:
        labels: one for each input.
        title: stands above them.
    """

    def __init__(self, labels: Sequence[str], title: str = "Symbol error rate") -> None:
        if isinstance(labels, str) or not 1 <= len(labels) <= MAX_RATES:
            raise ValueError(f"labels must be a list of 1 to {MAX_RATES} names, not {labels!r}")
        ports = [np.float32] * len(labels)
        super().__init__("gdm_rate_display", ports, ports, optional_outputs=len(labels))
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self._labels, self._title = list(map(str, labels)), title
        self._latest = [(math.nan, 0)] * len(labels)  # each rate, and for how long it has been 0
        self._reset_wanted = False

    def reset(self, *_: object) -> None:
        """Start the bounds afresh. Arguments let a Companion variable trigger it."""
        self._reset_wanted = True

    def texts(self) -> list[str]:
        """What is shown for each input."""
        return [
            f"< {zero_bound(clean):.1e} (no error in {clean} frames)"
            if clean
            else ("no frame yet" if math.isnan(rate) else f"{rate:.2e}")
            for rate, clean in self._latest
        ]

    def work(self, inputs: Items, outputs: Items) -> int:
        afresh, self._reset_wanted = self._reset_wanted, False
        for port, rates in enumerate(inputs):
            before, places = 0 if afresh else self._latest[port][1], np.arange(len(rates))
            clean = places - np.maximum.accumulate(np.where(rates == 0, -1 - before, places))
            self._latest[port] = float(rates[-1]), int(clean[-1])
            if port < len(outputs):
                outputs[port][:] = np.where(clean, zero_bound(clean), rates)
        return len(inputs[0])

    def widget(self) -> Any:
        """A new Qt widget with the rates. It enlarges a window that opens with no saved size."""
        Qt = importlib.import_module("PyQt5.Qt")  # only a flowgraph with a window needs it

        box = Qt.QGroupBox(self._title)
        box.setSizePolicy(Qt.QSizePolicy.Preferred, Qt.QSizePolicy.Fixed)
        grid, block = Qt.QGridLayout(box), weakref.ref(self)
        values = [Qt.QLabel(text, styleSheet="font-weight: bold") for text in self.texts()]
        for index, (label, value) in enumerate(zip(self._labels, values, strict=True)):
            row, column = divmod(index, 3)
            grid.addWidget(Qt.QLabel(label), 2 * row, column)
            grid.addWidget(value, 2 * row + 1, column)
            grid.setColumnMinimumWidth(column, value.fontMetrics().horizontalAdvance(_WIDEST))
        grid.setColumnStretch(3, 1)

        def refresh() -> None:
            if (display := block()) is not None:
                for value, text in zip(values, display.texts(), strict=True):
                    value.setText(text)

        def fit_window() -> None:
            window = box.window()
            if window is not box and not window.testAttribute(Qt.Qt.WA_Resized):
                room = Qt.QApplication.primaryScreen().availableSize() * 0.97
                window.resize(Qt.QSize(*_WINDOW_SIZE).boundedTo(room).expandedTo(window.size()))

        Qt.QTimer(box, interval=_REFRESH_MS, timeout=refresh).start()
        Qt.QTimer(box, singleShot=True, timeout=fit_window).start(0)
        return box

# SPDX-License-Identifier: GPL-3.0-or-later
"""Input that a block carries across `unlock`, which empties every buffer."""

from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr


class Saved(NamedTuple):
    """The unread items of one input, and their tags, whose offsets count from the first item."""

    items: np.ndarray
    tags: list[Any]


def _moved(found: list[Any], by: int) -> list[Any]:
    return [gr.python_to_tag((tag.offset + by, tag.key, tag.value, tag.srcid)) for tag in found]


class CarriedInput:
    """Stands in for a block's gateway, and puts saved items in front of each input.

    Offsets count from the first saved item, as those of the outputs do.
    """

    def __init__(self, gateway: Any, saved: list[Saved]) -> None:
        self.real, self._saved = gateway, saved
        self._read = [0] * len(saved)
        # The scheduler would copy tags to where the items lie without the saved ones.
        self._policy = gateway.tag_propagation_policy()
        gateway.set_tag_propagation_policy(gr.TPP_DONT)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.real, name)

    def restore(self) -> Any:
        """The real gateway, as it was."""
        self.real.set_tag_propagation_policy(self._policy)
        return self.real

    def left(self, port: int) -> np.ndarray:
        return self._saved[port].items[self._read[port] :]

    def before(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        """What is left of the saved items, and then `inputs`."""
        return [
            np.concatenate([left, new]) if len(left := self.left(port)) else new
            for port, new in enumerate(inputs)
        ]

    def nitems_read(self, port: int) -> int:
        return self._read[port]

    def get_tags_in_range(self, port: int, start: int, end: int, *key: Any) -> list[Any]:
        items, old = self._saved[port]
        shift, found = len(items), []
        if start < shift:
            found = [t for t in old if start <= t.offset < end]
            found = [t for t in found if pmt.eq(t.key, *key)] if key else found
        if end > shift:
            new = self.real.get_tags_in_range(port, max(0, start - shift), end - shift, *key)
            found += _moved(new, shift)
        return found

    def get_tags_in_window(self, port: int, start: int, end: int, *key: Any) -> list[Any]:
        return self.get_tags_in_range(port, self._read[port] + start, self._read[port] + end, *key)

    def consume(self, port: int, count: int) -> None:
        if self._policy != gr.TPP_DONT:
            for tag in self.get_tags_in_window(port, 0, count):
                for output in range(self.real.detail().noutputs()):
                    self.real.add_item_tag(output, tag)
        self.real.consume(port, max(0, count - len(self.left(port))))
        self._read[port] += count

    def consume_each(self, count: int) -> None:
        for port in range(len(self._saved)):
            self.consume(port, count)


def save(gateway: Any, port: int, items: np.ndarray) -> Saved:
    """Copy `items`, the next ones of an input."""
    first = gateway.nitems_read(port)
    found = gateway.get_tags_in_range(port, first, first + len(items)) if len(items) else []
    return Saved(items.copy(), _moved(found, -first))

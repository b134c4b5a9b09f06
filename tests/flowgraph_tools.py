# SPDX-License-Identifier: GPL-3.0-or-later
"""Puts arrays through blocks in a real flowgraph."""

import numpy as np
import pmt
from gnuradio import gr

from gdmrelay.blocks import tags
from gdmrelay.blocks.base import DONE, SyncBlock
from gdmrelay.blocks.graph import run_graph


def _port(dtype, shape):
    return (dtype, shape[0]) if shape else dtype


class ArraySource(SyncBlock):
    """Each row is an item. `marks` are (index, key, PMT), and `step` items go at a time."""

    def __init__(self, items, marks=(), step=None):
        super().__init__("array_source", [], [_port(items.dtype.type, items.shape[1:])])
        self.items, self.marks, self.step, self.done = items, marks, step or len(items), 0

    def work(self, _, outputs):
        part = self.items[self.done : self.done + min(self.step, len(outputs[0]))]
        outputs[0][: len(part)] = part
        for index, key, value in self.marks:
            if self.done <= index < self.done + len(part):
                tags.write(self, 0, index - self.done, pmt.intern(key), value)
        self.done += len(part)
        return len(part) or DONE


class ArraySink(SyncBlock):
    """Keeps `items`, and their tags as (index, key, PMT)."""

    def __init__(self, dtype, *shape):
        super().__init__("array_sink", [_port(dtype, shape)], [])
        self._parts, self.marks = [np.empty((0, *shape), dtype)], []

    @classmethod
    def after(cls, block, port=0):
        item = block.out_sig().port_types(port + 1)[port]
        return cls(item.base.type, *item.shape)

    @property
    def items(self):
        return np.concatenate(self._parts)

    def tagged(self, key):
        return {index: pmt.to_python(value) for index, name, value in self.marks if name == key}

    def work(self, inputs, _):
        self._parts.append(inputs[0].copy())
        for tag in self.get_tags_in_window(0, 0, len(inputs[0])):
            self.marks.append((tag.offset, str(tag.key), tag.value))
        return len(inputs[0])


def through(block, *inputs, most_items=None):
    """Feed each input, an array or a source, to `block`. Returns the sink on its first output."""
    top, sink = gr.top_block(), ArraySink.after(block)
    for port, feed in enumerate(inputs):
        top.connect(ArraySource(feed) if isinstance(feed, np.ndarray) else feed, (block, port))
    top.connect(block, sink)
    if most_items:
        block.set_max_noutput_items(most_items)
    run_graph(top)
    return sink

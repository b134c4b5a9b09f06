# SPDX-License-Identifier: GPL-3.0-or-later
"""Base classes for Python blocks that stay alive, fail cleanly and size their buffers.

A port is a dtype, which `work` sees as a 1-D array, or `(dtype, length)`, which it sees as a
2-D array even when the length is 1.
"""

import math
import mmap
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, final

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.gr.gateway import py_io_signature

from gdmrelay.blocks import graph, internals, lifecycle
from gdmrelay.phy.frame import FrameFormat, check_format

Port = type | tuple[type, int]
Items = lifecycle.Items

#: What `work` returns to end its stream.
DONE = lifecycle.DONE
#: A call into Python costs as much as several frames, so buffers hold hundreds of them.
BUFFER_BYTES = 1 << 20
#: GNU Radio computes a buffer's size in a C int.
MAX_BUFFER_BYTES = 1 << 30

_WAKE = pmt.intern("wake")
_MOST_FRAMES = 2048  # in an enlarged buffer, since GNU Radio keeps a whole buffer's worth of tags


def frame_port(fmt: FrameFormat) -> Port:
    """One item is the samples of one frame."""
    return np.complex64, check_format(fmt).frame_len


def symbol_port(fmt: FrameFormat) -> Port:
    """One item is the data symbols of one frame."""
    return np.uint8, check_format(fmt).data_len


def _item_types(ports: Sequence[Port]) -> list[np.dtype]:
    # The shape is spelt as a tuple because (dtype, 1) means a scalar in NumPy 1.
    return [np.dtype((p[0], (p[1],))) if isinstance(p, tuple) else np.dtype(p) for p in ports]


def _buffer_items(item: np.dtype, at_least: int, size: int) -> int:
    """A buffer length that fills whole pages, which GNU Radio takes without a warning."""
    granule = mmap.ALLOCATIONGRANULARITY // math.gcd(item.itemsize, mmap.ALLOCATIONGRANULARITY)
    asked = min(size // item.itemsize, _MOST_FRAMES) if item.shape else size // item.itemsize
    wanted = max(at_least, asked, BUFFER_BYTES // item.itemsize, 8)
    items = math.ceil(wanted / granule) * granule
    if items * item.itemsize > MAX_BUFFER_BYTES:
        raise ValueError(
            f"items of {item.itemsize} bytes need a buffer of {items * item.itemsize >> 20} MiB,"
            f" and the limit is {MAX_BUFFER_BYTES >> 20} MiB: use a shorter frame_len"
        )
    return items


class _Guarded:
    """What SyncBlock and BasicBlock share. `failure` is the exception that ended the block."""

    gateway: Any
    #: Raise it, before `__init__` runs, for larger buffers at every port.
    buffer_bytes = BUFFER_BYTES
    multiple = 1
    _waits_cheaply = False
    _end_watch: Any = None
    _watched_half: Any = None
    _probe: Callable[[], bool] | None = None

    def _set_up(self, inputs: list[np.dtype], outputs: list[np.dtype], buffer_items: int) -> None:
        self.failure: Exception | None = None
        self._stop_timer: threading.Timer | None = None
        self.lifecycle = lifecycle.Lifecycle(self, inputs)
        if outputs and not inputs:
            self.gateway.message_port_register_in(_WAKE)
            self.gateway.set_msg_handler_pybind(_WAKE, "_ignore_message")
        self._input_types, self._output_types = inputs, outputs
        least = buffer_items, self.buffer_bytes
        self._input_buffer = max((_buffer_items(t, *least) for t in inputs), default=0)
        self._output_buffers = [_buffer_items(t, *least) for t in outputs]
        self._ask_for_buffers()

    def _ask_for_buffers(self) -> None:
        for port, items in enumerate(self._output_buffers):
            self.gateway.set_min_output_buffer(port, items)  # this overload logs nothing
            if self.gateway.max_output_buffer(port) >= items:
                self.gateway.set_max_output_buffer(port, -1)  # a run leaves one behind
        internals.claim_input_buffer(self.gateway, self._input_buffer)

    def wait_cheaply(self) -> None:
        """Call in the constructor of a block that has inputs and a connected output."""
        self._waits_cheaply = True
        self.gateway.set_max_noutput_items(1 << 30)  # a flowgraph's limit may be below the multiple

    def watch_input(self) -> None:
        """Call in the constructor of a block with one input and one output, for `input_ended`."""
        self._end_watch = blocks.null_sink(self._input_types[0].itemsize)

    def input_ended(self) -> bool | None:
        """Whether the input has ended and is all consumed; None where that cannot be known.

        A block that asks `forecast` for input is ended with that input, unwarned. So one that has
        something to give at the end asks for none, and polls this.
        """
        if not (ended := self._probe() if self._probe else internals.has_ended(self._end_watch)):
            return ended
        unread = self._end_watch.nitems_read(0) - self.lifecycle.gateway.nitems_read(0)
        return not unread + self.lifecycle.carried(0)

    def on_start(self) -> None:
        """Runs in the block's thread when the flowgraph starts, but not at `unlock`."""

    def on_resume(self) -> None:
        """Runs in the block's thread at `unlock`."""

    def on_stop(self) -> None:
        """Runs when the block ends, is stopped, fails or is disconnected, but not at `lock`.

        Its outputs are closed by now.
        """

    @final
    def start(self) -> bool:
        graph.running[id(self)] = self
        if self._stop_timer is not None:
            self._stop_timer.cancel()
        internals.drop_claim(self.gateway)
        if self._waits_cheaply:  # not before now, because the multiple also sizes buffers
            internals.shorten_search(self.gateway, min(self._output_buffers), self.multiple)
        self._probe = internals.end_probe(self._end_watch)
        self.lifecycle.start(graph.is_locked(self))
        return True

    @final
    def stop(self) -> bool:
        self._probe = None
        self.lifecycle.stop()
        if self._waits_cheaply:
            self.gateway.set_output_multiple(self.multiple)
        self._ask_for_buffers()
        graph.running.pop(id(self), None)
        return True

    def warn(self, *lines: str) -> None:
        """Tell the user on stderr. GNU Radio's logger may write to stdout, among their data."""
        sys.stderr.write(f"warning: {self.gateway.alias()}: " + "\n  ".join(lines) + "\n")

    def fail(self, error: Exception) -> None:
        """End the flowgraph because of `error`. Any thread may call this."""
        if self.failure is None:
            self.failure = error
            self._stop_timer = graph.report_failure(self, error)

    def guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The result of `function`, or None if it raised, which fails the block."""
        try:
            return function(*arguments)
        except Exception as error:  # one that escapes kills this thread and hangs the others
            self.fail(error)
            return None

    def to_basic_block(self) -> Any:
        if self._end_watch is not None and self._watched_half is None:
            self._watched_half = self._beside_end_watch()
        half = self.gateway if self._watched_half is None else self._watched_half
        return graph.keep_alive(self, half.to_basic_block())

    def _beside_end_watch(self) -> Any:
        """A hierarchical block with this one's ports, whose input also feeds the watch."""
        inner = self.gateway
        outer = gr.hier_block2(inner.name(), inner.input_signature(), inner.output_signature())
        outer.connect(outer, inner, outer)
        outer.connect(outer, self._end_watch)
        for port in set(pmt.to_python(inner.message_ports_in()) or ()) - {"system"}:
            outer.message_port_register_hier_in(port)
            outer.msg_connect(outer, port, inner, port)
        for port in pmt.to_python(inner.message_ports_out()) or ():
            outer.message_port_register_hier_out(port)
            outer.msg_connect(inner, port, outer, port)
        return outer

    def add_message_input(self, name: str, handler: Callable[[Any], None]) -> Any:
        """Register a message port whose handler fails like `work`. Returns the port's PMT."""
        port, attribute = pmt.intern(name), f"_handle_{name}_message"
        setattr(self, attribute, lambda message: self.guarded(handler, message))
        self.gateway.message_port_register_in(port)
        self.gateway.set_msg_handler_pybind(port, attribute)
        return port

    def call_again_soon(self) -> None:
        """Call before a source's `work` returns 0, after waiting for its data itself."""
        internals.wake(self.gateway, _WAKE)

    def _ignore_message(self, _: Any) -> None:
        pass

    def add_message_output(self, name: str) -> Any:
        """Register a message port. Returns its PMT, for `message_port_pub`."""
        port = pmt.intern(name)
        self.gateway.message_port_register_out(port)
        return port

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for the least saves the scheduler a search that calls into Python at each step.
        return [self.multiple] * ninputs

    def handle_forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return self.lifecycle.needs(noutput_items, ninputs)

    def handle_general_work(
        self, room: int, available: list[int], inputs: list[object], outputs: list[object]
    ) -> int:
        if self.failure:
            return DONE
        try:
            given = internals.arrays(inputs, self._input_types, available)
            empty = internals.arrays(outputs, self._output_types, [room] * len(outputs))
        except ValueError:
            if isinstance(self, gr.sync_block):
                room = min([room, *available]) // self.multiple * self.multiple
            plain = super().handle_general_work  # type: ignore[misc]
            produced = self.guarded(plain, room, available, inputs, outputs)
        else:
            produced = self.guarded(self.lifecycle.work, room, given, empty)
        return DONE if produced is None else int(produced)

    def run_work(self, room: int, inputs: Items, outputs: Items) -> int:
        raise NotImplementedError


class SyncBlock(_Guarded, gr.sync_block):
    """One item out for each item in; a source without `in_sig`, a sink without `out_sig`.

    `work` gets a multiple of `multiple` items. The last `optional_outputs` may be left
    unconnected, and `work` then does not see them. History is not supported.
    """

    def __init__(
        self,
        name: str,
        in_sig: Sequence[Port] = (),
        out_sig: Sequence[Port] = (),
        *,
        buffer_items: int = 0,
        multiple: int = 1,
        optional_outputs: int = 0,
    ) -> None:
        inputs, outputs = _item_types(in_sig), _item_types(out_sig)
        required = len(outputs) - optional_outputs
        gr.sync_block.__init__(self, name, inputs, py_io_signature(required, len(outputs), outputs))
        self.multiple = multiple
        if multiple > 1:
            self.gateway.set_output_multiple(multiple)
        if inputs and required:
            self.wait_cheaply()
        self._set_up(inputs, outputs, max(buffer_items, 4 * multiple))

    def wait_for(self, multiple: int) -> None:
        """Change `multiple`, from within `work`."""
        self.multiple = multiple

    def run_work(self, room: int, inputs: Items, outputs: Items) -> int:
        count = min([room, *map(len, inputs)])
        count -= count % self.multiple
        if inputs and not count:  # `forecast` was asked while the block was held
            return 0
        produced = int(self.work([i[:count] for i in inputs], [o[:count] for o in outputs]))
        if produced > 0:
            self.gateway.consume_each(produced)
        return produced


class BasicBlock(_Guarded, gr.basic_block):
    """A block with `general_work`, which consumes its inputs and writes its tags itself."""

    def __init__(
        self,
        name: str,
        in_sig: Sequence[Port] = (),
        out_sig: Sequence[Port] = (),
        *,
        buffer_items: int = 0,
    ) -> None:
        inputs, outputs = _item_types(in_sig), _item_types(out_sig)
        gr.basic_block.__init__(self, name, inputs, outputs)
        self.gateway.set_tag_propagation_policy(gr.TPP_DONT)
        self._set_up(inputs, outputs, buffer_items)

    def run_work(self, room: int, inputs: Items, outputs: Items) -> int:
        return int(self.general_work(inputs, outputs))


class HierBlock(gr.hier_block2):
    """A hierarchical block that keeps itself, and the Python blocks inside it, alive."""

    def __init__(
        self, name: str, in_sig: Sequence[Port] = (), out_sig: Sequence[Port] = ()
    ) -> None:
        signatures = (
            py_io_signature(len(ports), len(ports), _item_types(ports)).gr_io_signature()
            for ports in (in_sig, out_sig)
        )
        gr.hier_block2.__init__(self, name, *signatures)

    def to_basic_block(self) -> Any:
        return graph.keep_alive(self, self._impl.to_basic_block())

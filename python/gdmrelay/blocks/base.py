# SPDX-License-Identifier: GPL-3.0-or-later
"""Base classes for Python blocks that stay alive, fail cleanly and size their buffers.

A port is a dtype, which `work` sees as a 1-D array, or `(dtype, length)`, which it sees as a
2-D array even when the length is 1.
"""

import ctypes
import math
import mmap
import threading
from collections.abc import Callable, Sequence
from typing import Any, final

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.gr.gateway import py_io_signature

from gdmrelay.blocks import graph
from gdmrelay.phy.frame import FrameFormat, check_format

Port = type | tuple[type, int]
Items = list[np.ndarray]

#: What `work` returns to end its stream.
DONE = -1
#: A call into Python costs as much as several frames, so buffers hold hundreds of them.
BUFFER_BYTES = 1 << 20
#: GNU Radio computes a buffer's size in a C int.
MAX_BUFFER_BYTES = 1 << 30

_MOST_FRAMES = 2048  # in an enlarged buffer, since GNU Radio keeps a whole buffer's worth of tags
_WRITABLE = 0x200  # PyBUF_WRITE
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)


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


def _view(capsule: object, item: np.dtype, count: int) -> np.ndarray:
    return np.frombuffer(_memory(_address(capsule, None), count * item.itemsize, _WRITABLE), item)


class _Guarded:
    """What SyncBlock and BasicBlock share. `failure` is the exception that ended the block."""

    gateway: Any
    #: Raise it, before `__init__` runs, for larger buffers at every port.
    buffer_bytes = BUFFER_BYTES
    _multiple = 1
    _waits_cheaply = False

    def _set_up(self, inputs: list[np.dtype], outputs: list[np.dtype], buffer_items: int) -> None:
        self.failure: Exception | None = None
        self._stop_timer: threading.Timer | None = None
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
        # Input buffers belong to the blocks upstream, which size them for our decimation.
        # So claim one while buffers are allocated; `start` takes it back.
        # They allocate int(2·(decimation·multiple + 1)) items; this aims half an item over.
        multiple = self.gateway.output_multiple()
        self.gateway.set_relative_rate(4 * multiple, max(2 * self._input_buffer - 3, 4 * multiple))

    def wait_cheaply(self) -> None:
        """Call in the constructor of a block that has inputs and a connected output.

        Before the scheduler lets a block wait, it halves its request down to the output multiple
        and calls `forecast` at each step: 10 to 18 calls into Python. A large multiple cuts that
        short, and does not bind how much the block produces.
        """
        self._waits_cheaply = True
        self.gateway.set_max_noutput_items(1 << 30)  # a flowgraph's limit may be below the multiple

    def on_start(self) -> None:
        """Runs in the block's thread each time the flowgraph starts."""

    def on_stop(self) -> None:
        """Runs in the block's thread when it ends, also after a failure.

        GNU Radio gives no earlier sign that an input has ended, and outputs are closed by now.
        """

    @final
    def start(self) -> bool:
        if self._stop_timer is not None:
            self._stop_timer.cancel()
        self.failure = None
        self.gateway.set_relative_rate(1, 1)
        if self._waits_cheaply:  # not before now, because the multiple also sizes buffers
            limit = self.gateway.max_output_buffer(0)  # negative if there is none
            quarter = min(limit if limit > 0 else MAX_BUFFER_BYTES, *self._output_buffers) // 4
            step = min(quarter, self.gateway.max_noutput_items())
            self.gateway.set_output_multiple(max(step, self._multiple))
        self._guarded(self.on_start)
        return True

    @final
    def stop(self) -> bool:
        self._guarded(self.on_stop)
        if self._waits_cheaply:
            self.gateway.set_output_multiple(self._multiple)
        self._ask_for_buffers()
        return True

    def fail(self, error: Exception) -> None:
        """End the flowgraph because of `error`. Any thread may call this."""
        if self.failure is None:
            self.failure = error
            self._stop_timer = graph.report_failure(self, error)

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:  # one that escapes kills this thread and hangs the others
            self.fail(error)
            return None

    def to_basic_block(self) -> Any:
        graph.keep_alive(self)
        return self.gateway.to_basic_block()

    def add_message_input(self, name: str, handler: Callable[[Any], None]) -> Any:
        """Register a message port whose handler fails like `work`. Returns the port's PMT."""
        port, attribute = pmt.intern(name), f"_handle_{name}_message"
        setattr(self, attribute, lambda message: self._guarded(handler, message))
        self.gateway.message_port_register_in(port)
        self.gateway.set_msg_handler_pybind(port, attribute)
        return port

    def add_message_output(self, name: str) -> Any:
        """Register a message port. Returns its PMT, for `message_port_pub`."""
        port = pmt.intern(name)
        self.gateway.message_port_register_out(port)
        return port

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for the least saves the scheduler a search that calls into Python at each step.
        return [self._multiple] * ninputs

    def handle_forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        needed = None if self.failure else self._guarded(self.forecast, noutput_items, ninputs)
        return [0] * ninputs if needed is None else needed

    def handle_general_work(
        self, room: int, available: list[int], inputs: list[object], outputs: list[object]
    ) -> int:
        if self.failure is None:
            produced = self._guarded(self._run_work, room, available, inputs, outputs)
            if produced is not None:
                return int(produced)
        return DONE

    def _run_work(
        self, room: int, available: list[int], inputs: list[object], outputs: list[object]
    ) -> int:
        raise NotImplementedError

    def _views(
        self, room: int, available: list[int], inputs: list[object], outputs: list[object]
    ) -> tuple[Items, Items]:
        """GNU Radio's own conversion defines a class for each array, which is ten times slower."""
        return (
            list(map(_view, inputs, self._input_types, available)),
            list(map(_view, outputs, self._output_types, [room] * len(outputs))),
        )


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
        self._multiple = multiple
        if multiple > 1:
            self.gateway.set_output_multiple(multiple)
        if inputs and required:
            self.wait_cheaply()
        self._set_up(inputs, outputs, max(buffer_items, 4 * multiple))

    def wait_for(self, multiple: int) -> None:
        """Change `multiple`, from within `work`."""
        self._multiple = multiple

    def _run_work(
        self, room: int, available: list[int], inputs: list[object], outputs: list[object]
    ) -> int:
        count = min([room, *available])
        count -= count % self._multiple
        produced = int(self.work(*self._views(count, [count] * len(inputs), inputs, outputs)))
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

    def _run_work(
        self, room: int, available: list[int], inputs: list[object], outputs: list[object]
    ) -> int:
        return int(self.general_work(*self._views(room, available, inputs, outputs)))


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
        graph.keep_alive(self)
        return self._impl.to_basic_block()

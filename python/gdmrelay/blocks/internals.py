# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that relies on how GNU Radio 3.10 is made inside.

Each function names the fault that it avoids, and what happens on a GNU Radio that differs.
tests/blocks/test_internals.py shows both.
"""

import contextlib
import ctypes
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

_DIFFERS = (AttributeError, TypeError)  # what a missing or changed binding raises
_WRITABLE = 0x200  # PyBUF_WRITE
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)

#: The alias and the port of an edge's two ends.
Edge = tuple[str, int, str, int]


def connection_in_progress() -> tuple[Any, list[Any]]:
    """The block whose `connect` is on the stack, and the blocks that it was given.

    The scheduler only borrows a Python block, so one that nothing else refers to is collected and
    the process crashes. Otherwise: (None, []), and our blocks are never freed.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            owner, points = frame.f_locals.get("self"), frame.f_locals.get("points", ())
            if isinstance(owner, gr.hier_block2):
                return owner, [p[0] if isinstance(p, tuple | list) else p for p in points]
        frame = frame.f_back
    return None, []


def intercept(owner: Any, method: str, wrapper: Callable[..., Any]) -> None:
    """Make `owner.method(...)` call `wrapper(original, ...)`, on this one object.

    GNU Radio tells a block nothing of `lock` or `disconnect`. Otherwise: a lock looks like a stop,
    and a disconnected block lives as long as its flowgraph.
    """
    if callable(original := getattr(owner, method, None)):
        vars(owner)[method] = lambda *args, **named: wrapper(original, *args, **named)


def edges(top: Any) -> list[Edge]:
    """The stream edges of a started flowgraph, flattened.

    A block cannot ask what feeds it. Otherwise: none, and blocks know nothing of each other.
    """
    found = []
    with contextlib.suppress(*_DIFFERS, ValueError):
        for line in top.edge_list().splitlines():
            source, sink = (end.rpartition(":") for end in line.split("->"))
            found.append((source[0], int(source[2]), sink[0], int(sink[2])))
    return found


def arrays(
    pointers: Sequence[object], items: Sequence[np.dtype], counts: Sequence[int]
) -> list[np.ndarray]:
    """The buffers that the gateway hands to a block, as arrays.

    GNU Radio's own conversion defines a class for each array, which adds 10 to 20% to the CPU time
    of short calls. Otherwise: ValueError, and the block leaves the conversion to GNU Radio.
    """
    return [
        np.frombuffer(_memory(_address(pointer, None), count * item.itemsize, _WRITABLE), item)
        for pointer, item, count in zip(pointers, items, counts, strict=False)
    ]


def claim_input_buffer(gateway: Any, items: int) -> None:
    """Have the blocks upstream allocate `items`, by claiming a decimation until the start.

    Their default of 64 KiB is a few frames for each call into Python, which quadruples a
    demodulator's CPU time, and frames of an odd size draw a warning. Otherwise: that default.
    """
    with contextlib.suppress(*_DIFFERS):
        # They allocate int(2·(decimation·multiple + 1)) items; this aims half an item over.
        multiple = gateway.output_multiple()
        gateway.set_relative_rate(4 * multiple, max(2 * items - 3, 4 * multiple))


def drop_claim(gateway: Any) -> None:
    """Take back `claim_input_buffer`, which would misplace tags."""
    with contextlib.suppress(*_DIFFERS):
        gateway.set_relative_rate(1, 1)


def shorten_search(gateway: Any, buffer_items: int, multiple: int) -> None:
    """Claim a large output multiple, which does not bind how much a block produces.

    Before the scheduler lets a block wait for input, it halves its request down to that multiple,
    and calls into Python at each of up to 20 steps. That adds 20% to a listening relay's CPU time.
    Otherwise: those calls are made.
    """
    with contextlib.suppress(*_DIFFERS):
        if (limit := gateway.max_output_buffer(0)) > 0:
            buffer_items = min(buffer_items, limit)
        step = min(buffer_items // 4, gateway.max_noutput_items())
        gateway.set_output_multiple(max(step, multiple))


def wake(gateway: Any, port: Any) -> None:
    """Post a source a message, so that it is called again at once.

    The scheduler lets a source that gave nothing sleep for up to 250 ms. Otherwise: it does.
    """
    with contextlib.suppress(*_DIFFERS):
        gateway.to_basic_block()._post(port, pmt.PMT_NIL)


def outlive_sender(gateway: Any) -> None:
    """Forget that a source's message sender has ended, until the flowgraph restarts.

    The scheduler ends such a source when it gives nothing, even for a pause. Otherwise: it does.
    """
    with contextlib.suppress(*_DIFFERS):
        gateway.clear_finished()


def end_probe(block: Any) -> Callable[[], bool] | None:
    """What tells, until the next `stop` or `lock`, whether a started block's stream is over.

    A block learns of its input's end only after its output is closed, so it asks a sink beside
    it. Otherwise: None, and an unfinished burst is reported and not delivered.
    """
    try:
        probe: Callable[[], bool] = block.detail().done
    except _DIFFERS:
        return None
    return probe


def has_ended(block: Any) -> bool | None:
    """One answer of `end_probe`, which takes 0.15 ms to make."""
    probe = end_probe(block)
    return probe() if probe else None

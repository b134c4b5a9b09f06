# SPDX-License-Identifier: GPL-3.0-or-later
"""Ties Python blocks to the flowgraph that they are connected in.

GNU Radio's scheduler holds a Python block by a borrowed pointer, so a block that only the
flowgraph refers to is collected and the process crashes. Here the block that calls `connect`
adopts what it connects: both are freed together, and a failing block can find its top block.
"""

import inspect
import signal
import sys
import threading
import weakref
from dataclasses import dataclass, field
from typing import Any

from gnuradio import gr

#: How long a failed graph may drain what was produced before the failure.
DRAIN_S = 0.5

#: Blocks whose C++ half went to an owner that we could not see. Leaking them is the safe side.
_unowned: dict[int, Any] = {}


@dataclass
class _Family:
    """What we note on a block, a hierarchical block or a top block."""

    parent: weakref.ref[Any] | None = None
    children: dict[int, Any] = field(default_factory=dict)
    failures: list[Exception] | None = None  # a list once the caller reports them itself
    followed: bool = False  # somebody else's block, whose `to_basic_block` we have wrapped


def _family(node: Any) -> _Family:
    family: _Family = vars(node).setdefault("_gdmrelay_family", _Family())
    return family


def _connecting_block() -> Any:
    """The hierarchical or top block whose `connect` or `msg_connect` is being run, if any."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            owner = frame.f_locals.get("self")
            if isinstance(owner, gr.hier_block2):
                return owner
        frame = frame.f_back
    return None


def keep_alive(node: Any) -> None:
    """Call from `to_basic_block`, through which every connection is made."""
    owner = _connecting_block()
    if owner is None or owner is node:
        if _family(node).parent is None and owner is None:
            _unowned[id(node)] = node
        return
    _unowned.pop(id(node), None)
    _family(node).parent = weakref.ref(owner)
    _family(owner).children[id(node)] = node
    if not isinstance(owner, gr.top_block) and not hasattr(type(owner), "to_basic_block"):
        _follow_foreign(owner)


def _follow_foreign(hier: Any) -> None:
    """Somebody else's hierarchical block now holds ours, so it has to stay alive as well."""
    if _family(hier).followed:
        return
    _family(hier).followed = True
    original, weak = hier.to_basic_block, weakref.ref(hier)

    def to_basic_block() -> Any:
        keep_alive(weak())
        return original()

    hier.to_basic_block = to_basic_block
    _unowned[id(hier)] = hier


def _top_block(node: Any) -> Any:
    while node is not None and not isinstance(node, gr.top_block):
        parent = _family(node).parent
        node = parent() if parent else None
    return node


def siblings(block: Any) -> list[Any]:
    """Our other blocks in the same hierarchical or top block."""
    parent = _family(block).parent
    owner = parent() if parent else None
    children = [] if owner is None else list(_family(owner).children.values())
    return [child for child in children if child is not block]


def report_failure(block: Any, error: Exception) -> threading.Timer | None:
    """Log `error` or keep it for `raise_failure`. Returns the timer that will stop the graph."""
    top = _top_block(block)
    failures = None if top is None else _family(top).failures
    if failures is None:
        # Not GNU Radio's logger, which may write to the stdout that carries the user's data.
        sys.stderr.write(f"{block.alias()}: {type(error).__name__}: {error} (flowgraph stopped)\n")
    else:
        failures.append(error)
    if top is None:
        return None
    # The end of one stream does not reach an idle source or a part joined by messages alone.
    timer = threading.Timer(DRAIN_S, _stop, [weakref.ref(top)])
    timer.daemon = True
    timer.start()
    return timer


def _stop(weak_top: weakref.ref[Any]) -> None:
    if (top := weak_top()) is not None:
        top.stop()


def keep_failures(top: gr.top_block) -> None:
    """From now on, keep the failures of `top`'s blocks for `raise_failure` and do not log them."""
    _family(top).failures = []


def raise_failure(top: gr.top_block) -> None:
    """Raise the first failure since `keep_failures`, if there was one."""
    if failures := _family(top).failures:
        raise failures[0]


def run_graph(top: gr.top_block) -> None:
    """Run `top` to its end, like `top.run()`, and raise what made one of our blocks fail.

    Ctrl-C stops the graph and then raises KeyboardInterrupt. `top.run()` would return as if the
    graph had finished, or leave it running if the key came during its start.
    """
    interrupted = threading.Event()
    # A flag cannot be lost, as an exception is when it falls in a finaliser.
    takes_sigint = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if takes_sigint:
        signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    keep_failures(top)
    try:
        top.start()
        waiter = threading.Thread(target=top.wait, daemon=True)
        waiter.start()
        while waiter.is_alive():
            if interrupted.is_set():
                top.stop()
            waiter.join(0.05)
        raise_failure(top)
    finally:
        _family(top).failures = None
        if takes_sigint:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt

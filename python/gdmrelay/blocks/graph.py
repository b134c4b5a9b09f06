# SPDX-License-Identifier: GPL-3.0-or-later
"""Ties Python blocks to the flowgraph that they are connected in.

The block that calls `connect` adopts what it connects, until it disconnects it. So a block lives
as long as it is in use, and can find its top block, hear of `lock` and stop the flowgraph.
"""

import collections
import functools
import signal
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from gnuradio import gr

from gdmrelay.blocks import internals, locking

#: How long a failed graph may drain what was produced before the failure.
DRAIN_S = 0.5

#: Blocks whose C++ half went to an owner that we could not see. Leaking them is the safe side.
_unowned: dict[int, Any] = {}
#: Blocks that have a thread, which may outlast their connections.
running: dict[int, Any] = {}


@dataclass
class _Family:
    """What we note on a block, a hierarchical block or a top block."""

    parent: weakref.ref[Any] | None = None
    #: These three go by the unique id of a block's C++ half.
    children: dict[int, Any] = field(default_factory=dict)
    neighbours: dict[int, Any] = field(default_factory=dict)  # of ours, whoever made them
    connections: collections.Counter[int] = field(default_factory=collections.Counter)
    failures: list[Exception] | None = None  # a list once the caller reports them itself
    followed: bool = False  # whether we hear of its connections and locks
    locks: int = 0
    held: list[Any] = field(default_factory=list)  # the blocks that the lock has paused


def _family(node: Any) -> _Family:
    family: _Family = vars(node).setdefault("_gdmrelay_family", _Family())
    return family


def keep_alive(node: Any, half: Any) -> Any:
    """Call from `to_basic_block`, through which every connection is made. Returns `half`."""
    owner, given = internals.connection_in_progress()
    if owner is None:
        if _family(node).parent is None:
            _unowned[id(node)] = node
        return half
    family = _family(owner)
    _follow(owner)
    family.neighbours |= {other.unique_id(): other for other in given if _is_stock(other)}
    if owner is not node:
        _unowned.pop(id(node), None)
        _family(node).parent = weakref.ref(owner)
        family.children[half.unique_id()] = node
    return half


def _is_stock(item: Any) -> bool:
    return isinstance(item, gr.block | gr.gateway.gateway_block) and not hasattr(item, "lifecycle")


def _follow(owner: Any) -> None:
    family, weak = _family(owner), weakref.ref(owner)
    if family.followed:
        return
    family.followed = True
    for method, step in (
        ("connect", 1),
        ("msg_connect", 1),
        ("disconnect", -1),
        ("msg_disconnect", -1),
    ):
        internals.intercept(owner, f"primitive_{method}", functools.partial(_count, family, step))
    internals.intercept(owner, "disconnect_all", functools.partial(_release_all, family))
    internals.intercept(owner, "lock", functools.partial(_lock, weak))
    internals.intercept(owner, "unlock", functools.partial(_unlock, weak))
    if not isinstance(owner, gr.top_block) and not hasattr(type(owner), "to_basic_block"):
        # Somebody else's hierarchical block holds ours, so it has to stay alive as well.
        internals.intercept(owner, "to_basic_block", lambda half: keep_alive(weak(), half()))
        _unowned[id(owner)] = owner


def _count(family: _Family, step: int, original: Callable[..., None], *ends: Any) -> None:
    original(*ends)
    for key in [end.unique_id() for end in ends if isinstance(end, gr.gr_python.basic_block)]:
        family.connections[key] += step
        if family.connections[key] <= 0:
            del family.connections[key]
            family.children.pop(key, None)
            family.neighbours.pop(key, None)


def _release_all(family: _Family, original: Callable[[], None]) -> None:
    original()
    for kept in (family.connections, family.children, family.neighbours):
        kept.clear()


def _members(node: Any) -> Iterator[Any]:
    """`node` and all that it has adopted, at any depth."""
    yield node
    for child in list(_family(node).children.values()):
        yield from _members(child)


def _lock(weak: weakref.ref[Any], original: Callable[[], None]) -> None:
    if (top := _top_block(weak())) is not None:
        family = _family(top)
        family.locks += 1
        members = list(_members(top))
        ours = {block.alias(): block.lifecycle for block in members if id(block) in running}
        if family.locks == 1 and ours:
            family.held = [block for block in members if id(block) in running]
            # Companion's programs keep every block as an attribute.
            known = [[*_family(m).neighbours.values(), *vars(m).values()] for m in members]
            stock = [block for some in known for block in some if _is_stock(block)]
            by_alias = {block.alias(): block for block in stock if block.detail() is not None}
            locking.bring_to_rest(ours, by_alias, internals.edges(top))
    original()


def _unlock(weak: weakref.ref[Any], original: Callable[[], None]) -> None:
    top = _top_block(weak())
    original()
    if top is not None and (family := _family(top)).locks:
        family.locks -= 1
        while family.held and not family.locks:
            block = family.held.pop()
            block.lifecycle.after_unlock()


def is_locked(block: Any) -> bool:
    """Whether `block`'s flowgraph is between `lock` and the end of `unlock`."""
    top = _top_block(block)
    return top is not None and _family(top).locks > 0


class Topology:
    """Which of our blocks feed which, in the flowgraph of `block`. Make it while that runs."""

    def __init__(self, block: Any) -> None:
        top = _top_block(block)
        self._edges = [] if top is None else internals.edges(top)
        members = [] if top is None else _members(top)
        self._blocks = weakref.WeakValueDictionary({member.alias(): member for member in members})

    def upstream(self, block: Any, port: int | None = None) -> list[Any]:
        """Our blocks that feed `block`, or one input of it, at any distance."""
        alias = block.alias()
        edges = [edge for edge in self._edges if edge[2] != alias or port in (None, edge[3])]
        aliases = locking.downstream([(e[2], e[3], e[0], e[1]) for e in edges], {alias})
        return [member for name, member in self._blocks.items() if name in aliases]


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

# SPDX-License-Identifier: GPL-3.0-or-later
"""Digests of the code that makes a result, so that other code never adds to it."""

import contextlib
import dis
import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gdmrelay.link.strategy import Strategy
from gdmrelay.link.strategy_guard import is_library
from gdmrelay.sim.scenario import Scenario

_PACKAGE = Path(__file__).parents[1]
_DIGITS = 16
_READS = ("LOAD_GLOBAL", "LOAD_NAME")
_UNSEEN = {"__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"}


@functools.cache
def code_fingerprint() -> str:
    """Of the sources of phy/, link/, sim/ and the kernels. It is the same on every machine."""
    files = [file for layer in ("phy", "link", "sim") for file in (_PACKAGE / layer).rglob("*.py")]
    digest = hashlib.sha256()
    for file in sorted([*files, _PACKAGE / "kernels.sha256"]):
        if file.name != "plots.py" and file.parent.name != "paper":  # these only draw and ask
            digest.update(file.read_bytes())
    return digest.hexdigest()[:_DIGITS]


def fingerprint(scenario: Scenario) -> str:
    """Of our code and, after a plus sign, of a user's strategy."""
    own = (
        [StrategyCode(scenario.strategy).fingerprint]
        if isinstance(scenario.strategy, Strategy)
        else []
    )
    return "+".join([code_fingerprint(), *own])


class StrategyCode:
    """All of the user's that a strategy refers to: its attributes, methods, helpers and constants.

    Attributes:
        fingerprint: comments, line numbers and file names do not count.
        modules: the user's own imported modules, which a worker may lack.
    """

    def __init__(self, strategy: Strategy) -> None:
        self.modules: set[types.ModuleType] = set()
        self._seen: dict[int, Any] = {}
        homes = {kind.__module__ for kind in type(strategy).__mro__ if issubclass(kind, Strategy)}
        self._homes = homes - {Strategy.__module__}  # they count even if they are installed
        digest = hashlib.sha256()
        for part in self._parts(strategy):
            digest.update(part if isinstance(part, bytes) else f"{part}\0".encode(errors="replace"))
        self.fingerprint = digest.hexdigest()[:_DIGITS]

    def _is_own(self, module_name: str | None) -> bool:
        module = sys.modules.get(module_name or "")
        if module is None or module_name == "__main__":  # a file that was run, or a notebook
            return True
        file = getattr(module, "__file__", None) or "<frozen"
        if is_library(file) and module_name not in self._homes:
            return False
        self.modules.add(module)
        return True

    def _parts(self, item: Any) -> Iterator[Any]:
        if isinstance(item, str | bytes | int | float | complex | range | None):
            yield repr(item)
        elif isinstance(item, np.ndarray | np.generic) and item.dtype != object:
            yield from (item.dtype, item.shape, item.tobytes())
        elif isinstance(item, set | frozenset):  # whose order changes from run to run
            yield from sorted(str(list(self._parts(each))) for each in item)
        elif isinstance(item, tuple) or id(item) not in self._seen:
            self._seen[id(item)] = item
            for each in self._contents(item):
                yield from self._parts(each)

    def _contents(self, item: Any) -> list[Any]:
        if isinstance(item, list | tuple):
            return [len(item), *item]
        if isinstance(item, dict):
            return list(item.items())
        if isinstance(item, types.CodeType):
            return [item.co_code, item.co_names, item.co_consts]
        if isinstance(item, types.ModuleType):
            return _members(item) if self._is_own(item.__name__) else [item.__name__]
        if isinstance(item, type):
            own = self._is_own(item.__module__)
            return [*item.__bases__, *_members(item)] if own else [item.__qualname__]
        if isinstance(item, types.FunctionType):
            return self._function(item)
        if isinstance(item, property):
            return [item.fget]
        if wrapped := getattr(item, "__wrapped__", None) or getattr(item, "__func__", None):
            return [wrapped]  # static methods, caches and compilers
        with contextlib.suppress(Exception):  # each kind of object refuses in its own way
            state = item.__reduce_ex__(4)
            return [state] if isinstance(state, str) else [type(item), *state[1:3]]
        return [type(item), getattr(item, "__name__", None), getattr(item, "__dict__", None)]

    def _function(self, function: types.FunctionType) -> list[Any]:
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # not yet assigned
                cells.append(cell.cell_contents)
        if not self._is_own(function.__globals__.get("__name__")):
            return [function.__qualname__, getattr(function, "__wrapped__", None)]
        used = [function.__globals__.get(name) for name in _names(function.__code__)]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, *cells, *used]


def _members(owner: object) -> list[Any]:
    is_module = isinstance(owner, types.ModuleType)
    return [
        (name, value)
        for name, value in vars(owner).items()
        if name not in _UNSEEN and not (is_module and name.startswith("__"))
    ]


def _names(code: types.CodeType) -> Iterator[str]:
    """The global names that `code` reads."""
    yield from (op.argval for op in dis.get_instructions(code) if op.opname in _READS)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)

# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the strategy that a flag, a profile or an argument names. Nothing else may name one."""

import difflib
import inspect
import io
import os
import sys
import tokenize
import types
from pathlib import Path

from gdmrelay.link.strategy import BUILT_IN, Strategy, built_in_name
from gdmrelay.link.strategy_guard import StrategyError, blame_user

MAX_FILE_BYTES = 1 << 22
_FORMS = f"{', '.join(BUILT_IN)} or FILE.py:CLASS"
_MODULE = "gdmrelay_user_strategy"


def check_spec(spec: object, folder: str | os.PathLike[str] | None = None) -> str:
    """`spec` as a built-in name or FILE.py:CLASS, with a relative FILE taken from `folder`.

    It runs no code.
    """
    if not isinstance(spec, str):
        raise TypeError(f"strategy must be {_FORMS}, or a gdmrelay.Strategy, not {spec!r}")
    if (name := spec.strip().lower()) in BUILT_IN:
        return name
    file, class_name = _split(spec)
    if not file.lower().endswith(".py"):
        close = difflib.get_close_matches(name, BUILT_IN, n=1)
        hint = f": did you mean {close[0]}?" if close else ""
        raise ValueError(f"strategy must be {_FORMS}, not {spec!r}{hint}")
    file = os.path.join(folder or "", os.path.expanduser(file))
    return f"{file}:{class_name}" if class_name else file


def _split(spec: str) -> tuple[str, str]:
    file, _, name = spec.strip().rpartition(":")
    return (spec.strip(), "") if name.lower().endswith(".py") else (file.strip(), name.strip())


def load_strategy(strategy: object) -> Strategy:
    """A Strategy from a built-in name, from FILE.py:CLASS, from a subclass, or as it is."""
    if isinstance(strategy, str):
        if (spec := check_spec(strategy)) in BUILT_IN:
            return BUILT_IN[spec]()
        strategy = _class_in_file(*_split(spec))
    if isinstance(strategy, type) and issubclass(strategy, Strategy):
        strategy = _instantiate(strategy)
    if not isinstance(strategy, Strategy):
        raise TypeError(f"strategy must be {_FORMS}, or a gdmrelay.Strategy, not {strategy!r}")
    _check_method_names(type(strategy))
    return strategy


def strategy_name(strategy: Strategy) -> str:
    """What results and logs call it. Loading that name back is up to the user."""
    kind = type(strategy)
    if kind in BUILT_IN.values():
        return str(built_in_name(strategy))
    plain = {
        key: value
        for key, value in getattr(strategy, "__dict__", {}).items()
        if isinstance(value, int | float | str) and len(str(value)) < 30 and key[0] != "_"
    }
    return f"{kind.__name__}({', '.join(f'{key}={value}' for key, value in plain.items())})"


def _instantiate(kind: type[Strategy]) -> Strategy:
    try:
        inspect.signature(kind).bind()
    except TypeError as error:
        raise StrategyError(
            f"strategy {kind.__name__} is made without arguments here ({error}): give them defaults"
        ) from None
    with blame_user(f"strategy {kind.__name__}"):
        return kind()


def _check_method_names(kind: type[Strategy]) -> None:
    """A misspelt method would leave decode-and-forward to run under the user's name."""
    own = [
        name for name in dir(kind) if name not in dir(Strategy) and callable(getattr(kind, name))
    ]
    if kind.forward is Strategy.forward and kind.combine is Strategy.combine and own:
        raise StrategyError(
            f"strategy {kind.__name__} has {', '.join(own)} but neither forward nor combine, "
            "so none of its code would run: name a method so"
        )


def _class_in_file(file: str, name: str) -> type[Strategy]:
    names = vars(_run_file(Path(file)))
    found = {
        key: value
        for key, value in names.items()
        if isinstance(value, type) and issubclass(value, Strategy) and value is not Strategy
    }
    if name in found:
        return found[name]
    if name in names:
        raise StrategyError(
            f"{name} in {file} is no strategy: write `class {name}(gdmrelay.Strategy):`"
        )
    alike = [key for key in found if not name or key.lower() == name.lower()]
    if len(alike) == 1:
        return found[alike[0]]
    if not found:
        raise StrategyError(f"{file} has no subclass of gdmrelay.Strategy")
    problem = f"has no strategy {name}" if name else "has several strategies"
    raise StrategyError(f"{file} {problem}: write {file}:CLASS with one of {', '.join(found)}")


def _run_file(path: Path) -> types.ModuleType:
    """The module is left out of sys.modules, so that its classes reach workers by value."""
    if not path.is_file():
        raise StrategyError(f"the strategy's file {path} does not exist")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise StrategyError(f"{path} is over {MAX_FILE_BYTES >> 20} MiB: load large data from it")
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path.absolute())
    folder = str(path.absolute().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # for its own imports; last, so that it hides no package
    sys.modules[_MODULE] = module  # dataclasses look it up
    try:
        with blame_user("the strategy's file"):
            exec(compile(_decode(path.read_bytes()), module.__file__, "exec"), vars(module))
    finally:
        sys.modules.pop(_MODULE, None)
    return module


def _decode(content: bytes) -> str:
    """Python's own rule, and besides what Windows editors save."""
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return content.decode("utf-16")
    try:
        return content.decode(tokenize.detect_encoding(io.BytesIO(content).readline)[0])
    except (SyntaxError, UnicodeDecodeError):
        return content.decode("cp1252", errors="replace")

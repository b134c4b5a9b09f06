# SPDX-License-Identifier: GPL-3.0-or-later
"""What users' programs, command lines, profiles and flowgraphs can name, as plain data.

To freeze a release: ./gr-gdmrelay python tests/public_names.py > tests/data/names_VERSION.json
"""

import argparse
import inspect
import json
from importlib import import_module
from pathlib import Path

import yaml

import gdmrelay
from gdmrelay.cli.main import COMMANDS
from gdmrelay.node import profile

# The manual sends users to these too. An empty list stands for all that the module defines.
IN_THE_MANUAL = {
    "link.burst": ["Header"],
    "node.profile": ["load_profile"],
    "node.testbed": ["run_testbed"],
    "phy.coherent": [],
    "phy.fading": ["propagate"],
    "phy.theory": [],
}


def python_paths():
    """Each as MODULE:NAME."""
    wanted = {"": dir(gdmrelay), "sim": import_module("gdmrelay.sim").__all__} | IN_THE_MANUAL
    for suffix, names in wanted.items():
        module = import_module(f"gdmrelay.{suffix}".rstrip("."))
        defined = [
            name
            for name, item in vars(module).items()
            if name[0] != "_" and getattr(item, "__module__", None) == module.__name__
        ]
        for name in names or defined:
            yield (path := f"{module.__name__}:{name}")
            if inspect.isclass(item := getattr(module, name)):
                yield from (f"{path}.{member}" for member in _members(item))


def _members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("gdmrelay")]
    is_block = hasattr(kind, "to_basic_block") or "gnuradio" in str(kind.__mro__)
    for name, member in sorted({n: m for base in own for n, m in vars(base).items()}.items()):
        # The other methods of a block, and the size of its buffers, are the scheduler's business.
        is_hook = callable(member) and not name.startswith(("set_", "reset"))
        if name[0] != "_" and not (is_block and (is_hook or name.startswith("buffer_bytes"))):
            yield name


def signature(item):
    """How it is called: {"places": names in order, "defaults": …, "required": …}, or None."""
    if not callable(item):
        return None
    try:
        parameters = inspect.signature(item).parameters.values()
    except ValueError:  # it is built in
        return None
    named = [
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    return {
        "places": [each.name for each in named if each.kind != each.KEYWORD_ONLY],
        "required": [each.name for each in named if each.default is each.empty],
        "defaults": {e.name: _literal(e.default) for e in named if e.default is not e.empty},
    }


def _literal(value):
    simple = value is None or isinstance(value, bool | int | float | str | tuple)
    return repr(value) if simple else "..."


def flags(command):
    """Each flag of a command, with the words that it takes if it is a choice."""
    parser = argparse.ArgumentParser(add_help=False)
    module = import_module(f"gdmrelay.cli.{command.replace('-', '_')}")
    getattr(module, "add_arguments", lambda parser: None)(parser)
    return {flag: list(a.choices or ()) for flag, a in parser._option_string_actions.items()}


def blocks():
    """Each Companion block's parameters, with their options."""
    found = {}
    for path in sorted((Path(gdmrelay.__file__).parents[2] / "grc").glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        found[block["id"]] = {
            each["id"]: list(map(str, each.get("options", ()))) for each in block["parameters"]
        }
    return found


def words():
    """Whatever is a matter of spelling alone, as {owner: {name: the values that it offers}}."""
    tables = ("network", "frame", "receiver", "radio", "source", "relay1", "destination", "air")
    return (
        {f"command {name}": flags(name) for name in COMMANDS}
        | {f"block {name}": parameters for name, parameters in blocks().items()}
        | {f"table {name}": {key: [] for key in profile._KEYS[name]} for name in tables}
    )


if __name__ == "__main__":
    from pkgutil import resolve_name

    calls = {path: signature(resolve_name(path)) for path in python_paths()}
    parts = [
        ",\n".join(f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in part.items())
        for part in (calls, words())
    ]
    print('{{"python": {{\n{}\n}}, "words": {{\n{}\n}}}}'.format(*parts))

# SPDX-License-Identifier: GPL-3.0-or-later
"""docs/blocks.md says what the code does."""

import ast
import inspect
import re

import pytest

import gdmrelay
from grc_tools import ROOT

PAGE = (ROOT / "docs/blocks.md").read_text(encoding="utf-8")


def test_the_example_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], {})
    assert re.fullmatch(r"SER \d.\d+e-03 .* of 5000 frames\n", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("name", "listed"), re.findall(r"^\| `(\w+)` \|.*→.*\|(.*)\|$", PAGE, re.M)
)
def test_the_table_has_each_argument_and_setter(name, listed):
    block = getattr(gdmrelay, name)
    assert re.findall(r"`([a-z_]+)[`=]", listed) == list(inspect.signature(block).parameters)[1:]
    for key, value in re.findall(r"`(\w+)(?:`\*\*`)?=([^`]+)`", listed):
        assert inspect.signature(block).parameters[key].default == ast.literal_eval(value)
    assert all(hasattr(block, f"set_{live}") for live in re.findall(r"\*\*`(\w+)`", listed))

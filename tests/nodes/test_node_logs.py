# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading and plotting a destination's log, and its live display."""

import os
import pty

import numpy as np
import pytest
from node_tools import ROOT

from gdmrelay.cli.main import main
from gdmrelay.node.display import Display
from gdmrelay.node.log import read_log
from gdmrelay.node.log_plot import History, draw_history, read_history

FROZEN = ROOT / "tests" / "data" / "log_v1.jsonl"


def test_the_plot_of_a_format_1_log_shows_the_totals_that_the_node_gave():
    *_, end = read_log(FROZEN)
    assert end["rounds_missed"] > 0
    errors = draw_history(read_history(FROZEN)).axes[2]
    for line, link in zip(errors.lines, [*end["links"], end["combined"]], strict=True):
        assert line.get_label().endswith(f"{link['ser']:.2e}")
        assert np.nansum(line.get_ydata()) / end["rounds"] == pytest.approx(link["ser"])


def test_a_long_history_keeps_its_sums_in_the_same_memory():
    history = History(np.zeros((64, 1, 5)))
    for rounds in [1] * 1000 + [10**9, 1]:
        history.add(np.ones((1, 5)), rounds)
    assert history.sums.shape == (64, 1, 5) and history.sums[:, 0, 0].sum() == 10**9 + 1001
    assert history.sums.max() == history.width


def test_a_log_that_is_still_being_written_is_plotted_with_a_notice(tmp_path, capsys):
    (tmp_path / "run.jsonl").write_bytes(FROZEN.read_bytes()[:-40])
    assert main(["plot-log", str(tmp_path / "run.jsonl")]) == 0
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert "line 11 is cut short, and is skipped" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b'"format":1', b'"format":2', "format 1"),
        (b'"node":"destination"', b'"node":"relay1"', "destination's"),
        (b'{"kind":"round"', b"\xff{", "no log record"),
        (b'"frames"', b'"other"', "damaged"),
        (FROZEN.read_bytes(), b"", "empty"),
    ],
    ids=range(5),
)
def test_a_bad_log_is_refused(tmp_path, capsys, old, new, words):
    (tmp_path / "log").write_bytes(FROZEN.read_bytes().replace(old, new))
    assert main(["plot-log", str(tmp_path / "log")]) == 2
    assert words in capsys.readouterr().err


def test_a_terminal_redraws_the_status_and_keeps_the_messages(monkeypatch):
    screen, terminal = pty.openpty()
    with open(terminal, "w") as stream:
        monkeypatch.setattr("sys.stderr", stream)
        display = Display(quiet=False)
        display.refresh(lambda: ["one", "two"])
        display.warn("late")
        display.tell("end")
        shown = b""
        while b"end\r\n" not in shown:
            shown += os.read(screen, 1000)
    os.close(screen)
    assert shown == b"one\r\ntwo\r\n\r\x1b[2A\x1b[Jlate\r\nend\r\n"


def test_a_log_gets_an_unchanged_final_status_once(monkeypatch, capsys):
    monkeypatch.setattr("gdmrelay.node.display._REPEAT_S", 0)
    display = Display(quiet=False)
    display.refresh(lambda: ["3 rounds"])
    display.tell("3 rounds")
    display.tell("4 rounds")
    assert capsys.readouterr().err == "3 rounds\n4 rounds\n"

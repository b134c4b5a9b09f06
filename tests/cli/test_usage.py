# SPDX-License-Identifier: GPL-3.0-or-later
"""Ordinary slips on the command line get one line that helps."""

from pathlib import Path

import pytest

from gdmrelay.cli.main import COMMANDS, main

PROFILE = str(Path(__file__).resolve().parents[2] / "hardware/simulated.toml")


@pytest.mark.parametrize("name", sorted(set(COMMANDS) - {"test", "python"}))
def test_help_before_a_command_gives_its_options(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["help", name])
    assert capsys.readouterr().out.startswith(f"usage: gr-gdmrelay {name} ")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulat"], "did you mean simulate?"),
        (["simulate", "--relay", "2"], "no such option as --relay; did you mean --relays?"),
        (["theory", "--blocklen=8"], "did you mean --block-len?"),
        (["theory", "--colour"], "no such option as --colour; --help lists them"),
        (["theory", "--relays", "1", "2"], "'2' belongs to no option"),
        (["theory", "--relays"], "--relays: expected one argument"),
        (["theory", "--relays", "two"], "--relays must be a whole number"),
        (["simulate", "--fading", "fast"], "--fading: write one of"),
        (["simulate", "--snr", "0:5:30"], "did you mean 0:30:5?"),
        (["source"], "one of the arguments --input --pattern"),
        (["source", "--patern"], "did you mean --pattern?"),
        (["source", "--pattern", "--input=x"], "not allowed with"),
        (["plot"], "required: RUN.json"),
        (["testbed", PROFILE, "--input", ".", "--output", "copy"], ". is a folder"),
        (["testbed", PROFILE, "--input", PROFILE + "x", "--output", "copy"], "No such file"),
        (["testbed", "simulatd", "--pattern"], "the shipped profiles are b200, "),
        (["testbed", PROFILE, "--input", __file__, "--output", "."], "Is a directory"),
        (["testbed", PROFILE, "--input", __file__, "--output", "no/copy"], "no/copy: No such"),
        (["testbed", PROFILE, "--pattern", "--log", "no/log"], "no/log: No such"),
    ],
)
def test_a_slip_gets_one_line_and_leaves_no_file(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2
    out, err = capsys.readouterr()
    assert message in err and err.count("\n") == 1
    assert not out and not list(tmp_path.iterdir())


def test_a_detector_may_be_written_as_the_paper_does(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    shown = []
    for detector in ("PLD", "pld"):
        assert main(["simulate", "--snr=5", "--workers=1", "--detector", detector]) == 0
        shown.append(capsys.readouterr().out)
    assert shown[0] == shown[1]

# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the subcommand, parses its flags and turns bad input into one line and status 2."""

import difflib
import os
import sys
from collections.abc import Sequence
from importlib import import_module

import gdmrelay
from gdmrelay import requirements
from gdmrelay.cli.parsing import Parser

COMMANDS = {
    "demo": "send a file through simulated relays, and compare receivers",
    "grc": "open GNU Radio Companion with these blocks",
    "simulate": "measure error rates, with intervals",
    "theory": "evaluate the paper's analysis",
    "plot": "draw several runs of simulate in one plot",
    "reproduce": "draw the paper's figures and test its claims",
    "source": "send a file, a stream, datagrams or the test pattern over a radio",
    "relay": "decode what a radio hears, and send it again in a slot of its own",
    "destination": "combine what a radio hears, deliver it and show the error rates",
    "testbed": "run every node of a profile on this host, with a channel emulator if needed",
    "plot-log": "plot a destination's log",
    "doctor": "check the install, a radio or a profile, and recommend a guard time",
    "experiment": "step the transmit gain, and plot error rates beside their prediction",
    "air": "run the channel emulator that nodes join",
    "test": "run the test suite (in a checkout)",
    "bench": "measure speed and memory beside their baselines (in a checkout)",
    "python": "run the Python interpreter that has this module",
}
# These hand their arguments to another program, untouched.
_PASS_THROUGH = ("test", "python")


def _usage() -> str:
    rows = "\n".join(f"  {name:<12} {summary}" for name, summary in COMMANDS.items())
    return (
        "usage: gr-gdmrelay COMMAND [OPTIONS]\n\n"
        f"Cooperative relaying without channel estimation.\n\n{rows}\n\n"
        "`gr-gdmrelay COMMAND --help` lists a command's options."
    )


def _diagnose_install() -> int:
    """What `doctor` can do where it cannot even be loaded."""
    from gdmrelay.node.doctor.install import check_install, check_packages

    print("Python packages", *check_packages(), "install", *check_install(()), sep="\n")
    print("Radios and profiles cannot be checked until that is mended.")
    return 1


def _run(name: str, words: Sequence[str]) -> int:
    try:
        command = import_module(f"gdmrelay.cli.{name.replace('-', '_')}")
    except ImportError:
        if name != "doctor":
            raise
        return _diagnose_install()
    if name in _PASS_THROUGH:
        return command.run(list(words))
    parser = Parser(f"gr-gdmrelay {name}", command.__doc__)
    command.add_arguments(parser)
    return command.run(parser.read(words))


def _complain(name: str, message: object) -> int:
    print(f"gr-gdmrelay {name}: {message}", file=sys.stderr)
    return 2


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if len(words) == 2 and words[0].lower() == "help":
        words = [words[1], "--help"]
    words[:1] = [word.lower().replace("_", "-") for word in words[:1]]
    if not words or words[0] in ("-h", "--help", "help"):
        print(_usage(), file=sys.stdout if words else sys.stderr)
        return 0 if words else 2
    name = words[0]
    if name == "--version":
        print(f"gr-gdmrelay {gdmrelay.__version__}")
        return 0
    if name not in COMMANDS:
        close = difflib.get_close_matches(name, COMMANDS, n=1)
        hint = f"did you mean {close[0]}?" if close else "`gr-gdmrelay --help` lists them"
        return _complain(name, f"no such command; {hint}")
    try:
        return _run(name, words[1:])
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone; without this, Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, TypeError, OSError, ImportError) as error:
        if os.environ.get("GDMRELAY_TRACEBACK"):
            raise
        if isinstance(error, OSError) and error.filename:
            return _complain(name, f"{error.filename}: {error.strerror}")
        if isinstance(error, ImportError):
            return _complain(name, requirements.explain(error))
        return _complain(name, error)

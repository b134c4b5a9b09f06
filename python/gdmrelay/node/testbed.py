# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a whole network on this host: a process for each node, and a channel emulator if needed."""

import contextlib
import dataclasses
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from gdmrelay.link.feedback.source import LEAST_UNANSWERED
from gdmrelay.link.feedback.timing import Timing
from gdmrelay.link.tally import Record
from gdmrelay.node.profile import (
    DESTINATION,
    SOURCE,
    Overrides,
    Profile,
    air_settings,
    load_profile,
)
from gdmrelay.node.stopping import TETHER, StopRequest
from gdmrelay.radio import emulated, traits_of
from gdmrelay.radio.air.server import Air, running_air

_POLL_S = 0.05
_MAX_SOCKET_PATH = 100
_STOP_S = 15.0  # for a node that is told to stop, before it is killed
_LINGER_S = 1.0  # on the emulator's clock, beyond what a node needs to end by itself

Say = Callable[[str], None]


@dataclass(frozen=True)
class Outcome:
    """`status` is the testbed's own. `stopped` names the nodes that did not end by themselves."""

    status: int
    statuses: dict[str, int]
    stats: dict[str, Record]
    air_counts: dict[str, int]
    stopped: list[str]


class _Node:
    """A node's process, whose messages go to `say`."""

    def __init__(self, name: str, words: Sequence[str], variables: dict[str, str], say: Say):
        self.name, self.stopped, self._ready = name, False, False
        self._tether, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "gdmrelay", *words],
                stdin=None if name == SOURCE else subprocess.DEVNULL,
                stdout=None if name == DESTINATION else 2,
                stderr=subprocess.PIPE,
                env=os.environ | variables | {TETHER: str(theirs.fileno())},
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # so that Ctrl-C comes to the testbed alone
            )
        say(f"{name}: process {self.process.pid}")
        self._reader = threading.Thread(target=self._pass_on, args=[say], daemon=True)
        self._reader.start()

    def _pass_on(self, say: Say) -> None:
        assert self.process.stderr is not None
        with self.process.stderr as lines:
            for line in lines:
                say(f"{self.name}: {line.decode(errors='replace').rstrip()}")

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    @property
    def ready(self) -> bool:
        if not self._ready and select.select([self._tether], [], [], 0)[0]:
            self._ready = bool(self._tether.recv(1))
        return self._ready

    def stop(self) -> None:
        if self.running:
            self.stopped = True
            self.process.terminate()

    def reap(self) -> None:
        try:
            self.process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._reader.join()
        self._tether.close()


def run_testbed(
    path: str | os.PathLike[str],
    source_args: Sequence[str],
    destination_args: Sequence[str],
    overrides: Overrides | None = None,
    *,
    keep: str | os.PathLike[str] | None = None,
    say: Say = print,
    program: Sequence[str] = (),
) -> Outcome:
    """Run the network of a profile to its end. Call it from the main thread.

    The two lists hold flags for those programs. `keep` is a folder for each node's statistics
    and log. With `program`, each node is that command with `--node=NAME`, not its usual one.
    A relay that dies is reported, and the others carry on.
    """
    profile = load_profile(path, overrides)
    for name, node in profile.nodes.items():
        if node.radio is None or not all(traits_of(r, node.settings).live for r in node.radios):
            raise ValueError(f'{path}: {name} needs a live radio, such as radio = "air:"')
    with contextlib.ExitStack() as cleanup:
        stop = cleanup.enter_context(StopRequest())
        folder = Path(keep or cleanup.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        air = _start_air(profile, cleanup, say)
        nodes: dict[str, _Node] = {}
        cleanup.callback(_stop_all, nodes)

        def start(name: str, command: list[str], args: Sequence[str] = ()) -> None:
            (stats := folder / f"{name}.json").unlink(missing_ok=True)
            flags = [f"--profile={path}", f"--stats={stats}", *_set_flags(overrides or {})]
            flags += [f"--log={folder / name}.jsonl"] if keep else []
            node, variables = profile.nodes[name], {}
            if air:
                variables = emulated.child_environment(node.radios, air.endpoint, name)
                for key in ("radio", "tx_radio"):
                    if (getattr(node, key) or "").lower().startswith("air:"):
                        flags += _set_flags({name: {key: f"air:{air.endpoint}"}})
            command = [*program, f"--node={name}"] if program else command
            nodes[name] = _Node(name, [*command, *flags, *args], variables, say)

        start(DESTINATION, [DESTINATION], destination_args)
        for slot in range(1, profile.network.relays + 1):
            start(f"relay{slot}", ["relay", f"--id={slot}"])
        if _await_listeners(nodes, stop):
            start(SOURCE, [SOURCE], source_args)
            _await_end(nodes, profile, stop, (lambda: air.now_s) if air else time.monotonic)
        _stop_all(nodes)
        return _outcome(nodes, folder, air.counts if air else {})


def _set_flags(overrides: Overrides) -> list[str]:
    def toml(value: object) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(toml, value))}]"
        return json.dumps(value, ensure_ascii=False)

    return [
        f"--set={table}.{key}={toml(value)}"
        for table, values in overrides.items()
        for key, value in values.items()
    ]


def _start_air(profile: Profile, cleanup: contextlib.ExitStack, say: Say) -> Air | None:
    simulated = {emulated.is_simulated(r) for node in profile.nodes.values() for r in node.radios}
    if simulated == {False}:
        return None
    if len(simulated) > 1:
        raise ValueError("real and simulated radios cannot hear each other: use one kind")
    settings = profile.air or air_settings(profile.network, {})
    # An endpoint of its own, so that testbeds can run side by side.
    endpoint = f"ipc://{cleanup.enter_context(tempfile.TemporaryDirectory())}/air"
    if len(os.fsencode(endpoint)) > _MAX_SOCKET_PATH:
        endpoint = "tcp://127.0.0.1:*"
    # The source is started last instead of holding the clock, which a device may need to open.
    settings = dataclasses.replace(settings, endpoint=endpoint, wait_for=())
    return cleanup.enter_context(running_air(settings, lambda line: say(f"air: {line}")))


def _await_listeners(nodes: dict[str, _Node], stop: StopRequest) -> bool:
    while not stop.requested:
        if any(not node.running and not node.ready for node in nodes.values()):
            return False
        if all(node.ready for node in nodes.values()):
            return True
        time.sleep(_POLL_S)
    return False


def _await_end(
    nodes: dict[str, _Node], profile: Profile, stop: StopRequest, clock: Callable[[], float]
) -> None:
    """Wait for every node, but not for one that heard nothing and so would never end."""
    network, source, destination = profile.network, nodes[SOURCE], nodes[DESTINATION]
    linger_s = _LINGER_S + 2 * network.round_s()
    patience_s = network.patience_s() if network.idle_s else 0.0
    answer_s = 0.0  # for the source to learn how the destination has ended
    if network.feedback:
        timing = Timing(network)
        linger_s = _LINGER_S + LEAST_UNANSWERED * timing.longest_round_s
        answer_s = patience_s = timing.timeout_s if network.idle_s else 0.0
    deadline_s = float("inf")
    while not stop.requested and any(node.running for node in nodes.values()):
        if source.process.poll() == 2:
            return
        if not destination.running:
            deadline_s = min(deadline_s, clock() + linger_s + answer_s * source.running)
        elif not source.running:
            deadline_s = min(deadline_s, clock() + patience_s + linger_s)
        if clock() > deadline_s:
            return
        time.sleep(_POLL_S)


def _stop_all(nodes: dict[str, _Node]) -> None:
    for node in reversed(nodes.values()):
        node.stop()
    for node in nodes.values():
        node.reap()


def _outcome(nodes: dict[str, _Node], folder: Path, air_counts: dict[str, int]) -> Outcome:
    statuses = {name: node.process.returncode for name, node in nodes.items()}
    stats = {}
    for name in nodes:
        with contextlib.suppress(OSError, ValueError):  # a node that was killed leaves none
            stats[name] = json.loads((folder / f"{name}.json").read_text())
    heard = any(stats.get(DESTINATION, {}).get("bursts", ()))
    stopped = [name for name, node in nodes.items() if node.stopped]
    source_failed = SOURCE not in stopped and statuses.get(SOURCE) != 0
    fell_short = statuses[DESTINATION] != 0 or source_failed or not heard
    status = 2 if 2 in statuses.values() else int(fell_short)
    return Outcome(status, statuses, stats, air_counts, stopped)


def describe_ending(outcome: Outcome) -> list[str]:
    """How each node ended, in words."""
    lines = []
    for name, status in outcome.statuses.items():
        if name in outcome.stopped:
            lines.append(f"{name} was stopped")
        elif status < 0:
            lines.append(f"{name} was killed by {signal.Signals(-status).name}")
        elif status:
            lines.append(f"{name} ended with status {status}")
    return lines or ["every node ended by itself, with status 0"]

# SPDX-License-Identifier: GPL-3.0-or-later
"""Nodes on a channel emulator, each of which can be killed or put in a network namespace."""

import contextlib
import dataclasses
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gdmrelay.node.profile import load_profile
from gdmrelay.radio import emulated
from gdmrelay.radio.air.server import running_air

_TIMEOUT_S = 3000
_ADDRESSES = {"source": "10.77.0.1", "destination": "10.77.0.2"}
_SERVER = """
import hashlib, socket, sys
server = socket.create_server((sys.argv[1], 5001))
print("ready", flush=True)
peer = server.accept()[0]
peer.sendall(hashlib.sha256(peer.makefile("rb").read()).digest())
"""
_CLIENT = """
import hashlib, random, socket, sys
data = random.Random(1).randbytes(int(sys.argv[2]))
print("ready", flush=True)
peer = socket.create_connection((sys.argv[1], 5001))
peer.sendall(data)
peer.shutdown(socket.SHUT_WR)
sys.exit(peer.makefile("rb").read() != hashlib.sha256(data).digest())
"""


def profile_text(
    relays: int,
    direct_db: float | None,
    relay_db: float,
    *,
    fading: str = "rayleigh",
    radio: str = "air:",
    air: str = "",
    **network: object,
) -> str:
    """Links are alike in both directions. A `direct_db` of None leaves that link out."""
    pairs = [] if direct_db is None else [("source", "destination", direct_db)]
    pairs += [
        (end, f"relay{relay}", relay_db)
        for relay in range(1, relays + 1)
        for end in ("source", "destination")
    ]
    lines = ["format = 1", "[network]", f"relays = {relays}"]
    lines += [f"{key} = {json.dumps(value)}" for key, value in network.items()]
    lines += ["[radio]", f'radio = "{radio}"', "timeout_s = 300"]
    if radio != "air:":  # the gains at which the emulated device has the links' SNRs
        lines += ["frequency_hz = 915e6", "tx_gain_db = 60", "rx_gain_db = 25"]
    lines += ["[air]", "patience_s = 120", air]
    for one, other, snr_db in pairs:
        for tx, rx in ((one, other), (other, one)):
            lines += ["[[air.link]]", f'tx = "{tx}"', f'rx = "{rx}"', f"snr_db = {snr_db}"]
            lines.append(f'fading = "{fading}"')
    return "\n".join(lines) + "\n"


def wait_until(condition: Callable[[], object], poll_s: float = 0.02) -> None:
    deadline = time.monotonic() + _TIMEOUT_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the network has got no further")
        time.sleep(poll_s)


class Rig(contextlib.ExitStack):
    """Runs the emulator of a profile in `folder`. Leaving it kills whatever still runs."""

    def __init__(self, folder: Path, profile: str) -> None:
        super().__init__()
        self.folder, self._path = folder, folder / "profile.toml"
        self._path.write_text(profile)
        self.profile = load_profile(self._path)
        assert self.profile.air
        settings = dataclasses.replace(self.profile.air, endpoint=f"ipc://{folder}/air")
        self.air = self.enter_context(running_air(settings))
        self.nodes: dict[str, subprocess.Popen[bytes]] = {}
        self.peaks_mb: dict[str, float] = {}

    def spawn(self, words: Sequence[object], **options: Any) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(list(map(str, words)), cwd=self.folder, **options)
        self.callback(process.communicate)
        self.callback(process.kill)
        return process

    def start(self, name: str, *flags: object, namespace: bool = False, **options: Any) -> None:
        role = ["relay", f"--id={name[5:]}"] if name.startswith("relay") else [name]
        words = [sys.executable, "-m", "gdmrelay", *role, f"--profile={self._path}", *flags]
        words += [f"--stats={name}.json", f"--log={name}.jsonl"]
        words = ["unshare", "--map-root-user", "--net"] * namespace + words
        radios = self.profile.nodes[name].radios
        variables = os.environ | emulated.child_environment(radios, self.air.endpoint, name)
        with (self.folder / f"{name}.txt").open("wb") as file:
            self.nodes[name] = self.spawn(words, env=variables, stderr=file, **options)

    def start_listeners(self, *destination_flags: object, namespace: bool = False) -> None:
        self.start("destination", *destination_flags, namespace=namespace)
        for relay in range(1, self.profile.network.relays + 1):
            self.start(f"relay{relay}")
        self.await_listening()

    def await_listening(self) -> None:
        def listens(name: str) -> bool:
            if self.nodes[name].poll() is not None:
                raise OSError(f"{name} has not started: {self.text(name)}")
            return "listening" in self.text(name)

        wait_until(lambda: all(map(listens, self.nodes)))

    def text(self, name: str) -> str:
        return (self.folder / f"{name}.txt").read_text()

    def stats(self, name: str) -> dict[str, Any]:
        return dict(json.loads((self.folder / f"{name}.json").read_text()))

    def records(self, name: str, kind: str) -> list[dict[str, Any]]:
        """The whole lines of that kind in a node's log so far."""
        lines = (self.folder / f"{name}.jsonl").read_text().split("\n")[:-1]
        return [record for record in map(json.loads, lines) if record["kind"] == kind]

    def wait(self, name: str) -> int:
        """A node's exit status. Every node's memory is watched meanwhile."""

        def ended() -> bool:
            for other, node in self.nodes.items():
                with contextlib.suppress(OSError):
                    status = Path(f"/proc/{node.pid}/status").read_text()
                    for peak_kb in re.findall(r"VmHWM:\s*(\d+) kB", status):
                        self.peaks_mb[other] = int(peak_kb) * 1024 / 1e6
            return self.nodes[name].poll() is not None

        wait_until(ended, 0.2)
        return self.nodes[name].returncode

    def inside(self, name: str, *words: object) -> list[str]:
        """A command line that runs in that node's namespace."""
        enter = ["nsenter", f"--target={self.nodes[name].pid}", "--user", "--net"]
        return [*enter, "--preserve-credentials", *map(str, words)]

    def start_ip(self) -> None:
        """Both ends in namespaces of their own, joined only by their interfaces."""
        self.start_listeners("--tun=gdm0", namespace=True)
        self.start("source", "--tun=gdm0", namespace=True)
        self.await_listening()

    def set_addresses(self) -> None:
        for name, address in _ADDRESSES.items():
            for words in (f"address add {address}/30 dev gdm0", "link set gdm0 up"):
                subprocess.run(self.inside(name, "ip", *words.split()), check=True)

    @staticmethod
    def _peer(name: str) -> str:
        return next(other for other in _ADDRESSES if other != name)

    def ping(self, name: str, count: int) -> list[float]:
        """The round-trip times of the answered ones of `count` pings, on the emulator's clock."""
        words = self.inside(name, "ping", "-nD", "-c1", "-W120", _ADDRESSES[self._peer(name)])
        times_s = []
        for _ in range(count):
            clocks = [(time.time(), self.air.now_s)]
            ping = self.spawn(words, stdout=subprocess.PIPE)
            while ping.poll() is None:
                time.sleep(0.005)
                clocks.append((time.time(), self.air.now_s))
            assert ping.stdout
            if reply := re.search(rb"\[([\d.]+)\].* time=([\d.]+) ms", ping.stdout.read()):
                end_s, wall_s = float(reply[1]), float(reply[2]) / 1e3
                sent_s, back_s = np.interp([end_s - wall_s, end_s], *np.transpose(clocks))
                times_s.append(float(back_s - sent_s))
        return times_s

    def tcp_bps(self, name: str, size: int) -> float:
        """On the emulator's clock, from the connection's start to its peer's checksum."""
        address, python = _ADDRESSES[self._peer(name)], (sys.executable, "-c")
        for end, script in ((self._peer(name), _SERVER), (name, _CLIENT)):
            words = self.inside(end, *python, script, address, size)
            client = self.spawn(words, stdout=subprocess.PIPE)
            assert client.stdout
            client.stdout.readline()
        start_s = self.air.now_s
        if client.wait(_TIMEOUT_S):
            raise OSError("the TCP transfer has failed")
        return 8 * size / (self.air.now_s - start_s)

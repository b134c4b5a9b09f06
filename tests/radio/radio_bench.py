# SPDX-License-Identifier: GPL-3.0-or-later
"""An air in a thread, peers in processes of their own, and an observer that times every burst."""

import contextlib
import functools
import json
import os
import select
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from radio_peer import Finder

from gdmrelay.radio import Events, RadioSettings, emulated, traits_of
from gdmrelay.radio.air.client import AirClient
from gdmrelay.radio.air.server import Air
from gdmrelay.radio.air.settings import AirLink, AirNode, AirSettings
from gdmrelay.radio.air.wire import Hello

PATIENCE_S = 120
FREQUENCY_HZ = 915e6
HARDWARE = Path(__file__).parents[2] / "hardware"
# The gains at which each emulated device passes the air's levels unchanged.
UNITY = {
    "air:": {},
    "uhd:": {"tx_gain_db": 60, "rx_gain_db": 25},
    "soapy:": {"tx_gain_db": 60, "rx_gain_db": 25},
    "hackrf:": {"tx_gain_db": 20, "rx_gain_db": 38},
}


@functools.cache
def without_network():
    """The words that run a command where there is no network, if this machine allows that."""
    for words in (["unshare", "-n"], ["unshare", "-rn"]):
        with contextlib.suppress(OSError):
            if subprocess.run([*words, "true"], capture_output=True).returncode == 0:
                return words
    return []


def command(*words, **options):
    """Runs `gr-gdmrelay` to its end, without a network."""
    whole = [*without_network(), sys.executable, "-m", "gdmrelay", *map(str, words)]
    return subprocess.run(whole, capture_output=True, text=True, timeout=4 * PATIENCE_S, **options)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


class Bench(contextlib.ExitStack):
    """Unless told otherwise, every link has a gain of one and hardly any noise."""

    def __init__(self, *nodes, **settings):
        super().__init__()
        folder = self.enter_context(tempfile.TemporaryDirectory())  # short enough for a socket
        defaults = {
            "endpoint": f"ipc://{folder}/air",
            "link": (AirLink(gain_db=0),),
            "node": (AirNode(noise_db=-70),),
            "patience_s": PATIENCE_S,
            "wait_for": nodes,
        }
        self.settings = AirSettings(**defaults | settings)
        self.log = []
        self.start_air()

    def start_air(self):
        self.air = air = Air(self.settings, self.log.append)
        self.thread = thread = threading.Thread(target=air.run)
        thread.start()
        self.callback(thread.join)
        self.callback(air.stop)

    def logged(self, words):
        return any(words in line for line in self.log)

    def client(self, name, **hello):
        events = Events()
        client = AirClient(self.air.endpoint, Hello(name, 1e6, **hello), events, PATIENCE_S)
        self.callback(client.close)
        return client, events

    def observe(self):
        """A `Finder` that a perfect receiver feeds. Its clock is the air's."""
        client, _ = self.client("observer", receives=True, listening=True)
        finder = Finder(1e6, 0.05)

        def run():
            with contextlib.suppress(EOFError):
                while True:
                    if block := client.read(1.0):
                        finder.time_s = block[0]
                        finder.feed(block[1])

        threading.Thread(target=run, daemon=True).start()
        wait_until(lambda: self.logged("observer has joined"))
        return finder

    def let_pass(self, finder, duration_s):
        until_s = self.air.now_s + duration_s
        wait_until(lambda: finder.time_s > until_s)

    def run(self, name, specs, words):
        variables = emulated.child_environment(specs, self.air.endpoint, name)
        process = subprocess.Popen(
            [*without_network(), sys.executable, *words],
            env=os.environ | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def peer(self, name, spec, settings=None, **job):
        gains = UNITY[spec[: spec.index(":") + 1]]
        ours = {"name": name, "frequency_hz": FREQUENCY_HZ, "timeout_s": PATIENCE_S, **gains}
        argument = json.dumps({"spec": spec, "settings": ours | (settings or {}), **job})
        script = str(Path(__file__).with_name("radio_peer.py"))
        return self.run(name, [spec, job.get("tx_radio")], [script, argument])


def finish(peer):
    """What a peer reports once its input is closed, with its messages under "said"."""
    out, said = peer.communicate(timeout=PATIENCE_S)
    assert peer.returncode == 0, said
    return json.loads(out.splitlines()[-1]) | {"said": said}


def next_message(peer):
    assert select.select([peer.stderr], [], [], PATIENCE_S)[0], "it said nothing"
    return peer.stderr.readline()


def column(bursts, key):
    return np.array([burst[key] for burst in bursts])


def exchange(bench, spec, *, rounds=3, answer_s=None, settings=None, caller="air:", **job):
    """A source calls, and a relay on `spec` answers. Returns calls, answers and its report."""
    guard_s = traits_of(job.get("tx_radio") or spec, RadioSettings()).guard_s
    guard_s = max(guard_s, traits_of(spec, RadioSettings()).guard_s, 0.01)
    answer_s = answer_s or 0.004 + guard_s
    heard = bench.observe()
    relay = bench.peer("relay", spec, settings, answer_s=answer_s, **job)
    source = bench.peer("source", caller, send=rounds, period_s=2 * (0.004 + guard_s))
    assert finish(source)["late"] == 0
    bench.let_pass(heard, max(0.3, 2 * guard_s))
    calls = [burst for burst in heard.found if burst["length"] > 3000]
    answers = [burst for burst in heard.found if burst["length"] < 3000]
    assert len(calls) == rounds
    return calls, answers, relay, answer_s


def delays_s(calls, answers):
    """From each answer back to the call before it."""
    starts = column(calls, "time_s")
    return np.array([each["time_s"] - starts[starts < each["time_s"]][-1] for each in answers])

# SPDX-License-Identifier: GPL-3.0-or-later
"""Each family's three Companion flowgraphs, compiled and run together on emulated devices."""

import os
import shutil
import sys

import pytest
from radio_bench import HARDWARE, PATIENCE_S, UNITY, Bench, wait_until

from gdmrelay.node.profile import air_settings, load_profile
from gdmrelay.radio import emulated
from grc_tools import ROOT, companion_environment, run_program

ROLES = {"source": "source", "relay1": "relay", "destination": "destination"}
# Runs the destination's window until all links were heard, and prints what it displays.
WATCH = """
import importlib, sys
from PyQt5 import Qt
folder, module, device, rx_gain_db = sys.argv[1:]
sys.path.insert(0, folder)
app = Qt.QApplication([])
window = getattr(importlib.import_module(module), module)(device, "915e6", float(rx_gain_db))
window.start()
window.show()

def look():
    texts = [label.text().strip() for label in window.findChildren(Qt.QLabel)]
    bounds = sum(text.startswith("< ") for text in texts)
    if min(window.destination.tally.summary()["bursts"]) >= 1 and bounds == 3:
        print(window.destination.tally.summary()["combined"]["ser"], *texts)
        app.quit()

timer = Qt.QTimer(interval=100, timeout=look)
timer.start()
app.exec_()
window.radio.radio.close()
window.stop()
window.wait()
"""


@pytest.mark.parametrize(
    ("family", "profile", "spec"),
    [("usrp", "b200", emulated.USRP), ("hackrf", "hackrf", emulated.HACKRF)],
    ids=["usrp", "hackrf"],
)
def test_three_flowgraphs_carry_the_pattern(family, profile, spec, tmp_path, monkeypatch):
    sources = [ROOT / "apps" / family / f"{role}.grc" for role in ROLES.values()]
    run_program(sys.executable, shutil.which("grcc"), "-o", tmp_path, *sources)
    monkeypatch.setattr(os, "environ", companion_environment())

    power_db = air_settings(load_profile(HARDWARE / f"{profile}.toml").network, {}).burst_power_db
    gains = UNITY[spec[: spec.index(":") + 1]]
    with Bench(*ROLES, link=(), node=(), burst_power_db=power_db) as bench:

        def start(name, *words):
            script = tmp_path / f"{family}_{ROLES[name]}.py"
            return bench.run(name, [spec], [script, "--device", spec, *words])

        _, said = start("source", "--frequency-hz=915e6").communicate(timeout=PATIENCE_S)
        assert "nothing is transmitted without tx_gain_db" in said

        watch = ["-c", WATCH, tmp_path, f"{family}_destination", spec, str(gains["rx_gain_db"])]
        destination = bench.run("destination", [spec], watch)
        tuning = ["--frequency-hz=915e6", f"--tx-gain-db={gains['tx_gain_db']}"]
        relay = start("relay1", *tuning, f"--rx-gain-db={gains['rx_gain_db']}")
        source = start("source", *tuning)
        shown, said = destination.communicate(timeout=2 * PATIENCE_S)
        assert shown.startswith("0.0 ") and "combined" in shown, said
        for node in (source, relay):
            node.terminate()
        assert [node.wait(PATIENCE_S) for node in (source, relay)] == [0, 0]
        wait_until(lambda: bench.logged("source has") and bench.logged("relay1 has"))

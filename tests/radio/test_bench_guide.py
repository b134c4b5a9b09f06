# SPDX-License-Identifier: GPL-3.0-or-later
"""The bench guide's first run on emulated devices, with every number read from the guide."""

import itertools
import json
import re

import pytest
from radio_bench import HARDWARE, command

from gdmrelay.node.profile import load_profile
from gdmrelay.radio import traits_of
from gdmrelay.radio.emulated import SHARED_HACKRFS, USRP

GUIDE = (HARDWARE / "README.md").read_text().replace("−", "-")
NODES = ("source", "relay1", "destination")
PORT = re.search(r"each radio's (\S+) or antenna port", GUIDE)[1]
SPLITTER_DB = float(re.search(r"loses (\d+) dB between any two ports", GUIDE)[1])
# Each profile's row in the table of limits, and the radios that stand in for its own.
STAND_INS = {
    "b200.toml": ("USRP", [f"{USRP},cable={PORT}"] * 3),
    "n210-x310.toml": ("USRP", [f"{USRP},model=x310,cable={PORT}"] * 3),
    "hackrf.toml": ("HackRF", SHARED_HACKRFS[:3]),
}
profiles = pytest.mark.parametrize("name", STAND_INS)


def row(first_cell):
    """The numbers in the guide's table row that starts so."""
    line = re.search(rf"(?m)^\| `?{re.escape(first_cell)}`? \|(.*)", GUIDE)[1]
    return [float(number) for number in re.findall(r"[-+]?\d+", line)]


def filled_in(name):
    """The shipped profile as the guide has its reader fill it in, and cabled as it says."""
    *pads_db, tx_gain_db, _, _ = row(name)
    text, specs = (HARDWARE / name).read_text(), iter(STAND_INS[name][1])
    assert f"start at {tx_gain_db:g}\n" in text
    frequency = re.search(r"expect near (\d+) MHz", GUIDE)[1]
    text = text.replace("# frequency_hz =", f"frequency_hz = {frequency}e6")
    text = text.replace("# tx_gain_db =", f"tx_gain_db = {tx_gain_db}")
    text = re.sub(r'(?m)^radio = ".*"', lambda _: f'radio = "{next(specs)}"', text)
    text = text.replace("[radio]\n", "[radio]\ntimeout_s = 120\n")  # the machine may be loaded
    for (tx, tx_db), (rx, rx_db) in itertools.permutations(zip(NODES, pads_db, strict=True), 2):
        loss_db = tx_db + SPLITTER_DB + rx_db
        text += f'[[air.link]]\ntx = "{tx}"\nrx = "{rx}"\npath_loss_db = {loss_db}\n'
    shipped = load_profile(HARDWARE / name).nodes["source"]
    worst_ppm = traits_of(shipped.radio, shipped.settings).clock_ppm
    for node, sign in zip(NODES, (1, -1, -1), strict=True):
        text += f'[[air.node]]\nname = "{node}"\nppm = {sign * worst_ppm}\n'
    return text


@profiles
def test_no_setting_can_harm_a_receiver_even_without_the_splitter(name):
    output_dbm, safe_dbm = row(STAND_INS[name][0])
    assert output_dbm - sum(sorted(row(name)[:3])[:2]) <= safe_dbm


def test_the_rule_for_mixed_families_is_safe():
    outputs_dbm, safe_dbm = zip(row("USRP"), row("HackRF"), strict=True)
    assert max(outputs_dbm) - float(re.search(r"add up to (\d+) dB", GUIDE)[1]) <= min(safe_dbm)


@profiles
def test_first_run_shows_the_snrs_that_the_guide_promises(name, tmp_path):
    (tmp_path / name).write_text(filled_in(name))
    result = command("testbed", tmp_path / name, "--pattern", "--rounds=2", "--keep", tmp_path)
    said = result.stdout + result.stderr
    assert result.returncode == 0 and "damage" not in said and "radio:" not in said, said
    relay, destination = (json.loads((tmp_path / f"{n}.json").read_text()) for n in NODES[1:])
    *_, direct_db, relayed_db = row(name)
    snrs_db = [link["snr_db"] for link in (*destination["links"], relay)]
    assert snrs_db == pytest.approx([direct_db, relayed_db, relayed_db], abs=1)
    assert destination["bursts"] == [2, 2] and destination["combined"]["ser"] == 0

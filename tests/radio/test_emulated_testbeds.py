# SPDX-License-Identifier: GPL-3.0-or-later
"""The shipped profiles: the emulated ones run with their faults, and the real ones stay silent."""

import json

import numpy as np
import pytest
from radio_bench import HARDWARE, command

from gdmrelay.node.doctor.schedule import check_schedule
from gdmrelay.node.profile import load_profile
from gdmrelay.radio import open_radio


@pytest.mark.parametrize("family", ["usrp", "hackrf", "mixed"])
def test_file_crosses_two_relays_despite_every_fault(family, tmp_path):
    data = np.random.default_rng(1).bytes(19_000)
    (tmp_path / "in").write_bytes(data)
    files = ["--input", tmp_path / "in", "--output", tmp_path / "out", "--keep", tmp_path]
    result = command("testbed", HARDWARE / f"emulated-{family}.toml", *files)
    said = result.stdout
    assert result.returncode == 0, said
    assert (tmp_path / "out").read_bytes() == data
    first, second, destination = (
        json.loads((tmp_path / f"{name}.json").read_text())
        for name in ("relay1", "relay2", "destination")
    )
    assert second["radio"]["overflow"] >= 1 and "relay2: radio: overflow" in said
    assert first["radio"]["late"] == 1 and "on every node would have cured it" in said
    assert second["radio"]["lost"] == 1 and "has vanished" in said
    assert "relay2 ended with status 1" in said
    assert first["shortfall"] is None and second["out_of_step"] == 0
    assert "Traceback" not in said
    assert destination["bursts"][0] == 0 and min(destination["bursts"][1:]) >= 2
    # The drivers, the resampling and the 8 bits cost next to nothing.
    snrs_db = [link["snr_db"] for link in destination["links"][1:]]
    assert snrs_db == pytest.approx([28, 30], abs=1)


@pytest.mark.parametrize("name", ["b200", "n210-x310", "hackrf"])
def test_bench_profile_is_sound_and_cannot_transmit_as_shipped(name):
    path = HARDWARE / f"{name}.toml"
    source = load_profile(path).nodes["source"]
    assert source.settings.frequency_hz is None and source.settings.tx_gain_db is None
    with pytest.raises(ValueError, match="no default"):
        open_radio(source.radio, source.settings, transmit=True)
    tuned = load_profile(path, {"radio": {"frequency_hz": 2.45e9, "tx_gain_db": 20}})
    assert {finding.verdict for finding in check_schedule(tuned)} == {"ok"}

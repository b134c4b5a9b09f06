# SPDX-License-Identifier: GPL-3.0-or-later
"""A file through every impairment at once, with the flags that the shipped profile gives."""

import json
import re

import numpy as np
import pytest
from radio_bench import HARDWARE, command

from bench import tolerance

PROFILE = HARDWARE / "cheap-radio.toml"


@pytest.mark.parametrize("family", ["uhd", "hackrf"])
def test_a_file_crosses_cheap_emulated_radios(family, tmp_path):
    flags = re.search(rf"--set radio.radio={family}:.*", PROFILE.read_text())[0].split()
    data = np.random.default_rng(1).bytes(7000)
    (tmp_path / "in").write_bytes(data)
    files = ["--input", tmp_path / "in", "--output", tmp_path / "out", "--keep", tmp_path]
    result = command("testbed", PROFILE, *files, *flags)
    assert result.returncode == 0 and (tmp_path / "out").read_bytes() == data, result.stdout
    links = json.loads((tmp_path / "destination.json").read_text())["links"]
    # Each pair of crystals shows, and so do the flaws: the links alone would give 24 dB.
    assert [link["offset_hz"] / 915 for link in links] == pytest.approx([32, -8, 20], abs=0.5)
    assert all(12 < link["snr_db"] < 23 for link in links[1:])
    assert "swapped" not in result.stdout


@pytest.mark.parametrize("flaw", tolerance.FLAWS, ids=lambda flaw: flaw.name)
def test_the_benchmark_starts_each_impairment_from_a_harmless_level(flaw):
    assert tolerance.lost_share(flaw, flaw.harmless, 40, bursts=2) == 0

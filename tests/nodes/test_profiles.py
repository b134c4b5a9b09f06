# SPDX-License-Identifier: GPL-3.0-or-later
"""Profiles: what they set, how they may be saved, and what their mistakes are told."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from node_tools import ROOT

from gdmrelay.link.schedule import TURNAROUND_S, Network
from gdmrelay.node.profile import load_profile
from gdmrelay.radio import traits_of

FROZEN = ROOT / "tests" / "data" / "profile_v1.toml"


def load(folder, text, **overrides):
    (folder / "p.toml").write_text(f"format = 1\n{text}")
    return load_profile(folder / "p.toml", overrides)


def test_a_profile_of_format_1_keeps_its_meaning():
    profile = load_profile(FROZEN)
    network, relay = profile.network, profile.nodes["relay2"]
    assert list(profile.nodes) == ["source", "relay1", "relay2", "destination"]
    assert (network.network_id, network.sample_rate, network.slot_frames) == (7, 2e6, 24)
    assert (network.fmt.order, round(network.fmt.peak_db, 6), network.slot_guard_s()) == (8, 3, 0.2)
    assert (profile.receiver.reliability, profile.receiver.relay_ser) == ("average", [0.01, 0.02])
    assert (relay.radio, relay.tx_radio, relay.listen, relay.forward) == (
        "hackrf:1",
        "hackrf:2",
        1,
        "intact",
    )
    assert [node.settings.tx_gain_db for node in profile.nodes.values()] == [10, 10, 20, 10]
    assert profile.air.link_between("source", "relay1").fading == "rayleigh"
    assert profile.air.burst_power_db == network.burst_format.power_db
    assert (profile.air.sample_rate, profile.air.fault[0].kind) == (2e6, "vanish")


def test_the_defaults_are_the_best_receiver_and_the_blocks_schedule():
    profile = load_profile(overrides={"relay1": {"radio": "uhd:type=b200"}})
    receiver = profile.receiver
    assert (receiver.reference, receiver.reliability, receiver.crc_fallback) == (
        "refined",
        "reported",
        True,
    )
    assert profile.network == Network()


@pytest.mark.parametrize("slow", ["[relay1]\nradio", "[source]\nradio", "[relay1]\ntx_radio"])
def test_one_hackrf_that_transmits_sets_every_nodes_schedule(tmp_path, slow):
    text = f'[radio]\nradio = "uhd:type=b200"\n{slow} = "hackrf:"'
    profile = load(tmp_path, text)
    traits = traits_of("hackrf:", profile.nodes["relay1"].settings)
    assert profile.network.slot_guard_s() > max(traits.guard_s, traits.deaf_s) + TURNAROUND_S
    assert profile.network.slot_frames > 200
    replaying = load(tmp_path, text, relay1={"radio": "file:a.cf32", "tx_radio": "file:b.cf32"})
    assert replaying.network == profile.network


def test_a_hackrf_that_only_listens_does_not(tmp_path):
    text = '[radio]\nradio = "uhd:type=b200"\n[destination]\nradio = "hackrf:"'
    assert load(tmp_path, text).network == Network()


def test_an_entry_of_a_list_is_named_once(tmp_path):
    with pytest.raises(ValueError, match=r"p\.toml: \[\[air\.link\]\] number 1: delay_s"):
        load(tmp_path, "[[air.link]]\ndelay_s = 3 dB")


def test_a_shipped_profile_is_found_by_name_unless_a_file_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "simulated").mkdir()
    shipped = load_profile(ROOT / "hardware/simulated.toml")
    for name in ("simulated", "Simulated.toml", "hardware/simulated.toml"):
        assert load_profile(name) == shipped
    with pytest.raises(FileNotFoundError):
        load_profile("./simulated.toml")
    (tmp_path / "simulated.toml").write_text("format = 1")
    assert load_profile("simulated.toml") == load_profile()


def test_flags_win_over_every_table():
    flags = {"radio": {"tx_gain_db": 0}, "frame": {"rho_normal": 1}, "network": {"relays": 1}}
    profile = load_profile(FROZEN, flags | {"receiver": {"relay_ser": 0.1}})
    assert [node.settings.tx_gain_db for node in profile.nodes.values()] == [0, 0, 0]
    assert profile.network.fmt.peak_db == 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[network]\nrelais = 2", r"\[network\]: unknown key 'relais': did you mean relays\?"),
        ("[netwrok]", "did you mean network"),
        ("relays = 2", r"belongs in \[network\]"),
        ("[radio]\nsample_rate = 1e6", r"belongs in \[network\]"),
        ("[source]\ntx_gain = 3", "did you mean tx_gain_db"),
        ("[frame]\nguard = 3", r"did you mean guard_s, in \[network\]"),
        ("[[air.link]]\n[[air.link]]\nsnr = 3", r"\[\[air.link\]\] number 2: .*mean snr_db"),
        ('[[air.link]]\nrx = "destnation"', "did you mean destination"),
        ('[air.link]\nrx = "source"', "two pairs of brackets"),
        ("[relay2]", "relays = 1"),
        ("[relay1]\nlisten = 1", r"\[relay1\]: .*earlier slot"),
        ('[network]\nrelays = "two"', "whole number"),
        ("[network]\nguard_s = 5 MHz", r"\[network\]: guard_s must be a time"),
        ("[network]\nguard_s = 0,005", "decimal point"),
        ("[radio]\nradio = “air:”", "line 3.*straight quotes"),
        ("[radio]\ntx_gain_db = 999", r"\[radio\]: tx_gain_db"),
        ("[radio]\ntx_gain_db = 999\n[source]\ntx_gain_db = 1", r"\[radio\]: tx_gain_db"),
        ("[radio]\ntx_gain_db = 1\n[relay1]\ntx_gain_db = 999", r"\[relay1\]: tx_gain_db"),
        ("[frame]\norder = 3", r"\[frame\]: order must be"),
        ('[radio]\nradio = "usrp"', r"\[radio\]: .*uhd:ARGS"),
        ("[radio]\nradio = 1", "must be text"),
        ("[network]\nrelays = 1\nRelays = 2", "twice"),
        ("a = " + "[" * 5000, "nested"),
        ("#" * (1 << 20), "1 MiB"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_names_its_place_and_its_cure(tmp_path, text, words):
    with pytest.raises(ValueError, match=f"p.toml: .*{words}"):
        load(tmp_path, text)


@pytest.mark.parametrize("quote", ['"', ""])
def test_values_may_have_units_with_or_without_quotes(tmp_path, quote):
    layout = """
        [network]
        relays = {}
        sample_rate = {}  # a comment
        guard_s = {}
        [frame]
        order = {}
        max_peak_db = {}
        [receiver]
        detector = {}
        relay_ser = {}
        crc_fallback = {}
        [radio]
        frequency_hz = {}
        [air]
        wait_for = {}
        [[air.link]]
        delay_s = {}
    """
    plain = (2, 2.4e6, 0.005, 8, 3, '"pld"', [0.01, 0.02], "false", 915e6, '["source"]', 1.3e-6)
    typed = "2|2.4 MS/s|5 ms|8-PSK|3dB|PLD|0.01 0.02|False|915M|Source|1.3 µs".split("|")  # noqa: SIM905
    text = layout.format(*(quote + value + quote for value in typed))
    assert load(tmp_path, text) == load(tmp_path, layout.format(*plain))


@pytest.mark.parametrize(("text", "words"), [("", "format = 1"), ("format = 2", "reads format 1")])
def test_the_format_is_checked(tmp_path, text, words):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(ValueError, match=words):
        load_profile(tmp_path / "p.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_profile_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    text = FROZEN.read_text() + "# 3 µs, à côté\n"
    text = text.replace("[network]", "[Network]").replace("guard_s", "Guard-S")
    text = text.replace("rayleigh", "Rayleigh").replace('"relay1"', '" Relay1"')
    (tmp_path / "p.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_profile(tmp_path / "p.toml") == load_profile(FROZEN)


def test_a_value_in_an_unknown_code_page_is_refused(tmp_path):
    (tmp_path / "p.toml").write_bytes('format = 1\n[radio]\nradio = "file:é"'.encode("cp1252"))
    with pytest.raises(ValueError, match="save the file as UTF-8"):
        load_profile(tmp_path / "p.toml")


@given(
    st.sampled_from([n for n, line in enumerate(FROZEN.read_text().split("\n")) if " = " in line]),
    st.sampled_from(["-1", "1e300", "nan", "true", '"x"', "[]", "[[1]]", "{a = 1}", "1979-05-27"]),
)
def test_any_wrong_value_is_a_plain_error(tmp_path_factory, number, value):
    lines = FROZEN.read_text().split("\n")
    key = lines[number].partition(" = ")[0]
    lines[number] = f"{key} = {value}"
    path = tmp_path_factory.mktemp("wrong") / "p.toml"
    path.write_text("\n".join(lines))
    try:
        load_profile(path)
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert (value, key[-3:]) in (("-1", "_db"), ("-1", "ppm"))

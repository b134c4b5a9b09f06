# SPDX-License-Identifier: GPL-3.0-or-later
"""Every block definition and every flowgraph, through Companion's own code."""

import inspect
import re
import string
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import yaml
from gnuradio import gdmrelay, gr
from gnuradio.grc.core import Constants
from gnuradio.grc.core.platform import Platform

from grc_tools import ROOT, companion_environment, compile_flowgraph, run_program

DEFINITIONS = sorted((ROOT / "grc").glob("*.block.yml"))
FLOWGRAPHS = sorted((ROOT / "apps").rglob("*.grc"))
COMMAND = [sys.executable, "-m", "gdmrelay", "grc"]


@pytest.mark.parametrize("path", DEFINITIONS, ids=lambda path: path.name)
def test_help_covers_every_parameter_and_port(path):
    block = yaml.safe_load(path.read_text())
    assert path.name == f"{block['id']}.block.yml"
    assert block["category"].startswith("[GDM Relay]/")
    assert block["asserts"]
    for part in ("parameters", "inputs", "outputs"):
        for entry in block.get(part, ()):
            label = entry.get("label", entry.get("id"))
            assert label and label.rstrip(string.digits) in block["documentation"], (
                f"no help for {entry}"
            )


def test_grcc_compiles_every_flowgraph_without_a_warning(tmp_path):
    output = run_program(*COMMAND, "--compile", tmp_path, *FLOWGRAPHS)
    assert not re.search("warning|error", output.replace(str(tmp_path), ""), re.I), output
    programs = list(tmp_path.glob("*.py"))
    assert len(programs) >= len(FLOWGRAPHS) >= 3
    for program in programs:
        compile(program.read_text(), program.name, "exec")


def measured(output):
    """{label: (SER, its standard error, BER)}. Any other line is a fault."""
    pattern = r"(.*): SER (\S+) \(standard error (\S+)\), BER (\S+), errors in .*"
    matches = [re.fullmatch(pattern, line) for line in output.splitlines()]
    assert all(matches), output
    return {match[1]: tuple(map(float, match.groups()[1:])) for match in matches}


def test_the_loopback_measures_the_direct_link_as_theory_says_and_a_gain(tmp_path):
    program = compile_flowgraph(ROOT / "apps/loopback.grc", tmp_path)
    rates = measured(run_program(sys.executable, program, "--snr-db", 20, "--frames", 8000))
    ser, error, _ = rates["direct link"]
    assert ser == pytest.approx(gdmrelay.relay_ser(gdmrelay.FrameFormat(), 20), abs=4 * error)
    assert rates["combined"][0] < ser / 10


def test_gr_fec_decodes_the_llrs(tmp_path):
    program = compile_flowgraph(ROOT / "apps/loopback_fec.grc", tmp_path)
    output = run_program(sys.executable, program, "--frames", 3000)
    rates = measured(output)
    assert rates["after decoding"][2] < rates["before decoding"][2] / 2
    assert output.count("of 3000 frames") == 2


DRIVE_QT = """
import time
from PyQt5 import Qt
from loopback_qt import loopback_qt

application, top = Qt.QApplication([]), loopback_qt()
top.show()
for _ in range(3):
    application.processEvents()
shown = [label for label in top.findChildren(Qt.QLabel) if label.text() == "no frame yet"]
in_view = [label.visibleRegion().boundingRect() for label in shown]
assert [(part.height(), part.width() > 250) for part in in_view] == [(shown[0].height(), True)] * 2
assert top.width() > 0.9 * min(1320, application.primaryScreen().availableSize().width())

def measure():
    earlier = top.combined_errors.counts
    top.start(100)
    while top.combined_errors.counts is earlier or top.combined_errors.counts.frames < 1000:
        application.processEvents()
        time.sleep(0.02)
    top.stop()
    top.wait()
    print(top.direct_errors.counts.ser, top.combined_errors.counts.ser, flush=True)

measure()
top.set_detector("amld"), top.set_reference("refined"), top.set_reliability("reported")
top.set_snr_db(0), top.set_relay_snr_db(30)
measure()
"""


def test_the_qt_loopback_runs_and_follows_its_controls(tmp_path):
    compile_flowgraph(ROOT / "apps/loopback_qt.grc", tmp_path)
    lines = run_program(sys.executable, "-c", DRIVE_QT, cwd=tmp_path).splitlines()
    numbers = [line.split() for line in lines if re.fullmatch(r"[\d.e -]+", line)]
    (direct, combined), (weak_direct, strong_combined) = np.array(numbers, float)
    assert combined < direct / 5
    assert weak_direct > 4 * direct and strong_combined < combined


@pytest.mark.parametrize(
    ("words", "cause"), [([], "needs a display"), (["loopbak"], "examples are .*loopback_qt")]
)
def test_the_grc_command_says_what_is_missing(words, cause):
    environment = companion_environment(DISPLAY="", WAYLAND_DISPLAY="")
    done = subprocess.run([*COMMAND, *words], env=environment, capture_output=True, text=True)
    assert done.returncode == 2 and re.search(cause, done.stderr)


@pytest.fixture(scope="module")
def platform():
    home = Path(companion_environment()["HOME"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(home))
        patch.setenv("GRC_BLOCKS_PATH", str(ROOT / "grc"))
        patch.setattr(
            Constants, "CACHE_FILE", str(home / ".cache/grc_gnuradio/cache_v2.json"), False
        )
        companion = Platform(name="tests", prefs=gr.prefs(), version=gr.version())
        companion.build_library()
    return companion


def placed(platform, kind, **values):
    """A block as Companion has it once it is dropped beside `fmt` and its dialog is filled in."""
    graph = platform.make_flow_graph()
    graph.new_block("gdmrelay_frame_format").params["id"].set_value("fmt")
    block = graph.new_block(f"gdmrelay_{kind}")
    for name, value in {"id": "it", **values}.items():
        block.params[name].set_value(str(value))
    graph.rewrite()
    graph.validate()
    return block


def test_a_loopback_of_blocks_left_at_their_defaults_prints_its_error_rate(platform, capsys):
    names = {"gdmrelay": gdmrelay, "fmt": gdmrelay.FrameFormat()}
    source, modulator, channel, combiner, counter = (
        eval(placed(platform, kind).templates.render("make"), names)
        for kind in ("symbol_source", "modulator", "relay_channel", "combiner", "error_counter")
    )
    top = gr.top_block()
    top.connect(source, modulator, channel)
    for link in range(3):
        top.connect((channel, link), (combiner, link))
    top.connect(source, (counter, 0))
    top.connect(combiner, (counter, 1))
    gdmrelay.run_graph(top)
    assert 0 < measured(capsys.readouterr().out)["errors"][0] < 1e-3


def companion_arguments(platform, name):
    """What Companion passes to a newly placed block, by the names of Python's arguments."""
    names = {key: mock.Mock(name=key) for key in ("fmt", "burst_format", "network", "self")}
    spy = mock.Mock(Fading=gdmrelay.Fading, ReceiverSettings=gdmrelay.ReceiverSettings)
    code = placed(platform, name).templates.render("make")
    eval(code, {**names, "gdmrelay": spy, "samp_rate": 1e6, "radio": None})
    call = getattr(spy, name).call_args
    return inspect.signature(getattr(gdmrelay, name)).bind(*call.args, **call.kwargs).arguments


PAGE = (ROOT / "docs/blocks.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name", [*re.findall(r"^\| `(\w+)` \|.*→", PAGE, re.M), "burst_tx", "burst_rx", "relay_node"]
)
def test_companions_defaults_are_pythons_except_as_the_manual_says(platform, name):
    row = re.search(rf"^\| `{name}` \| ([^→|]*) \|$", PAGE, re.M)
    listed = eval(f"dict({row[1].replace('`', '')})") if row else {}
    defaults = inspect.signature(getattr(gdmrelay, name)).parameters
    differing = {
        key: value
        for key, value in companion_arguments(platform, name).items()
        if not isinstance(value, mock.Mock)
        and value != defaults[key].default
        and not (key == "fading" and value == gdmrelay.Fading(defaults[key].default))
    }
    assert differing == listed


@pytest.mark.parametrize("relays", [0, 1, 3, 32])
def test_ports_count_relays_from_one(platform, relays):
    combiner, channel = (
        placed(platform, k, num_relays=relays) for k in ("combiner", "relay_channel")
    )
    expected = [("0", "direct"), *((str(n), f"relay{n}") for n in range(1, relays + 1))]
    for ports in (combiner.active_sinks, channel.active_sources):
        assert [(port.key, port.name) for port in ports] == expected


def test_a_saved_combiner_keeps_its_noise_variance(platform):
    graph = platform.make_flow_graph(str(ROOT / "apps/loopback.grc"))
    graph.rewrite()
    assert "noise_var=1.0" in graph.get_block("combiner").templates.render("make")


def complaints(block):
    return [text for part, text in block.iter_error_messages() if not part.is_port]


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("modulator", {}),
        ("demodulator", {"output": "llr", "reference": "refined", "noise_var": 2}),
        ("relay_df", {"report": True, "require_crc": True}),
        ("combiner", {"num_relays": 0}),
        ("combiner", {"num_relays": 3, "errors_from": "ser", "relay_ser": [0, 0.1, 0.2]}),
        ("combiner", {"errors_from": "none", "reliability": "blind", "noise_var": None}),
        ("combiner", {"output": "llr", "relay_snr_db": [9, 7], "noise_var": [1, None, 2]}),
        ("combiner", {"num_relays": 32, "try_branches": True}),
        ("channel_model", {"fading": "doppler", "carrier_offset": 1e-4}),
        ("relay_channel", {"num_relays": 0}),
        ("relay_channel", {"fading": "rician", "last_hop_snr_db": [3, 4], "estimate_noise": True}),
        ("packet_framer", {}),
        ("packet_framer", {"origin": "file", "path": __file__}),
        ("packet_deframer", {}),
        ("stream_framer", {"code": "1/2", "max_wait_s": None}),
        ("stream_deframer", {"input": "llr"}),
        ("symbol_source", {"frames": 0}),
        ("error_counter", {"label": "a name", "window_frames": 5}),
        ("constellation_view", {"num_links": 3}),
        ("recorder", {"path": "x.cf32", "sample_rate": 1e6, "transmitted": True}),
    ],
)
def test_generated_code_runs_and_has_the_ports_that_companion_shows(
    platform, kind, values, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    block = placed(platform, kind, **values)
    assert complaints(block) == []
    names = {"gdmrelay": gdmrelay, "fmt": gdmrelay.FrameFormat()}
    made = eval(block.templates.render("make"), names)
    for callback in filter(None, block.templates.render("callbacks")):
        eval(f"made.{callback}", {"made": made, **names})
    for shown, signature in (
        (block.active_sinks, made.input_signature()),
        (block.active_sources, made.output_signature()),
    ):
        sizes = [port.item_size for port in shown if port.domain == "stream"]
        assert sizes == list(map(signature.sizeof_stream_item, range(signature.max_streams())))


@pytest.mark.parametrize(
    ("values", "arguments"),
    [
        ({"order": 8, "block_len": 1, "frame_len": 2}, (8, 1, 2)),
        ({"powers": "chosen", "rho_normal": 0.9}, (4, 16, 512, 0.9)),
        ({"powers": "peak", "max_peak_db": 2}, (4, 16, 512, None, 2)),
    ],
)
def test_the_frame_format_is_the_same_in_companion_and_in_the_program(platform, values, arguments):
    block = placed(platform, "frame_format", **values)
    names = {"gdmrelay": gdmrelay, "self": type("Top", (), {})}
    exec(block.templates.render("var_make"), names)
    assert names["it"] == block.parent.evaluate("it") == gdmrelay.FrameFormat(*arguments)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("frame_format", {"order": 3}),
        ("frame_format", {"frame_len": 1}),
        ("frame_format", {"powers": "chosen", "rho_normal": 2}),
        ("modulator", {"fmt": 512}),
        ("demodulator", {"noise_var": 0}),
        ("relay_df", {"reference": "best"}),
        ("combiner", {"num_relays": 33}),
        ("combiner", {"relay_snr_db": [1, 2, 3]}),
        ("combiner", {"errors_from": "ser", "relay_ser": 2}),
        ("combiner", {"errors_from": "none"}),
        ("combiner", {"noise_var": [1, 1]}),
        ("combiner", {"output": "llr", "try_branches": True}),
        ("channel_model", {"fading": "doppler", "doppler": 50}),
        ("relay_channel", {"seed": -1}),
        ("packet_framer", {"origin": "file"}),
        ("error_counter", {"window_frames": -1}),
    ],
)
def test_companion_flags_a_bad_value(platform, kind, values):
    assert any("Assertion" in text for text in complaints(placed(platform, kind, **values)))

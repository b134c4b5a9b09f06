# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether the module, GNU Radio and the drivers are there and work together."""

import importlib
import os
import subprocess
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Literal

import gdmrelay
from gdmrelay import requirements
from gdmrelay.node.doctor import Finding

_SEE_INSTALL = "docs/install.md says how"
_LOOPBACK = """
from gnuradio import blocks, gdmrelay, gr
fmt, symbols = gdmrelay.FrameFormat(4, 4, 9), [0, 1, 2, 3, 3, 2, 1, 0]
top, sink = gr.top_block(), blocks.vector_sink_b(8)
source = blocks.vector_source_b(symbols, vlen=8)
top.connect(source, gdmrelay.modulator(fmt), gdmrelay.demodulator(fmt), sink)
top.run()
assert list(sink.data()) == symbols, "the symbols came out wrong"
"""


def _import_error(module: str) -> str | None:
    try:
        importlib.import_module(module)
    except Exception as error:  # a binary mismatch raises all sorts
        return f"{module} does not load ({error})"
    return None


def _check_flowgraph() -> Finding:
    """In a process of its own, as a mismatch of binaries tends to crash or hang."""
    try:
        command = [sys.executable, "-P", "-c", _LOOPBACK]
        result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
        if not result.returncode:
            return Finding("ok", "`from gnuradio import gdmrelay` works, and a flowgraph runs")
        cause = result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}"
    except subprocess.TimeoutExpired:
        cause = "it hangs"
    fix = f"reinstall with GNU Radio's own Python and NumPy; {_SEE_INSTALL}"
    return Finding("FAIL", f"a small flowgraph does not run ({cause})", fix)


def _check_companion() -> Finding:
    from gnuradio import gr

    paths = [os.environ.get("GRC_BLOCKS_PATH", ""), "~/.grc_gnuradio", "~/.local/state/gnuradio"]
    paths += [gr.prefs().get_string("grc", f"{who}_blocks_path", "") for who in ("global", "local")]
    for folder in filter(None, os.pathsep.join(paths).split(os.pathsep)):
        if (Path(folder).expanduser() / "gdmrelay_modulator.block.yml").exists():
            return Finding("ok", f"Companion finds the blocks in {folder}")
    fix = "start it with `gr-gdmrelay grc`, or add the blocks' folder to GRC_BLOCKS_PATH"
    return Finding("warn", "Companion will not find the blocks", fix)


def _hackrf_error() -> str | None:
    if error := _import_error("SoapySDR"):
        return error
    modules = sys.modules["SoapySDR"].listModules()  # this looks at files, not for devices
    found = any("hackrf" in Path(module).name.lower() for module in modules)
    return None if found else "SoapySDR has no HackRF module"


def check_packages() -> Iterator[Finding]:
    if not (missing := requirements.missing()):
        yield Finding("ok", ", ".join(requirements.PACKAGES))
    for name, package in missing.items():
        verdict: Literal["warn", "FAIL"] = "warn" if package.optional else "FAIL"
        yield Finding(verdict, requirements.describe(name), package.fix)


def check_install(families: Collection[str]) -> Iterator[Finding]:
    """A missing driver is a failure only for the `families` of radio that are wanted."""
    if error := _import_error("gdmrelay._kernels"):
        yield Finding("FAIL", error, f"build the module again; {_SEE_INSTALL}")
        return
    python, kernels = sys.version.split()[0], sys.modules["gdmrelay._kernels"].instruction_set()
    yield Finding("ok", f"gr-gdmrelay {gdmrelay.__version__}, Python {python}, {kernels} kernels")
    if error := _import_error("gnuradio.gr"):
        fix = f"install GNU Radio 3.10, and use its Python; {_SEE_INSTALL}"
        yield Finding("FAIL", f"blocks and radios need GNU Radio, and {error}", fix)
        return
    version = sys.modules["gnuradio.gr"].version()
    if version.lstrip("v").startswith("3.10."):
        yield Finding("ok", f"GNU Radio {version}, NumPy {sys.modules['numpy'].__version__}")
    else:
        yield Finding("warn", f"GNU Radio {version} has not been tried", "use 3.10")
    yield _check_flowgraph()
    yield _check_companion()
    usable = ["file:"]
    for family, error, package in (
        ("uhd", _import_error("gnuradio.uhd"), "a GNU Radio that was built with UHD"),
        ("hackrf", _hackrf_error(), "python3-soapysdr and soapysdr-module-hackrf"),
        ("soapy", _import_error("SoapySDR"), "python3-soapysdr"),
        ("air", _import_error("zmq"), "python3-zmq"),
    ):
        if error is None:
            usable.append(f"{family}:")
        else:
            yield Finding("FAIL" if family in families else "warn", error, f"install {package}")
    yield Finding("ok", f"there are drivers for {' '.join(usable)}")

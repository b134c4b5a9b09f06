# SPDX-License-Identifier: GPL-3.0-or-later
"""Builds the emulated devices of hardware/emulated on first use, and points a process at them."""

from __future__ import annotations

import fcntl
import hashlib
import os
import shlex
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

USRP = "uhd:type=soapy,driver=gdmrelay_emulated"
SOAPY = "soapy:driver=gdmrelay_emulated"
# No real unit has such a serial number, so an emulated profile can never key one.
HACKRF, SECOND_HACKRF = "hackrf:eeeeeeee00000001", "hackrf:eeeeeeee00000002"
OLD_HACKRF = "hackrf:eeeeeeee00000003"  # its firmware locks up
# Each process has its own of those. These are on one host, so opening one keeps others out of it.
_SHARED = "hackrf:eeeeeeee0000001"
SHARED_HACKRFS = tuple(f"{_SHARED}{unit}" for unit in range(1, 5))

_CHECKOUT = Path(__file__).resolve().parents[3]
_SOURCES = _CHECKOUT / "hardware" / "emulated"
_FLAGS = ("-std=c++17", "-O3", "-fno-trapping-math", "-fPIC", "-shared", "-pthread")
_INSTALL = "run `sudo apt-get install libzmq3-dev libsoapysdr-dev libhackrf-dev uhd-soapysdr`"


@dataclass(frozen=True)
class _Library:
    marker: str  # in a RADIO string that needs it
    source: str
    file: str
    flags: tuple[str, ...]
    search_path: str


_LIBRARIES = (
    _Library(
        "driver=gdmrelay_emulated",
        "soapy_driver.cc",
        "libgdmrelayEmulated.so",
        ("-lSoapySDR",),
        "SOAPY_SDR_PLUGIN_PATH",
    ),
    _Library(
        "hackrf:eeeeeeee",
        "libhackrf.cc",
        "libhackrf.so.0",
        ("-Wl,-soname,libhackrf.so.0",),
        "LD_LIBRARY_PATH",
    ),
)


def is_simulated(spec: str) -> bool:
    """Whether this radio's antenna is the channel emulator."""
    spec = spec.strip().lower()
    return spec.startswith("air:") or any(library.marker in spec for library in _LIBRARIES)


def child_environment(
    specs: Iterable[str | None], air_endpoint: str, node_name: str
) -> dict[str, str]:
    """The variables that a new process needs to open these radios; none for real ones."""
    simulated = [spec for spec in specs if spec and is_simulated(spec)]
    wanted = " ".join(simulated).lower()
    if not simulated:
        return {}
    variables = {"GDMRELAY_AIR": air_endpoint, "GDMRELAY_NODE": node_name}
    # OpenBLAS's workers spin after each job, and the emulator would wait for them to rest.
    variables["OPENBLAS_NUM_THREADS"] = "1"
    for library in _LIBRARIES:
        if library.marker in wanted:
            folder = _build(library)
            if _SHARED in wanted:
                variables["GDMRELAY_USB"] = str(folder.parent / "claims")
            folders = (str(folder), os.environ.get(library.search_path))
            variables[library.search_path] = os.pathsep.join(filter(None, folders))
    if any(spec.strip().lower().startswith("uhd:") for spec in simulated) and not _uhd_has_soapy():
        raise OSError(f"the emulated USRP needs UHD's SoapySDR module: {_INSTALL}")
    return variables


def _uhd_has_soapy() -> bool:
    places = ("lib*/uhd/modules", "lib/*/uhd/modules", "share/uhd/modules")
    return bool(os.environ.get("UHD_MODULE_PATH")) or any(
        any(Path(prefix).glob(f"{place}/*[sS]oapy*"))
        for prefix in (os.environ.get("UHD_PKG_PATH", "/usr"), "/usr/local", sys.base_prefix)
        for place in places
    )


def _build(library: _Library) -> Path:
    """Returns the folder of the library, which is named after its sources."""
    sources = [_SOURCES / name for name in (library.source, "air_client.cc")]
    sources += sorted(_SOURCES.glob("*.h"))
    if not all(source.is_file() for source in sources):
        raise OSError(
            "the emulated devices are not installed: run this from a clone, with ./gr-gdmrelay"
        )
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]
    folder = _CHECKOUT / "build" / "emulated" / digest
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / library.file).exists():
            command = [*shlex.split(os.environ.get("CXX", "c++")), *_FLAGS, *map(str, sources[:2])]
            command += ["-o", str(folder / "partial"), "-lzmq", *library.flags]
            result = subprocess.run(command, capture_output=True, text=True, check=False)
            if result.returncode:
                lines = result.stderr.splitlines() or ["the compiler failed"]
                cause = next((line for line in lines if "error" in line), lines[-1])
                raise OSError(f"cannot build the emulated device ({cause}): {_INSTALL}")
            (folder / "partial").rename(folder / library.file)
    return folder

# SPDX-License-Identifier: GPL-3.0-or-later
"""The Python packages that the module uses, and how to get one that is missing.

CMake runs this file before anything is built, so it imports the standard library alone.
"""

import sys
from importlib.util import find_spec
from typing import NamedTuple


class Package(NamedTuple):
    use: str
    pip: str
    apt: str = ""  # none where Debian 12 has none that will do
    optional: bool = False

    @property
    def fix(self) -> str:
        pip = f"pip install {self.pip}"
        return f"apt-get install {self.apt}, or {pip}" if self.apt else pip


#: By the name under which each is imported.
PACKAGES = {
    "numpy": Package("everything", "numpy", "python3-numpy"),
    "scipy": Package("error rates and theory", "scipy", "python3-scipy"),
    "matplotlib": Package("plots", "matplotlib", "python3-matplotlib"),
    "tqdm": Package("simulate and demo", "tqdm", "python3-tqdm"),
    "loky": Package("simulating on several cores", "loky", optional=True),
    "psutil": Package("freeing the memory of workers", "psutil", "python3-psutil", optional=True),
    "zmq": Package("the channel emulator and zmq:", "pyzmq", "python3-zmq", optional=True),
    "sigmf": Package("SigMF recordings", "sigmf", optional=True),
}


def missing() -> dict[str, Package]:
    return {name: package for name, package in PACKAGES.items() if find_spec(name) is None}


def describe(name: str) -> str:
    return f"the Python package {name} is missing (for {PACKAGES[name].use})"


def explain(error: ImportError) -> str:
    """What a command that ran into `error` needs, and how to get it."""
    name = (error.name or "").partition(".")[0]
    # `gnuradio` alone always imports, because our alias lives in it.
    if name in ("gnuradio", "pmt") and not _has_gnuradio():
        return (
            f"this needs GNU Radio 3.10, which {sys.executable} cannot import: install it "
            "(apt-get install gnuradio) and use its Python, as docs/install.md says"
        )
    if name in missing():
        return f"{describe(name)}: {PACKAGES[name].fix}"
    if isinstance(error, ModuleNotFoundError):
        return f"{error}; docs/install.md says how to get what it needs"
    return str(error)


def need_gnuradio() -> None:
    """For a command that starts other processes, each of which would say it again."""
    if not _has_gnuradio():
        raise ImportError("GNU Radio is missing", name="gnuradio")


def _has_gnuradio() -> bool:
    try:
        return find_spec("gnuradio.gr") is not None
    except ImportError:
        return False


if __name__ == "__main__":
    for name, package in missing().items():
        if package.optional == (sys.argv[1] == "optional"):
            print(f"{describe(name)}: {package.fix}")

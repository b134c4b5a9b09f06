# SPDX-License-Identifier: GPL-3.0-or-later
"""Install the project's requirements into the running environment and link the checkout to it."""

import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import numpy

ROOT = Path(__file__).resolve().parent.parent


def requirements(level: str) -> list[str]:
    """What pip has to provide for the launcher's `run` or `develop` level."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    extras = settings["project"]["optional-dependencies"]
    wanted = [*settings["project"]["dependencies"], *settings["build-system"]["requires"]]
    wanted += extras["radio"] + extras["cluster"]
    if level == "develop":
        wanted += extras["develop"]
    wanted += [tool for tool in ("cmake", "ninja") if not shutil.which(tool)]
    # GNU Radio's bindings were compiled against this NumPy, and break under another.
    return [*wanted, f"numpy=={numpy.__version__}"]


def main() -> None:
    pip = [sys.executable, "-m", "pip", "install", "--disable-pip-version-check"]
    subprocess.run([*pip, *requirements(sys.argv[1])], check=True)
    link = Path(sysconfig.get_path("purelib")) / "gdmrelay.pth"
    link.write_text(f"{ROOT / 'python'}\n", encoding="utf-8")


if __name__ == "__main__":
    main()

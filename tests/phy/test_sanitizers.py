# SPDX-License-Identifier: GPL-3.0-or-later
"""The tests marked `kernels`, again on a build with AddressSanitizer and UBSan."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, (done.stdout + done.stderr)[-6000:]
    return done.stdout.strip()


@pytest.mark.timeout(900)
def test_the_kernels_pass_under_the_sanitizers(tmp_path):
    build, package = tmp_path / "build", tmp_path / "python" / "gdmrelay"
    options = [f"-DPython_EXECUTABLE={sys.executable}", "-DGDMRELAY_SANITIZE=ON"]
    run("cmake", "-S", ROOT, "-B", build, "-G", "Ninja", *options)
    run("cmake", "--build", build, "--parallel", "2")
    shutil.copytree(ROOT / "python" / "gdmrelay", package, ignore=shutil.ignore_patterns("*.so"))
    for module in (build / "lib").glob("_*.so"):
        shutil.copy(module, package)

    compiler = os.environ.get("CXX", "c++")
    # Python links no C++ library, but the sanitizer has to find one to see exceptions.
    preload = [run(compiler, f"-print-file-name={name}") for name in ("libasan.so", "libstdc++.so")]
    environment = {
        **os.environ,
        "LD_PRELOAD": " ".join(preload),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": str(package.parent),
    }
    loaded = "from gdmrelay import _kernels; print(_kernels.__file__)"
    assert Path(run(sys.executable, "-c", loaded, env=environment)).parent == package
    marked = [
        path
        for path in sorted(ROOT.glob("tests/**/test_*.py"))
        if "pytest.mark.kernels" in path.read_text(encoding="utf-8")
    ]
    assert marked
    pytest_command = (
        sys.executable,
        "-m",
        "pytest",
        "-qsx",
        "-m",
        "kernels",
        "-p",
        "no:cacheprovider",
    )
    print(run(*pytest_command, *marked, env=environment, cwd=ROOT))

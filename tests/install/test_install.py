# SPDX-License-Identifier: GPL-3.0-or-later
"""The three installs, each from a copy of the sources and used from outside the checkout.

They link and install for real, but reuse the launcher's object files. Set GDMRELAY_FULL_BUILDS=1
to compile everything each time.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from gnuradio import gr

from grc_tools import ROOT, companion_environment, run_program

BASE_PYTHON = Path(sys._base_executable)
BLOCKS = "share/gnuradio/grc/blocks"
DESCRIBE = """
import json, numpy, gdmrelay as plain
from gnuradio import gdmrelay
assert gdmrelay is plain
print(json.dumps([gdmrelay.__file__, numpy.__file__]))
"""
RELAYS = """
from gdmrelay.node.profile import load_profile
print(load_profile("simulated").network.relays)
"""


def outside(**more):
    """An environment that knows nothing of the checkout, apart from its object files."""
    environment = companion_environment(PIP_DISABLE_PIP_VERSION_CHECK=1, PIP_NO_INDEX=1, **more)
    for name in {"GRC_BLOCKS_PATH", "PYTHONPATH", "VIRTUAL_ENV"} - set(more):
        environment.pop(name, None)
    folders = environment["PATH"].split(os.pathsep)
    ours = [folder for folder in folders if folder.startswith(sys.prefix)]
    # They go last: CMake and Ninja may come from there.
    environment["PATH"] = os.pathsep.join([f for f in folders if f not in ours] + ours)
    if not os.environ.get("GDMRELAY_FULL_BUILDS"):
        environment["CMAKE_CXX_COMPILER_LAUNCHER"] = str(ROOT / "tests/install/reuse_object.sh")
        environment["REUSED_OBJECTS"] = str(ROOT / "build/kernels/lib")
    return environment


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A repository with what is in the checkout now."""
    copy = tmp_path_factory.mktemp("sources") / "gr-gdmrelay"
    shutil.copytree(
        ROOT,
        copy,
        ignore=shutil.ignore_patterns(".git", ".venv", "build", "*_cache", "*.so", "__pycache__"),
    )
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init", "-q"], ["add", "-A"], ["commit", "-q", "-m", "Copy"]):
        run_program(*git, *words, cwd=copy)
    return copy


def check_import(prefix, *python, env):
    """The module comes from `prefix`, and GNU Radio's NumPy is still the one in use."""
    module, numpy = json.loads(run_program(*python, "-c", DESCRIBE, env=env, cwd="/"))
    assert Path(module).resolve().is_relative_to(prefix.resolve())
    assert numpy == np.__file__
    return Path(module).resolve().parent


def check_install(prefix, scratch):
    """The command finds the module, its blocks and its examples, with no variable set."""
    command, environment = prefix / "bin/gr-gdmrelay", outside()
    package = check_import(prefix, command, "python", env=environment)
    for installed, original, pattern in (
        (package, ROOT / "python/gdmrelay", "**/*.py"),
        (package, ROOT / "python/gdmrelay", "*.so"),
        (prefix / BLOCKS, ROOT / "grc", "*.yml"),
    ):
        found, wanted = ({p.relative_to(d) for p in d.glob(pattern)} for d in (installed, original))
        assert found == wanted
    output = run_program(command, "grc", "--compile", scratch, "loopback", env=environment)
    assert str(prefix / BLOCKS) in output and str(ROOT / "grc") not in output
    assert run_program(command, "python", "-c", RELAYS, env=environment, cwd="/") == "2\n"
    program = scratch / "loopback.py"
    assert "combined: SER" in run_program(
        command, "python", program, "--frames", 300, env=environment
    )
    return package


def test_cmake_installs_to_the_default_and_a_custom_prefix_and_uninstalls(sources, tmp_path):
    build, stage = tmp_path / "build", tmp_path / "stage"
    environment = outside(DESTDIR=stage)

    def cmake(*words):
        return run_program("cmake", *words, env=environment)

    def uninstall():
        (stage / "unrelated").touch()
        cmake("--build", build, "--target", "uninstall")
        (stage / "unrelated").unlink()
        assert [p for p in stage.rglob("*") if p.is_file() or p.name == "gdmrelay"] == []

    cmake("-S", sources, "-B", build)
    unbuilt = subprocess.run(["ctest"], cwd=build, env=environment, capture_output=True, text=True)
    assert unbuilt.returncode and "\n0% tests passed" in unbuilt.stdout
    cmake("--build", build)
    assert "100% tests passed" in cmake("--build", build, "--target", "test")
    cmake("--install", build)
    package = check_install(stage / "usr/local", tmp_path)
    if sys.base_prefix == "/usr":  # a distribution's Python and Companion look there by themselves
        searched = run_program(BASE_PYTHON, "-c", "import site; print(*site.getsitepackages())")
        assert f"/{package.parent.relative_to(stage)}" in searched.split()
        assert f"/usr/local/{BLOCKS}" in gr.prefs().get_string("grc", "global_blocks_path", "")
    uninstall()

    advice = cmake("-S", sources, "-B", build, "-DCMAKE_INSTALL_PREFIX=/opt/my radio")
    cmake("--build", build)
    cmake("--install", build)
    check_install(stage / "opt/my radio", tmp_path)
    python_path = advice.partition("PYTHONPATH=")[2].splitlines()[0]
    check_import(stage, BASE_PYTHON, env=outside(PYTHONPATH=f"{stage}{python_path}"))
    uninstall()


def test_cmake_names_a_missing_package(sources, tmp_path):
    run_program(BASE_PYTHON, "-m", "venv", "--without-pip", tmp_path / "bare")
    pybind11 = run_program(sys.executable, "-m", "pybind11", "--cmakedir").strip()
    flags = [f"-DPython_EXECUTABLE={tmp_path}/bare/bin/python", f"-Dpybind11_DIR={pybind11}"]
    said = run_program("cmake", "-S", sources, "-B", tmp_path / "build", *flags, env=outside())
    assert "tqdm is missing" in said and "apt-get install python3-scipy" in said


@pytest.mark.parametrize(
    ("line", "level"),
    [
        ("test", "develop"),
        ("Bench", "develop"),
        ("testbed emulated-usrp", "run"),
        ("", "run"),
    ],
)
def test_only_test_and_bench_install_developer_tools(tmp_path, line, level):
    shutil.copy(ROOT / "gr-gdmrelay", tmp_path)
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools/setup.sh").write_text('prepare() { echo "$1"; exit; }')
    assert run_program(tmp_path / "gr-gdmrelay", *line.split()).strip() == level


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_pip_installs_and_uninstalls(sources, tmp_path, kind):
    prefix = tmp_path / "venv"
    run_program(BASE_PYTHON, "-m", "venv", "--system-site-packages", "--without-pip", prefix)
    # Borrow pip, the build backend and the dependencies, since tests stay off the network.
    (site,) = prefix.glob("lib/python*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    def pip(*words):
        run_program(prefix / "bin/python", "-m", "pip", *words, env=outside(), cwd=tmp_path)

    if kind == "wheel":
        pip("wheel", "--no-build-isolation", "--no-deps", sources)
        pip("install", *tmp_path.glob("gr_gdmrelay-*.whl"))
    else:
        pip("install", "--no-build-isolation", f"git+file://{sources}")
    package = check_install(prefix, tmp_path)
    pip("uninstall", "--yes", "gr-gdmrelay")
    assert not package.exists() and not list(prefix.rglob("*.block.yml"))

# SPDX-License-Identifier: GPL-3.0-or-later
# shellcheck shell=bash
# The launcher's set-up: system packages, the environment and the build. Needs $root.
# Each step leaves a stamp of its inputs and is skipped while they stay the same.

venv=$root/.venv
build=$root/build

say() { printf 'gr-gdmrelay: %s\n' "$*" >&2; }
fail() { say "$@"; exit 2; }

# Runs a command, and shows its output only if it fails.
quietly() {
    local advice=$1 log=$build/setup.log
    shift
    "$@" >"$log" 2>&1 </dev/null || { tail -n 40 "$log" >&2; fail "$advice (whole log: $log)"; }
}

has_gnuradio() {
    "$1" -c 'import sys; from gnuradio import gr; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

# GNU Radio's bindings belong to one interpreter, which need not be the first on the PATH.
find_python() {
    local candidate companion
    companion=$(command -v gnuradio-config-info || true)
    for candidate in ${GDMRELAY_PYTHON:+"$GDMRELAY_PYTHON"} ${CONDA_PREFIX:+"$CONDA_PREFIX/bin/python"} \
        ${companion:+"${companion%/*}/python3"} /usr/bin/python3 $(type -ap python3 python); do
        case $candidate in "$venv"/*) continue ;; esac
        if has_gnuradio "$candidate"; then
            echo "$candidate"
            return
        fi
    done
}

wanted_packages() {
    local level=$1 python=$2
    if [ -z "$python" ] || [ "$python" -ef /usr/bin/python3 ]; then
        # A GNU Radio built from source keeps its place.
        [ -n "$python" ] || echo gnuradio
        sed 's/#.*//' "$root/tools/packages-run.txt"
    elif ! command -v "${CXX:-c++}" >/dev/null; then
        echo g++
    fi
    [ "$level" = run ] || sed 's/#.*//' "$root/tools/packages-develop.txt"
}

install_packages() {
    command -v apt-get >/dev/null || return 0
    local package missing=() as_root=()
    for package in $(wanted_packages "$1" "$(find_python)"); do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing system packages: ${missing[*]}"
    local advice="as root, run: apt-get install ${missing[*]}"
    if [ "$(id -u)" != 0 ]; then
        { command -v sudo >/dev/null && sudo true; } || fail "that needs root, and sudo gave none; $advice"
        as_root=(sudo)
    fi
    say "that can take some minutes; $build/setup.log shows how far it is"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300)
    # One dead third-party source fails the update; the install below says whether it mattered.
    "${apt[@]}" update >/dev/null 2>&1 </dev/null || true
    quietly "the install failed; $advice" "${apt[@]}" install -y --no-install-recommends "${missing[@]}"
}

make_environment() {
    local python
    if [ -n "${GDMRELAY_PYTHON:-}" ] && ! has_gnuradio "$GDMRELAY_PYTHON"; then
        fail "GDMRELAY_PYTHON=$GDMRELAY_PYTHON is not a Python 3.11+ that imports gnuradio; correct or unset it"
    fi
    python=$(find_python)
    [ -n "$python" ] ||
        fail "found no Python 3.11+ with GNU Radio 3.10; install one (conda has it) or set GDMRELAY_PYTHON"
    local identity
    identity="$root $python $("$python" -V)"
    if [ "$(cat "$venv/identity" 2>/dev/null)" != "$identity" ]; then
        say "making an environment in .venv from $python"
        rm -rf "$venv" "$build/kernels" "$root"/python/gdmrelay/*.so
        quietly "could not make the environment; install Python's venv module" \
            "$python" -m venv --system-site-packages "$venv"
        echo "$identity" >"$venv/identity"
    fi
    say "installing Python packages into .venv"
    quietly "pip failed; check the network and run this again" \
        "$venv/bin/python" "$root/tools/fill_environment.py" "$1"
    "$venv/bin/python" "$root/tools/first_flowgraph.py" >/dev/null 2>&1 || true
}

build_kernels() {
    say "building the kernels"
    local cmake=(env "PATH=$venv/bin:$PATH" cmake)
    quietly "cmake failed; a C++17 compiler and Python's headers are needed" \
        "${cmake[@]}" -S "$root" -B "$build/kernels" -G Ninja -DPython_EXECUTABLE="$venv/bin/python" \
        -DGDMRELAY_IN_PLACE=ON
    quietly "the build failed" "${cmake[@]}" --build "$build/kernels"
}

environment_inputs() {
    { echo "$root ${GDMRELAY_PYTHON:-} ${CONDA_PREFIX:-}"; cat "$root/pyproject.toml" "$root"/tools/*.*; } | cksum
}

build_inputs() {
    find "$root/CMakeLists.txt" "$root/lib" "$root/python/gdmrelay" -type f \
        \( -name CMakeLists.txt -o -name '*.cc' -o -name '*.h' \) -exec cksum {} + | sort | cksum
    echo "$root"/python/gdmrelay/*.so
}

is_stamped() { [ -x "$venv/bin/python" ] && [ "$(cat "$venv/$1.stamp" 2>/dev/null)" = "$2" ]; }

# prepare run|develop
prepare() {
    local level=$1 inputs
    inputs=$(environment_inputs)
    if is_stamped "$level" "$inputs" && is_stamped build "$(build_inputs)"; then return; fi

    mkdir -p "$build" 2>/dev/null && [ -w "$build" ] || fail "cannot write in $root; clone it into a folder of your own"
    (
        # Several nodes may start at once from a checkout that is out of date.
        if command -v flock >/dev/null; then flock 9; fi
        if ! is_stamped "$level" "$inputs"; then
            install_packages "$level"
            make_environment "$level"
            echo "$inputs" | tee "$venv/run.stamp" >"$venv/$level.stamp"
        fi
        if ! is_stamped build "$(build_inputs)"; then
            build_kernels
            build_inputs >"$venv/build.stamp"
        fi
    ) 9>"$build/setup.lock"
}

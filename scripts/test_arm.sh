#!/usr/bin/env bash
# Runs the kernels' tests on an emulated ARM processor. It shows that they are right, never how fast they are.
# Needs Debian 12 and pip. Nothing is installed: all goes into build/arm, and later runs reuse it.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
work=$PWD/build/arm

# Unpacks packages for an architecture, with all that they need, through an apt state of its own.
unpack() {
    local architecture=$1 state=$work/apt-$1
    shift
    mkdir -p "$state/lists/partial" "$state/archives/partial"
    touch "$state/status"
    local apt=(apt-get -qq -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
        -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state" -o Debug::NoLocking=1
        -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update
    "${apt[@]}" install --yes --download-only --no-install-recommends "$@"
    for package in "$state"/archives/*.deb; do dpkg -x "$package" "$work/$architecture"; done
}

host=$(dpkg --print-architecture)
if [ ! -e "$work/ready" ]; then
    unpack "$host" qemu-user-static
    unpack arm64 python3.11-minimal libpython3.11-stdlib libstdc++6
    "$python" -m pip install --quiet --upgrade --target "$work/site" --only-binary :all: --python-version 3.11 \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        "$("$python" -c 'import numba; print(f"numba=={numba.__version__}")')" psutil pytest xxhash
    touch "$work/ready"
fi

# LLVM cannot detect an emulated processor. This is what it reports on a real one, which leaves dotprod to the name.
NUMBA_CPU_NAME=neoverse-n1 NUMBA_CPU_FEATURES=+crc,+fp-armv8,+lse,+neon EXPECTED_BYTE_PATH=dotprod \
    OPENBLAS_CORETYPE=NEOVERSEN1 PYTHONHOME="$work/arm64/usr" PYTHONPATH="$work/site" \
    "$work/$host/usr/bin/qemu-aarch64-static" -cpu neoverse-n1 -L "$work/arm64" "$work/arm64/usr/bin/python3.11" \
    -m pytest -q -p no:cacheprovider tests/core/test_kernels.py "$@"

#!/bin/sh
# Usage: portability.sh [clang] [libm] [oldest]
# Builds and tests a wheel in each of these ways; by default in all.
set -eu

[ $# -gt 0 ] || set -- clang libm oldest
for way in "$@"; do
    echo "Testing: $way"
    folder=build/portability/$way
    rm -rf "$folder"
    mkdir -p "$folder"
    pins=$PWD/$folder/pins.txt
    : >"$pins"
    build="python -m pip wheel --quiet --no-deps --wheel-dir $folder ."
    case $way in
    clang) CC=clang $build ;;
    libm) $build -Csetup-args=-Dvector_math=disabled ;;
    oldest)
        python tools/oldest_pins.py >"$pins"
        $build --build-constraint "$pins"
        ;;
    *) echo "Unknown way: $way" >&2 && exit 2 ;;
    esac
    sh tools/test-wheel.sh "$folder"/*.whl --constraint "$pins"
done

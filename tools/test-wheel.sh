#!/bin/sh
# Usage: test-wheel.sh WHEEL [PIP OPTION]...
# Runs the demo on the bare wheel, then the tests, in a new environment. Run it from the root.
set -eu

wheel=$1
shift
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python -m venv "$scratch/env"
PATH="$scratch/env/bin:$PATH"
export OPENBLAS_NUM_THREADS=1

python -m pip install --quiet 'pip>=25.3'
python -m pip install --quiet "$@" "$wheel"
(cd "$scratch" && hivcore demo >/dev/null)

python -m pip install --quiet "$@" --group test "$wheel[plot,files,dask]"
python -m pip check
(cd "$scratch" && hivcore demo >/dev/null)
pytest --quiet --numprocesses auto --maxprocesses 4

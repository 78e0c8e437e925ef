#!/bin/sh
# Builds the sdist from the last commit, the wheel from the sdist, and tests the wheel.
set -eu

rm -rf dist build/unrepaired
python -m build --outdir build/unrepaired
mkdir dist
mv build/unrepaired/*.tar.gz dist
if [ "$(uname)" = Linux ]; then
    auditwheel repair --strip --wheel-dir dist build/unrepaired/*.whl
else
    mv build/unrepaired/*.whl dist
fi
sh tools/test-wheel.sh dist/*.whl
ls -l dist

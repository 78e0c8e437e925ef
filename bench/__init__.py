"""Benchmarks (`make bench`) and calibration of intervals (`make calibrate`)."""

import os

# Every figure is for one thread unless it says otherwise. Libraries read these when first loaded.
for _library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

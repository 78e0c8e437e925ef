"""Cython kernels: every loop over people, patterns, cells, draws or nodes."""

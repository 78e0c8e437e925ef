"""One module for each model package, with its benchmarks in `CASES`."""

"""One module for each model package, with its calibration studies in `CASES`."""

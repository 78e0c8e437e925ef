"""Simulation studies: simulate and fit many times, then measure how the estimates behave."""

from hivcore.studies.results import Study
from hivcore.studies.run import run_study

__all__ = ["Study", "run_study"]

"""Hazards from interval-censored times: a baseline, a risk function and perhaps a frailty."""

from hivcore.hazards.nonparametric import midpoint_kaplan_meier, turnbull
from hivcore.hazards.piecewise import PiecewiseHazard
from hivcore.hazards.result import HazardResult, PiecewiseHazardResult, WeibullHazardResult
from hivcore.hazards.weibull import WeibullHazard

__all__ = [
    "HazardResult",
    "PiecewiseHazard",
    "PiecewiseHazardResult",
    "WeibullHazard",
    "WeibullHazardResult",
    "midpoint_kaplan_meier",
    "turnbull",
]

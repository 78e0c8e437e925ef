"""Case reports that arrive late: delays, nowcasts and back-calculation (Harris 1990)."""

from hivcore.surveillance.backcalc import BackCalculation
from hivcore.surveillance.backcalc_result import BackCalculationResult
from hivcore.surveillance.convolution import convolution_matrix
from hivcore.surveillance.incubation import Incubation
from hivcore.surveillance.triangle import ReportingTriangle

__all__ = [
    "BackCalculation",
    "BackCalculationResult",
    "Incubation",
    "convolution_matrix",
    "ReportingTriangle",
]

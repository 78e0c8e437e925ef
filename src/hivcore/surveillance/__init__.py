"""Case reports that arrive late: delays, nowcasts and back-calculation (Harris 1990)."""

from hivcore.surveillance.backcalc import BackCalculation
from hivcore.surveillance.backcalc_result import BackCalculationResult
from hivcore.surveillance.backtest import Backtest
from hivcore.surveillance.convolution import convolution_matrix
from hivcore.surveillance.delay_result import ReportingDelayResult
from hivcore.surveillance.incubation import Incubation
from hivcore.surveillance.reporting import ReportingDelay
from hivcore.surveillance.triangle import ReportingTriangle

__all__ = [
    "BackCalculation",
    "BackCalculationResult",
    "Backtest",
    "Incubation",
    "ReportingDelay",
    "ReportingDelayResult",
    "ReportingTriangle",
    "convolution_matrix",
]

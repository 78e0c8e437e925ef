"""Case reports that arrive late: delays, nowcasts and back-calculation (Harris 1990)."""

from hivcore.surveillance.triangle import ReportingTriangle

__all__ = ["ReportingTriangle"]

"""The time axis of a triangle: equal periods of the user's own unit, or of the calendar."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from hivcore._types import FloatArray, IntArray, frozen
from hivcore.inputs.columns import read_times
from hivcore.inputs.errors import DataError
from hivcore.inputs.values import DAYS_PER_YEAR

_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
#: The length of each unit in years.
YEARS = {k: n / DAYS_PER_YEAR for k, n in _DAYS.items()} | {k: n / 12 for k, n in _MONTHS.items()}
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def whole_days(years: FloatArray) -> FloatArray:
    """Years since 1970 as days, without the time of day."""
    return np.floor(years * DAYS_PER_YEAR + 1e-6)


def read_days(values: Any, argument: str) -> tuple[FloatArray, bool]:
    """An option's finite numbers, or its dates as whole days since 1970; and which they were."""
    times, dated = read_times(values, argument)
    if not np.isfinite(times).all():
        raise DataError(f"{argument} must be finite")
    return (whole_days(times) if dated else times), dated


def _floor(values: FloatArray) -> IntArray:
    return np.floor(values).clip(-1e15, 1e15).astype(np.int64)


def _months(days: Any) -> IntArray:
    return np.asarray(days, np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(int)


def _first_days(months: Any) -> IntArray:
    return np.asarray(months, np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(int)


@frozen
class TimeAxis:
    """Periods numbered from 0. A calendar axis is in years, with every month a twelfth of one."""

    #: The left edge of period 0: a number, or on a calendar its days since 1970.
    origin: float
    step: float
    unit: str | None = None
    #: The name of a calendar's period.
    period: str | None = None

    @classmethod
    def calendar(cls, period: str, first_day: float) -> Self:
        """Calendar periods, of which the first begins on `first_day`."""
        return cls(origin=float(first_day), step=YEARS[period], unit="year", period=period)

    @property
    def dated(self) -> bool:
        """Whether periods are named by dates."""
        return self.period is not None

    @property
    def noun(self) -> str:
        """What to call one period."""
        return self.period or (self.unit if self.unit and self.step == 1 else "period")

    def left(self, index: Any) -> FloatArray:
        """The left edges of periods, as `origin` is given."""
        if self.period in _MONTHS:
            months = _months(self.origin) + np.asarray(index) * _MONTHS[self.period]
            return _first_days(months).astype(float)
        width = _DAYS[self.period] if self.period else self.step
        return np.asarray(self.origin + width * np.asarray(index), dtype=float)

    def containing(self, times: FloatArray) -> IntArray:
        """The periods that hold finite times, given as `origin` is."""
        if self.period in _MONTHS:
            return (_months(times) - _months(self.origin)) // _MONTHS[self.period]
        width = _DAYS[self.period] if self.period else self.step
        return _floor((times - self.origin) / width + 1e-7)

    def shifted(self, periods: int) -> Self:
        """The same axis, starting so many periods later."""
        return replace(self, origin=float(self.left(periods)))

    def edges(self, n: int) -> FloatArray:
        """The n + 1 edges of the first n periods."""
        start = float(self._years(np.array(self.origin))) if self.dated else self.origin
        return start + self.step * np.arange(n + 1.0)

    def labels(self, n: int) -> np.ndarray:
        """The left edges of the first n periods: dates, whole numbers or floats."""
        left = self.left(np.arange(n))
        if self.dated:
            return left.astype(np.int64).astype("datetime64[D]")
        return left.astype(np.int64) if self.origin % 1 == 0 == self.step % 1 else left

    def label(self, index: int) -> str:
        """The name of one period."""
        left = float(self.left(index))
        return str(np.datetime64(int(left), "D")) if self.dated else f"{left:.10g}"

    def position(self, times: Any, argument: str = "times") -> FloatArray:
        """Where numbers or dates lie on the axis. Numbers are positions already."""
        values, dated = self._read(times, argument)
        return self._years(values) if dated else values

    def locate(self, times: Any, argument: str) -> IntArray:
        """The periods that hold the numbers or dates of an option."""
        values, dated = self._read(times, argument)
        if dated:
            return self.containing(values)
        # An edge that was typed to a few decimals, such as 1983.333, names the period it begins.
        return _floor((values - self.edges(0)[0]) / self.step + 0.01)

    def _read(self, times: Any, argument: str) -> tuple[FloatArray, bool]:
        values, dated = read_days(times, argument)
        if dated and not self.dated:
            raise DataError(
                f"{argument} holds dates, but the triangle's periods are numbers",
                remedy="Give numbers on the triangle's axis.",
            )
        return values, dated

    def _years(self, days: FloatArray) -> FloatArray:
        if self.period in _DAYS:
            return 1970 + days / DAYS_PER_YEAR
        months = _months(days)
        left, right = _first_days(months), _first_days(months + 1)
        return 1970 + (months + (days - left) / (right - left)) / 12

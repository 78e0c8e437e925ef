"""Wald intervals that stay within a quantity's range, for parameters and functions of them."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hivcore._ext.wald import moves_off_bounds, wald_limits
from hivcore._types import FloatArray, frozen
from hivcore.inference.likelihood import Scale
from hivcore.inputs.errors import check_level

if TYPE_CHECKING:
    import pandas as pd


class Intervals(NamedTuple):
    """The columns of a table of estimates."""

    estimate: FloatArray
    se: FloatArray
    lower: FloatArray
    upper: FloatArray

    def frame(self, index: Any = None, name: str | None = None) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(self._asdict(), index=index)
        return table.rename_axis(name) if name else table

    def take(self, which: Any) -> "Intervals":
        return Intervals(*(column[which] for column in self))

    def exp(self) -> "Intervals":
        """The table of the exponentials, such as ratios from their logs."""
        with np.errstate(all="ignore"):
            ratio = np.exp(self.estimate)
            return Intervals(ratio, ratio * self.se, np.exp(self.lower), np.exp(self.upper))


@lru_cache(maxsize=64)
def critical_value(level: float, df: float = np.inf) -> float:
    """The two-sided quantile of Student's t, or of the normal distribution."""
    check_level(level)
    if df == np.inf:
        from statistics import NormalDist

        return -NormalDist().inv_cdf((1 - level) / 2)
    from scipy.special import stdtrit

    return -float(stdtrit(df, (1 - level) / 2))


def p_values(statistic: Any, df: float = np.inf) -> FloatArray:
    """Two-sided p-values of estimates divided by their errors."""
    from scipy.special import ndtr, stdtr

    tail = -np.abs(statistic)
    return np.asarray(2 * (ndtr(tail) if df == np.inf else stdtr(df, tail)), dtype=np.float64)


def wald(
    estimate: FloatArray, se: FloatArray, critical: float, scale: Scale = "linear"
) -> tuple[FloatArray, FloatArray]:
    """Limits that are symmetric on the given scale."""
    values, errors = np.broadcast_arrays(np.asarray(estimate, float), np.asarray(se, float))
    lower, upper = wald_limits(values.flatten(), errors.flatten(), critical, [scale])
    return lower.reshape(values.shape), upper.reshape(values.shape)


def fieller(
    table: Intervals, cov: FloatArray, denominator: FloatArray, critical: float
) -> tuple[FloatArray, FloatArray]:
    """Fieller's limits for parameters that are ratios over the positive `denominator` @ estimates.

    They are the estimate plus the roots d of (1 - c^2 w) d^2 + 2 c^2 r d - c^2 se^2, where w is the
    denominator's relative variance and r its relative covariance with the parameter.
    """
    total = denominator @ table.estimate
    r = cov @ denominator / total
    w = denominator @ r / total
    square = table.se**2
    with np.errstate(all="ignore"):
        root = np.sqrt(r**2 + square * (critical**-2 - w))
        down, up = (np.where(side > 0, square / side, np.inf) for side in (root - r, root + r))
    # The denominator is known to be above 0, which the roots ignore. They are held to the limit
    # that `wald` gives a positive quantity.
    down, up = (np.minimum(side, table.se * np.expm1(critical)) for side in (down, up))
    return table.estimate - down, table.estimate + up


@frozen
class Uncertainty:
    """The covariance of some parameters, and the room left to any that lie on a bound.

    Those are held fixed in `cov`. Leaving bound b by a distance d moves the parameters by
    d * directions[:, b], and lowers the log-likelihood by slopes[b] * d + curvatures[b] * d**2 / 2.
    A parameter that the data do not determine has NaN in `cov`.
    """

    cov: FloatArray
    df: float = np.inf
    directions: FloatArray | None = None
    slopes: FloatArray | None = None
    curvatures: FloatArray | None = None

    def variances(self, jacobian: FloatArray) -> FloatArray:
        """The variances of functions with these gradients, by the delta method."""
        unknown = np.isnan(self.cov.diagonal())
        cov = np.where(np.isnan(self.cov), 0, self.cov) if unknown.any() else self.cov
        with np.errstate(all="ignore"):
            variances: FloatArray = np.maximum(((jacobian @ cov) * jacobian).sum(axis=1), 0)
        variances[jacobian[:, unknown].any(axis=1)] = np.nan
        return variances

    def moves(self, level: float) -> FloatArray | None:
        """How far the parameters move, as [parameter, bound], at the limit of each on a bound."""
        if self.directions is None or self.slopes is None or self.curvatures is None:
            return None
        critical = critical_value(level, self.df)
        return moves_off_bounds(self.directions, self.slopes, self.curvatures, critical)

    def intervals(
        self, values: FloatArray, jacobian: FloatArray, level: float = 0.95, scale: Scale = "linear"
    ) -> Intervals:
        """The table for functions of the parameters, from their values and gradients."""
        se = np.sqrt(self.variances(jacobian))
        if (moves := self.moves(level)) is not None:
            with np.errstate(all="ignore"):
                moves = jacobian @ moves
        lower, upper = wald_limits(values, se, critical_value(level, self.df), [scale], moves)
        if scale != "linear":
            lower, upper = (
                np.maximum(lower, 0),
                np.minimum(upper, 1 if scale == "logit" else np.inf),
            )
        return Intervals(values, se, lower, upper)

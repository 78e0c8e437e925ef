"""The difference between two incidences, which may share clusters and an assay."""

import math
from collections.abc import Callable

import numpy as np

from hivcore.inference.intervals import critical_value, p_values
from hivcore.recency.estimator import Rate

COLUMNS = ("estimate", "se", "lower", "upper", "p_value")
# The search for a p-value ends at this normal quantile, where p is about 1e-15.
_LARGEST_Z = 8.0


def difference(
    first: Rate, second: Rate, covariance: float, *, shared_assay: bool, level: float, method: str
) -> tuple[float, float, float, float, float]:
    """The `COLUMNS` of ``first - second``, given the covariance of their sampling errors."""
    estimate = first.value - second.value
    if math.isnan(estimate):
        return (math.nan,) * 5
    one, two = np.array(first.gradient()[2:]), np.array(second.gradient()[2:])
    # An error in a shared calibration moves both estimates the same way, and so partly cancels.
    assay_variance = float(one @ one + two @ two - 2 * shared_assay * (one @ two))
    variances = first.sampling_variance(), second.sampling_variance()
    se = math.sqrt(max(sum(variances) - 2 * covariance, 0) + assay_variance)
    inside = first.inside and second.inside
    df = min(first.group.df, second.group.df)
    if method == "wald" and inside and se > 0:
        half = critical_value(level, df) * se
        return estimate, se, estimate - half, estimate + half, float(p_values(estimate / se, df))

    product = variances[0] * variances[1]
    rho = max(-1.0, min(1.0, covariance / math.sqrt(product))) if product else 0.0
    rates = first.with_known_assay(), second.with_known_assay()

    def reach(z: float, side: int) -> float:
        """The distance to the lower (0) or upper (1) limit, by Zou and Donner (2008)."""
        a = abs(rates[0].score_limits(_quantile(z, first))[side] - first.value)
        b = abs(rates[1].score_limits(_quantile(z, second))[1 - side] - second.value)
        return math.hypot(a - rho * b, math.sqrt(1 - rho**2) * b, z * math.sqrt(assay_variance))

    z = critical_value(level)
    p_value = _p_value(lambda z: reach(z, int(estimate < 0)), abs(estimate))
    lower, upper = estimate - reach(z, 0), estimate + reach(z, 1)
    return estimate, se if inside else math.nan, lower, upper, p_value


def _p_value(reach: Callable[[float], float], distance: float) -> float:
    """One less the level at which a limit, `reach(z)` from the estimate, lies at 0."""
    from scipy.optimize import brentq

    if reach(0.0) >= distance:
        return 1.0
    if reach(_LARGEST_Z) <= distance:
        return float(p_values(_LARGEST_Z))
    return float(p_values(brentq(lambda z: reach(z) - distance, 0, _LARGEST_Z)))


def _quantile(z: float, rate: Rate) -> float:
    """The quantile of the group's t distribution that matches the normal quantile z."""
    if rate.group.df == math.inf:
        return z
    from scipy.special import ndtr, stdtrit

    return min(-float(stdtrit(rate.group.df, float(ndtr(-z)))), 1e6)

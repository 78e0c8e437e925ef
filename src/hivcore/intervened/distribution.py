"""The intervened Poisson distribution for scipy.stats, which is slow to import."""

# SciPy's hooks name their shape parameters, where its stubs have *args.
# mypy: disable-error-code="override"

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import rv_discrete

from hivcore._ext import intervened as kernel
from hivcore._types import BoolArray, FloatArray
from hivcore.intervened.likelihood import cumulants
from hivcore.intervened.simulate import draw_counts

#: Tails are sums over about as many counts as the square root of the mean.
LARGEST_MEAN = 1e12


class IntervenedPoissonDistribution(rv_discrete):
    """The intervened Poisson distribution of Shanmugam (1985).

    The sum of a Poisson(θ) count that is not 0 and an independent Poisson(ρθ) count::

        P(x) = ((1 + rho)**x - rho**x) * theta**x / (x! * exp(rho * theta) * expm1(theta))

    for x = 1, 2, .... Its shape parameters are ``theta`` > 0 and ``rho`` >= 0, with
    ``theta * (1 + rho)`` at most 1e12. As in all of `scipy.stats`, other values give NaN. It has
    the methods of `scipy.stats.rv_discrete`, and they broadcast.

    Examples
    --------
    >>> import hivcore as hc
    >>> cases = hc.intervened_poisson(0.5, 0.6)
    >>> cases.pmf([1, 2, 3]).round(3)
    array([0.571, 0.314, 0.092])
    """

    def _argcheck(self, theta: Any, rho: Any) -> Any:
        return (theta > 0) & (rho >= 0) & (theta <= LARGEST_MEAN / (1 + np.abs(rho)))

    def _logpmf(self, x: Any, theta: Any, rho: Any) -> FloatArray:
        return kernel.log_pmf(x, theta, rho)

    def _pmf(self, x: Any, theta: Any, rho: Any) -> FloatArray:
        return np.exp(kernel.log_pmf(x, theta, rho))

    def _logcdf(self, x: Any, theta: Any, rho: Any) -> FloatArray:
        return kernel.log_cdf(np.floor(x), theta, rho)

    def _cdf(self, x: Any, theta: Any, rho: Any) -> FloatArray:
        return np.exp(self._logcdf(x, theta, rho))

    def _logsf(self, x: Any, theta: Any, rho: Any) -> FloatArray:
        return kernel.log_sf(np.floor(x), theta, rho)

    def _sf(self, x: Any, theta: Any, rho: Any) -> FloatArray:
        return np.exp(self._logsf(x, theta, rho))

    def _ppf(self, q: Any, theta: Any, rho: Any) -> FloatArray:
        return _first_count(lambda x: self._cdf(x, theta, rho) >= q, q, theta * (1 + rho))

    def _isf(self, q: Any, theta: Any, rho: Any) -> FloatArray:
        return _first_count(lambda x: self._sf(x, theta, rho) <= q, q, theta * (1 + rho))

    def _rvs(self, theta: Any, rho: Any, size: Any = None, random_state: Any = None) -> Any:
        return draw_counts(random_state, theta, rho, size)

    def _stats(self, theta: Any, rho: Any) -> tuple[FloatArray, ...]:
        excess, variance, third, fourth = cumulants(theta, rho * theta)
        skewness = third / variance / np.sqrt(variance)
        return 1 + excess, variance, skewness, fourth / variance / variance

    def _entropy(self, theta: Any, rho: Any) -> float:
        rate = float(theta * (1 + rho))
        reach = 15 * rate**0.5 + 40
        log_p = kernel.log_pmf(np.arange(max(1, int(rate - reach)), rate + reach), theta, rho)
        return float(-np.exp(log_p) @ log_p)


def _first_count(reached: Callable[[FloatArray], BoolArray], q: Any, rate: Any) -> FloatArray:
    """The least count at which `reached` holds, by bisection."""
    # No probability that a float can hold lies beyond this.
    high = np.ceil(rate + 40 * np.sqrt(rate) + 800) + np.zeros_like(q)
    low = np.zeros_like(high)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        found = reached(middle)
        low, high = np.where(found, low, middle), np.where(found, middle, high)
    return np.asarray(high)


intervened_poisson = IntervenedPoissonDistribution(
    a=1, name="intervened_poisson", shapes="theta, rho"
)

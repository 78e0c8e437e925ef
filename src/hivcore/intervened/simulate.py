"""Simulated counts of cases in affected households."""

from typing import Any

import numpy as np

from hivcore._types import IntArray, Seed
from hivcore.inputs.errors import check_count
from hivcore.inputs.tables import table
from hivcore.intervened.counts import LARGEST_COUNT, check_number, check_rho

__all__ = ["household_counts"]


def draw_counts(generator: Any, theta: Any, rho: Any, size: Any) -> IntArray:
    """Exact draws: the first case falls at a time given that there is one, and the rest follow."""
    before_first = -np.log1p(generator.random(size) * np.expm1(-theta))
    rest = np.maximum(theta - before_first, 0) + rho * theta
    return np.asarray(1 + generator.poisson(rest), dtype=np.int64)


def household_counts(
    rng: Seed = None,
    *,
    n: int = 29,
    theta: float = 0.07,
    rho: float = 0.5,
    as_frame: bool = True,
) -> Any:
    """Simulate the cases in affected households, for `IntervenedPoisson`.

    The defaults have the size and the mean of the Alabama data of Shanmugam, Bartolucci and Singh.

    Parameters
    ----------
    rng : int or numpy.random.Generator, optional
        The seed or generator.
    n : int
        The number of households.
    theta : float
        The rate of cases before the intervention.
    rho : float
        The rate after the intervention, as a multiple of `theta`.
    as_frame : bool
        If false, return a dict of arrays, which is faster.

    Returns
    -------
    pandas.DataFrame
        The column ``count``, with a row for each household.
    """
    n, rho = check_count("n", n, 1, 100_000_000), check_rho(rho)
    theta = check_number("theta", theta, LARGEST_COUNT / (1 + rho))
    return table({"count": draw_counts(np.random.default_rng(rng), theta, rho, n)}, as_frame)

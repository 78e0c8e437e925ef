"""Score and profile-likelihood limits. Each function gives a row of lower and upper limits."""

import math
from typing import Any

import numpy as np

from hivcore._ext import intervened as kernel
from hivcore._types import FloatArray
from hivcore.intervened.counts import Counts
from hivcore.intervened.estimators import match_mean

_GRID = np.linspace(0, 1, 33)
#: Each pass narrows a search at least 16 times.
_PASSES = 9


def score_limits(n: Any, extra: Any, rho: Any, z: float) -> FloatArray:
    """With ρ known: the θ at which the total lies `z` standard deviations from its mean."""
    arrays = np.empty((3, *np.broadcast(n, extra, rho).shape))
    arrays[0], arrays[1], arrays[2] = n, extra, rho
    n, extra, rho = arrays.reshape(3, -1)
    return kernel.score_limits(n, extra, rho, z).reshape(2, *arrays.shape[1:])


def profile_limits_known(counts: Counts, rho: float, drop: float) -> FloatArray:
    """With ρ known: the θ at which the log-likelihood is `drop` below its maximum."""
    if counts.extra == 0:
        return np.array([0.0, _limit_of_all_ones(rho, drop / counts.n)])
    theta = match_mean([counts.excess], rho)[0]
    return theta * kernel.scale_limits(theta, rho * theta, np.array([drop / counts.n]))[:, 0]


def _limit_of_all_ones(rho: float, drop: float) -> float:
    """Solve ρθ + C(θ) = drop by Newton's method, from above."""
    theta = drop / (rho + 0.5)
    for _ in range(12):
        value = rho * theta + float(kernel.log_normaliser(theta)) - drop
        theta -= value / (rho + float(kernel.truncated_excess(theta)) / theta)
    return theta


class Ridge:
    """The best fit at each ρ, for counts that are not all 1.

    A point is named by its θ, which runs from 0 (ρ = ∞) to `end` (ρ = 0).
    """

    def __init__(self, counts: Counts) -> None:
        self.counts = counts
        self.end = float(match_mean(counts.excess, 0.0)[0])
        self.best, after = kernel.maximise(*counts.table())
        top = kernel.loglik(*counts.table(), np.array([self.best]), np.array([after]))
        self._top = float(top[0])

    def after(self, theta: FloatArray) -> FloatArray:
        """ρθ at points of the ridge."""
        after = np.maximum(self.counts.excess - kernel.truncated_excess(theta), 0)
        return np.where(theta < self.end, after, 0.0)

    def drop(self, theta: FloatArray) -> FloatArray:
        """How far the log-likelihood at points of the ridge is below its maximum."""
        value = kernel.loglik(*self.counts.table(), theta.ravel(), self.after(theta).ravel())
        return np.maximum(self._top - value.reshape(theta.shape), 0)

    def drop_at_rho(self, rho: Any) -> FloatArray:
        """The same at values of ρ, which may be infinite."""
        finite = np.isfinite(rho)
        theta = match_mean(self.counts.excess, np.where(finite, rho, 0))[0]
        return self.drop(np.where(finite, theta, 0.0))

    def limits(self, drop: float) -> FloatArray:
        """The ranges of θ, ρ and ρθ over all parameters within `drop` of the maximum."""
        ends = self._outermost(drop)
        with np.errstate(divide="ignore"):
            rho = (self.after(ends) / ends)[::-1]
        theta, after = self._extremes(ends, drop)
        return np.array([theta, rho, after])

    def _outermost(self, drop: float) -> FloatArray:
        """The first and last points of the ridge within `drop`. A dip between them is bridged."""
        outer, inner = np.array([0.0, self.end]), np.full(2, self.best)
        sides = np.arange(2)
        for _ in range(_PASSES):
            grid = _between(outer, inner)
            inside = self.drop(grid) <= drop
            inside[:, -1] = True
            first = inside.argmax(axis=1)
            outer, inner = grid[sides, np.maximum(first - 1, 0)], grid[sides, first]
            if not first.any():
                break
        return inner

    def _extremes(self, ends: FloatArray, drop: float) -> FloatArray:
        """At each ρ the region is a range of multiples of the ridge's point. Search over those."""
        low, high = np.full(4, ends[0]), np.full(4, ends[1])
        searches = np.arange(4)  # the least and greatest θ, then the least and greatest ρθ
        sign = np.array([[-1.0], [1.0], [-1.0], [1.0]])
        for _ in range(_PASSES - 3):
            theta = _between(low, high)
            after, left = self.after(theta), (drop - self.drop(theta)) / self.counts.n
            scale = kernel.scale_limits(theta.ravel(), after.ravel(), left.ravel())
            rate = scale.reshape(2, 4, -1)[searches % 2, searches]
            rate *= np.concatenate([theta[:2], after[2:]])
            best = np.where(np.isnan(rate), -np.inf, sign * rate).argmax(axis=1)
            low = theta[searches, np.maximum(best - 1, 0)]
            high = theta[searches, np.minimum(best + 1, len(_GRID) - 1)]
        return np.reshape(rate[searches, best], (2, 2))


def _between(start: FloatArray, stop: FloatArray) -> FloatArray:
    grid: FloatArray = start[:, None] + (stop - start)[:, None] * _GRID
    grid[:, -1] = stop
    return grid


def profile_limits(counts: Counts, drop: float) -> FloatArray:
    """With ρ estimated: the limits of θ, ρ and ρθ."""
    if counts.extra:
        return Ridge(counts).limits(drop)
    drop /= counts.n
    return np.array([[0, _limit_of_all_ones(0, drop)], [0, math.inf], [0, drop]])

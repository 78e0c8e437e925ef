"""With ρ known: errors for θ that do not rely on the model's variance."""

import numpy as np

from hivcore._ext import intervened as kernel
from hivcore._types import Evaluation, FloatArray, IntArray, Seed
from hivcore.inference.estimates import Estimates
from hivcore.inference.fitting import fit_likelihood
from hivcore.inference.likelihood import Likelihood, Parameter
from hivcore.inference.sample import Sample
from hivcore.inference.solver import Constraints, Status
from hivcore.inputs.errors import DataError
from hivcore.intervened.counts import Counts
from hivcore.intervened.estimators import match_mean
from hivcore.intervened.likelihood import cumulants


class _KnownRho(Likelihood):
    """The likelihood in x = θ / θ̂, where θ̂ is the estimate from the whole sample."""

    parameters = (Parameter.positive("theta"),)
    constraints = Constraints(np.array([1e-3]), np.array([np.inf]))

    def __init__(self, counts: Counts, rho: float) -> None:
        self.values, self.frequency = counts.table("An error that is robust or resampled")
        self.rho, self.theta = rho, float(match_mean(counts.excess, rho)[0])
        self.sample = Sample(None, len(self.values), self.frequency)

    def start(self) -> FloatArray:
        return np.ones(1)

    def evaluate(self, x: FloatArray, weights: FloatArray | None = None) -> Evaluation:
        weights = self.frequency if weights is None else weights
        theta = self.theta * x[0]
        gradient = weights @ self.scores(x)
        information = weights.sum() * cumulants(theta, self.rho * theta)[1] / x**2
        value = weights @ kernel.log_pmf(self.values, theta, self.rho)
        return float(value), gradient, -(information + gradient / x)[:, None]

    def scores(self, x: FloatArray) -> FloatArray:
        theta = self.theta * x[0]
        return (self.values[:, None] - 1 - cumulants(theta, self.rho * theta)[0]) / x

    def report(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.theta * x, np.array([[self.theta]])

    def report_batch(self, xs: FloatArray) -> FloatArray:
        return self.theta * xs

    def refit(self, x: FloatArray, weights: FloatArray) -> tuple[FloatArray, IntArray]:
        theta = match_mean(weights @ (self.values - 1) / weights.sum(axis=1), self.rho)[0]
        return theta[:, None] / self.theta, np.full(len(theta), Status.CONVERGED)


def robust_estimates(
    counts: Counts, rho: float | None, cov: str, replicates: int, rng: Seed, workers: int
) -> Estimates:
    """θ with its sandwich, jackknife or bootstrap error."""
    if rho is None:
        raise ValueError(
            f"cov={cov!r} needs a known rho. An estimate of rho rests wholly on the shape of the "
            "distribution, so no error can be robust to it, and resampled estimates are often "
            "infinite. Use the default errors and their profile intervals."
        )
    if len(counts.table(f"cov={cov!r}")[0]) == 1:
        raise DataError(
            f"All the counts are equal, so cov={cov!r} would give an error of 0",
            remedy='Use cov="observed".',
        )
    return fit_likelihood(
        _KnownRho(counts, rho), cov=cov, replicates=replicates, rng=rng, workers=workers
    )

"""Louis' information, with the covariance of the unseen counts found by simulation."""

from typing import NamedTuple

import numpy as np

from hivcore._ext import event_likelihood, events
from hivcore._types import FloatArray, Seed
from hivcore.events.likelihood import EventLikelihood
from hivcore.inference.information import invert
from hivcore.inference.solver import Optimum
from hivcore.report.progress import track

#: The draws are made in this many independent batches, whose spread gives the Monte Carlo error.
BATCHES = 20


class Louis(NamedTuple):
    #: Of the working parameters; all NaN if the simulated information is not positive definite.
    cov: FloatArray
    #: The Monte Carlo standard error of each reported parameter's variance.
    error_of_variance: FloatArray


def louis(likelihood: EventLikelihood, optimum: Optimum, draws: int, rng: Seed) -> Louis:
    """Equation (4). A multiplier does not change where events fall, so its part stays exact."""
    from hivcore._ext.event_draws import missing_covariance  # it loads numpy.random

    rng = np.random.default_rng(rng)
    patterns, weights, variant = likelihood.answers.patterns, likelihood.weights, likelihood.variant
    unit = likelihood.typical_rates * variant.exposure
    means = optimum.x[variant.rates] * unit
    exact = event_likelihood.evaluate(
        patterns, weights[None], means[None], len(means), False, "none"
    )[2][0]
    complete = np.diag(events.expected_events(patterns, weights, means))
    free = np.flatnonzero(means > 0)
    block = np.ix_(free, free)

    batches = min(BATCHES, draws)
    sizes = (draws + np.arange(batches)) // batches
    # How far each batch's Hessian, in the working parameters, is from the exact one.
    shifts = np.zeros((batches, *optimum.hessian.shape))
    with track("Louis' method", draws) as advance:
        for shift, size in zip(shifts, sizes.tolist(), strict=True):
            missing = missing_covariance(rng, patterns, weights, means, size)
            simulated = (missing - complete)[block] / np.outer(means[free], means[free])
            shift[block] = (simulated - exact[block]) * np.outer(unit[free], unit[free])
            advance(size)
    mean_shift = np.average(shifts, axis=0, weights=sizes)
    inverse = invert(optimum._replace(hessian=optimum.hessian + mean_shift), likelihood.constraints)
    cov = inverse.cov if inverse.flat is None else np.full_like(inverse.cov, np.nan)
    # To first order, a shift S of the Hessian moves the covariance by cov @ S @ cov.
    slopes = likelihood.report(optimum.x)[1] @ cov
    moves = ((slopes @ (shifts - mean_shift)) * slopes).sum(axis=2)
    return Louis(cov, np.sqrt(sizes @ moves**2 / ((batches - 1) * draws)))

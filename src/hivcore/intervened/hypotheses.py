"""Tests of ρ. Each statistic is negative where the data favour a smaller ρ."""

import math

import numpy as np

from hivcore._types import FloatArray
from hivcore.inference.comparison import HypothesisTest
from hivcore.inference.intervals import critical_value
from hivcore.inputs.errors import check_choice
from hivcore.intervened.counts import LARGEST_COUNT, Counts, check_number, check_rho
from hivcore.intervened.estimators import match_mean
from hivcore.intervened.intervals import Ridge
from hivcore.intervened.likelihood import one_less_power, probabilities, support


def run_test(
    counts: Counts, rho: float, alternative: str, method: str, theta: float | None
) -> HypothesisTest:
    """One of the three tests, with its p-value from the normal distribution."""
    check_choice("alternative", alternative, ("less", "greater", "two-sided"))
    check_choice("method", method, ("likelihood-ratio", "score", "c-alpha"))
    counts.table("A test of rho")
    rho = check_rho(rho)
    if rho == 0 and alternative == "less":
        raise ValueError('rho cannot be less than 0. Use alternative="greater".')
    if (theta is None) == (method == "score"):
        raise ValueError('method="score" needs theta=, and the other methods estimate it.')
    if theta is not None:
        if not check_number("theta", theta, LARGEST_COUNT / (1 + rho)) >= 1e-100:
            raise ValueError("theta must be above 0.")
        z = score(counts, rho, theta)
    else:
        z = c_alpha(counts, rho) if method == "c-alpha" else signed_root(counts, rho)

    if counts.extra == 0 and theta is None:
        return HypothesisTest(0.0, 1, 1.0, "none: counts that are all 1 say nothing of rho")
    below, above = (math.erfc(side * z / math.sqrt(2)) / 2 for side in (-1, 1))
    if rho == 0 and method == "likelihood-ratio":
        return HypothesisTest(z, 1, above if z > 0 else 1.0, "normal, mixed for the bound")
    if rho == 0 or alternative == "greater":
        return HypothesisTest(z, 1, above, "normal, upper tail")
    if alternative == "less":
        return HypothesisTest(z, 1, below, "normal, lower tail")
    return HypothesisTest(z, 1, 2 * min(below, above), "normal, both tails")


def signed_root(counts: Counts, rho: float) -> float:
    """The root of the likelihood-ratio statistic, with the sign of the estimate less ρ."""
    if counts.extra == 0:
        return 0.0
    ridge = Ridge(counts)
    theta = match_mean([counts.excess], rho)[0]
    return math.copysign(math.sqrt(2 * ridge.drop(theta)[0]), theta[0] - ridge.best)


def _curved_part(x: FloatArray, rho: float) -> FloatArray:
    """A count's score for ρ is (x + this) / (1 + ρ) - θ."""
    return -x * (rho / (1 + rho)) ** (x - 1) / ((1 + rho) * one_less_power(x, rho))


def score(counts: Counts, rho: float, theta: float) -> float:
    """Streit's locally most powerful statistic: the standardised score for ρ, with θ known."""
    values, frequency = counts.table()
    x = support(theta, rho * theta)
    chance = probabilities(x, theta, rho * theta)
    mean = (1 + rho) * theta
    variance = chance @ (x + _curved_part(x, rho) - mean) ** 2
    total = frequency @ (values + _curved_part(values, rho) - mean)
    return float(total / math.sqrt(counts.n * variance))


def c_alpha(counts: Counts, rho: float) -> float:
    """Neyman's C(α) statistic: the score for ρ, less its regression on the score for θ.

    The score for θ is linear in the count, so only the curved part is left.
    """
    if counts.extra == 0:
        return 0.0
    values, frequency = counts.table()
    theta = float(match_mean(counts.excess, rho)[0])
    x = support(theta, rho * theta)
    chance, curved = probabilities(x, theta, rho * theta), _curved_part(x, rho)
    centred, mean = x - 1 - counts.excess, chance @ curved
    residual = curved - mean
    residual -= centred * (chance @ (centred * residual)) / (chance @ centred**2)
    variance = chance @ residual**2
    total = frequency @ (_curved_part(values, rho) - mean)
    return float(total / math.sqrt(counts.n * variance)) if variance > 0 else 0.0


def identification_warning(counts: Counts, singular: bool) -> str:
    """Why the data hardly identify ρ, judged at the 5% level; or nothing, if they do."""
    if counts.extra == 0:
        return "Every count is 1, so theta is 0, and the data say nothing at all about rho."
    drops = Ridge(counts).drop_at_rho(np.array([0, 1, math.inf]))
    success, no_change, infinite = 2 * drops <= critical_value(0.95) ** 2
    reasons = []
    if success and no_change:
        reasons.append("they fit both complete success (rho = 0) and no change (rho = 1)")
    if infinite:
        reasons.append("they set no upper limit on rho, and so no lower limit on theta")
    if singular:
        reasons.append("the likelihood is too flat at its maximum to give standard errors")
    if not reasons:
        return ""
    return (
        f"The data hardly identify rho: {', and '.join(reasons)}. Rely on the intervals, not on "
        "the estimates or their standard errors. If rho is known from elsewhere, give it, as in "
        "rho=0.5; or give it a prior."
    )

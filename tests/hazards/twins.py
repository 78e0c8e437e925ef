"""The hazard likelihoods in plain NumPy, in the parameters that users see, and random data."""

import numpy as np
from scipy import special


def random_cohort(rng, n=60, p=2, late=True, exact=True, end=6.0):
    """Rows of every kind, with times that fall inside intervals and on their edges."""
    entry = np.where(rng.random(n) < 0.4 * late, rng.uniform(0, 2, n), 0.0)
    lower = np.where(rng.random(n) < 0.2, entry, rng.uniform(entry, end - 1))
    lower = np.where(rng.random(n) < 0.3, np.ceil(lower), lower)
    upper = rng.uniform(lower, end)
    kind = rng.integers(0, 3, n)
    kind[:2], entry[:2], lower[:2], upper[:2] = (0, 1), 0, (end, 1), (end, end)
    upper = np.where(kind == 0, np.inf, np.where(exact & (kind == 2) & (lower > 0), lower, upper))
    return {"entry": entry, "lower": lower, "upper": upper, "covariates": rng.random((n, p))}


def piecewise(breaks, risk="multiplicative", change=None):
    """Gives H(params, z, t) and h(params, z, t), through a full matrix of rows by intervals."""
    breaks = np.asarray(breaks, dtype=float)
    size = len(breaks) - 1

    def by_interval(params, z):
        rates, beta = params[:size], params[size:]
        if change is not None:
            early, late = np.split(beta, 2)
            return rates + np.where(breaks[:-1] < change, (z @ early)[:, None], (z @ late)[:, None])
        eta = (z @ beta)[:, None]
        if risk == "excess":
            return rates + eta
        return rates * (1 + eta if risk == "additive" else np.exp(eta))

    def cumulative(params, z, t):
        spent = np.clip(t[:, None] - breaks[:-1], 0, np.diff(breaks))
        return (by_interval(params, z) * spent).sum(axis=1)

    def hazard(params, z, t):
        return by_interval(params, z)[np.arange(len(t)), (t[:, None] > breaks[1:-1]).sum(axis=1)]

    return cumulative, hazard


WEIBULL = (
    lambda params, z, t: params[1] * t ** params[0] * np.exp(z @ params[2:]),
    lambda params, z, t: params[0] * params[1] * t ** (params[0] - 1) * np.exp(z @ params[2:]),
)


def terms(form, params, data, multiplier=1.0):
    """Each row's log-likelihood, with its hazard multiplied; the rows are the last axis."""
    (cumulative, hazard), z = form, data["covariates"]
    lower, upper = data["lower"], np.where(np.isinf(data["upper"]), data["lower"], data["upper"])
    with np.errstate(all="ignore"):
        at = [multiplier * cumulative(params, z, t) for t in (data["entry"], lower, upper)]
        density = np.log(multiplier * hazard(params, z, lower))
        event = np.where(lower == upper, density, np.log(-np.expm1(at[1] - at[2])))
    return at[0] - at[1] + np.where(np.isinf(data["upper"]), 0, event)


def cluster_terms(form, params, data, cluster, weights=1.0, points=1501):
    """Each cluster's log-likelihood, by the trapezoid rule on a fine grid."""
    z = np.linspace(-9, 9, points)[:, None]
    given = terms(form, params[:-1], data, np.exp(np.sqrt(params[-1]) * z)) * weights
    sums = given @ (cluster[:, None] == np.unique(cluster))
    return special.logsumexp(sums - z**2 / 2, axis=0) - special.logsumexp(-(z**2) / 2)

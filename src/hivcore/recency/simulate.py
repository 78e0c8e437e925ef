"""Simulated household surveys with a test for recent infection."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hivcore._types import FloatArray, IntArray, Seed
from hivcore.inputs.errors import check_count
from hivcore.inputs.tables import table
from hivcore.inputs.values import DAYS_PER_YEAR
from hivcore.recency.assay import Assay, check_share, check_size
from hivcore.recency.status import infection_ages

__all__ = ["household_survey", "recency_survey"]

_MAX_PEOPLE = 50_000_000
# From Table 1 of Zuma and Mafoko (2015). The strata are the kinds of locality: urban formal,
# urban informal, rural formal and rural informal.
_STRATUM_SHARES = np.array([8629, 1854, 3859, 1509]) / 15851
_AGE_SHARES = np.array([3815, 4120, 7912]) / 15847
_MALE_SHARE = 6342 / 15851
# The paper gives only the overall share of Africans, and no weights. These are made up.
_AFRICAN_SHARES = np.array([0.4, 0.9, 0.9, 0.9])
_STRATUM_WEIGHTS = np.array([0.8, 0.9, 1.1, 1.8])
# Gives clusters of 22 people the paper's standard deviation of 9.3.
_SIZE_SHAPE = 6.7


def household_survey(
    rng: Seed = None,
    *,
    n: int = 15_851,
    clusters: int = 720,
    shape: float = 0.7744,
    rate: float = 0.001,
    coefficients: Sequence[float] = (-0.3208, 1.9621, 0.6356, 0.3689, 0.4267, 0.09461, -0.1414),
    frailty_variance: float = 0.4947,
    window: float = 0.5,
    as_frame: bool = True,
) -> Any:
    """Simulate a clustered survey from the Weibull frailty model of Zuma and Mafoko (2015).

    The defaults are the paper's design and the estimates of its Table 2. They give about its
    prevalence, but far fewer recent infections than its 181, because the assay here makes no
    errors and nobody dies. `recency_survey` gives a chosen incidence instead.

    Parameters
    ----------
    rng : int or numpy.random.Generator, optional
        Seed or generator.
    n, clusters : int
        Numbers of people and of clusters. Clusters vary in size.
    shape, rate : float
        The baseline cumulative hazard is ``rate * age**shape``.
    coefficients : sequence of float
        Log hazard ratios of ``male``, ``african``, ``age_15_to_24``, ``age_25_plus``,
        ``urban_informal``, ``rural_formal`` and ``rural_informal``.
    frailty_variance : float
        Variance of the normal term in the log hazard that a cluster shares.
    window : float
        Years for which an infection tests recent.
    as_frame : bool
        False gives a dict of arrays, which is quicker.

    Returns
    -------
    pandas.DataFrame or dict
        Columns ``cluster``, ``stratum``, ``weight`` (unrelated to infection, given the stratum),
        ``age``, the seven covariates, ``positive``, ``recent`` (empty for negatives), and the
        ``lower`` and ``upper`` of `recency_intervals`.
    """
    for name, value in (("shape", shape), ("rate", rate), ("window", window)):
        if check_size(name, value) == 0:
            raise ValueError(f"{name} must be above 0.")
    spread = check_size("frailty_variance", frailty_variance) ** 0.5
    effects = np.asarray(coefficients, dtype=np.float64)
    if effects.shape != (7,) or not np.isfinite(effects).all():
        raise ValueError("coefficients must be seven finite numbers, one for each covariate.")

    generator = np.random.default_rng(rng)
    sample = _sample(generator, n, clusters)
    stratum = sample["stratum"]
    group, within = generator.random((2, n))
    youth, adult = group >= _AGE_SHARES[0], group >= _AGE_SHARES[:2].sum()
    age = np.where(youth, 15 + 10 * within, 2 + 13 * within)
    age = np.where(adult, 80 - 55 * np.sqrt(1 - within), age)
    covariates = {
        "male": generator.random(n) < _MALE_SHARE,
        "african": generator.random(n) < _AFRICAN_SHARES[stratum],
        "age_15_to_24": youth & ~adult,
        "age_25_plus": adult,
        "urban_informal": stratum == 1,
        "rural_formal": stratum == 2,
        "rural_informal": stratum == 3,
    }
    matrix = np.array(list(covariates.values()), dtype=np.float64)
    predictor = effects @ matrix + generator.normal(0, spread, clusters)[sample["cluster"]]
    onset = (generator.standard_exponential(n) / (rate * np.exp(predictor))) ** (1 / shape)
    positive = (onset <= age).astype(np.float64)
    recent = np.where(positive, onset > age - window, np.nan)
    lower, upper = infection_ages(age, positive, recent, window)
    people = {"age": age, **dict(zip(covariates, matrix, strict=True))}
    results = {"positive": positive, "recent": recent, "lower": lower, "upper": upper}
    return table(sample | people | results, as_frame)


def recency_survey(
    rng: Seed = None,
    *,
    n: int = 15_851,
    clusters: int = 720,
    prevalence: float = 0.091,
    incidence: float = 0.014,
    mdri_days: float = 180.0,
    mdri_rse: float = 0.0,
    frr: float = 0.05,
    frr_rse: float = 0.0,
    cutoff_days: float = 730.5,
    correlation: float = 0.05,
    untested: float = 0.0,
    as_frame: bool = True,
) -> Any:
    """Simulate a clustered survey of a population with a given prevalence and incidence.

    The size, prevalence and incidence are by default those of Zuma and Mafoko (2015).

    Parameters
    ----------
    rng : int or numpy.random.Generator, optional
        Seed or generator.
    n, clusters : int
        Numbers of people and of clusters. Clusters vary in size.
    prevalence, incidence : float
        The share infected, and infections per year among the uninfected.
    mdri_days, mdri_rse, frr, frr_rse, cutoff_days : float
        The assay as its user knows it: see `Assay`. Its true duration and false-recent rate are
        drawn for each survey, from gamma distributions with these means and relative errors.
    correlation : float
        Correlation within a cluster, of HIV status and of recency among the positives.
    untested : float
        Share of the positives who have no assay result.
    as_frame : bool
        False gives a dict of arrays, which is quicker.

    Returns
    -------
    pandas.DataFrame or dict
        Columns ``cluster``, ``stratum``, ``weight`` (unrelated to infection), ``positive`` and
        ``recent`` (empty without an assay result).
    """
    Assay(mdri_days=mdri_days, mdri_rse=mdri_rse, frr=frr, frr_rse=frr_rse, cutoff_days=cutoff_days)
    if not 0 < check_share("prevalence", prevalence) < 1:
        raise ValueError("prevalence must be above 0 and below 1.")
    if check_share("correlation", correlation) == 1:
        raise ValueError("correlation must be below 1.")
    check_share("untested", untested)

    generator = np.random.default_rng(rng)
    duration, false_recent = (
        mean * generator.gamma(rse**-2, rse**2) if rse else mean
        for mean, rse in ((mdri_days, mdri_rse), (frr, frr_rse))
    )
    window = (duration - false_recent * cutoff_days) / DAYS_PER_YEAR
    new_per_positive = check_size("incidence", incidence) * (1 - prevalence) / prevalence
    share = false_recent + new_per_positive * window
    if not 0 <= share <= 1:
        raise ValueError(
            f"With this assay, incidence and prevalence, {share:.0%} of positives would be recent."
        )
    sample = _sample(generator, n, clusters)
    positive = _correlated_flags(generator, sample["cluster"], prevalence, correlation)
    recent = _correlated_flags(generator, sample["cluster"], share, correlation)
    recent[(positive == 0) | (generator.random(n) < untested)] = np.nan
    return table(sample | {"positive": positive, "recent": recent}, as_frame)


def _sample(generator: "np.random.Generator", n: int, clusters: int) -> dict[str, Any]:
    """Each person's cluster, stratum and weight. Every stratum has two clusters or more."""
    check_count("clusters", clusters, 2, check_count("n", n, 2, _MAX_PEOPLE))
    shares = generator.standard_gamma(_SIZE_SHAPE, clusters)
    sizes = 1 + generator.multinomial(n - clusters, shares / shares.sum())
    counts = (_STRATUM_SHARES * clusters).astype(np.int64)
    counts[counts < 2] = 0
    counts[0] += clusters - counts.sum()
    stratum = np.repeat(np.repeat(np.arange(counts.size), counts), sizes)
    return {
        "cluster": np.repeat(np.arange(clusters), sizes),
        "stratum": stratum,
        "weight": _STRATUM_WEIGHTS[stratum] * generator.uniform(0.5, 1.5, n),
    }


def _correlated_flags(
    generator: "np.random.Generator", cluster: IntArray, mean: float, correlation: float
) -> FloatArray:
    """Zeros and ones whose chance varies between clusters by a beta distribution."""
    chance: FloatArray | float = mean
    if correlation and 0 < mean < 1:
        size = 1 / correlation - 1
        chance = generator.beta(mean * size, (1 - mean) * size, cluster[-1] + 1)[cluster]
    return (generator.random(cluster.size) < chance).astype(np.float64)

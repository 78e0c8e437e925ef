"""Simulated cohorts whose members are tested for infection now and then."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from hivcore._ext.cohort import bracket, code_covariates, onsets
from hivcore._types import FloatArray, Seed
from hivcore.inputs.errors import check_choice, check_count
from hivcore.inputs.tables import table

__all__ = ["cohort"]

# The Danish cohort's six tests, in years from entry, and the rates fitted between them.
_DANISH_VISITS = (0.87, 1.2, 2.2, 3.62, 6.2, 8.37)
_DANISH_RATES = (0.1, 0.14, 0.058, 0.039, 0.026, 0.0086)
_MAX_VALUES = 200_000_000


def cohort(
    rng: Seed = None,
    *,
    n: int = 297,
    rates: float | Sequence[float] | None = None,
    breaks: Sequence[float] | None = None,
    shape: float | None = None,
    coefficients: Sequence[float] = (),
    risk: Literal["multiplicative", "additive", "excess"] = "multiplicative",
    visits: int | Sequence[float] = _DANISH_VISITS,
    follow_up: float = _DANISH_VISITS[-1],
    attendance: float = 0.8,
    dropout: float = 0.15,
    exact: float = 0.0,
    late_entry: float = 0.0,
    clusters: int | None = None,
    frailty_variance: float = 0.0,
    as_frame: bool = True,
) -> Any:
    """Simulate a cohort with interval-censored times of infection.

    The defaults imitate the Danish cohort of Carstensen (1996): 297 people, six tests in 8.37
    years, and about 65 infections seen.

    Parameters
    ----------
    rng : int or numpy.random.Generator, optional
        Seed or generator.
    n : int
        Number of people.
    rates : float or sequence of float, optional
        Baseline hazard: one value, or one for each interval. The default is the Danish
        0.1, 0.14, 0.058, 0.039, 0.026 and 0.0086 between the Danish visits.
    breaks : sequence of float, optional
        Every edge of the intervals of `rates`, starting from 0. The default is 0 and the
        visits. The last rate carries on past the last edge.
    shape : float, optional
        Makes the baseline Weibull, with cumulative hazard ``rates * t**shape``.
    coefficients : sequence of float
        One for each covariate. Covariates ``x0``, ``x2``, ... are 0 or 1 with equal chance, and
        ``x1``, ``x3``, ... are uniform between 0 and 1.
    risk : {"multiplicative", "additive", "excess"}
        How covariates act on the hazard, as in `PiecewiseHazard`.
    visits : sequence of float or int
        The times at which everyone is invited, or a number of visits at times that are drawn
        for each person, uniformly between their entry and `follow_up`.
    follow_up : float
        The end of the study, when `visits` is a number.
    attendance : float
        Chance of attending each visit after a person's first, which nobody misses.
    dropout : float
        Chance of leaving for good before each visit after the first.
    exact : float
        Share of people whose time of infection is known exactly, if it precedes their last test.
    late_entry : float
        Share of people who enter uninfected at a time uniform over the first half of the study.
    clusters : int, optional
        Number of clusters, of equal size as nearly as may be.
    frailty_variance : float
        Variance of a normal term in the log hazard that a cluster shares.
    as_frame : bool
        False gives a dict of arrays, which is quicker.

    Returns
    -------
    pandas.DataFrame or dict
        Columns ``entry``, ``lower``, ``upper`` (infinite where no infection was seen), the
        covariates, and ``cluster`` if there are clusters.

    Examples
    --------
    >>> import hivcore as hc
    >>> list(hc.simulate.cohort(1, coefficients=[0.5, -0.2]))
    ['entry', 'lower', 'upper', 'x0', 'x1']
    """
    panel = None if isinstance(visits, int | np.integer) else _increasing(visits, "visits")
    n_visits = np.asarray(visits).item() if panel is None else panel.size
    end = follow_up if panel is None else float(panel[-1])
    effects = np.asarray(coefficients, dtype=np.float64).ravel()
    _check_design(n, n_visits, effects.size, end, clusters, frailty_variance)
    _check_shares(attendance=attendance, dropout=dropout, exact=exact, late_entry=late_entry)
    edges, levels = _baseline(rates, breaks, shape, panel)
    _check_risk(risk, effects, levels, plain=shape is None and frailty_variance == 0)

    generator = np.random.default_rng(rng)
    entry = np.zeros(n)
    if late_entry:
        entry = (generator.random(n) < late_entry) * generator.uniform(0, end / 2, n)
    covariates = generator.random((effects.size, n))
    predictor = code_covariates(covariates, effects)
    extra: dict[str, Any] = {f"x{k}": covariates[k] for k in range(effects.size)}
    if clusters is not None:
        extra["cluster"] = np.arange(n) * clusters // n
        predictor += generator.normal(0, frailty_variance**0.5, clusters)[extra["cluster"]]

    # Infection comes when the hazard gathered since entry reaches a unit exponential.
    onset = onsets(generator.standard_exponential(n), predictor, entry, edges, levels, risk, shape)

    if panel is None:
        times = entry + (end - entry) * np.sort(generator.random((n_visits, n)), axis=0)
    else:
        times = panel[:, None]
    stays_for = generator.geometric(dropout, n) if dropout else np.full(n, n_visits)
    uniforms = generator.random((n_visits, n))
    lower, upper = bracket(onset, entry, times, uniforms, attendance, stays_for)
    if exact:
        known = (generator.random(n) < exact) & np.isfinite(upper)
        lower[known] = upper[known] = onset[known]
    return table({"entry": entry, "lower": lower, "upper": upper, **extra}, as_frame)


def _baseline(
    rates: float | Sequence[float] | None,
    breaks: Sequence[float] | None,
    shape: float | None,
    panel: FloatArray | None,
) -> tuple[FloatArray, FloatArray]:
    """The left edge and the rate of each interval."""
    if rates is None:
        if breaks is not None or shape is not None:
            raise ValueError("Give rates as well: the default ones suit only the default breaks.")
        return np.array((0.0, *_DANISH_VISITS[:-1])), np.array(_DANISH_RATES)
    levels = np.asarray(rates, dtype=np.float64).ravel()
    if not (levels.size and all(0 <= level < np.inf for level in levels.tolist())):
        raise ValueError(f"rates must be finite and at least 0, not {rates}.")
    if shape is not None and not (
        0 < shape < np.inf and breaks is None and levels.size == 1 and levels[0] > 0
    ):
        raise ValueError("A Weibull baseline needs a shape above 0, one rate above 0, no breaks.")
    if breaks is not None:
        if len(breaks) < 2 or breaks[0] != 0:
            raise ValueError("breaks must hold every edge, starting from 0.")
        ends = _increasing(breaks[1:], "breaks after the first")
    else:
        ends = np.array([np.inf]) if panel is None or levels.size == 1 else panel
    if ends.size != levels.size:
        raise ValueError(f"{levels.size} rates need {levels.size + 1} breaks, starting from 0.")
    return np.concatenate(([0.0], ends[:-1])), levels


def _increasing(values: Any, name: str) -> FloatArray:
    times = np.asarray(values, dtype=np.float64)
    listed = times.tolist() if times.ndim == 1 else []
    if not (listed and all(a < b for a, b in pairwise([0, *listed]))):
        raise ValueError(f"{name} must be times above 0 in increasing order, not {values}.")
    return times


def _check_design(
    n: int, n_visits: int, n_covariates: int, end: float, clusters: int | None, variance: float
) -> None:
    people = check_count("n", n, 1, _MAX_VALUES)
    if people * (check_count("visits", n_visits, 1, _MAX_VALUES) + n_covariates) > _MAX_VALUES:
        raise ValueError(f"People times visits and covariates may not exceed {_MAX_VALUES:,}.")
    if not 0 < end < np.inf:
        raise ValueError(f"The study must end at a finite time above 0, not at {end}.")
    if clusters is not None:
        check_count("clusters", clusters, 1, n)
    if not 0 <= variance < np.inf:
        raise ValueError(f"frailty_variance must be finite and at least 0, not {variance}.")
    if variance and clusters is None:
        raise ValueError("A frailty is shared within clusters: give their number as clusters.")


def _check_shares(**shares: float) -> None:
    for name, share in shares.items():
        if not 0 <= share <= 1:
            raise ValueError(f"{name} must be between 0 and 1, not {share}.")


def _check_risk(risk: str, effects: FloatArray, levels: FloatArray, *, plain: bool) -> None:
    check_choice("risk", risk, ("multiplicative", "additive", "excess"))
    if not all(map(math.isfinite, effects.tolist())):
        raise ValueError("coefficients must be finite.")
    if risk == "multiplicative":
        return
    if not plain:
        raise ValueError("A Weibull baseline or a frailty needs risk='multiplicative'.")
    if np.minimum(effects, 0).sum() < -(1 if risk == "additive" else levels.min()):
        raise ValueError(f"With {risk} risk these coefficients would make some hazards negative.")

"""Coverage of the intervened Poisson model's intervals."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import hivcore as hc
from bench.harness.coverage import Calibration

RHO = 0.5
#: A credible interval promises its level on average over the prior, so in two cases the truth is
#: drawn from these. The mean of `SPARSE` is the rate in the paper's data.
SPARSE = hc.GammaPrior(shape=2, rate=2 / 0.07)
PRIOR, RHO_PRIOR = hc.GammaPrior(shape=4, rate=4), hc.GammaPrior(shape=2, rate=2)


def _with_limits(fit: hc.Result, method: str) -> Any:
    return fit.conf_int(method=method).assign(estimate=fit.params)


def rho_known(data: Any) -> dict[str, Any]:
    model = hc.IntervenedPoisson(data, count="count", rho=RHO)
    fit = model.fit()
    with warnings.catch_warnings(action="ignore", category=hc.DataWarning):
        approximate = model.posterior(approximate=True)
    return {
        "score": fit,
        "profile": _with_limits(fit, "profile"),
        "Wald": _with_limits(fit, "wald"),
        "exact posterior, Jeffreys' prior": model.posterior(),
        "the paper's gamma posterior": approximate,
    }


def overdispersed(rng: np.random.Generator) -> dict[str, Any]:
    """Counts with the model's mean at θ = 1, and twice its variance."""
    mean, variance = hc.intervened_poisson.stats(1.0, RHO)
    share = (mean - 1) / (2 * variance)
    return {"count": 1 + rng.negative_binomial((mean - 1) * share / (1 - share), share, 500)}


def robust(data: Any, rng: np.random.Generator) -> dict[str, Any]:
    model = hc.IntervenedPoisson(data, count="count", rho=RHO)
    kinds = ("observed", "robust", "jackknife", "bootstrap")
    return {f"score, {cov}": model.fit(cov=cov, rng=rng) for cov in kinds}


def rho_estimated(data: Any) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=hc.DataWarning):
        fit = hc.IntervenedPoisson(data, count="count").fit()
    return {"profile": fit, "Wald": _with_limits(fit, "wald")}


def from_sparse_prior(rng: np.random.Generator) -> tuple[Any, float]:
    theta = rng.gamma(SPARSE.shape, 1 / SPARSE.rate)
    return hc.simulate.household_counts(rng, n=29, theta=theta, rho=RHO, as_frame=False), theta


def exact(sample: tuple[Any, float]) -> dict[str, Any]:
    data, theta = sample
    posterior = hc.IntervenedPoisson(data, count="count", rho=RHO).posterior(SPARSE)
    return {"exact posterior": posterior.table().drop(columns="se") - theta}


def from_priors(rng: np.random.Generator) -> tuple[Any, list[float]]:
    theta, rho = (rng.gamma(prior.shape, 1 / prior.rate) for prior in (PRIOR, RHO_PRIOR))
    data = hc.simulate.household_counts(rng, n=29, theta=theta, rho=rho, as_frame=False)
    return data, [theta, rho]


def joint(sample: tuple[Any, list[float]]) -> dict[str, Any]:
    data, truth = sample
    posterior = hc.IntervenedPoisson(data, count="count").posterior(PRIOR, rho_prior=RHO_PRIOR)
    return {"joint posterior": posterior.table().drop(columns="se").sub(truth, axis=0)}


def _case(n: int, theta: float, known: bool, paper_size: bool = False) -> Calibration:
    state = "known" if known else "estimated"
    return Calibration(
        name=f"{state}_{n}_{theta}".replace(".", "_"),
        model=f"IntervenedPoisson, ρ {state}",
        data=f"{n:,} households, θ = {theta}",
        simulate=partial(hc.simulate.household_counts, n=n, theta=theta, rho=RHO, as_frame=False),
        estimate=rho_known if known else rho_estimated,
        truth={"theta": theta} if known else {"theta": theta, "rho": RHO},
        defaults=("score",) if known else ("profile",),
        paper_size=paper_size,
    )


CASES = [
    _case(29, 0.07, known=True, paper_size=True),
    _case(55, 0.55, known=True),
    _case(5, 0.55, known=True),
    _case(55, 0.55, known=False),
    _case(5000, 2, known=False),
    Calibration(
        name="overdispersed",
        model="IntervenedPoisson, ρ known",
        data="500 households, twice the model's variance",
        simulate=overdispersed,
        estimate=robust,
        truth={"theta": 1.0},
        defaults=("score, observed",),
        paper_size=False,
    ),
    Calibration(
        name="exact",
        model="IntervenedPoisson, ρ known",
        data="29 households, θ drawn from the prior",
        simulate=from_sparse_prior,
        estimate=exact,
        truth={"theta": 0.0},
        defaults=("exact posterior",),
        paper_size=True,
    ),
    Calibration(
        name="joint",
        model="IntervenedPoisson, ρ with a prior",
        data="29 households, θ and ρ drawn from the priors",
        simulate=from_priors,
        estimate=joint,
        truth={"theta": 0.0, "rho": 0.0},
        defaults=("joint posterior",),
        paper_size=True,
    ),
]

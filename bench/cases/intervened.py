"""The intervened Poisson model, against the loops that one would write with SciPy."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize

import hivcore as hc
from bench.harness import PythonPeer, best_time, compare, figure, kernel, replicates_per_second
from hivcore._ext import intervened

SAMPLES, HOUSEHOLDS, RHO = 100_000, 55, 0.5


def _totals() -> np.ndarray:
    draws = hc.intervened_poisson.rvs(0.55, RHO, size=(SAMPLES, HOUSEHOLDS), random_state=1)
    return draws.sum(axis=1)


def many_samples() -> Iterator[Any]:
    totals = _totals()

    def gap(theta: float, mean: float) -> float:
        return theta * (RHO + 1 + 1 / math.expm1(theta)) - mean

    def loop() -> list[float]:
        # The root lies between these, as θ / (e^θ - 1) lies between 1 - θ/2 and 1.
        return [
            optimize.brentq(gap, (mean - 1) / (RHO + 1), (mean - 1) / (RHO + 0.5), args=(mean,))
            for mean in (totals / HOUSEHOLDS).tolist()
        ]

    yield from compare(
        "Intervened Poisson, 100,000 samples with ρ known",
        lambda: hc.IntervenedPoisson.fit_many(n=HOUSEHOLDS, total=totals, rho=RHO),
        lambda fits: fits["estimate"],
        PythonPeer("a loop over brentq", package="scipy", call=loop, target=100, rtol=1e-9),
    )
    excess, rho = totals / HOUSEHOLDS - 1, np.full(SAMPLES, RHO)
    yield kernel(
        "Intervened Poisson rate, per sample",
        lambda: intervened.solve_theta(excess, rho),
        rows=SAMPLES,
        arrays=[excess, rho, *intervened.solve_theta(excess, rho)],
        exps=4,
    )


def posteriors() -> Iterator[Any]:
    data = hc.simulate.household_counts(1, n=10**6, theta=0.55, rho=RHO)
    known = hc.IntervenedPoisson(data, count="count", rho=RHO)
    free, rho_prior = hc.IntervenedPoisson(data, count="count"), hc.GammaPrior(shape=2, rate=2)
    for name, call in [
        ("Exact posterior of θ", lambda: known.posterior().interval()),
        ("Joint posterior of θ and ρ", lambda: free.posterior(rho_prior=rho_prior).interval()),
    ]:
        yield figure(f"{name}, a million households", best_time(call)[0], "s")


def replicates() -> Iterator[Any]:
    def simulate(rng: np.random.Generator) -> Any:
        return hc.simulate.household_counts(rng, as_frame=False)

    def estimate_both(data: Any) -> hc.Result:
        with warnings.catch_warnings(action="ignore", category=hc.DataWarning):
            return hc.IntervenedPoisson(data, count="count").fit()

    yield replicates_per_second(
        "IntervenedPoisson, 29 households, ρ known",
        simulate,
        lambda data: hc.IntervenedPoisson(data, count="count", rho=RHO).fit(),
    )
    yield replicates_per_second(
        "IntervenedPoisson, 29 households, ρ estimated", simulate, estimate_both
    )


CASES = [many_samples, posteriors, replicates]

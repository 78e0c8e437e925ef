"""Piecewise and Weibull hazards, with and without a frailty.

Each of hivcore's times runs from arrays to standard errors, checks of the data included.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import hivcore as hc
from bench.harness import (
    PythonPeer,
    RPeer,
    best_time,
    compare,
    figure,
    kernel,
    real_data,
    replicates_per_second,
)
from hivcore.hazards.frailty import FrailtyLikelihood
from hivcore.hazards.likelihood import IndependentLikelihood

EFFECTS = (0.5, -0.3, 0.2, 0.4, -0.6)
COVARIATES = [f"x{k}" for k in range(len(EFFECTS))]
BREAKS = np.arange(9.0)
PIECEWISE = {"rates": [0.1, 0.12, 0.08, 0.06, 0.1, 0.05, 0.08, 0.1], "breaks": BREAKS}
WEIBULL = {"rates": 0.05, "shape": 1.3}
DANISH_BREAKS = (0, 0.87, 1.2, 2.2, 3.62, 6.2, 8.37)
SURVEY = ["male", "african", "age_15_to_24", "age_25_plus"]
SURVEY += ["urban_informal", "rural_formal", "rural_informal"]
LIMITS = {"lower": "lower", "upper": "upper"}


def visited(n: int, baseline: dict[str, Any]) -> dict[str, np.ndarray]:
    """People with five covariates, each seen at four random times in eight years."""
    design = {"visits": 4, "follow_up": 8, "attendance": 1, "dropout": 0}
    return hc.simulate.cohort(1, n=n, coefficients=EFFECTS, as_frame=False, **design, **baseline)


def icens(data: dict[str, Any], covariates: list[str], breaks: Any, target: float) -> RPeer:
    terms = " + ".join(covariates)
    return RPeer(
        "Icens",
        package="Epi",
        tables={"d": data, "edges": {"time": breaks}},
        setup="d$upper[is.infinite(d$upper)] <- NA",
        call=f'Icens(entry, lower, upper, ~ {terms}, "MRR", edges$time, data = d)',
        answer="c(coef(fit$rates), coef(fit$cov))",
        # Its alternating fits stop when the deviance is steady to 1e-8, a little short of the top.
        rtol=1e-2,
        target=target,
    )


def lifelines_piecewise(data: dict[str, Any], covariates: list[str], breaks: Any) -> PythonPeer:
    frame = pd.DataFrame(data)[["lower", "upper", *covariates]]

    def call() -> Any:
        from lifelines import CoxPHFitter

        model = CoxPHFitter(baseline_estimation_method="piecewise", breakpoints=list(breaks[1:-1]))
        return model.fit_interval_censoring(frame, "lower", "upper")

    return PythonPeer(
        "CoxPHFitter, piecewise",
        package="lifelines",
        call=call,
        answer=lambda fit: fit.params_["beta_"][covariates],
        ours=lambda fit: fit.params[covariates],
    )


def danish() -> Iterator[Any]:
    men = real_data("hivdk.csv")
    covariates = ["partners_per_year", "us_contact"]
    entry, lower, upper = (
        (pd.to_datetime(men[name]) - pd.to_datetime(men["entry"])).dt.days.to_numpy() / 365.25
        for name in ("entry", "last_negative", "first_positive")
    )
    data = {"entry": entry, "lower": np.nan_to_num(lower), "upper": np.fmin(upper, np.inf)}
    data |= {name: men[name].to_numpy(float) for name in covariates}
    breaks = np.unique(data["lower"])
    yield from compare(
        "Piecewise hazard: the Danish cohort, 2 covariates",
        lambda: hc.PiecewiseHazard(data, **LIMITS, covariates=covariates, breaks=breaks).fit(),
        lambda fit: fit.params,
        icens(data, covariates, breaks, target=300),
        lifelines_piecewise(data, covariates, breaks),
    )


def piecewise() -> Iterator[Any]:
    data = visited(10_000, PIECEWISE)
    yield from compare(
        "Piecewise hazard: 10,000 people, 8 intervals, 5 covariates",
        lambda: hc.PiecewiseHazard(data, **LIMITS, covariates=COVARIATES, breaks=BREAKS).fit(),
        lambda fit: fit.params,
        icens(data, COVARIATES, BREAKS, target=1000),
        lifelines_piecewise(data, COVARIATES, BREAKS),
    )


def weibull() -> Iterator[Any]:
    data = visited(100_000, WEIBULL)
    frame = pd.DataFrame(data).drop(columns="entry")

    def accelerated_time(fit: hc.Result) -> np.ndarray:
        """The peers model log time: its intercept and coefficients, then its scale."""
        shape, rate, *effects = fit.params
        return np.array([-np.log(rate), *np.negative(effects), 1]) / shape

    def lifelines() -> Any:
        from lifelines import WeibullAFTFitter

        return WeibullAFTFitter().fit_interval_censoring(frame, "lower", "upper")

    yield from compare(
        "Weibull hazard: 100,000 people, 5 covariates",
        lambda: hc.WeibullHazard(data, **LIMITS, covariates=COVARIATES).fit(),
        accelerated_time,
        RPeer(
            "survreg",
            package="survival",
            tables={"d": frame},
            setup="d$lower[d$lower == 0] <- NA; d$upper[is.infinite(d$upper)] <- NA",
            call=f'survreg(Surv(lower, upper, type = "interval2") ~ {" + ".join(COVARIATES)}, d)',
            answer="c(coef(fit), fit$scale)",
            rtol=1e-5,
            target=30,
        ),
        PythonPeer(
            "WeibullAFTFitter",
            package="lifelines",
            call=lifelines,
            answer=lambda fit: [
                *fit.params_["lambda_"][["Intercept", *COVARIATES]],
                np.exp(-fit.params_["rho_"]["Intercept"]),
            ],
        ),
    )


def frailty() -> Iterator[Any]:
    """With HIV status alone, the model is a complementary log-log mixed model in log age."""
    data = hc.simulate.household_survey(1, as_frame=False)
    limits = hc.recency_intervals(data, age="age", positive="positive")
    data |= {name: limits[name].to_numpy() for name in LIMITS}
    formula = f"positive ~ log(age) + {' + '.join(SURVEY)} + (1 | cluster)"

    def answer(fit: hc.Result) -> list[float]:
        shape, rate, *rest = fit.params
        return [np.log(rate), shape, *rest]

    yield from compare(
        "Weibull frailty: 15,851 people, 720 clusters, 7 covariates",
        lambda: fit_survey(data),
        answer,
        RPeer(
            "glmmTMB, Laplace",
            package="glmmTMB",
            tables={"d": data},
            call=f'glmmTMB({formula}, d, binomial("cloglog"))',
            answer="c(fixef(fit)$cond, VarCorr(fit)$cond$cluster)",
            # hivcore is timed with its default quadrature, and checked with the peer's one node.
            ours=lambda _: answer(fit_survey(data, nodes=1)),
            target=2000,
        ),
    )


def fit_survey(data: dict[str, Any], **options: Any) -> hc.Result:
    return hc.WeibullHazard(data, **LIMITS, covariates=SURVEY, frailty="cluster").fit(**options)


def kernels() -> Iterator[Any]:
    """One value, gradient and Hessian. An event costs an expm1 and a log more than other rows."""
    n, columns = 100_000, {**LIMITS, "covariates": COVARIATES}
    steps, smooth = visited(n, PIECEWISE), visited(n, WEIBULL)
    cases = [
        (
            f"Piecewise hazard, {risk}",
            hc.PiecewiseHazard(steps, **columns, breaks=BREAKS, risk=risk),
            exps,
            1,
        )
        for risk, exps in (("multiplicative", 1), ("additive", 0), ("excess", 0))
    ]
    for name, model, exps, event_exps in [
        *cases,
        ("Weibull hazard", hc.WeibullHazard(smooth, **columns), 1, 3),
    ]:
        fit = model.fit()
        likelihood = fit._likelihood
        assert isinstance(likelihood, IndependentLikelihood)
        rows, events = likelihood.rows, len(likelihood.rows.upper) / n
        yield kernel(
            f"{name}, 5 covariates",
            partial(likelihood.evaluate, fit._estimates.x),
            rows=n,
            arrays=[rows.lower, rows.upper, rows.z, rows.weights],
            exps=exps + event_exps * events,
            logs=events,
        )

    fit = fit_survey(hc.simulate.household_survey(1, as_frame=False), nodes=9)
    clustered = fit._likelihood
    assert isinstance(clustered, FrailtyLikelihood)
    rows = clustered.given.rows
    n = len(rows.lower)
    events, clusters = len(rows.upper) / n, clustered.kernel.n / n
    yield kernel(
        "Weibull frailty, 7 covariates, 9 nodes",
        partial(clustered.evaluate, fit._estimates.x),
        rows=n,
        arrays=[rows.lower, rows.upper, rows.z, rows.weights],
        exps=1 + 2 * events + 9 * (events + 2 * clusters),
        logs=9 * events + clusters,
    )


def fit_cohort(data: dict[str, Any]) -> hc.Result:
    covariates = COVARIATES[:2]
    return hc.PiecewiseHazard(data, **LIMITS, covariates=covariates, breaks=DANISH_BREAKS).fit()


def replicates() -> Iterator[Any]:
    cohort = partial(hc.simulate.cohort, coefficients=EFFECTS[:2], as_frame=False)
    survey = partial(hc.simulate.household_survey, as_frame=False)
    yield replicates_per_second(
        "PiecewiseHazard, 297 people, 2 covariates", cohort, fit_cohort, at_least=1000
    )
    yield replicates_per_second(
        "The same, through a DataFrame", partial(cohort, as_frame=True), fit_cohort
    )
    yield replicates_per_second(
        "WeibullHazard with a frailty, 15,851 people", survey, fit_survey, replicates=20
    )


def turnbull() -> Iterator[Any]:
    data = visited(1_000_000, WEIBULL)
    seconds = best_time(lambda: hc.turnbull(data, **LIMITS))[0]
    yield figure("Turnbull's estimate, a million people with random visits", seconds, "s")


CASES = [danish, piecewise, weibull, frailty, kernels, replicates, turnbull]

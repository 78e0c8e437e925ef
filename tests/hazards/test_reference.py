"""Public data sets, against values from slow direct maximisation and from R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hivcore as hc

DANISH = {"lower": "last_negative", "upper": "first_positive", "entry": "entry"}
COVARIATES = ["partners_per_year", "us_contact"]


def check(fit, loglik, estimates, errors=None):
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    assert_allclose(fit.params[list(estimates)], list(estimates.values()), rtol=1e-4)
    if errors:
        assert_allclose(fit.se[list(errors)], list(errors.values()), rtol=1e-3)


@pytest.mark.parametrize("source", ["file", "table"])
def test_danish_rates(source, request):
    if source == "file":
        model = hc.PiecewiseHazard(request.getfixturevalue("real_data")("hivdk.csv"), **DANISH)
    else:
        model = hc.PiecewiseHazard(hc.datasets.danish_cohort(), **DANISH, frequency="frequency")
    fit = model.fit()
    assert fit.loglik == pytest.approx(-215.390965, abs=1e-5)
    rates = [0.10052937, 0.13961512, 0.05788052, 0.03899943, 0.02620452, 0.008565]
    assert_allclose(fit.rates["estimate"], rates, rtol=1e-4)
    errors = [0.020358, 0.064038, 0.024996, 0.018876, 0.010301, 0.008243]
    assert_allclose(fit.rates["se"], errors, rtol=1e-3)
    infected = fit.cumulative_incidence("1989-05-15")["estimate"].iloc[0]
    assert infected == pytest.approx(0.283288, abs=1e-6)
    # With a break at each test date, the model is Turnbull's estimate.
    assert_allclose(fit.turnbull_check()["difference"], 0, atol=1e-5)


@pytest.mark.parametrize(
    ("risk", "loglik", "estimates", "errors"),
    [
        ("multiplicative", -209.056767, [0.01066251, 0.50957241], [0.004185, 0.25905]),
        ("additive", -207.994454, [0.03449766, 1.02170356], [0.020393, 0.65675]),
        ("excess", -210.445280, [0.00099561, 0.00538233], [0.000449, 0.016752]),
    ],
)
def test_danish_regressions(real_data, risk, loglik, estimates, errors):
    fit = hc.PiecewiseHazard(
        real_data("hivdk.csv"), **DANISH, covariates=COVARIATES, risk=risk
    ).fit()
    check(fit, loglik, *(dict(zip(COVARIATES, each, strict=True)) for each in (estimates, errors)))


def test_danish_excess_risk_from_1980(real_data):
    data, options = real_data("hivdk.csv"), {**DANISH, "entry": "1980-01-01", "risk": "excess"}
    models = [hc.PiecewiseHazard(data, **options, covariates=c) for c in (None, COVARIATES)]
    fits = [model.fit() for model in models]
    assert hc.compare(*fits)["statistic"].iloc[1] == pytest.approx(10.27, abs=0.005)
    # The direct search gave .000736 and .012655, a little short of this concave function's top.
    assert_allclose(fits[1].params[COVARIATES], [0.000736, 0.012655], rtol=1e-3)
    assert_allclose(models[1].loglik(fits[1].params)[1], 0, atol=1e-6)


def test_bangkok(real_data):
    names = ["age", "sex", "needle_sharing", "jail"]
    data, breaks = real_data("bangkok_idu.csv"), [0, 12, 24, np.inf]
    fit = hc.PiecewiseHazard(
        data, lower="left", upper="right", covariates=names, breaks=breaks
    ).fit()
    estimates = [0.00928736, 0.0069443, 0.00288254, -0.03030607, 0.39644081, 0.28658819, 0.54229285]
    errors = dict(zip(names, [0.012026, 0.285468, 0.178334, 0.211118], strict=True))
    rates = ["rate[0 to 12]", "rate[12 to 24]", "rate[24 to inf]"]
    check(fit, -617.245490, dict(zip(rates + names, estimates, strict=True)), errors)


def test_diabetes_as_survreg_fits_it(real_data):
    data = real_data("ir_diabetes.csv")
    fit = hc.WeibullHazard(data, lower="left", upper="right", covariates="gender").fit()
    check(
        fit, -2027.196333, {"shape": 2.8262812, "rate": 2.6954859e-4, "gender[T.male]": -0.1293258}
    )


def test_mastitis(real_data):
    options = {"lower": "left", "upper": "right", "event": "infected", "frailty": "cow"}
    fit = hc.WeibullHazard(real_data("mastitis.csv"), **options, covariates="rear").fit()
    estimates = {"shape": 2.008469, "frailty_variance": 2.914820, "rear": 0.176500}
    errors = {"shape": 0.11508, "frailty_variance": 0.61132, "rear": 0.12297}
    check(fit, -734.749635, {**estimates, "rate": np.exp(-10.204797)}, errors)


@pytest.mark.parametrize(
    ("window", "loglik", "values"),
    [
        (None, -2933.563786, [-4.835294, 1.102411, 0.102691, -0.631028]),
        (216.8 / 365.25, -3118.183207, [-5.071104, 1.168112, 0.104153, -0.620521]),
    ],
)
def test_kwazulu_natal(real_data, window, loglik, values):
    data = real_data("kzn_hiv_survey_2013.csv")
    recent = "recent" if window else np.full(len(data), np.nan)
    times = hc.recency_intervals(
        data, age="age_years", positive="hiv_status", recent=recent, window=window or 1
    )
    fit = hc.WeibullHazard(
        data, lower=times["lower"], upper=times["upper"], covariates="sex", frailty="cluster"
    ).fit()
    names = ["rate", "shape", "frailty_variance", "sex[T.Male]"]
    estimates = dict(zip(names, [np.exp(values[0]), *values[1:]], strict=True))
    check(fit, loglik, estimates, None if window else {"sex[T.Male]": 0.063717})

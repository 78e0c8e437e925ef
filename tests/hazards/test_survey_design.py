"""Linearised errors against R's survey package; reference/make.R made the values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hivcore as hc
from tests.support import numerical_derivative

REFERENCE = Path(__file__).parent / "reference"
FROM_R = json.loads((REFERENCE / "values.json").read_text())
STRATIFIED = hc.SurveyDesign(weights="weight", strata="stratum", cluster="cluster")


@pytest.fixture(scope="module")
def cohort():
    """Its cluster labels repeat across strata."""
    people = pd.read_csv(REFERENCE / "simulated_cohort.csv")
    return people.assign(village=10 * people["stratum"] + people["cluster"])


def assert_as_in_r(fit, expected, to_r):
    jacobian = numerical_derivative(to_r, fit.params, 1e-6)
    assert_allclose(to_r(fit.params.to_numpy()), expected["estimate"], rtol=1e-6)
    assert_allclose(jacobian @ fit.cov.to_numpy() @ jacobian.T, expected["cov"], rtol=1e-4)


@pytest.mark.parametrize(
    ("case", "design"),
    [
        ("stratified", STRATIFIED),
        ("clustered", hc.SurveyDesign(weights="weight", cluster="village")),
        ("weighted", hc.SurveyDesign(weights="weight")),
    ],
)
def test_a_piecewise_hazard_has_the_covariance_of_svyglm(cohort, case, design):
    fit = hc.PiecewiseHazard(
        cohort,
        entry="entry",
        lower="time",
        event="event",
        breaks=[0, 3, np.inf],
        covariates=["x0", "x1"],
        design=design,
    ).fit()
    assert_as_in_r(fit, FROM_R["piecewise"][case], lambda p: np.append(np.log(p[:2]), p[2:]))


def test_a_weibull_hazard_has_the_linearised_covariance_of_survreg(cohort):
    early = cohort[cohort["entry"] == 0]
    fit = hc.WeibullHazard(
        early, lower="lower", upper="upper", covariates=["x0", "x1"], design=STRATIFIED
    ).fit()

    def accelerated_time(p):
        shape, rate, *effects = p
        return np.append(-np.array([np.log(rate), *effects]) / shape, -np.log(shape))

    assert_as_in_r(fit, FROM_R["weibull"], accelerated_time)

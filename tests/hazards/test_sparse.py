"""Additive and excess risks with so few events that the constraints decide the estimates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hivcore as hc

BREAKS = (0, 0.87, 1.2, 2.2, 3.62, 6.2, 8.37)
EFFECTS = {"excess": (0.05, 0.03), "additive": (0.5, -0.3)}


def model(data, risk):
    return hc.PiecewiseHazard(
        data, lower="lower", upper="upper", covariates=["x0", "x1"], risk=risk, breaks=BREAKS
    )


def cohort(seed, n, risk):
    return hc.simulate.cohort(seed, n=n, coefficients=EFFECTS[risk], risk=risk)


@pytest.mark.parametrize("order", range(3))
def test_an_interval_that_forces_the_excess_to_0_is_named(order):
    data = cohort(18, 80, "excess").sample(frac=1, random_state=order)
    with pytest.warns(hc.ConvergenceWarning, match=r"0 for everyone in .*6\.2 to 8\.37"):
        fit = model(data, "excess").fit()
    plain = hc.PiecewiseHazard(data, lower="lower", upper="upper", breaks=BREAKS).fit()
    assert fit.converged
    assert_allclose(fit.params, [*plain.params, 0, 0], atol=1e-7)


@pytest.mark.parametrize("cov", ["jackknife", "bootstrap"])
def test_an_estimate_that_no_sample_moves_is_not_passed_off_as_precise(cov):
    sparse = model(cohort(5, 297, "excess"), "excess")
    with pytest.warns(hc.ConvergenceWarning, match=r"hold rate\[6.2 to 8.37\].* almost still"):
        fit = sparse.fit(cov=cov, replicates=100, rng=1)
    assert (fit.se < 0.1 * sparse.fit().se)["rate[6.2 to 8.37]"]


def test_a_jackknife_sample_whose_coefficients_run_off_is_left_out():
    data = cohort(9, 80, "additive")
    with pytest.warns(hc.ConvergenceWarning, match="jackknife samples had no maximum") as caught:
        fit = model(data, "additive").fit(cov="jackknife")
    with pytest.warns(hc.ConvergenceWarning, match="no maximum"):
        refits = [model(data.drop(index=k), "additive").fit() for k in data.index]
    assert str(caught[0].message).startswith(f"{sum(not r.converged for r in refits)} of 80")
    values = np.array([(r if r.converged else fit).params for r in refits])
    expected = np.sqrt(79 / 80 * ((values - values.mean(axis=0)) ** 2).sum(axis=0))
    assert_allclose(fit.se[["x0", "x1"]], expected[-2:], rtol=1e-3)

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hivcore as hc
from tests.inference.poisson_model import Rates, fit

CRITICAL = stats.chi2.ppf(0.95, 1)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("total", [1, 7, 100_000])
def test_profile_limits_solve_the_deviance_equation(total, log):
    def excess(mean):
        return 2 * (mean - total - total * np.log(mean / total)) - CRITICAL

    expected = optimize.brentq(excess, 1e-9, total), optimize.brentq(excess, total, 9 * total)
    limits = fit(Rates([total], log=log)).conf_int(method="profile")
    assert_allclose(limits.iloc[0], expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_a_rate_of_zero_is_valid_and_has_an_upper_limit(method):
    result = fit(Rates([0, 0, 0, 4], group=[0, 0, 0, 1]))
    assert result.converged
    assert result.on_bound.tolist() == [True, False]
    assert_allclose(result.conf_int(method=method).iloc[0], [0, CRITICAL / 6], rtol=1e-6)


def test_a_robust_profile_is_scaled_to_the_robust_error(rng):
    result = fit(Rates(rng.negative_binomial(1, 0.1, 4000)), cov="robust")
    assert_allclose(result.conf_int(method="profile"), result.conf_int(), rtol=1e-3)


def test_a_likelihood_with_no_maximum_names_its_parameter():
    with pytest.warns(hc.ConvergenceWarning, match=r"as rate\[0\] run"):
        result = fit(Rates([0, 0, 4], group=[0, 0, 1], log=True))
    assert not result.converged
    assert_allclose(result.se, [np.nan, 2], rtol=1e-4)


def test_a_parameter_without_data_is_not_determined():
    with pytest.warns(hc.ConvergenceWarning, match=r"do not determine rate\[1\]"):
        assert not fit(Rates([3, 4], group=[0, 2])).converged


def test_compare_scales_its_test_under_overdispersion(rng):
    counts, group = rng.negative_binomial(1, 0.2, 3000), np.arange(3000) % 2
    plain = hc.compare(fit(Rates(counts)), fit(Rates(counts, group))).iloc[1]
    assert plain["p_value"] == pytest.approx(stats.chi2.sf(plain["statistic"], 1))
    robust = hc.compare(fit(Rates(counts)), fit(Rates(counts, group), cov="robust")).iloc[1]
    welch = stats.ttest_ind(counts[::2], counts[1::2], equal_var=False)
    assert robust["p_value"] == pytest.approx(welch.pvalue, rel=0.01)


def test_compare_refuses_fits_to_different_data():
    with pytest.raises(hc.DataError, match="different data"):
        hc.compare(fit(Rates([1, 2])), fit(Rates([1, 2, 3])))


def test_a_pickled_result_says_what_needs_the_rows():
    result = pickle.loads(pickle.dumps(fit(Rates([1, 2]))))
    assert result.params.iloc[0] == pytest.approx(1.5)
    with pytest.raises(ValueError, match="needs the rows"):
        result.conf_int(method="profile")

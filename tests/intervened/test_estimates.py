"""Estimates of θ and ρ, and their errors."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hivcore as hc
from tests.support import assert_derivatives, numerical_derivative

weakly_identified = pytest.mark.filterwarnings("ignore:The data hardly identify")


def test_cholera_with_rho_estimated_matches_the_reference_and_warns(cholera):
    with pytest.warns(hc.DataWarning, match="hardly identify rho"):
        fit = cholera().fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(-54.715496, abs=1e-6)
    assert_allclose(fit.params[["theta", "rho"]], [0.5086808, 0.565827], rtol=1e-6)
    assert_allclose(fit.se, [1.9, 4.3], atol=0.05)
    assert_allclose(fit.cov, np.linalg.inv(-cholera().loglik(fit.params)[2]), rtol=1e-8)
    assert fit.aic == pytest.approx(4 - 2 * fit.loglik)


def test_cholera_with_rho_zero_matches_the_reference(cholera):
    fit = cholera(0).fit()
    assert fit.loglik == pytest.approx(-54.777683, abs=1e-6)
    assert fit.params["theta"] == pytest.approx(0.97217785, rel=1e-7)
    assert_allclose(fit.se, [0.164013, 0], rtol=1e-5)
    assert not fit.on_bound.any()
    assert cholera(0).fit(method="moments").params.equals(fit.params)
    assert cholera(0).fit(method="mvu").params["theta"] == pytest.approx(0.97531819, rel=1e-8)


def test_netherlands_has_rho_on_its_bound_at_zero(real_data):
    fit = hc.IntervenedPoisson(real_data("netherlands_immigrants.csv"), count="capture").fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(-901.951907, abs=1e-6)
    assert_allclose(fit.params, [0.30861895, 0], rtol=1e-6)
    assert fit.on_bound.tolist() == [False, True]
    assert "fits these counts poorly" in fit.summary()


@pytest.mark.parametrize(
    ("rho", "likeliest", "unbiased"),
    [(0, 0.134899, 0.13636364), (0.5, 0.068574, 0.06876791), (1, 0.045860, 0.04591837)],
)
def test_alabama_matches_the_reference(rho, likeliest, unbiased):
    model = hc.IntervenedPoisson.from_summary(n=29, total=31, rho=rho)
    assert model.fit().params["theta"] == pytest.approx(likeliest, abs=1e-6)
    assert model.fit(method="mvu").params["theta"] == pytest.approx(unbiased, abs=1e-8)
    assert model.fit().loglik is None


@weakly_identified
@pytest.mark.parametrize("method", ["mle", "moments"])
def test_alabama_has_rho_at_infinity_where_the_model_is_a_shifted_poisson(alabama, method):
    fit = alabama().fit(method=method)
    assert fit.converged
    assert fit.params.tolist() == [0, math.inf]
    assert fit.on_bound.all()
    assert_allclose(fit.rates.loc["after", ["estimate", "se"]], [2 / 29, 2**0.5 / 29])
    assert fit.loglik == pytest.approx(stats.poisson.logpmf([0, 1], 2 / 29) @ [27, 2])
    assert fit.to_dict()["rho_theta"]["estimate"] == pytest.approx(2 / 29)


def test_counts_that_are_all_one_give_theta_zero():
    for method in ("mle", "mvu"):
        fit = hc.IntervenedPoisson(count=[1] * 9, rho=0.5).fit(method=method)
        assert (fit.params["theta"], fit.loglik) == (0, 0)
    with pytest.warns(hc.DataWarning, match="say nothing at all about rho"):
        fit = hc.IntervenedPoisson(count=[1] * 9).fit()
    assert_allclose(fit.params, [0, np.nan])
    assert fit.conf_int().loc["rho"].tolist() == [0, math.inf]


def test_errors_that_a_flat_likelihood_cannot_give_are_explained():
    with pytest.warns(hc.DataWarning, match="too flat at its maximum"):
        fit = hc.IntervenedPoisson(count=[8, 11, 54], frequency=[25420, 1, 110579]).fit()
    assert fit.se.isna().all()
    assert np.isfinite(fit.conf_int()).all(axis=None)


def test_rows_frequencies_and_a_summary_give_one_answer(cholera):
    rows = hc.IntervenedPoisson(count=np.repeat([4, 3, 2, 1], [1, 6, 16, 32]), rho=0.3).fit()
    summary = hc.IntervenedPoisson.from_summary(n=55, total=86, rho=0.3).fit()
    assert rows.table().equals(cholera(0.3).fit().table())
    assert rows.table().equals(summary.table())


def test_a_large_sample_recovers_both_parameters_without_a_warning(large):
    for method in ("mle", "moments"):
        fit = hc.IntervenedPoisson(count=large).fit(method=method)
        assert (abs(fit.params - [2, 0.5]) < 3 * fit.se).all()


def test_moment_estimates_match_the_sample_and_have_the_delta_methods_errors(large):
    fit = hc.IntervenedPoisson(count=large).fit(method="moments")
    distribution = hc.intervened_poisson(*fit.params)
    assert_allclose(distribution.stats(), [large.mean(), large.var()], rtol=1e-12)
    x = np.arange(1, 60)
    cov = np.cov([x, (x - large.mean()) ** 2], aweights=distribution.pmf(x), ddof=0) / len(large)
    slopes = numerical_derivative(lambda p: hc.intervened_poisson.stats(*p), fit.params)
    inverse = np.linalg.inv(slopes)
    assert_allclose(fit.cov, inverse @ cov @ inverse.T, rtol=1e-6)


@weakly_identified
def test_more_spread_than_the_model_allows_puts_the_moment_estimate_at_zero():
    assert hc.IntervenedPoisson(count=[1, 1, 1, 1, 7]).fit(method="moments").params["rho"] == 0


def unbiased(n, total, rho):
    return (
        hc.IntervenedPoisson.from_summary(n=n, total=total, rho=rho)
        .fit(method="mvu")
        .params["theta"]
    )


@pytest.mark.parametrize(("n", "theta", "rho"), [(1, 0.4, 0), (2, 1.5, 0.5), (3, 0.2, 2)])
def test_the_unbiased_estimate_is_unbiased_over_all_samples(n, theta, rho):
    pmf = dict(enumerate(hc.intervened_poisson.pmf(np.arange(1, 28), theta, rho), start=1))
    estimate = {total: unbiased(n, total, rho) for total in range(n, 27 * n + 1)}
    samples = itertools.product(pmf, repeat=n)
    mean = math.fsum(math.prod(pmf[x] for x in s) * estimate[sum(s)] for s in samples)
    assert mean == pytest.approx(theta, rel=1e-12)


@pytest.mark.parametrize(
    ("n", "total", "rho"),
    [(1, 300, 0), (3, 500, 0.5), (40, 41, 0), (60, 400, 2), (10_000, 10_020, 0), (7, 9, 10**6)],
)
def test_the_unbiased_estimate_is_the_ratio_of_stirling_numbers(n, total, rho):
    shift = Fraction(rho) * n if rho % 1 else rho * n
    # row[k] is c(m + k, m), for m = 0 and then upwards by the recurrence.
    row = [shift**k for k in range(total - n + 1)]
    for m in range(1, n + 1):
        for k in range(1, len(row)):
            row[k] += (m + shift) * row[k - 1]
    assert unbiased(n, total, rho) == pytest.approx(total * row[-2] / row[-1], rel=1e-10)


@pytest.mark.parametrize("n", [10**4, 10**9])
def test_the_unbiased_estimate_nears_the_likeliest_in_huge_samples(n):
    likeliest = hc.IntervenedPoisson.from_summary(n=n, total=3 * n, rho=0.5).fit().params["theta"]
    assert unbiased(n, 3 * n, 0.5) == pytest.approx(likeliest, rel=1 / n)


def test_many_samples_at_once_match_a_root_finder_and_single_fits():
    n, total, rho = [29, 55, 3, 10], [31, 86, 900, 10], [0, 0.5, 2, 1]
    many = hc.IntervenedPoisson.fit_many(n=n, total=total, rho=rho, level=0.9)
    for k in range(4):
        one = hc.IntervenedPoisson.from_summary(n=n[k], total=total[k], rho=rho[k]).fit()
        assert_allclose(many.loc[k], one.table(0.9).loc["theta"], rtol=1e-11)
    root = optimize.brentq(lambda t: t * (1.5 + 1 / math.expm1(t)) - 86 / 55, 0.01, 5)
    assert many["estimate"][1] == pytest.approx(root)
    plain = hc.IntervenedPoisson.fit_many(n=29, total=[31, 40], rho=0, as_frame=False)
    assert list(plain) == ["estimate", "se"]
    assert plain["estimate"][0] == many["estimate"][0]


@pytest.mark.parametrize("params", [(0.5, 0.6), (0.05, 30), (4, 0.01)])
def test_the_loglik_has_the_right_value_and_derivatives(cholera, params):
    expected = hc.intervened_poisson.logpmf([1, 2, 3, 4], *params) @ [32, 16, 6, 1]
    assert cholera().loglik(params)[0] == pytest.approx(expected, rel=1e-13)
    assert_derivatives(cholera().loglik, params, step=1e-6)


def test_the_loglik_takes_names_and_is_minus_infinity_outside_the_range(cholera):
    assert cholera().loglik({"rho": 0.6, "theta": 0.5})[0] == cholera().loglik([0.5, 0.6])[0]
    for params in ([0, 1], [-1, 1], [1, -0.1], [1, math.inf]):
        assert cholera().loglik(params)[0] == -math.inf
    value, gradient, _ = hc.IntervenedPoisson(count=[1, 1]).loglik([0, 1])
    assert_allclose([value, *gradient], [0, -3, 0], atol=1e-90)


def test_the_derivatives_are_continuous_at_rho_zero(cholera):
    for at, near in zip(cholera().loglik([1, 0]), cholera().loglik([1, 1e-10]), strict=True):
        assert_allclose(at, near, rtol=1e-7)


def test_robust_and_resampled_errors_follow_the_spread_of_the_counts():
    counts = 1 + np.random.default_rng(1).negative_binomial(1, 0.4, 400)
    model = hc.IntervenedPoisson(count=counts, rho=0.5)
    plain = model.fit()
    ratio = counts.std() / hc.intervened_poisson.std(*plain.params)
    for cov, tolerance in [("robust", 0.002), ("jackknife", 0.01), ("bootstrap", 0.06)]:
        fit = model.fit(cov=cov, rng=1)
        assert fit.cov_type == cov
        assert fit.params.equals(plain.params)
        assert fit.se["theta"] == pytest.approx(ratio * plain.se["theta"], rel=tolerance)
        for method in ("score", "profile", "wald"):
            width = np.ptp(fit.conf_int(method=method).loc["theta"])
            assert width == pytest.approx(3.92 * fit.se["theta"], rel=0.01)
    assert model.fit(cov="bootstrap", rng=1, workers=2).se.equals(fit.se)

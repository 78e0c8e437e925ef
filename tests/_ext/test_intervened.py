"""The intervened kernel against plain NumPy twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from hivcore._ext import intervened as kernel

VALUES, FREQUENCY = np.array([1.0, 2, 3, 4]), np.array([32.0, 16, 6, 1])


def twin_pmf(x, theta, after):
    return ((theta + after) ** x - after**x) / (
        special.factorial(x) * np.exp(after) * np.expm1(theta)
    )


def twin_loglik(values, frequency, theta, after):
    pmf = twin_pmf(values, np.asarray(theta)[..., None], np.asarray(after)[..., None])
    return np.log(pmf * special.factorial(values)) @ frequency


def test_functions_of_theta_match_their_closed_forms_on_both_sides_of_the_series():
    theta = np.array([0.05, 0.2499, 0.25, 0.2501, 3, 300])
    assert_allclose(kernel.truncated_excess(theta), theta / -np.expm1(-theta) - 1, rtol=1e-13)
    assert_allclose(kernel.log_normaliser(theta), np.log(np.expm1(theta) / theta), rtol=1e-13)
    assert kernel.truncated_excess(0.0) == kernel.log_normaliser(0.0) == 0


def test_probabilities_and_tails_match_the_twin():
    x, theta = np.arange(1.0, 90), np.array([[0.3], [2.0], [9.0]])
    pmf = twin_pmf(x, theta, 0.7 * theta)
    assert_allclose(np.exp(kernel.log_pmf(x, theta, 0.7)), pmf, rtol=1e-12)
    assert_allclose(np.exp(kernel.log_cdf(x, theta, 0.7)), pmf.cumsum(axis=1), rtol=1e-12)
    beyond = pmf[:, ::-1].cumsum(axis=1)[:, ::-1][:, 1:41]
    assert_allclose(np.exp(kernel.log_sf(x[:40], theta, 0.7)), beyond, rtol=1e-12)


@pytest.mark.parametrize("rho", [0, 0.01, 1, 1e9])
def test_the_solved_theta_matches_the_mean_to_rounding_error(rho):
    excess = np.r_[0, np.geomspace(1e-10, 1e5, 2000)]
    theta, _ = kernel.solve_theta(excess, np.full_like(excess, rho))
    assert_allclose(rho * theta + kernel.truncated_excess(theta), excess, rtol=1e-14)


def test_the_slope_is_the_derivative_of_the_mean():
    excess = np.geomspace(1e-4, 100, 300)
    theta, slope = kernel.solve_theta(excess, np.full_like(excess, 0.2))
    rise = kernel.truncated_excess(theta * 1.00001) - kernel.truncated_excess(theta * 0.99999)
    assert_allclose(slope, 0.2 + rise / (2e-5 * theta), rtol=1e-8)


@pytest.mark.parametrize(("n", "extra", "rho"), [(29, 2, 0), (1, 1, 0), (55, 31, 0.5), (3, 90, 2)])
def test_score_limits_lie_two_deviations_from_the_total(n, extra, rho):
    theta = kernel.score_limits(*np.array([[n], [extra], [rho]], dtype=float), 2)[:, 0]
    mean = theta * (rho + 1 + 1 / np.expm1(theta))
    variance = mean - np.exp(theta) * (theta / np.expm1(theta)) ** 2
    assert_allclose((n + extra - n * mean) / np.sqrt(n * variance), [2, -2], rtol=1e-10)


def test_the_loglik_and_its_rho_factor_match_the_twin():
    theta, after = np.array([0.1, 0.5, 3.0]), np.array([0.0, 0.3, 2.0])
    expected = twin_loglik(VALUES, FREQUENCY, theta, after)
    assert_allclose(kernel.loglik(VALUES, FREQUENCY, theta, after), expected, rtol=1e-13)
    factor = np.log((1 + after[:, None]) ** VALUES - after[:, None] ** VALUES) @ FREQUENCY
    assert_allclose(kernel.log_rho_factor(VALUES, FREQUENCY, after), factor, atol=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_no_point_of_a_fine_grid_beats_the_maximum(seed):
    rng = np.random.default_rng(seed)
    # Mixtures, which the model fits badly, are where a second peak could hide.
    counts = 1 + rng.poisson(rng.choice(rng.uniform(0.2, 8, 2), rng.integers(5, 60)))
    values, frequency = (a.astype(float) for a in np.unique(counts, return_counts=True))
    theta, after = kernel.maximise(values, frequency)
    found = kernel.loglik(values, frequency, np.array([theta]), np.array([after]))[0]
    grid = np.meshgrid(np.linspace(1e-3, 10, 90), np.linspace(0, 10, 90))
    assert found >= twin_loglik(values, frequency, *grid).max() - 1e-9


def test_scale_limits_are_the_roots_of_the_drop():
    theta, after = kernel.maximise(VALUES, FREQUENCY)
    top = twin_loglik(VALUES, FREQUENCY, theta, after)

    def gap(c):
        return top - twin_loglik(VALUES, FREQUENCY, c * theta, c * after) - 2

    limits = kernel.scale_limits(np.full(3, theta), np.full(3, after), np.array([2 / 55, 0, -1]))
    assert_allclose(limits[:, 0], [optimize.brentq(gap, 0.1, 1), optimize.brentq(gap, 1, 5)])
    assert_allclose(limits[:, 1:], [[1, np.nan], [1, np.nan]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: kernel.solve_theta(VALUES, VALUES[:2]),
        lambda: kernel.score_limits(VALUES, VALUES, VALUES[:2], 2),
        lambda: kernel.loglik(VALUES, FREQUENCY, VALUES, VALUES[:2]),
        lambda: kernel.log_rho_factor(VALUES, FREQUENCY[:2], VALUES),
        lambda: kernel.maximise(VALUES[:0], FREQUENCY[:0]),
        lambda: kernel.scale_limits(VALUES, VALUES, VALUES[:2]),
    ],
)
def test_arrays_of_the_wrong_length_are_refused(call):
    with pytest.raises(ValueError, match="length"):
        call()

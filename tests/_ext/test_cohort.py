import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hivcore._ext.cohort import bracket, code_covariates, onsets

N = 500


def test_every_other_covariate_is_binary():
    uniforms = np.random.default_rng(1).random((3, N))
    expected = np.array([uniforms[0] < 0.5, uniforms[1], uniforms[2] < 0.5])
    coefficients = np.array([0.5, -1, 2])
    assert_allclose(code_covariates(uniforms, coefficients), coefficients @ expected, atol=1e-15)
    assert_array_equal(uniforms, expected)


@pytest.mark.parametrize("count", [1, 2, 5, 8])
@pytest.mark.parametrize("risk", ["multiplicative", "additive", "excess"])
def test_the_hazard_from_entry_to_onset_is_the_threshold(risk, count):
    rng = np.random.default_rng(count)
    edges, rates = np.append(0, rng.uniform(0.5, 1, count - 1).cumsum()), rng.random(count)
    rates[1:-1:2] = 0
    thresholds, predictor = rng.standard_exponential(N), rng.random(N)
    entry = rng.uniform(0, 7, N) * (rng.random(N) < 0.5)
    onset = onsets(thresholds, predictor, entry, edges, rates, risk, None)
    exposure = np.diff(np.clip([*edges, np.inf], entry[:, None], onset[:, None]))
    gathered = {
        "multiplicative": exposure @ rates * np.exp(predictor),
        "additive": exposure @ rates * (1 + predictor),
        "excess": exposure @ rates + predictor * (onset - entry),
    }
    assert_allclose(gathered[risk], thresholds, atol=1e-13)


def test_the_weibull_hazard_from_entry_to_onset_is_the_threshold():
    thresholds, predictor, entry = np.random.default_rng(2).random((3, N))
    onset = onsets(
        thresholds, predictor, entry, np.zeros(1), np.array([0.3]), "multiplicative", 1.7
    )
    assert_allclose(0.3 * (onset**1.7 - entry**1.7) * np.exp(predictor), thresholds, atol=1e-14)


@pytest.mark.parametrize("columns", [1, N])
def test_limits_are_the_tests_on_each_side_of_the_onset(columns):
    rng = np.random.default_rng(3)
    times, uniforms = np.sort(rng.uniform(0, 8, (6, columns)), axis=0), rng.random((6, N))
    entry = rng.uniform(0, 9, N) * (rng.random(N) < 0.5)
    onset, stays_for = entry + rng.exponential(4, N), rng.integers(1, 8, N)
    lower, upper = bracket(onset, entry, times, uniforms, 0.6, stays_for)
    for i in range(N):
        invited = [(t, uniforms[v, i]) for v, t in enumerate(times[:, i % columns]) if t > entry[i]]
        tests = [t for k, (t, u) in enumerate(invited[: stays_for[i]]) if k == 0 or u < 0.6]
        assert lower[i] == max((t for t in tests if t < onset[i]), default=entry[i])
        assert upper[i] == min((t for t in tests if t >= onset[i]), default=np.inf)

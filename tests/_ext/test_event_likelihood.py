import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from hivcore._ext.event_likelihood import each_pattern, evaluate
from hivcore._ext.events import expected_events
from tests.events import twins

BEFORE, AFTER = np.array([0.3, 0.1, 0.6, 0.2]), np.array([0.9, 0.4, 0.2, 0.5])
FAMILIES = [
    ("none", []),
    ("gamma", [0.7]),
    ("gamma", [0.004]),
    ("lognormal", [1.5]),
    ("lognormal", [0.02]),
    ("classes", [0.2, 1.0, 3.0, 0.5, 0.3, 0.2]),
]
every_model = pytest.mark.parametrize(
    ("repeats", "family", "mixing"), [(r, *family) for r in (False, True) for family in FAMILIES]
)


def joined(repeats, mixing):
    return np.concatenate([BEFORE, AFTER if repeats else [], mixing])


def probabilities(patterns, params, repeats, family):
    values = each_pattern(patterns, params, 4, repeats, family)[0]
    return np.exp(values - special.gammaln(patterns[:, 0] + 1))


def summed(patterns, params, periods, repeats, family):
    weights = 1.0 + np.arange(len(patterns)) % 3
    parts = evaluate(patterns, weights[None], params[None], periods, repeats, family)
    return [part[0] for part in parts]


@every_model
def test_probabilities_equal_the_plain_formulas(repeats, family, mixing):
    patterns = twins.all_patterns(4, 4)
    after = AFTER if repeats else None
    expected = [twins.probability(row, BEFORE, after, family, mixing) for row in patterns]
    found = probabilities(patterns, joined(repeats, mixing), repeats, family)
    assert_allclose(found, expected, rtol=1e-10)


@every_model
def test_probabilities_sum_to_one(repeats, family, mixing):
    params = np.concatenate([joined(repeats, []) / 20, mixing])
    found = probabilities(twins.all_patterns(4, 120), params, repeats, family)
    assert found.sum() == pytest.approx(1, abs=1e-10)


@every_model
def test_derivatives_equal_differences(repeats, family, mixing):
    patterns, params = twins.all_patterns(4, 5), joined(repeats, mixing)

    def at(x):
        return summed(patterns, x, 4, repeats, family)

    _, gradient, hessian = at(params)
    assert_allclose(gradient, twins.differences(lambda x: at(x)[0], params), rtol=1e-6, atol=1e-5)
    assert_allclose(hessian, twins.differences(lambda x: at(x)[1], params), rtol=1e-6, atol=1e-5)
    scores = each_pattern(patterns, params, 4, repeats, family)[1]
    assert_allclose((1.0 + np.arange(len(patterns)) % 3) @ scores, gradient, rtol=1e-11)


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize(
    ("family", "mixing"), [("gamma", [0]), ("lognormal", [0]), ("classes", [0, 2, 0.5, 0.5])]
)
def test_derivatives_on_a_bound_are_the_limit_from_inside(repeats, family, mixing):
    patterns, params = twins.all_patterns(4, 5), joined(repeats, mixing)
    inside = np.where(params == 0, 1e-11, params)
    for on, near in zip(
        summed(patterns, params, 4, repeats, family),
        summed(patterns, inside, 4, repeats, family),
        strict=True,
    ):
        assert_allclose(on, near, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("family", "mixing"), FAMILIES)
@pytest.mark.parametrize("scale", [1, 3000])
def test_equal_rates_after_the_first_event_give_the_simple_model(family, mixing, scale):
    patterns = np.array([[0, 0, 0], [1, 2, 2], [9, 0, 3], [60, 1, 1], [4000, 0, 3], [9000, 1, 2]])
    means = scale * BEFORE
    simple = each_pattern(patterns, np.r_[means, mixing], 4, False, family)
    value, _, events = each_pattern(patterns, np.r_[means, means, mixing], 4, True, family)
    assert_allclose(value, simple[0], rtol=1e-11)
    assert_allclose(events, simple[2], rtol=1e-8)
    assert_allclose(events.sum(axis=0), expected_events(patterns, np.ones(6), means), rtol=1e-8)


@pytest.mark.parametrize(("before", "after"), [(0.5, 3000), (3000, 0.5), (2, 2500)])
@pytest.mark.parametrize("total", [1, 2500])
def test_a_spike_in_the_first_period_is_integrated(before, after, total):
    # With one period the integral is a confluent hypergeometric function.
    exact = mpmath.log(
        before * mpmath.mpf(after) ** (total - 1) * mpmath.hyp1f1(1, total + 1, after - before)
    )
    params = np.array([before, after], dtype=float)
    value = each_pattern(np.array([[total, 0, 0]]), params, 1, True, "none")[0]
    assert value[0] == pytest.approx(float(exact) - after, rel=1e-11)


@pytest.mark.parametrize("variance", [1e-4, 0.5, 20, 1e4])
@pytest.mark.parametrize(("total", "mean"), [(0, 0.2), (0, 900), (3, 0.01), (2000, 5)])
def test_the_lognormal_integral_equals_a_fine_grid(variance, total, mean):
    s = math.log1p(variance)
    w, step = np.linspace(-45, 20, 130_001, retstep=True)
    logs = total * w - mean * np.exp(w) - (w + s / 2) ** 2 / (2 * s)
    exact = special.logsumexp(logs) + math.log(step / math.sqrt(2 * math.pi * s))
    params = np.array([mean, variance], dtype=float)
    value = each_pattern(np.array([[total, 0, 0]]), params, 1, False, "lognormal")[0]
    assert value[0] - total * math.log(mean) == pytest.approx(exact, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("repeats", [False, True])
def test_an_answer_in_a_period_with_no_rate_is_impossible(repeats):
    params = np.tile([0.0, 1, 1, 0], 1 + repeats)
    patterns = np.array([[1, 0, 0], [3, 0, 2], [3, 1, 3], [2, 3, 3]])
    assert (each_pattern(patterns, params, 4, repeats, "none")[0] == -np.inf).all()


def test_parameters_that_do_not_fit_the_family_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        each_pattern(twins.all_patterns(4, 2), BEFORE, 4, False, "gamma")

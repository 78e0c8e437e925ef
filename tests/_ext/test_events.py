import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hivcore._ext.events import em_batch, em_path, expected_events
from tests.events import twins

MEANS = np.array([0.3, 0.05, 1.2, 0.7])
PATTERNS = twins.all_patterns(4, 7)
PLAIN = np.zeros((4, 4))


def one(pattern, means):
    return expected_events(np.array([pattern]), np.ones(1), np.asarray(means, dtype=float))


@pytest.mark.parametrize("total", [2, 3, 4, 7])
@pytest.mark.parametrize("means", [[0.3, 0.9], [0.3, 0.0, 0.9], [0.3, 0.05, 1.2, 0.7]])
def test_e_step_equals_a_full_enumeration(total, means):
    counts, chances = twins.histories(total, means)
    assert_allclose(one((total, 0, len(means) - 1), means), chances @ counts, rtol=1e-13)


def test_e_step_equals_the_papers_equations():
    weights = np.random.default_rng(1).random(len(PATTERNS))
    expected = weights @ [twins.expected_events(pattern, MEANS) for pattern in PATTERNS]
    assert_allclose(expected_events(PATTERNS, weights, MEANS), expected, rtol=1e-12)


@pytest.mark.parametrize("total", [3, 40, 5000])
@pytest.mark.parametrize("means", [[1e-12, 1, 1e-9], [1e-30, 2, 5], [4, 1e-20, 3]])
def test_e_step_keeps_its_digits_with_rare_periods_and_large_totals(total, means):
    with mpmath.workdps(120):
        shares = [mpmath.mpf(mean) / mpmath.fsum(means) for mean in means]
        exact = twins.expected_events((total, 0, 2), np.array(shares, dtype=object))
    assert_allclose(one((total, 0, 2), means), exact, rtol=1e-11)


def test_each_row_of_a_batch_is_the_fit_that_it_would_be_alone():
    weights = np.random.default_rng(2).poisson(1.0, (37, len(PATTERNS))).astype(float)
    together, converged = em_batch(PATTERNS, weights, MEANS, PLAIN, 1e-10, 500)
    assert converged.all()
    for row in (0, 15, 16, 36):
        alone, _ = em_batch(PATTERNS, weights[row : row + 1], MEANS, PLAIN, 1e-10, 500)
        assert_array_equal(alone[0], together[row])
        path = em_path(PATTERNS, weights[row], MEANS, 1e-10, 500)
        assert_allclose(together[row], path[-1], rtol=1e-9)


def test_a_batch_says_which_rows_ran_out_of_sweeps():
    weights = np.array([np.ones(len(PATTERNS)), PATTERNS[:, 0] <= 2])
    assert em_batch(PATTERNS, weights, MEANS, PLAIN, 1e-10, 3)[1].tolist() == [False, True]


def test_a_pattern_that_nobody_gave_may_be_impossible():
    patterns = np.array([[1, 1, 1], [3, 0, 2]])
    means, converged = em_batch(
        patterns, np.array([[2.0, 0]]), np.ones(3), PLAIN[:3, :3].copy(), 1e-10, 10
    )
    assert means.tolist() == [[0, 1, 0]]
    assert converged.all()


@pytest.mark.parametrize("pattern", [(2, 0, 4), (2, -1, 1), (2, 2, 1), (1, 0, 1), (-1, 0, 0)])
def test_impossible_patterns_are_refused(pattern):
    with pytest.raises(ValueError, match="impossible"):
        one(pattern, MEANS)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from hivcore.inference.solver import Constraints, Status, maximise, maximise_batch


@given(seed=st.integers(0, 2**32), size=st.integers(1, 8), listed=st.booleans())
def test_a_constrained_quadratic_ends_where_the_kuhn_tucker_conditions_hold(seed, size, listed):
    rng = np.random.default_rng(seed)
    root, centre = rng.normal(size=(size + 1, size)), 3 * rng.normal(size=size)
    curvature, matrix, floor = root.T @ root, rng.normal(size=(12, size)), -rng.random(12)
    floor[0] = 0

    def objective(x):
        slope = curvature @ (centre - x)
        return -slope @ (centre - x) / 2, slope, -curvature

    def violated(x):
        worst = [np.argmin(matrix @ x - floor)]
        return (matrix[worst], floor[worst]) if (matrix @ x - floor).min() < -1e-12 else None

    how = {"inequalities": (matrix, floor)} if listed else {"violated": violated}
    found = maximise(objective, np.zeros(size), Constraints(-np.ones(size), np.ones(size), **how))
    rows = np.vstack([matrix, np.eye(size), -np.eye(size)])
    slack = rows @ found.x - np.r_[floor, -np.ones(2 * size)]
    assert found.status == Status.CONVERGED
    assert slack.min() > -1e-9
    normals = np.column_stack([rows[slack < 1e-8].T, np.zeros(size)])
    assert optimize.nnls(normals, -objective(found.x)[1])[1] < 1e-6


def test_a_curved_valley_that_is_not_concave_is_followed():
    def objective(x):
        return -optimize.rosen(x), -optimize.rosen_der(x), -optimize.rosen_hess(x)

    assert_allclose(maximise(objective, np.array([-1.2, 2.0]), Constraints.none(2)).x, 1, rtol=1e-7)


@pytest.mark.parametrize(
    ("objective", "status"),
    [
        (lambda x: (-np.exp(-x[0]), np.exp(-x), -np.exp(-x)[None]), Status.NO_MAXIMUM),
        (lambda x: (np.nan, x, x[None]), Status.BAD_START),
        (lambda x: (-x[0], np.ones(1), -np.ones((1, 1))), Status.STALLED),
    ],
)
def test_a_failed_search_says_why(objective, status):
    assert maximise(objective, np.zeros(1), Constraints.none(1)).status == status


def test_a_batch_solves_each_problem_as_it_would_alone():
    counts = np.array([0.0, 0.01, 1, 400])

    def objective(xs, problems):
        rate, count = np.maximum(xs, 1e-100), counts[problems, None]
        return (count * np.log(rate) - xs)[:, 0], count / rate - 1, -(count / rate**2)[:, :, None]

    xs, _, statuses = maximise_batch(
        objective, np.ones((4, 1)), Constraints(np.zeros(1), np.full(1, np.inf))
    )
    assert_allclose(xs[:, 0], counts, rtol=1e-6)
    assert (statuses == Status.CONVERGED).all()

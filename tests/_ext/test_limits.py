import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hivcore._ext.limits import reach


def rise_by_enumeration(information, gradient, x, row, drop):
    """The best point on any face of the orthant, each found in closed form."""
    best = 0.0
    for free in map(np.array, itertools.product([False, True], repeat=len(x))):
        step = -x.copy()
        inverse = np.linalg.inv(information[np.ix_(free, free)])
        step[free] = inverse @ (gradient[free] + information[np.ix_(free, ~free)] @ x[~free])
        room = drop - (step @ information @ step / 2 - gradient @ step)
        variance = row[free] @ inverse @ row[free]
        if room > 0 and variance > 0:
            step[free] += np.sqrt(2 * room / variance) * inverse @ row[free]
        if room > 0 and (x + step >= 0).all():
            best = max(best, row @ step)
    return best


@pytest.mark.parametrize("seed", range(25))
def test_limits_equal_those_from_enumerating_every_face(seed):
    rng = np.random.default_rng(seed)
    p = rng.integers(1, 6)
    design = rng.random((p + 2, p))
    x = rng.random(p) * (rng.random(p) < 0.6)
    problem = design.T @ design, -rng.random(p) * (x == 0), x
    rows = np.vstack([np.eye(p)[0], rng.random(p), rng.normal(size=p), np.zeros(p)])
    expected = [[rise_by_enumeration(*problem, s * row, 0.5) for row in rows] for s in (-1, 1)]
    assert_allclose(reach(*problem, rows, 0.5), expected, atol=1e-9)


def test_far_from_zero_the_limits_are_walds():
    limits = reach(np.array([[4.0]]), np.zeros(1), np.array([10.0]), np.ones((1, 1)), 1.96**2 / 2)
    assert_allclose(limits, 1.96 / 2)


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="derivatives"):
        reach(np.eye(2), np.zeros(3), np.ones(2), np.eye(2), 1.0)
    with pytest.raises(ValueError, match="rows"):
        reach(np.eye(2), np.zeros(2), np.ones(2), np.eye(3), 1.0)

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit

from hivcore._ext.wald import moves_off_bounds, wald_limits

SCALES = ["linear", "log", "positive", "logit"]


def test_limits_are_symmetric_on_each_values_own_scale():
    steps = np.array([-2, 2]) * 0.1
    log = np.exp(np.log(0.3) + steps / 0.3)
    expected = [0.3 + steps, log, log, expit(logit(0.3) + steps / 0.21)]
    limits = wald_limits(np.full(4, 0.3), np.full(4, 0.1), 2, SCALES)
    assert_allclose(np.transpose(limits), expected)


def test_a_positive_upper_limit_grows_in_line_with_a_large_error():
    upper = wald_limits(np.ones(3), np.array([1.0, 2, 3]), 2, ["positive"])[1]
    assert_allclose(upper, np.exp(2) + np.expm1(2) * np.arange(3))


def test_no_error_gives_a_point_and_an_unknown_one_gives_nothing():
    assert_array_equal(wald_limits(np.zeros(4), np.zeros(4), 2, SCALES), 0)
    assert np.isnan(wald_limits(np.full(4, 0.5), np.full(4, np.nan), 2, SCALES)).all()


def test_moves_add_in_squares_on_their_own_side():
    moves = np.array([[4.0, 12, -4], [0, np.nan, 0]])
    lower, upper = wald_limits(np.ones(2), np.full(2, 1.5), 2, ["linear"], moves)
    assert_allclose([lower, upper], [[1 - 5, np.nan], [1 + 13, np.nan]])


def test_a_move_lowers_the_likelihood_by_half_the_critical_square():
    slopes, curvatures = np.array([[0.0, 3, 1, 0], [2, 0, 5, 0]])
    moves = moves_off_bounds(np.array([[1.0] * 4, [0] * 4]), slopes, curvatures, 2)
    assert_allclose((slopes * moves[0] + curvatures * moves[0] ** 2 / 2)[:3], 2)
    assert moves[0, 3] > 1e99
    assert_array_equal(moves[1], 0)


def test_huge_moves_and_errors_do_not_overflow():
    moves = np.array([[3e300, 4e300], [1, 0]])
    lower, upper = wald_limits(np.zeros(2), np.array([0, np.inf]), 2, ["linear"], moves)
    assert_allclose([lower, upper], [[0, -np.inf], [5e300, np.inf]])

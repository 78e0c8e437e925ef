import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from hivcore._ext import convolution

WEIBULL, GAMMA, LOGNORMAL = range(3)
LAWS = [
    (WEIBULL, 2.516, 11.6),
    (WEIBULL, 0.6, 4.0),
    (WEIBULL, 1.0, 4.0),
    (GAMMA, 3.3, 2.5),
    (GAMMA, 0.4, 9.0),
    (GAMMA, 200.0, 0.04),
    (LOGNORMAL, 0.5, 8.0),
]
KNOTS = np.array([0.0, 4.0, 4.1, 7.0, 12.0])


def partial_moment(family, shape, x, j):
    """E[T^j; T <= x] for a scale of 1."""
    x = np.maximum(x, 1e-300)
    if family == LOGNORMAL:
        return np.exp((j * shape) ** 2 / 2) * special.ndtr(np.log(x) / shape - j * shape)
    if family == GAMMA:
        return special.poch(shape, j) * special.gammainc(shape + j, x)
    return special.gamma(1 + j / shape) * special.gammainc(1 + j / shape, x**shape)


def exact_partial_moment(family, shape, x, j):
    if x <= 0:
        return 0
    shape = mpmath.mpf(shape)
    if family == LOGNORMAL:
        return mpmath.exp((j * shape) ** 2 / 2) * mpmath.ncdf(mpmath.log(x) / shape - j * shape)
    if family == GAMMA:
        return mpmath.gammainc(shape + j, 0, x) / mpmath.gamma(shape)
    return mpmath.gammainc(1 + j / shape, 0, x**shape)


def twin(family, shape, scale, times, knots, point, moment=partial_moment):
    """Each knot's triangle is a sum of ramps and steps, whose convolutions are partial moments."""
    x = (times[:, None] - knots) / scale
    m0, m1, m2 = (moment(family, shape, x, j) for j in range(3))
    once, twice = scale * (x * m0 - m1), scale**2 * (x * x * m0 - 2 * x * m1 + m2) / 2
    step, ramp = (m0, once) if point else (np.diff(once, axis=0), np.diff(twice, axis=0))
    mean_step = (ramp[:, :-1] - ramp[:, 1:]) / np.diff(knots)
    return np.hstack([step[:, :1], mean_step]) - np.hstack([mean_step, step[:, -1:]])


def exact(family, shape, scale, times, knots, point):
    with mpmath.workdps(120):
        precise = np.frompyfunc(mpmath.mpf, 1, 1)
        moment = np.frompyfunc(exact_partial_moment, 4, 1)
        arrays = precise(scale), precise(times), precise(knots)
        return twin(family, shape, *arrays, point, moment).astype(float)


@pytest.mark.parametrize("point", [False, True])
@pytest.mark.parametrize("law", LAWS)
def test_matrix_equals_its_numpy_twin(law, point):
    times = np.r_[-3.0, np.arange(0, 9, 0.25), 15.0, 30.0]
    expected = twin(*law, times, KNOTS, point)
    assert_allclose(convolution.matrix(*law, times, KNOTS, point), expected, atol=1e-10)


@pytest.mark.parametrize("point", [False, True])
@pytest.mark.parametrize(
    ("law", "far"), [(LAWS[0], 90.0), (LAWS[1], 5000.0), (LAWS[3], 400.0), (LAWS[6], 9000.0)]
)
def test_both_tails_keep_their_digits(law, far, point):
    times = np.array([0.01, 0.02, far, far + 0.25])
    expected = exact(*law, times, KNOTS, point)
    assert 0 < expected[-1].max() < 1e-25
    assert_allclose(convolution.matrix(*law, times, KNOTS, point), expected, rtol=1e-9)


@pytest.mark.parametrize(("period", "spacing"), [(1e-6, 1.0), (1.0, 1e-6), (1e-3, 1e-3)])
@pytest.mark.parametrize("law", [LAWS[0], LAWS[4], LAWS[6]])
def test_short_periods_and_close_knots_keep_their_digits(law, period, spacing):
    times, knots = 9 + period * np.arange(2.0), spacing * np.arange(3.0)
    expected = exact(*law, times, knots, False)
    assert_allclose(convolution.matrix(*law, times, knots, False), expected, rtol=1e-9)


def test_exponential_incubation_matches_the_integral_done_by_hand():
    # One infection per unit of time on (0, 1) gives cases at the rate 1 - exp(-t) there.
    unit = np.array([0.0, 1.0])
    assert convolution.matrix(WEIBULL, 1, 1, unit, unit, False).sum() == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("law", LAWS)
def test_distribution_matches_scipy_in_both_tails(law):
    reference = [stats.weibull_min, stats.gamma, stats.lognorm][law[0]](law[1], scale=law[2])
    times = np.array([-np.inf, -1, 0, 1e-5, 1, 8, 30, 100, np.inf, np.nan])
    expected = [reference.cdf(times), reference.sf(times)]
    assert_allclose(convolution.distribution(*law, times), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("law", "times", "knots"),
    [
        ((3, 1, 1), [0, 1], [0, 1]),
        ((WEIBULL, np.nan, 1), [0, 1], [0, 1]),
        ((WEIBULL, 1e-3, 1), [0, 1], [0, 1]),
        ((GAMMA, 1, 0), [0, 1], [0, 1]),
        ((GAMMA, 1, 1), [0], [0, 1]),
        ((GAMMA, 1, 1), [0, 1], []),
        ((GAMMA, 1, 1), [1, 1], [0, 1]),
        ((GAMMA, 1, 1), [0, 1], [0, np.inf]),
    ],
)
def test_invalid_arguments_are_refused(law, times, knots):
    with pytest.raises(ValueError, match=r"valid|needed"):
        convolution.matrix(*law, np.array(times, float), np.array(knots, float), False)

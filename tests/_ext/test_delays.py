import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammaln, xlogy

from hivcore._ext import delays as kernel
from tests.surveillance.triangles import hide_future


@pytest.fixture
def cells(rng):
    return hide_future(rng.poisson(np.geomspace(900, 0.5, 6), (2, 9, 6)))


def test_margins_are_the_sums_by_period_delay_and_reach(cells):
    seen, valid = kernel.scan(cells)
    era = np.repeat([0, 1], [5, 4])
    rows, columns, reaches = kernel.margins(cells, seen, era, 2)
    assert valid
    assert_array_equal(seen, np.isfinite(cells).sum(axis=2))
    assert_array_equal(rows, np.nansum(cells, axis=2))
    assert_array_equal(columns[:, 1], np.nansum(cells[:, 5:], axis=1))
    assert_array_equal(reaches[0, 1], np.bincount(seen[0, 5:] - 1, rows[0, 5:], 6))


@pytest.mark.parametrize("row", [[1, -1], [1, 0.5], [np.inf, 1], [np.nan, 1], [1e300, 0]])
def test_scan_finds_what_is_not_a_row_of_counts(row):
    assert not kernel.scan(np.array([[row]], dtype=float))[1]


def test_constants_and_pearson_match_numpy(cells, rng):
    seen, y = kernel.scan(cells)[0], cells[np.isfinite(cells)]
    expected = gammaln(y + 1).sum(), (xlogy(y, y) - y).sum()
    assert_allclose(kernel.constants(cells, seen), expected, rtol=1e-13)
    incidence, probability = 100 * rng.random((2, 9)), rng.random((2, 1, 6))
    probability[..., 2] = 0
    mean = incidence[..., None] * probability
    used = np.isfinite(cells) & (mean > 0)
    found = kernel.pearson(cells, seen, np.zeros(9, dtype=np.int64), incidence, probability)
    assert_allclose(found, (((cells - mean)[used] ** 2 / mean[used]).sum(), used.sum()))


def test_one_em_step_is_equations_2_6_and_2_9(rng):
    cases, reached, alpha = 50 * rng.random((3, 7))
    for conditional, incidence in (True, reached / alpha.cumsum()), (False, reached):
        expected = cases / incidence[::-1].cumsum()[::-1]
        found = alpha.copy()
        kernel.em(cases, reached, found, conditional=conditional, total=0.9)
        assert_allclose(found, 0.9 * expected / expected.sum(), rtol=1e-13)


def test_em_reaches_the_closed_form(cells):
    margins = kernel.margins(cells, kernel.scan(cells)[0], np.zeros(9, dtype=np.int64), 1)
    cases, reached = margins[1][0], margins[2][0]
    alpha = np.full(6, 1 / 6)
    steps, change = kernel.em(cases[0], reached[0], alpha, tolerance=1e-14, steps=1000)
    assert steps < 1000
    assert change <= 1e-14
    assert_allclose(alpha, kernel.chain_ladder(cases, reached)[0][0], rtol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 3, 20])
@pytest.mark.parametrize("persistence", [0, 0.9])
def test_smoothing_matches_dense_algebra(n, persistence, rng):
    counts, exposure = 1.0 + rng.poisson(8, n), rng.random(n)
    lags = np.abs(np.subtract.outer(range(n - 1), range(n - 1)))
    precision = 5 * (1 - persistence**2) * np.linalg.inv(persistence**lags)
    increments = np.diff(np.eye(n), axis=0)
    q = increments.T @ precision @ increments
    x = np.zeros(n)
    value, penalty, volume = kernel.smooth(counts, exposure, 5, persistence, x)
    mean = exposure * np.exp(x)
    assert_allclose(counts - mean, q @ x, atol=1e-8)
    assert_allclose(
        [penalty, value], [x @ q @ x / 2, counts @ x - mean.sum() - penalty], atol=1e-10
    )
    information = np.diag(mean) + q
    assert_allclose(
        volume, np.linalg.slogdet(precision)[1] - np.linalg.slogdet(information)[1], rtol=1e-5
    )
    columns = np.eye(n)
    diagonal = kernel.smooth_solve(mean, 5, persistence, columns)
    assert_allclose(columns, np.linalg.inv(information), atol=1e-12)
    assert_allclose(diagonal, columns.diagonal())


def test_kernels_refuse_arrays_that_do_not_fit(cells):
    seen, era, three = kernel.scan(cells)[0], np.zeros(9, dtype=np.int64), np.ones(3)
    calls = [
        lambda: kernel.margins(cells, seen + 1, era, 1),
        lambda: kernel.margins(cells, seen, era + 1, 1),
        lambda: kernel.constants(cells[:1], seen),
        lambda: kernel.pearson(cells, seen, era, np.ones((2, 8)), np.ones((2, 1, 6))),
        lambda: kernel.chain_ladder(np.ones((1, 3)), np.ones((1, 2))),
        lambda: kernel.chain_ladder_covariance(three, three, three, np.ones(2)),
        lambda: kernel.em(three, three, np.ones(2)),
        lambda: kernel.smooth(three, three, 1, 0, np.ones(2)),
        lambda: kernel.smooth_solve(three, 1, 0, np.ones((2, 1))),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"fit|range|one (shape|length)"):
            call()

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hivcore._ext import arranging

INF, NAN = np.inf, np.nan


@pytest.mark.parametrize(
    ("row", "ordered"),
    [
        ((1, 1, 1), True),
        ((0, 2, INF), True),
        ((3, 2, 4), False),
        ((0, 2, 1), False),
        ((0, NAN, 1), False),
        ((0, -INF, 1), False),
        ((-INF, -INF, 1), False),
        ((0, INF, INF), False),
        ((NAN, 1, 2), False),
    ],
)
def test_one_faulty_row_is_noticed_wherever_it_is(row, ordered):
    for position in range(3):
        times = np.array([[0, 1, 2.0]] * 3)
        times[position] = row
        assert arranging.scan_times(*times.T)[0] == ordered


def test_the_first_event_and_the_last_time_pass_over_missing_values():
    lower, upper = np.array([NAN, 7, 1, NAN, 2]), np.array([INF, INF, 3, 5, INF])
    assert arranging.scan_times(np.zeros(1), lower, upper)[1:] == (3, 7)


@pytest.mark.parametrize("shared_entry", [True, False])
@pytest.mark.parametrize(("n", "first"), [(1, 0), (5, 5), (256, 100), (1000, 256), (1000, 700)])
def test_totals_match_numpy(n, first, shared_entry):
    rng = np.random.default_rng(n)
    entry, (lower, weights) = rng.random(1 if shared_entry else n), 1 + rng.random((2, n))
    upper = lower[first:] + rng.random(n - first)
    struck = np.arange(n) >= first
    expected = (
        weights @ struck,
        weights @ (lower - entry),
        weights[struck] @ (upper - lower[struck]),
    )
    assert_allclose(arranging.time_totals(entry, lower, upper, weights), expected, rtol=1e-13)

    z, (centres, deviations) = rng.random((3, n)), rng.random((2, 3))
    values = z * deviations[:, None] + centres[:, None]
    expected = (values * weights) @ np.column_stack([~struck, struck]) / weights.sum()
    totals = arranging.covariate_totals(z, centres, deviations, weights, first)
    assert_allclose(totals, expected, rtol=1e-13)


@pytest.mark.parametrize("count", [1, 2, 7, 64])
def test_positions_interpolate_between_the_edges(count):
    rng = np.random.default_rng(count)
    edges = rng.random(count + 1).cumsum()
    times = np.concatenate([rng.uniform(-1, edges[-1] + 1, 300), np.nextafter(edges, 0), [INF]])
    expected = np.interp(times, edges, np.arange(count + 1))
    assert_allclose(arranging.positions(times, edges), expected, rtol=1e-15)
    assert_array_equal(arranging.positions(edges, edges), np.arange(count + 1))


def test_only_closed_intervals_are_opened():
    lower, upper = np.array([1.0, 2.0]), np.array([1.5, 2.0])
    arranging.keep_open(lower, upper)
    assert lower.tolist() == [1, np.nextafter(2, 0)]

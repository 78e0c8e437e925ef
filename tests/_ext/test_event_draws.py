import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hivcore._ext.event_draws import draw_truncated, missing_covariance, resample_counts
from hivcore._ext.events import expected_events
from tests.events import twins


@pytest.mark.parametrize(
    ("total", "means"),
    [
        (5, [1.0, 2.0]),
        (6, [0.5, 1.0, 0.3]),
        (5, [3.0, 0.0, 1.0, 0.6, 2.0]),
        (6, [1e-14, 1.0, 2.0, 1e-11]),
        (7, [2.0, 1.0, 1e-9]),
    ],
)
def test_draws_follow_the_enumerated_distribution(total, means):
    counts, chances = twins.histories(total, means)
    draws = draw_truncated(np.random.default_rng(1), total, np.array(means), 40_000)
    code = (total + 1) ** np.arange(len(means))
    seen = (draws @ code == (counts @ code)[:, None]).sum(axis=1)
    likely = chances > 1e-7
    assert seen[likely].sum() == len(draws)
    expected = len(draws) * chances[likely] / chances[likely].sum()
    assert stats.chisquare(seen[likely], expected).pvalue > 0.001


def test_draws_of_thousands_of_events_have_the_exact_mean():
    means = np.array([1e-4, 1.0, 3.0, 1e-12])
    draws = draw_truncated(np.random.default_rng(2), 9000, means, 20_000)
    exact = expected_events(np.array([[9000, 0, 3]]), np.ones(1), means)
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert (abs(draws.mean(axis=0) - exact) < 4 * error + 1e-6).all()


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_draws_continue_the_generators_stream(kind):
    means, rng = np.array([1.0, 2.0, 1.0]), np.random.Generator(kind(3))
    parts = np.vstack([draw_truncated(rng, 9, means, 10) for _ in range(2)])
    assert_array_equal(parts, draw_truncated(np.random.Generator(kind(3)), 9, means, 20))


@pytest.mark.parametrize(
    ("total", "means"), [(1, [1, 1]), (3, [0, 1]), (3, [1, np.nan]), (3, [1, -1, 1]), (3, [])]
)
def test_an_impossible_draw_is_refused(total, means):
    with pytest.raises(ValueError, match="cannot hit"):
        draw_truncated(np.random.default_rng(0), total, np.array(means, dtype=float), 1)


def test_missing_covariance_tends_to_the_enumerated_one():
    means = np.array([0.5, 1.0, 0.3, 0.8])
    counts, chances = twins.histories(6, means[1:])
    exact = np.zeros((4, 4))
    exact[1:, 1:] = 3 * np.cov(counts.T, aweights=chances, bias=True)
    patterns, weights = np.array([[2, 0, 3], [6, 1, 3]]), np.array([5.0, 3.0])
    found = missing_covariance(np.random.default_rng(4), patterns, weights, means, 100_000)
    assert_allclose(found, exact, atol=0.03)


def test_resampled_counts_follow_the_enumerated_multinomial():
    counts = np.array([3.0, 0.0, 7.0, 2.0])
    drawn = resample_counts(np.random.default_rng(5), counts, 200_000)
    outcomes, seen = np.unique(drawn @ 13.0 ** np.arange(4), return_counts=True)
    outcomes = outcomes[:, None] // 13 ** np.arange(4) % 13
    expected = len(drawn) * stats.multinomial.pmf(outcomes, 12, counts / 12)
    assert expected.min() > 0
    common = expected > 5
    pearson = ((seen - expected) ** 2 / expected)[common].sum()
    assert stats.chi2.sf(pearson, common.sum()) > 0.001


@pytest.mark.parametrize(
    "counts",
    [[4017, 600, 601, 40, 1, 1, 2], [9000, 9000, 1], [10**7, 10**6, 5], [3, 2], [50], [1] * 40],
)
def test_resampled_counts_have_the_multinomials_moments(counts):
    counts = np.array(counts, dtype=float)
    drawn = resample_counts(np.random.default_rng(6), counts, 40_000)
    assert (drawn.sum(axis=1) == counts.sum()).all()
    exact = np.diag(counts) - np.outer(counts, counts) / counts.sum()
    sd = np.sqrt(np.diag(exact))
    assert (abs(drawn.mean(axis=0) - counts) <= 4 * sd / 200).all()
    assert (abs(np.cov(drawn.T) - exact) <= 0.035 * np.outer(sd, sd)).all()

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hivcore as hc


def of_totals(total, **options):
    year = np.where(np.asarray(total) > 0, 1, np.nan)
    return hc.EventRates(total=total, first=year, last=year, periods=[1], **options)


def test_the_papers_counts_give_the_corrected_statistic():
    # The 89 people with three or more tests had 415 between them.
    fit = of_totals([0, 1, 2, 4, 5], frequency=[4017, 422, 139, 30, 59]).fit()
    for cells in (None, [0, 1, 2, 3]):
        test = fit.goodness_of_fit(cells)
        assert test.table["observed"].to_dict() == {"0": 4017, "1": 422, "2": 139, "3+": 89}
        assert (test.statistic, test.df) == pytest.approx((1002.96, 2), abs=0.005)


def test_gamma_totals_are_negative_binomial(survey):
    fit = survey(heterogeneity="gamma").fit()
    shape, mean = 1 / fit.params.iloc[-1], fit.expected_events.sum() / fit.nobs
    below = stats.nbinom.cdf([-1, 0, 1, 2, 4, 7, np.inf], shape, shape / (shape + mean))
    test = fit.goodness_of_fit([0, 1, 2, 3, 5, 8])
    assert list(test.table.index) == ["0", "1", "2", "3-4", "5-7", "8+"]
    assert_allclose(test.table["expected"], fit.nobs * np.diff(below))
    assert test[:3] == pytest.approx(
        np.insert(stats.chisquare(*test.table.to_numpy().T, ddof=2), 1, 3)
    )


@pytest.mark.parametrize(("mean", "n"), [(0.1, 3000), (4, 48), (900, 5000)])
def test_chosen_cells_are_few_and_each_expects_five_people(mean, n, rng):
    table = of_totals(rng.poisson(mean, n)).fit().goodness_of_fit().table
    assert 3 <= len(table) <= 20
    assert table["expected"].min() >= 5
    assert_allclose(table.sum(), n)


def test_a_true_model_is_rejected_about_one_time_in_twenty(rng):
    p_values = [
        of_totals(rng.poisson(1.5, 200)).fit().goodness_of_fit().p_value for _ in range(200)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_clusters_of_copies_do_not_add_evidence(rng):
    total = rng.poisson(2, 500)
    design = hc.SurveyDesign(cluster=np.repeat(np.arange(500), 4))
    cells = [0, 1, 2, 3, 4, 5]
    copied = of_totals(np.repeat(total, 4), design=design).fit().goodness_of_fit(cells)
    alone = of_totals(total).fit().goodness_of_fit(cells)
    assert copied.statistic == pytest.approx(4 * alone.statistic)
    assert copied.p_value == pytest.approx(alone.p_value, abs=0.005)


@pytest.mark.parametrize(
    ("options", "cov", "warned"),
    [
        ({}, "observed", True),
        ({}, "louis", True),
        ({}, "robust", False),
        ({"heterogeneity": "gamma"}, "observed", False),
    ],
)
def test_the_summary_says_when_model_based_errors_are_too_small(survey, options, cov, warned):
    warnings = survey(**options).fit(cov=cov).summary().parts.warnings
    assert any("errors are too small" in warning for warning in warnings) == warned


def test_totals_that_vary_too_little_are_not_said_to_make_errors_too_small():
    (warning,) = of_totals([2, 3] * 100).fit(cov="observed").summary().parts.warnings
    assert "vary less" in warning
    assert "too small" not in warning


@pytest.mark.parametrize("cells", [[1, 2, 3], [0, 2, 2], [0], [0, 1.5], 4, [0, 10**9]])
def test_bad_cells_are_refused(cells):
    with pytest.raises(ValueError, match="cells must"):
        of_totals([0, 1, 2]).fit().goodness_of_fit(cells)

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hivcore as hc
from tests.inference.poisson_model import Rates, fit

COUNTS = np.array([0, 0, 1, 5, 2, 9, 0, 3, 1, 1, 4, 0.0])
STRATA = np.repeat([0, 1], 6)
CLUSTER = np.tile([1, 1, 2, 2, 3, 3], 2)


def test_errors_of_a_mean_have_their_textbook_values():
    n, model = len(COUNTS), Rates(COUNTS)
    assert_allclose(fit(model).se, np.sqrt(COUNTS.mean() / n), rtol=1e-4)
    assert_allclose(fit(model, cov="robust").se, COUNTS.std() / np.sqrt(n), rtol=1e-4)
    assert_allclose(fit(model, cov="jackknife").se, COUNTS.std(ddof=1) / np.sqrt(n), rtol=1e-6)
    resampled = fit(model, cov="bootstrap", replicates=3000, rng=1)
    assert_allclose(resampled.se, COUNTS.std() / np.sqrt(n), rtol=0.05)


@pytest.mark.parametrize("cov", ["observed", "robust", "jackknife"])
@pytest.mark.parametrize("surveyed", [False, True])
def test_a_frequency_is_the_same_as_repeated_rows(cov, surveyed):
    frequency = np.arange(1, 13)

    def design(repeats):
        weights, strata = np.repeat(COUNTS % 2 + 1, repeats), np.repeat(STRATA, repeats)
        return hc.SurveyDesign(weights=weights, strata=strata) if surveyed else None

    short = fit(Rates(COUNTS, frequency=frequency, design=design(1)), cov=cov)
    long = fit(Rates(np.repeat(COUNTS, frequency), design=design(frequency)), cov=cov)
    assert_allclose(short.table(), long.table(), rtol=1e-6)
    assert short.nobs == long.nobs


@pytest.mark.parametrize(("cov", "rtol"), [(None, 1e-4), ("jackknife", 1e-6), ("bootstrap", 0.06)])
def test_cluster_labels_that_repeat_across_strata_are_different_clusters(cov, rtol):
    totals = COUNTS.reshape(2, 3, 2).sum(axis=2)
    expected = np.sqrt(3 * totals.var(axis=1, ddof=1).sum()) / len(COUNTS)
    design = hc.SurveyDesign(strata=STRATA, cluster=CLUSTER)
    result = fit(Rates(COUNTS, design=design), cov=cov, replicates=2000, rng=2)
    assert_allclose(result.se, expected, rtol=rtol)


def test_the_scale_of_the_weights_changes_nothing(rng):
    weights = rng.uniform(1, 3, len(COUNTS))
    one, other = (fit(Rates(COUNTS, design=hc.SurveyDesign(weights=k * weights))) for k in (1, 1e6))
    assert_allclose(one.table(), other.table())
    assert one.loglik == pytest.approx(other.loglik)


def test_a_stratum_with_one_unit_follows_the_users_choice():
    def model(choice):
        cluster = np.where(STRATA == 1, 1, CLUSTER)
        return Rates(
            COUNTS, design=hc.SurveyDesign(strata=STRATA, cluster=cluster, single_unit=choice)
        )

    within = 3 * COUNTS[:6].reshape(3, 2).sum(axis=1).var(ddof=1)
    assert_allclose(fit(model("certainty")).se, np.sqrt(within) / 12, rtol=1e-4)
    with pytest.warns(hc.DataWarning, match="single sampling unit"):
        centred = fit(model("centre"))
    lone = (COUNTS[6:] - COUNTS.mean()).sum()
    assert_allclose(centred.se, np.sqrt(within + lone**2) / 12, rtol=1e-4)
    with pytest.raises(hc.DataError, match="single sampling unit"):
        model("error")


def test_the_bootstrap_is_the_same_on_any_number_of_threads(rng):
    model = Rates(rng.poisson(3, 3000))
    one, two = (fit(model, cov="bootstrap", replicates=60, rng=3, workers=w) for w in (1, 2))
    assert one.se.equals(two.se)


def test_replicates_with_no_maximum_are_counted():
    with pytest.warns(hc.ConvergenceWarning, match="1 of 4 jackknife samples"):
        fit(Rates([0, 0, 0, 2], log=True), cov="jackknife")


def test_negative_weights_are_refused():
    with pytest.raises(hc.DataError, match=r"negative.*row 1\b"):
        Rates([1, 2], design=hc.SurveyDesign(weights=[1, -1]))

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hivcore as hc

COVARIATES = ["male", "african", "age_15_to_24", "age_25_plus"]
COVARIATES += ["urban_informal", "rural_formal", "rural_informal"]


def test_the_default_survey_has_the_size_and_prevalence_of_the_paper():
    data = hc.simulate.household_survey(1)
    sizes = data.groupby("cluster").size()
    assert (len(data), len(sizes)) == (15_851, 720)
    assert_allclose(sizes.std(), 9.3, rtol=0.1)
    assert_allclose(data["positive"].mean(), 0.091, atol=0.02)
    intervals = hc.recency_intervals(
        data, age="age", positive="positive", recent="recent", window=0.5
    )
    pd.testing.assert_frame_equal(data[["lower", "upper"]], intervals)


def test_infections_and_recent_results_follow_the_weibull_hazard():
    effects = np.linspace(-0.6, 0.6, 7)
    data = hc.simulate.household_survey(
        2, n=100_000, shape=1.5, rate=0.003, coefficients=effects, frailty_variance=0, window=2
    )
    scale = 0.003 * np.exp(data[COVARIATES] @ effects)
    now, before = (np.exp(-scale * (data["age"] - ago) ** 1.5) for ago in (0, 2))
    for seen, chance in ((data["positive"], 1 - now), (data["recent"] == 1, before - now)):
        scores = data[COVARIATES].mul(seen - chance, axis=0)
        assert (scores.sum().abs() < 4 * np.sqrt((scores**2).sum())).all()


def test_a_recency_survey_has_the_incidence_asked_for():
    assay = {"mdri_days": 150, "frr": 0.02}
    data = hc.simulate.recency_survey(
        3, n=300_000, clusters=20_000, prevalence=0.3, incidence=0.08, untested=0.2, **assay
    )
    fit = hc.RecencyIncidence(
        data, positive="positive", recent="recent", assay=hc.Assay(**assay)
    ).fit()
    assert_allclose(fit.params[["incidence", "prevalence"]], [0.08, 0.3], rtol=0.05)
    assert_allclose(fit.counts["tested"] / fit.counts["positive"], 0.8, atol=0.01)
    pairs = data.groupby("cluster")["positive"].shift()
    assert_allclose(pairs.corr(data["positive"]), 0.05, atol=0.01)


@pytest.mark.parametrize("clusters", [2, 9, 17, 22])
def test_no_stratum_has_a_single_cluster(clusters):
    data = hc.simulate.recency_survey(4, n=40, clusters=clusters)
    counts = data.groupby("stratum")["cluster"].nunique()
    assert counts.min() >= 2
    assert counts.sum() == clusters


@pytest.mark.parametrize(
    ("simulator", "options", "message"),
    [
        ("household_survey", {"n": 100}, "clusters must be"),
        ("household_survey", {"coefficients": [1]}, "seven"),
        ("household_survey", {"shape": 0}, "shape"),
        ("recency_survey", {"incidence": 0.9}, "would be recent"),
        ("recency_survey", {"prevalence": 0}, "prevalence"),
    ],
)
def test_impossible_designs_are_refused(simulator, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(hc.simulate, simulator)(1, **options)

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hivcore as hc
from tests.events import twins


def test_simulated_patterns_have_the_models_probabilities():
    before, after, n = np.array([0.4, 0.0, 0.3]), np.array([0.2, 0.9, 0.5]), 100_000
    data = hc.simulate.event_rates(
        1, n=n, rates=before, periods=range(3), repeat_rates=after, heterogeneity="gamma",
        heterogeneity_variance=0.5,
    )  # fmt: skip
    seen = data.fillna(0).value_counts()
    patterns = [tuple(row) for row in twins.all_patterns(3, 3) if row[1] != 1]
    expected = [n * twins.probability(row, before, after, "gamma", [0.5]) for row in patterns]
    observed = [seen[row] for row in patterns]
    test = stats.chisquare([*observed, n - sum(observed)], [*expected, n - sum(expected)])
    assert test.pvalue > 0.001


def test_the_bundled_survey_is_like_the_papers(survey):
    data = hc.datasets.simulated_testing_survey()
    counts = np.bincount(np.minimum(data["total"], 3))
    assert stats.chisquare(counts, [4017, 422, 139, 89]).pvalue > 0.05
    rates = survey().fit().rates
    published = np.array([1.47, 0.85, 1.79, 3.10, 3.48, 4.65, 4.44, 5.28]) / 100
    assert (abs(rates["estimate"] - published) < 3 * rates["se"]).all()


def test_a_seed_gives_the_same_survey_with_any_labels():
    numbered = hc.simulate.event_rates(3, n=50, rates=[1, 1])
    lettered = hc.simulate.event_rates(3, n=50, rates=[1, 1], periods=["a", "b"])
    pd.testing.assert_series_equal(lettered["last"].map({"a": 1.0, "b": 2.0}), numbered["last"])


@pytest.mark.parametrize(
    "options",
    [
        {"heterogeneity_variance": 1.0},
        {"heterogeneity": "gamma", "heterogeneity_variance": -1.0},
        {"heterogeneity": "gamma", "shares": [0.5, 0.5]},
        {"heterogeneity": 2, "shares": [1.0]},
        {"log_repeat_ratio": 1.0, "repeat_rates": 0.1},
        {"rates": [-1.0]},
        {"n": 0},
    ],
)
def test_options_that_cannot_be_honoured_are_refused(options):
    with pytest.raises(ValueError, match=r"must|need|not both"):
        hc.simulate.event_rates(1, **options)

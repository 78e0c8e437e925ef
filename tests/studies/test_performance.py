import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hivcore.studies import run_study
from tests.studies import toys


def study_of(*rows):
    """A study whose replicates give these rows of estimate, se, lower and upper; None fails."""
    remaining = list(rows)
    return run_study(
        lambda rng: remaining.pop(0), lambda row: {"x": row}, replicates=len(rows), rng=1
    )


def test_measures_match_a_calculation_by_hand():
    study = study_of((1, 1, -1, 3), (2, 1, 1, 3), (3, 2, 2, 4), (6, 2, 5, 7), None)
    # Errors -1, 0, 1, 4, with variance 14/3; their squares have mean 4.5 and variance 59.
    # The squared standard errors have mean 2.5 and variance 3.
    assert study.performance({"x": 2}).iloc[0].to_dict() == pytest.approx(
        {
            "scenario": 0,
            "parameter": "x",
            "truth": 2,
            "replicates": 4,
            "failures": 1,
            "intervals": 4,
            "bias": 1,
            "bias_mcse": (14 / 3 / 4) ** 0.5,
            "empirical_se": (14 / 3) ** 0.5,
            "empirical_se_mcse": (14 / 3 / 6) ** 0.5,
            "model_se": 2.5**0.5,
            "model_se_mcse": (3 / (4 * 4 * 2.5)) ** 0.5,
            "rmse": 4.5**0.5,
            "rmse_mcse": (59 / (4 * 4 * 4.5)) ** 0.5,
            "coverage": 0.75,
            "coverage_mcse": (3 / 64) ** 0.5,
            "power": 0.75,
            "power_mcse": (3 / 64) ** 0.5,
        }
    )
    assert study.performance({"x": 2}, null={"x": 2.5})["power"][0] == 0.25


def test_measures_of_a_normal_mean_match_theory_within_their_errors():
    study = run_study(toys.normal, toys.sample_mean, [{"n": 5, "mean": 1}], replicates=3000, rng=1)
    row = study.performance({"mean": 1}).iloc[0]
    z, shifted = stats.norm.ppf(0.975), stats.nct(4, 5**0.5)
    theory = {
        "bias": 0,
        **dict.fromkeys(["empirical_se", "model_se", "rmse"], 5**-0.5),
        "coverage": 1 - 2 * stats.t.sf(z, 4),
        "power": shifted.sf(z) + shifted.cdf(-z),
    }
    for measure, value in theory.items():
        assert abs(row[measure] - value) < 3 * row[f"{measure}_mcse"], measure


def test_missing_estimates_and_intervals_are_counted():
    nan = np.nan
    study = study_of((1, 1, 0, 2), (3, nan, nan, nan), (nan, nan, nan, nan))
    row = study.performance({"x": 1}).iloc[0]
    assert row[["replicates", "failures", "intervals", "bias"]].tolist() == [2, 1, 1, 1]
    assert "no interval" in " ".join(study.summary({"x": 1}).split())


@pytest.mark.parametrize("scenarios", [[{"n": -1}], [{"n": 5}, {"n": -1}]])
def test_a_scenario_in_which_all_failed_keeps_its_row(scenarios):
    study = run_study(toys.normal, toys.sample_mean, scenarios, replicates=3, rng=1)
    row = study.performance({"mean": 0}).iloc[-1]
    assert (row["replicates"], row["failures"]) == (0, 3)
    assert np.isnan(row["coverage"])


def test_truth_may_be_a_list_or_a_function_of_the_scenario():
    study = toys.study()
    listed = study.performance([{"mean": 0}, pd.Series({"mean": 1})])
    assert listed["truth"].tolist() == [0, 1]
    pd.testing.assert_frame_equal(listed, study.performance(lambda n, mean=0: {"mean": mean}))


def test_one_true_value_serves_every_method_that_estimates_it():
    def estimate(data):
        return {"all": toys.sample_mean(data), "some": toys.sample_mean(data[:3])}

    table = run_study(toys.normal, estimate, replicates=3, rng=1).performance({"mean": 0})
    assert table["parameter"].tolist() == ["all: mean", "some: mean"]


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"maen": 0}, "Did you mean 'mean'"),
        ([{"mean": 0}], "1 entries for 2 scenarios"),
        ({"mean": np.nan}, "finite"),
        ({}, "at least one"),
        (0.5, "must map names"),
    ],
)
def test_a_truth_that_does_not_fit_the_study_is_refused(truth, message):
    with pytest.raises((ValueError, TypeError), match=message):
        toys.study(replicates=5).performance(truth)


def test_the_plot_shows_the_coverage_of_each_scenario():
    study, truth = toys.study(), {"mean": 0.0}
    bias, _, coverage, _ = study.plot(truth).axes
    assert [label.get_text() for label in bias.get_yticklabels()] == ["n = 5", "n = 20, mean = 1"]
    assert list(coverage.lines[-1].get_xdata()) == study.performance(truth)["coverage"].tolist()

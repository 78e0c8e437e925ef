from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hivcore.hazards.simulate import cohort

N = 40_000
EVERYONE_ATTENDS = {"n": N, "attendance": 1, "dropout": 0}


def assert_infected_as_expected(data, cumulative_hazard):
    """Each person's chance of infection is right, overall and along each other column."""
    chance = -np.expm1(-np.asarray(cumulative_hazard))
    residual = np.isfinite(data["upper"]) - chance
    for score in (1, *(data[name] for name in data.columns.difference(["lower", "upper"]))):
        assert abs((residual * score).sum()) <= 4 * np.sqrt((residual**2 * score**2).sum())


def test_the_default_cohort_is_like_the_danish_one():
    data = cohort(1, n=N)
    assert len(cohort(1)) == 297
    assert_allclose(np.isfinite(data["upper"]).mean(), 65 / 297, atol=0.02)
    assert_allclose((data["lower"] == 0).mean(), 26 / 297, atol=0.01)


def test_a_seed_gives_the_same_cohort_as_frame_and_as_arrays():
    options = {"coefficients": [0.3], "clusters": 9, "frailty_variance": 1, "visits": 3}
    pd.testing.assert_frame_equal(
        cohort(4, **options), pd.DataFrame(cohort(4, **options, as_frame=False))
    )


@pytest.mark.parametrize("risk", ["multiplicative", "additive", "excess"])
def test_piecewise_hazards_run_from_entry_in_each_risk_form(risk):
    edges, rates = np.array([0, 1, 3, 6]), np.array([0.3, 0.05, 0.1])
    data = cohort(
        2,
        rates=rates,
        breaks=edges,
        visits=[2, 5],
        coefficients=[0.2, -0.04],
        risk=risk,
        late_entry=0.5,
        **EVERYONE_ATTENDS,
    )
    entry = data["entry"].to_numpy()
    exposure = np.diff(np.clip(edges, entry[:, None], 5))
    effect = 0.2 * data["x0"] - 0.04 * data["x1"]
    expected = {
        "multiplicative": exposure @ rates * np.exp(effect),
        "additive": exposure @ rates * (1 + effect),
        "excess": exposure @ rates + effect * (5 - entry),
    }
    assert_infected_as_expected(data, expected[risk])


def test_weibull_hazards_run_from_entry():
    data = cohort(3, rates=0.02, shape=2, visits=[5], coefficients=[0.7], late_entry=1, n=N)
    assert_infected_as_expected(data, 0.02 * (25 - data["entry"] ** 2) * np.exp(0.7 * data["x0"]))


def test_clusters_vary_by_the_frailty_variance():
    data = cohort(5, n=400_000, rates=0.2, visits=[1], clusters=800, frailty_variance=0.6)
    infected = np.isfinite(data["upper"]).groupby(data["cluster"]).mean()
    assert_allclose(np.log(-np.log1p(-infected)).var(), 0.6, rtol=0.15)


def test_intervals_bracket_the_exact_times():
    bracketed, exact = (cohort(6, visits=4, late_entry=0.5, exact=share) for share in (0, 1))
    seen = np.isfinite(bracketed["upper"])
    assert (exact["lower"] == exact["upper"]).equals(seen)
    assert (bracketed["entry"] <= bracketed["lower"]).all()
    assert exact["upper"].between(bracketed["lower"], bracketed["upper"], "right").all()


def test_nobody_is_infected_where_the_rate_is_zero():
    data = cohort(7, rates=[0.5, 0, 0.5, 0], visits=[1, 2, 3, 4], **EVERYONE_ATTENDS)
    assert set(data["upper"]) == {1, 3, np.inf}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"n": 10**8, "visits": 50}, "may not exceed"),
        ({"visits": [2, 1]}, "increasing"),
        ({"rates": [0.1, 0.2]}, "need 3 breaks"),
        ({"rates": -1}, "at least 0"),
        ({"shape": 2}, "Give rates"),
        ({"frailty_variance": 1}, "clusters"),
        ({"dropout": 1.5}, "dropout"),
        ({"risk": "relative"}, "risk must be"),
        ({"risk": "excess", "coefficients": [-0.05]}, "negative"),
        ({"risk": "additive", "rates": 0.1, "shape": 2}, "multiplicative"),
    ],
)
def test_impossible_designs_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cohort(1, **options)


def test_editing_one_cohort_leaves_the_next_alone():
    first = cohort(1)
    first.columns.name, first.iloc[0, 1] = "edited", -1
    with suppress(ValueError):  # only some versions of pandas allow this
        first.columns.values[0] = "edited"
    pd.testing.assert_frame_equal(cohort(1), pd.DataFrame(cohort(1, as_frame=False)))


def test_arguments_may_be_numpys_own_types():
    plain = {"n": 50, "risk": "additive", "visits": 3, "dropout": 0, "attendance": 1}
    given = {name: np.array(value)[()] for name, value in plain.items()}
    strided = np.array([0.2, 9, 0.1, 9])[::2]
    pd.testing.assert_frame_equal(
        cohort(1, coefficients=strided, rates=strided, breaks=np.arange(3), **given),
        cohort(1, coefficients=[0.2, 0.1], rates=[0.2, 0.1], breaks=[0, 1, 2], **plain),
    )

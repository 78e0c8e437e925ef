import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hivcore as hc

REFERENCE = Path(__file__).parent / "reference"
FROM_R = json.loads((REFERENCE / "values.json").read_text())
COLUMNS = {"lower": "lower", "upper": "upper", "entry": "entry", "frequency": "frequency"}
DANISH = COLUMNS | {"lower": "last_negative", "upper": "first_positive"}


@pytest.fixture(scope="module")
def cohort():
    return pd.read_csv(REFERENCE / "simulated_cohort.csv")


def test_midpoint_kaplan_meier_is_that_of_r_survfit(cohort):
    table = hc.midpoint_kaplan_meier(cohort, **COLUMNS).reset_index()
    names = {"estimate": "surv", "se": "std.err", "at_risk": "n.risk", "events": "n.event"}
    assert_allclose(
        table.rename(columns=names)[list(FROM_R["midpoint"])].T,
        list(FROM_R["midpoint"].values()),
        rtol=1e-8,
    )


def test_turnbull_is_that_of_r_survfit(cohort):
    early = cohort[cohort["entry"] == 0]
    table = hc.turnbull(
        lower=np.floor(early["lower"]), upper=np.ceil(early["upper"]), frequency=early["frequency"]
    )
    survival = table["estimate"].asof(FROM_R["turnbull"]["time"])
    # survfit stops its EM when a step moves the curve by less than 5e-5, some way from the maximum.
    assert_allclose(survival, FROM_R["turnbull"]["surv"], atol=1e-3)


def test_turnbull_of_a_panel_is_the_piecewise_fit_at_the_test_dates():
    table = hc.turnbull(hc.datasets.danish_cohort(), **DANISH)
    fit = hc.PiecewiseHazard(hc.datasets.danish_cohort(), **DANISH).fit()
    assert_allclose(table["estimate"], fit.survival(table.index)["estimate"], rtol=1e-6)
    assert_allclose(1 - table.loc["1989-05-15", "estimate"], 0.283288, rtol=1e-5)
    assert table["start"].iloc[0] == pd.Timestamp("1980-12-31")
    assert_allclose(table["probability"].cumsum(), 1 - table["estimate"])


def test_the_bundled_table_has_the_men_of_the_cohort_file(real_data):
    dates = ["entry", "last_negative", "first_positive"]
    men = real_data("hivdk.csv", parse_dates=dates).value_counts(dates, dropna=False)
    table = hc.datasets.danish_cohort().set_index(dates)["frequency"]
    assert table.to_dict() == men.to_dict()


@pytest.mark.parametrize("estimate", [hc.turnbull, hc.midpoint_kaplan_meier])
def test_a_curve_that_ends_before_others_enter_gets_a_warning(estimate):
    with pytest.warns(hc.DataWarning, match="falls to 0"):
        table = estimate(entry=[0, 5, 5], lower=[1, 6, 9], upper=[2, 7, None])
    assert (table["estimate"] == 0).all()


@pytest.mark.parametrize("estimate", [hc.turnbull, hc.midpoint_kaplan_meier])
def test_rows_are_checked_as_for_the_models(estimate):
    with pytest.raises(hc.DataError, match=r"upper is before lower.*row 1"):
        estimate(lower=[1, 3], upper=[2, 2])
    assert estimate(lower=[1, 3], upper=[2, 4], event=[0, 0]).empty

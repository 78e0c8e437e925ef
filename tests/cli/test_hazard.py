"""hivcore hazard gives what the models give."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import hivcore as hc

COHORT = (
    "hazard cohort.csv --lower last_negative --upper first_positive --entry entry "
    "--frequency frequency"
)
SIMULATED = "hazard simulated.csv --lower lower --upper upper"
SURVEY = "--baseline weibull --age age_years --positive hiv_status --frailty cluster"


@pytest.fixture
def data(cli):
    hc.datasets.danish_cohort().to_csv("cohort.csv", index=False)
    frame = hc.simulate.cohort(3, n=400, coefficients=(0.5, 0.2), clusters=10, frailty_variance=0.5)
    frame.to_csv("simulated.csv", index=False)
    return frame


def answer(cli, line):
    return json.loads(cli(f"{line} --format json").stdout)


def test_the_danish_cohort_has_28_percent_infected_by_its_last_test(cli, data):
    saved = answer(cli, f"{COHORT} --times 1989-05-15")
    assert saved["loglik"] == pytest.approx(-215.390965, abs=1e-5)
    (row,) = saved["cumulative_incidence"]
    assert (row["time"], row["estimate"]) == ("1989-05-15", pytest.approx(0.283288, abs=1e-5))


def test_a_survey_file_is_fitted_as_it_is(cli, data_folder):
    recency = f"--recent recent --window {216.8 / 365.25}"
    path = data_folder / "kzn_hiv_survey_2013.csv"
    saved = answer(cli, f"hazard '{path}' {SURVEY} --covariates sex {recency}")
    assert saved["loglik"] == pytest.approx(-3118.183207, abs=1e-4)
    assert len(saved["frailties"]) == 125


@pytest.mark.parametrize(
    ("flags", "model", "settings", "fitting"),
    [
        ("--breaks 0,2,inf", hc.PiecewiseHazard, {"breaks": [0, 2, float("inf")]}, {}),
        ("--breaks 2 --risk additive", hc.PiecewiseHazard, {"breaks": 2, "risk": "additive"}, {}),
        ("--baseline weibull --origin -1", hc.WeibullHazard, {"origin": -1}, {}),
        (
            "--baseline weibull --frailty cluster --nodes 9 --no-adaptive",
            hc.WeibullHazard,
            {"frailty": "cluster"},
            {"nodes": 9, "adaptive": False},
        ),
        (
            "--breaks 2 --cluster cluster --cov bootstrap --replicates 50 --seed 4",
            hc.PiecewiseHazard,
            {"breaks": 2, "design": hc.SurveyDesign(cluster="cluster")},
            {"cov": "bootstrap", "replicates": 50, "rng": 4},
        ),
    ],
)
def test_flags_are_the_models_keywords(cli, data, flags, model, settings, fitting):
    fit = model(data, lower="lower", upper="upper", covariates="x0 + x1", **settings).fit(**fitting)
    saved = answer(cli, f"{SIMULATED} --covariates x0,x1 {flags} --level 0.8")
    assert saved["params"] == pytest.approx(fit.params.to_dict())
    assert saved["se"] == pytest.approx(fit.se.to_dict())
    assert saved["upper"] == pytest.approx(fit.conf_int(0.8)["upper"].to_dict())


def test_further_tables_are_the_results_own(cli, data):
    model = hc.PiecewiseHazard(data, lower="lower", upper="upper", covariates="x0 + x1", breaks=2)
    fit = model.fit()
    line = f"{SIMULATED} --covariates x0,x1 --breaks 2 --times 1,5 --newdata x0=1,x1=0.5"
    table = pd.read_csv(io.StringIO(cli(f"{line} --method delta --format csv").stdout))
    shares = fit.cumulative_incidence([1, 5], {"x0": 1, "x1": 0.5}, "delta")
    assert table["lower"].tolist() == pytest.approx(shares["lower"].tolist())
    saved = answer(cli, f"{line} --crude --profile")
    crude = model.crude_and_adjusted()["crude", "estimate"]
    assert [row["estimate"] for row in saved["crude"]] == pytest.approx(crude.tolist())
    limits = fit.conf_int(method="profile")["lower"]
    assert [row["lower"] for row in saved["profile"]] == pytest.approx(limits.tolist())


def test_saved_json_loads_and_the_report_checks_the_fit(cli, data):
    cli(f"{COHORT} --output fit.json --report fit.html")
    assert hc.load("fit.json").nobs == 297
    assert "Turnbull" in Path("fit.html").read_text(encoding="utf-8")


def test_perfect_separation_ends_with_status_1(cli, data):
    data.assign(seen=data["upper"] < 100).to_csv("simulated.csv", index=False)
    assert "maximum" in cli(f"{SIMULATED} --covariates seen", status=1).stderr


def test_a_faulty_row_is_named_by_its_line(cli):
    rows = "Title\n\nlower,upper\n1,2\n\n5,3\n"
    done = cli("hazard - --lower lower --upper upper", status=2, stdin=rows)
    assert "upper is before lower (column 'upper', line 6)" in done.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--age x1", "--lower cannot go with"),
        ("--baseline weibull --breaks 3", "--breaks needs --baseline piecewise"),
        ("--baseline weibull --risk excess", "--risk needs --baseline piecewise"),
        ("--origin 0", "--origin needs --baseline weibull"),
        ("--nodes 5", "--nodes needs --frailty"),
        ("--method delta", "--method needs --times"),
        ("--crude", "--crude needs --covariates"),
        ("--replicates 9", "--replicates needs --cov bootstrap"),
        ("--covariates x0,xx1", "Did you mean 'x1'"),
        ("--breaks 0,soon", "'soon' is not a number or a date"),
        ("--covariates x0 --times 1 --newdata x0=many", "In --times or --newdata"),
    ],
)
def test_flags_that_cannot_work_are_refused(cli, data, flags, message):
    assert message in cli(f"{SIMULATED} {flags}", status=2).stderr


def test_newdata_matches_names_and_words_in_any_case_and_refuses_others(cli, data):
    data.assign(Group=["Low", "High"] * 200).to_csv("simulated.csv", index=False)
    line = f"{SIMULATED} --covariates 'x0 + C(Group)' --times 2 --newdata"
    exact, loose = (
        answer(cli, f"{line} {row}")["cumulative_incidence"][0]["estimate"]
        for row in ("x0=1,Group=Low", "X_0=1,group=LOW")
    )
    assert exact == loose
    assert "'x1' is no covariate" in cli(f"{line} x0=1,Group=Low,x1=3", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--age lower --positive x0 --window 0.5", "--window needs --recent"),
        ("--lower lower --upper upper --single-unit error", "--single-unit needs --strata"),
        ("--lower lower --upper upper --entry 31/12/1980", "a date such as 1987-03-15"),
    ],
)
def test_a_flag_that_could_not_take_effect_is_refused(cli, data, flags, message):
    assert message in cli(f"hazard simulated.csv {flags}", status=2).stderr


def test_a_value_label_that_means_missing_is_warned_of_as_it_is_in_text(cli, data):
    answers = pd.Categorical(["No", "Yes", "Refused", None] * 100)
    data.replace(float("inf"), float("nan")).assign(shared=answers).to_stata("labelled.dta")
    line = "hazard labelled.dta --lower lower --upper upper --covariates shared --missing drop"
    assert "rows 3, 7, 11, 15, 19 and 95 more: 'Refused'" in cli(line).stderr
    assert answer(cli, f"{line} --missing-codes refused")["nobs"] == 200

"""The analysis of Zuma and Mafoko (2015) on a public survey: incidence, risk and hot spots.

The survey is of 5,631 people in KwaZulu-Natal in 2013 (Grebe and others 2018). It is read from
kzn_hiv_survey_2013.csv in the folder HIVCORE_TEST_DATA.
"""

import os
from pathlib import Path

import pandas as pd

import hivcore as hc

DATA = Path(os.environ.get("HIVCORE_TEST_DATA", "../shared/data"))
OUTPUT = Path("example-output")
RESULTS = {"positive": "hiv_status", "recent": "recent"}
ASSAY = hc.Assay(mdri_days=216.8, mdri_rse=0.062, frr=0.00167, frr_rse=0.465)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3g}'.format)}")


def incidence(survey: pd.DataFrame) -> None:
    """The paper's Table 1."""
    ages = pd.cut(survey["age_years"], [0, 24, 34, 100], labels=["to 24", "25-34", "35 and over"])
    fit = hc.RecencyIncidence(
        survey.assign(age=ages),
        **RESULTS,
        assay=ASSAY,
        by=["sex", "age"],
        design=hc.SurveyDesign(strata="ward", cluster="cluster"),
        population=100_000,
    ).fit()
    print(fit.summary())
    fit.report(OUTPUT / "kwazulu-natal-incidence.html")


def hazards(survey: pd.DataFrame) -> None:
    """The paper's Table 2, and the clusters at highest risk."""
    window = ASSAY.mdri_days / 365.25
    survey = survey.join(hc.recency_intervals(survey, age="age_years", **RESULTS, window=window))
    # The hazard is of age, so age is no covariate. The ward shows how much is left to clusters.
    model = hc.WeibullHazard(
        survey, lower="lower", upper="upper", covariates="sex + C(ward)", frailty="cluster"
    )
    table = model.crude_and_adjusted().drop(columns=["se", "p_value"], level=1)
    show("Hazard ratios, alone and together", table)

    fit = hc.WeibullHazard(
        survey, lower="lower", upper="upper", covariates="sex", frailty="cluster"
    ).fit()
    show("Differences between clusters, given sex alone", fit.heterogeneity)
    print(f"Test that there are none: p = {fit.frailty_test().p_value:.1g}")
    show("The five clusters at highest risk, in log hazard", fit.frailties.nsmallest(5, "rank"))
    show("Share infected by age: the model beside Turnbull's estimate", fit.turnbull_check())
    print(
        "Prevalence rises steeply in youth and then levels off, as people with HIV die. A Weibull\n"
        "hazard cannot follow that, so take the incidence from the assay, not from this model."
    )
    fit.report(OUTPUT / "kwazulu-natal-frailty.html")


def main() -> None:
    survey = pd.read_csv(DATA / "kzn_hiv_survey_2013.csv")
    OUTPUT.mkdir(exist_ok=True)
    incidence(survey)
    hazards(survey)
    print(f"\nThe reports are in {OUTPUT}.")


if __name__ == "__main__":
    main()

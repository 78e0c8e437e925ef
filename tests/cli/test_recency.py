import json
import shutil

import pytest
from numpy.testing import assert_allclose

import hivcore as hc

ASSAY = "--mdri-days 200 --mdri-rse 0.05 --frr 0.01 --frr-rse 0.2"
ROWS = "recency counts.csv --positive hiv --recent recent --frequency n"
SUMMARY = "recency --prevalence 0.2 --prevalence-rse 0.028 --recent 0.1 --recent-rse 0.09"


@pytest.fixture(autouse=True)
def _counts(cli, tmp_path):
    lines = ["hiv,recent,n", "Negative,,4000", "Positive,No,900", "Positive,Yes,100"]
    (tmp_path / "counts.csv").write_text("\n".join(lines))


def result(cli, command):
    return json.loads(cli(f"{command} --format json").stdout)


def test_the_kwazulu_natal_file_is_taken_as_it_is(cli, data_folder):
    shutil.copy(data_folder / "kzn_hiv_survey_2013.csv", "kzn.csv")
    saved = result(
        cli,
        "recency kzn.csv --positive hiv_status --recent recent --mdri-days 216.8 --frr 0.00167 "
        "--strata ward --cluster cluster --by sex,ward --population 1e5,sex=Male=4e4",
    )
    assert_allclose(saved["se"]["recent"] ** 2, 1.649222e-5, rtol=1e-5)
    fit = hc.load(saved)
    assert len(fit.incidence) == 17
    assert fit.new_infections.index.tolist() == ["all", "sex=Male"]


@pytest.mark.parametrize("source", [ROWS, SUMMARY])
def test_rows_and_summaries_give_the_published_incidence(cli, source):
    assert_allclose(result(cli, f"{source} {ASSAY}")["params"]["incidence"], 0.04264836, rtol=1e-6)
    assert "4.265" in cli(f"{source} {ASSAY}").stdout


def test_mcdougal_flags_give_mcdougal_estimate(cli):
    flags = (
        "--window-days 182.625 --sensitivity 0.8 --short-specificity 0.7 --long-specificity 0.95"
    )
    assert_allclose(result(cli, f"{ROWS} {flags}")["params"]["incidence"], 50 / (0.5 * 4000))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (ROWS, "--mdri-days and --frr"),
        (f"{ROWS} {ASSAY} --sensitivity 0.8", "cannot go with"),
        (f"{ROWS} {ASSAY} --prevalence 0.2", "cannot go with FILE"),
        (f"{ROWS} {ASSAY} --population 1,000,000", "no commas"),
        (f"{ROWS} --mdri-days 200 --frr 0.5", "no window"),
        (f"{SUMMARY} {ASSAY} --by sex", "needs a FILE"),
        (f"{SUMMARY} {ASSAY} --cluster village", "need a FILE"),
        (f"recency --recent recent {ASSAY}", "With no FILE"),
    ],
)
def test_flags_that_conflict_or_are_lacking_are_named(cli, command, message):
    assert message in " ".join(cli(command, status=2).stderr.split())

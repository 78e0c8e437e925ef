import codecs
import io
import json
from pathlib import Path

import pandas as pd
import pytest

import hivcore as hc
from hivcore.cli.study import study as command

HOUSEHOLDS = """
replicates = 12
rng = 5
[simulate]
name = "household_counts"
theta = 0.8
[model]
name = "IntervenedPoisson"
rho = 0.5
[grid]
simulate.n = [30, 100]
[truth]
theta = "theta"
"""


@pytest.fixture
def run(cli):
    def run(text, options="", status=0):
        Path("study.toml").write_text(text)
        return cli(f"study study.toml {options}", status=status)

    return run


def table(done):
    return pd.read_csv(io.StringIO(done.stdout))


def test_the_command_gives_what_run_study_gives(run):
    expected = hc.run_study(
        hc.simulate.household_counts,
        lambda data: hc.IntervenedPoisson(data, count="count", rho=0.5).fit(),
        [{"n": n, "theta": 0.8} for n in (30, 100)],
        replicates=12,
        rng=5,
    )
    found = table(run(HOUSEHOLDS, "--format csv --estimates all.csv"))
    assert found.pop("n").tolist() == [30, 100]
    pd.testing.assert_frame_equal(found, expected.performance({"theta": 0.8}))
    pd.testing.assert_frame_equal(pd.read_csv("all.csv"), expected.estimates)


def test_the_example_in_the_help_runs(run):
    shown = run(command.example.partition("holds")[2], "--replicates 3").stdout
    assert "n = 1000" in shown
    assert "x0" in shown


@pytest.mark.parametrize("options", ["--workers 2", "--processes 2", "--checkpoint saved"])
def test_where_a_study_runs_does_not_change_it(run, options):
    assert run(HOUSEHOLDS, options).stdout == run(HOUSEHOLDS).stdout


def test_a_checkpoint_outlasts_a_change_of_truth_but_not_of_model(run):
    run(HOUSEHOLDS, "--checkpoint saved")
    run(HOUSEHOLDS.replace('"theta"', "0.7"), "--checkpoint saved")
    other = HOUSEHOLDS.replace("rho = 0.5", "rho = 1")
    assert "different study" in run(other, "--checkpoint saved", status=2).stderr


def test_listed_scenarios_are_crossed_with_the_grid(run):
    listed = """
    [[scenarios]]
    fit.method = "mle"
    [[scenarios]]
    fit.method = "mvu"
    simulate.theta = 1.5
    """
    saved = json.loads(run(HOUSEHOLDS + listed, "--format json --report study.html").stdout)
    found = [(each["fit.method"], each["n"]) for each in saved["scenarios"]]
    assert found == [("mle", 30), ("mle", 100), ("mvu", 30), ("mvu", 100)]
    assert [row["truth"] for row in saved["performance"]] == [0.8, 0.8, 1.5, 1.5]
    assert "Morris" in Path("study.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("simulate", "model", "truth"),
    [
        ('"cohort", n = 3000, shape = 1.5, rates = 0.05', '"WeibullHazard"', "shape = 1.5"),
        (
            '"cohort", n = 3000, rates = 0.2, late_entry = 0.5, coefficients = [0.5]',
            '"PiecewiseHazard", breaks = [0, inf], covariates = "x0"',
            'x0 = "coefficients[0]"',
        ),
        ('"event_rates", rates = [0.5, 1]', '"EventRates", periods = [1, 2]', '"rate[2]" = 1'),
        (
            '"first_event_rates", rates = [0.5, 1], withdrawal_rates = 0.3',
            '"FirstEventRates", periods = [1, 2]',
            '"rate[2]" = "rates[1]"',
        ),
        (
            '"recency_survey", incidence = 0.05',
            '"RecencyIncidence", design.cluster = "cluster", '
            "assay = { mdri_days = 180, mdri_rse = 0, frr = 0.05, frr_rse = 0 }",
            'incidence = "incidence"',
        ),
        (
            '"reporting_delays", periods = 20, delays = [0.6, 0.4]',
            '"ReportingDelay", triangle = { period = "month", max_delay = 1 }',
            '"delay[0]" = "delays[0]"',
        ),
        (
            '"back_calculation", n = 1e6, knots = [1976, 1982, 1988], heights = [0, 1, 0], '
            'delays = [1], incubation.name = "lui"',
            '"BackCalculation", triangle.period = "month", knots = [1976, 1982, 1988], '
            'incubation.name = "lui"',
            '"height[1982]" = 166667',
        ),
    ],
)
def test_each_model_recovers_the_truth_of_its_simulator(run, simulate, model, truth):
    text = f"simulate = {{ name = {simulate} }}\nmodel = {{ name = {model} }}\n[truth]\n{truth}"
    row = table(run(text, "--replicates 4 --format csv")).iloc[0]
    assert row["failures"] == 0
    assert abs(row["bias"]) < 3 * row["model_se"] / 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicate", "Did you mean 'replicates'"),
        ("= 12", "= 1.5", "replicates must be"),
        ("= 12", "= ", "not a TOML file"),
        ("household_counts", "household_count", "Did you mean 'household_counts'"),
        ("IntervenedPoisson", "load", "model.name cannot be 'load'"),
        ('name = "IntervenedPoisson"', "", "model.name is missing"),
        ("rho =", "rhoo =", "[model] has no setting 'rhoo'. Did you mean 'rho'"),
        ("rho = 0.5", "rho = -1", "rho"),
        ("theta = 0.8", "rng = 3", "[simulate] has no setting 'rng'"),
        ("simulate.n", "n", "like simulate.n"),
        ("[30, 100]", "30", "list of values"),
        ("[30, 100]", f"{[*range(101)]}\nsimulate.rho = {[*range(101)]}", "limit is 10,000"),
        ('theta = "theta"', "thetta = 1", "Did you mean 'theta'"),
        ('theta = "theta"', "", "The names are 'theta'"),
        ('"theta"', '"1 + 1"', "name an argument of the simulator"),
        ('"theta"', '"theta"\n[[scenarios]]\nsimulate.n = 5', "both [grid] and [[scenarios]]"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_the_file_is_named_before_the_study_starts(run, old, new, message):
    assert message in run(HOUSEHOLDS.replace(old, new), "--checkpoint saved", status=2).stderr
    assert not Path("saved").exists()


def test_a_formula_in_the_file_cannot_run_code(run):
    text = """
    simulate = { name = "cohort", coefficients = [0.5] }
    model = { name = "WeibullHazard", covariates = "x0 + open('made', 'w')" }
    truth.x0 = 0.5
    """
    run(text, status=2)
    assert not Path("made").exists()


@pytest.mark.parametrize("option", ["--checkpoint", "--estimates"])
def test_the_study_file_is_never_overwritten(run, option):
    assert "overwrite the input" in run(HOUSEHOLDS, f"{option} study.toml", status=2).stderr


@pytest.mark.parametrize(
    "contents",
    [codecs.BOM_UTF8 + HOUSEHOLDS.encode(), HOUSEHOLDS.encode("utf-16")],
    ids=["utf-8", "utf-16"],
)
def test_a_file_saved_on_windows_is_read(run, cli, contents):
    assert cli("study -", stdin=contents).stdout == run(HOUSEHOLDS).stdout


def test_the_example_file_runs(run, pytestconfig):
    text = (pytestconfig.rootpath / "examples/cohort_study.toml").read_text()
    assert table(run(text, "--replicates 2 --format csv"))["truth"].tolist() == [
        0.7,
        0.7,
        0.04,
        0.04,
    ]

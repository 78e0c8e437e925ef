"""hivcore intervened gives the library's answers."""

import json

import pytest

import hivcore as hc

CHOLERA = "intervened cholera.csv --count cases --frequency households"
ALABAMA = "intervened --n 29 --total 31 --rho 0.5"


@pytest.fixture
def answer(cli):
    hc.datasets.cholera().to_csv("cholera.csv", index=False)
    return lambda command: json.loads(cli(f"{command} --format json").stdout)


def test_a_weakly_identified_fit_warns_and_succeeds(cli, answer):
    assert answer(CHOLERA)["params"] == pytest.approx({"theta": 0.5086808, "rho": 0.565827})
    run = cli(CHOLERA)
    assert "hardly identify" in run.stderr
    assert "Models side by side" in run.stdout


def test_a_summary_stands_in_for_the_file(answer):
    assert answer(f"{ALABAMA} --method mvu")["params"]["theta"] == pytest.approx(0.06876791)


def test_each_kind_of_prior_gives_its_posterior(answer):
    model = hc.IntervenedPoisson.from_summary(n=29, total=31, rho=0.5)
    for text, prior in [
        ("Jeffreys", "jeffreys"),
        ("1.53,1", hc.GammaPrior(shape=1.53, rate=1)),
        ("empirical,1", model.empirical_prior(rate=1)),
    ]:
        assert answer(f"{ALABAMA} --prior {text}")["params"]["theta"] == model.posterior(prior).mean
    approximate = answer(f"{ALABAMA} --prior 1.53,1 --approximate")
    assert approximate["mode"] == pytest.approx(0.708539)
    assert answer(f"{CHOLERA} --rho-prior 2,2")["probability_effective"] == pytest.approx(
        0.594, abs=1e-3
    )


def test_tests_and_the_table_over_rho_are_added_on_request(cli, answer):
    text = cli(f"{CHOLERA} --test-rho 0 --alternative greater --theta 0.9").stdout
    assert "Tests of rho = 0 against rho > 0" in text
    assert len(answer(f"{CHOLERA} --theta 0.4")["tests"]) == 3
    lines = cli(f"{ALABAMA} --prior 1.53,1 --sensitivity 0,1 --format csv").stdout.splitlines()
    assert [round(float(line.split(",")[1]), 6) for line in lines[1:]] == [0.218309, 0.078893]


def test_a_count_of_zero_is_refused_with_its_line(cli):
    error = cli("intervened - --count cases", stdin="cases\n1\n0\n2\n", status=2).stderr
    assert "line 3" in error
    assert "Only affected households" in " ".join(error.split())


@pytest.mark.usefixtures("answer")
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("intervened --n 29 --total 31", "--rho"),
        ("intervened cholera.csv", "--count"),
        (f"{ALABAMA} --count cases", "needs a FILE"),
        (f"{CHOLERA} --n 0", "cannot be given with a FILE"),
        (f"{ALABAMA} --approximate", "needs --prior"),
        (f"{ALABAMA} --prior 2", "shape and rate"),
        (f"{ALABAMA} --prior jeffreys --method mvu", "does not apply"),
        (f"{CHOLERA} --prior jeffreys", "--rho-prior"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(cli, command, message):
    assert message in cli(command, status=2).stderr

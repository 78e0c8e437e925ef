import os
import pickle
import subprocess
import sys
import types
import warnings
import weakref
from functools import partial

import numpy as np
import pandas as pd
import pytest

from hivcore.inputs.errors import ConvergenceWarning
from hivcore.studies import run_study
from tests.studies import toys

Z = 1.959963984540054


def returning(value, **options):
    return run_study(lambda rng: None, lambda data: value, replicates=1, rng=1, **options)


def test_there_is_a_row_for_each_scenario_replicate_and_parameter():
    study = run_study(toys.normal, toys.sample_mean, toys.SCENARIOS, replicates=3, rng=1)
    table = study.estimates
    assert list(table) == ["scenario", "replicate", "parameter", "estimate", "se", "lower", "upper"]
    assert table["scenario"].tolist() == [0, 0, 0, 1, 1, 1]
    assert table["replicate"].tolist() == [0, 1, 2, 0, 1, 2]
    assert study.scenarios["n"].tolist() == [5, 20]
    assert study.failures.empty


def test_a_replicate_can_be_run_again_alone():
    study = toys.study()
    row = study.estimates.query("scenario == 1 and parameter == 'mean'").iloc[17]
    data = toys.normal(study.replicate_rng(1, row["replicate"]), **toys.SCENARIOS[1])
    assert data.mean() == row["estimate"]


def test_no_two_replicates_share_a_stream():
    first, second = (
        run_study(toys.normal, toys.sample_mean, [{}, {}], replicates=200, rng=seed)
        for seed in (1, 2)
    )
    assert pd.concat([first.estimates, second.estimates])["estimate"].is_unique


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1), np.random.SeedSequence(1)])
def test_the_recorded_seed_gives_the_study_again(rng):
    study = toys.study(rng=rng)
    toys.assert_same(study, toys.study(rng=study.seed))


def test_every_replicate_gives_estimates_or_a_failure():
    study = toys.study()
    keys = ["scenario", "replicate"]
    both = pd.concat([study.estimates[keys].drop_duplicates(), study.failures[keys]])
    assert sorted(both.itertuples(index=False)) == [(s, r) for s in (0, 1) for r in range(60)]
    assert set(study.failures["stage"]) == {"estimate"}
    assert study.failures["reason"].str.startswith("ArithmeticError: drew 0.0").all()
    assert "failed, and are in no measure" in study.summary()


def test_a_failure_to_simulate_is_recorded_as_such():
    study = run_study(toys.normal, toys.sample_mean, [{"size": 3}], replicates=2, rng=1)
    assert study.failures["stage"].tolist() == ["simulate"] * 2
    assert "size" in study.failures["reason"][0]
    assert study.estimates.empty


def test_a_fit_that_does_not_converge_is_a_failure_with_its_warning_as_the_reason():
    def estimate(data):
        warnings.warn("x runs to infinity", ConvergenceWarning, stacklevel=1)
        return types.SimpleNamespace(params=None, conf_int=None, converged=False)

    failures = run_study(toys.normal, estimate, replicates=1, rng=1).failures
    assert failures.iloc[0].tolist()[2:] == [
        "convergence",
        "ConvergenceWarning: x runs to infinity",
    ]


@pytest.mark.parametrize("workers", [1, 3])
def test_warnings_are_recorded_and_the_filters_left_as_they_were(workers):
    before = list(warnings.filters), warnings.showwarning
    study = toys.study(workers=workers)
    assert (warnings.filters, warnings.showwarning) == before
    draws = study.estimates.query("parameter == 'draw' and estimate < 0.2")["estimate"]
    assert len(draws) > 5
    assert study.warnings["message"].tolist() == [f"UserWarning: drew {d}" for d in draws]


TABLE = pd.DataFrame({"estimate": [1.0], "se": 2.0, "lower": 0.0, "upper": 5.0}, index=["a"])


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (3, ["estimate", 3, np.nan, np.nan, np.nan]),
        ({"a": 3.0}, ["a", 3, np.nan, np.nan, np.nan]),
        (pd.Series({"a": 3.0}), ["a", 3, np.nan, np.nan, np.nan]),
        ({"a": (1, 2)}, ["a", 1, 2, 1 - 2 * Z, 1 + 2 * Z]),
        ({"a": (1, 2, 0, 5)}, ["a", 1, 2, 0, 5]),
        ({"a": {"estimate": 1, "lower": 0, "upper": 5}}, ["a", 1, np.nan, 0, 5]),
        ({"total": TABLE.loc["a"]}, ["total", 1, 2, 0, 5]),
        (TABLE, ["a", 1, 2, 0, 5]),
        ({"robust": TABLE}, ["robust: a", 1, 2, 0, 5]),
        (
            types.SimpleNamespace(
                params=TABLE["estimate"], bse=[2.0], conf_int=lambda alpha: [[0, 100 * alpha]]
            ),
            ["a", 1, 2, 0, 5],
        ),
    ],
)
def test_estimates_may_be_returned_in_any_of_the_documented_forms(value, expected):
    name, *numbers = returning(value).estimates.iloc[0].tolist()[2:]
    assert name == expected[0]
    np.testing.assert_allclose(numbers, expected[1:], rtol=1e-12)


def test_the_level_sets_the_width_of_an_interval_made_from_an_error():
    assert returning({"a": (0, 1)}, level=0.9).estimates["upper"][0] == pytest.approx(1.644853627)


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "returned NoneType"),
        ({"a": (1, 2, 3)}, "returned tuple"),
        ({}, "no estimates"),
        (TABLE[["se"]], "column 'estimate'"),
        (pd.concat([TABLE, TABLE]), "two estimates named 'a'"),
    ],
)
def test_what_is_no_estimate_fails_with_the_reason(value, reason):
    assert reason in returning(value).failures["reason"][0]


def test_estimate_is_given_the_scenario_if_it_asks_but_keeps_a_seed_of_its_own():
    def estimate(data, scenario, rng=None):
        return {"n": scenario["n"], "rng": rng}

    study = run_study(toys.normal, partial(estimate, rng=3), toys.SCENARIOS, replicates=1, rng=1)
    assert study.estimates["estimate"].tolist() == [5, 3, 20, 3]


def test_data_are_not_kept():
    alive = weakref.WeakSet()

    class Data:
        pass

    def simulate(rng):
        alive.add(data := Data())
        return data

    study = run_study(simulate, lambda data: len(alive), replicates=200, rng=1)
    assert study.estimates["estimate"].max() == 1


def test_a_study_pickles_though_its_functions_do_not():
    study = returning(TABLE)
    toys.assert_same(pickle.loads(pickle.dumps(study)), study)


@pytest.mark.parametrize(
    "options",
    [
        {"replicates": 0},
        {"replicates": 2.5},
        {"replicates": 10**12},
        {"workers": 0},
        {"level": 95},
        {"rng": -1},
        {"scenarios": []},
        {"scenarios": {"n": 5}},
        {"executor": "dask"},
    ],
)
def test_a_bad_argument_is_refused_by_name(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        run_study(toys.normal, toys.sample_mean, **options)


def test_nothing_is_printed_without_a_terminal(capfd):
    toys.study()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("progress", [True, False])
def test_a_terminal_shows_progress_unless_told_not_to(progress, pytestconfig):
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    code = f"from tests.studies import toys; toys.study(replicates=2, progress={progress})"
    subprocess.run(
        [sys.executable, "-c", code],
        cwd=pytestconfig.rootpath,
        env={**os.environ, "TERM": "xterm"},
        stderr=terminal,
        check=True,
    )
    os.write(terminal, b".")
    assert (b"Replicates" in os.read(screen, 65536)) == progress
    os.close(screen)
    os.close(terminal)

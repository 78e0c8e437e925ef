"""The simple model, its covariances and its result."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hivcore as hc
from tests.events import twins
from tests.support import stored_copies

RAT_RATES = [0.4622957, 1.14854241, 0.72837995, 0.74481649, 0.72590414, 0.60672798]


def small(n=60, seed=3):
    data = hc.simulate.event_rates(
        seed, n=n, rates=[0.8, 1.5, 0.6], heterogeneity="gamma", heterogeneity_variance=0.5
    )
    return {name: data[name].to_numpy() for name in data}


def model_of(data, **options):
    return hc.EventRates(**data, periods=[1, 2, 3], **options)


def test_rat_tumours_give_the_reference_values(rats):
    fit = rats().fit(cov="observed")
    assert fit.loglik == pytest.approx(-237.117802, abs=1e-6)
    assert_allclose(fit.rates["estimate"], RAT_RATES, rtol=1e-6)
    assert_allclose(fit.se, [0.109238, 0.262029, 0.255671, 0.235969, 0.196908, 0.137124], rtol=1e-5)
    jackknife = [0.116684, 0.306215, 0.267095, 0.255746, 0.223840, 0.150207]
    assert_allclose(rats().fit(cov="jackknife").se, jackknife, rtol=1e-4)


def test_known_periods_give_events_over_exposure():
    fit = hc.EventRates(
        total=[0, 1, 2, 3],
        first=[None, "a", "a", "b"],
        last=[None, "a", "b", "b"],
        periods=["a", "b"],
        exposure=[0.5, 2],
    ).fit(cov="observed")
    assert fit.params.to_dict() == pytest.approx({"rate[a]": 2 / 2, "rate[b]": 4 / 8})
    assert_allclose(fit.se, [2**0.5 / 2, 4**0.5 / 8])
    assert_allclose(fit.expected_events, [2, 4])
    pd.testing.assert_frame_equal(fit.repeat_rates, fit.rates)


def test_the_path_starts_at_equal_rates_and_follows_the_papers_sweep():
    data, exposure = small(), np.array([0.5, 1, 11 / 12])
    fit = model_of(data, exposure=exposure).fit()
    path = fit.em_path.to_numpy()
    assert_allclose(path[0], data["total"].mean() / exposure.sum())
    patterns = np.nan_to_num([data["total"], data["first"] - 1, data["last"] - 1]).T.astype(int)
    events = np.mean([twins.expected_events(row, path[0] * exposure) for row in patterns], axis=0)
    assert_allclose(path[1], events / exposure)
    assert_allclose(path[-1], fit.params, rtol=1e-8)
    assert_allclose(fit.expected_events, fit.params * exposure * fit.nobs)


@pytest.mark.parametrize("cov", ["observed", "robust", "louis", "jackknife"])
def test_a_rate_that_em_only_approaches_is_exactly_0(cov):
    model = hc.EventRates(
        total=[3, 4, 1, 1], first=[1, 1, 1, 3], last=[3, 3, 1, 3], frequency=[2, 2, 30, 30],
        periods=[1, 2, 3, 4],
    )  # fmt: skip
    fit = model.fit(cov=cov, rng=1)
    assert fit.converged
    assert fit.on_bound.tolist() == [False, True, False, True]
    assert_allclose(fit.params, [37 / 64, 0, 37 / 64, 0])
    assert (fit.rates["upper"] > fit.rates["estimate"]).all()
    assert np.isfinite(fit.rates["upper"]).all()


def test_no_events_at_all_is_a_valid_fit():
    fit = hc.EventRates(total=[0] * 9, first=[None] * 9, last=[None] * 9, periods=[1, 2]).fit()
    assert (fit.converged, fit.loglik, fit.params.tolist()) == (True, 0, [0, 0])
    assert "too few cells" in fit.summary()


@pytest.mark.parametrize("cov", ["robust", "jackknife", "bootstrap"])
def test_errors_of_0_from_identical_answers_are_warned_of(cov):
    model = hc.EventRates(total=[2] * 9, first=[1] * 9, last=[2] * 9, periods=[1, 2])
    with pytest.warns(hc.DataWarning, match=r'rate\[2\] is 0.*cov="observed"'):
        model.fit(cov=cov, rng=1)
    assert_allclose(model.fit(cov="observed").se, 1 / 3)


def test_no_events_leave_the_variance_undetermined():
    nobody = {"total": [0, 0], "first": [None] * 2, "last": [None] * 2}
    with pytest.warns(hc.ConvergenceWarning, match="do not determine heterogeneity_variance"):
        model_of(nobody, heterogeneity="gamma").fit()


def test_periods_that_no_answer_tells_apart_are_named():
    model = hc.EventRates(total=[3000, 3100], first=[1, 1], last=[4, 4], periods=[1, 2, 3, 4])
    with pytest.warns(hc.ConvergenceWarning, match=r"do not determine rate\[1\], rate\[2\]"):
        assert not model.fit().converged


def test_totals_in_the_thousands_are_fitted():
    rates = np.array([0.7, 1.2, 4000, 0.9, 0.4])
    data = hc.simulate.event_rates(1, n=1500, rates=rates, as_frame=False)
    fit = hc.EventRates(**data, periods=range(1, 6)).fit()
    assert fit.converged
    assert (abs(fit.params - rates) < 3.5 * fit.se).all()
    assert fit.goodness_of_fit().p_value > 0.001


def test_the_sandwich_is_built_from_each_persons_score():
    data = small()
    fit = model_of(data).fit()
    patterns = np.nan_to_num([data["total"], data["first"] - 1, data["last"] - 1]).T.astype(int)
    scores = twins.differences(
        lambda x: np.log([twins.probability(row, x) for row in patterns]), fit.params.to_numpy()
    )
    bread = model_of(data).fit(cov="observed").cov.to_numpy()
    assert fit.cov_type == "robust"
    assert_allclose(fit.cov, bread @ scores.T @ scores @ bread, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"heterogeneity": "gamma", "after_first": "proportional"}])
def test_the_jackknife_equals_leaving_out_each_person(options):
    data, n = small(25), 25
    fits = [
        model_of({k: np.delete(v, i) for k, v in data.items()}, **options).fit() for i in range(n)
    ]
    expected = np.cov([fit.params for fit in fits], rowvar=False) * (n - 1) ** 2 / n
    found = model_of(data, **options).fit(cov="jackknife").cov
    assert_allclose(found, expected, atol=1e-4 * expected.max())


def test_the_jackknife_keeps_its_digits_with_millions_of_people(survey):
    model = survey(frequency=np.full(4667, 10_000))
    assert_allclose(model.fit(cov="jackknife").se, model.fit().se, rtol=1e-4)


def test_the_bootstrap_agrees_with_the_sandwich_on_any_number_of_threads(survey):
    one, two = (survey().fit(cov="bootstrap", replicates=8000, rng=5, workers=k) for k in (1, 2))
    assert_array_equal(one.cov, two.cov)
    assert_allclose(one.se, survey().fit().se, rtol=0.03)
    assert_allclose(one.corr, survey().fit().corr, atol=0.04)


def test_every_bootstrap_refit_is_the_maximum_for_its_sample():
    # Few people, so that some samples put a rate at 0 and need Newton's method.
    likelihood = model_of(small(8)).fit()._likelihood
    weights = likelihood.sample.bootstrap(np.random.default_rng(1), 60)
    xs, _ = likelihood.refit(likelihood.start(), weights)
    assert (xs == 0).any()
    for x, row in zip(xs, weights, strict=True):
        best = likelihood.maximise(np.ones(3), row)
        assert likelihood.evaluate(x, row)[0] == pytest.approx(best.value, abs=1e-6)


@pytest.mark.parametrize("heterogeneity", [None, "gamma", 2])
def test_louis_is_within_its_monte_carlo_error_of_the_observed_information(heterogeneity):
    model = model_of(small(), heterogeneity=heterogeneity, exposure=[0.5, 1, 2])
    fit, exact = model.fit(cov="louis", draws=4000, rng=2), model.fit(cov="observed")
    assert (abs(fit.se - exact.se) <= 4 * fit.monte_carlo_error + 1e-9).all()
    assert 0 < (fit.monte_carlo_error / fit.se).max() < 0.02
    assert exact.monte_carlo_error is None


def test_the_monte_carlo_error_is_the_spread_over_seeds():
    model = model_of(small())
    fits = [model.fit(cov="louis", draws=100, rng=seed) for seed in range(80)]
    reported = np.mean([fit.monte_carlo_error for fit in fits], axis=0)
    assert_allclose(reported, np.std([fit.se for fit in fits], axis=0), rtol=0.25)


def test_louis_is_refused_where_it_does_not_hold():
    with pytest.raises(ValueError, match="after the first event"):
        model_of(small(), after_first="free").fit(cov="louis")
    with pytest.raises(ValueError, match="survey design"):
        model_of(small(), design=hc.SurveyDesign(weights=np.ones(60))).fit(cov="louis")


@pytest.mark.parametrize("cov", ["observed", "robust", "jackknife", "bootstrap", "louis"])
def test_a_frequency_is_that_many_rows(cov):
    data, frequency = small(), np.arange(60) % 4
    counted = model_of(data, frequency=frequency).fit(cov=cov, rng=1)
    listed = model_of({k: np.repeat(v, frequency) for k, v in data.items()}).fit(cov=cov, rng=1)
    assert counted.to_dict() == listed.to_dict()


def test_a_design_gives_the_linearised_errors_of_a_weighted_mean(rng):
    # With one period the rate is the mean total, whose error is in any book on surveys.
    total, weights, cluster = rng.poisson(2, 120), rng.uniform(1, 5, 120), np.arange(120) // 6
    year = np.where(total > 0, 1, np.nan)
    design = hc.SurveyDesign(weights=weights, strata=cluster // 5, cluster=cluster % 5)
    fit = hc.EventRates(total=total, first=year, last=year, periods=[1], design=design).fit()
    mean = np.average(total, weights=weights)
    units = np.bincount(cluster, weights * (total - mean) / weights.sum()).reshape(4, 5)
    assert fit.params.item() == pytest.approx(mean)
    assert fit.se.item() == pytest.approx(np.sqrt(5 * units.var(axis=1, ddof=1).sum()))


@pytest.mark.parametrize("cov", ["robust", "jackknife", "bootstrap"])
def test_copying_people_within_their_cluster_gains_no_precision(cov):
    data = small(400)
    design = hc.SurveyDesign(cluster=np.repeat(np.arange(400), 3))
    copied = model_of({k: np.repeat(v, 3) for k, v in data.items()}, design=design)
    assert_allclose(copied.fit(cov=cov, rng=1).se, model_of(data).fit().se, rtol=0.07)


@pytest.mark.parametrize(
    ("options", "cov"),
    [({}, "louis"), ({"heterogeneity": 2}, "robust"), ({"after_first": "proportional"}, "robust")],
)
def test_a_stored_result_does_all_that_needs_no_rows(options, cov, tmp_path):
    model = model_of(small(), **options)
    fit = model.fit(cov=cov, rng=1)
    assert pickle.loads(pickle.dumps(model)).fit(cov=cov, rng=1).to_dict() == fit.to_dict()
    for copy in stored_copies(fit, tmp_path):
        pd.testing.assert_frame_equal(copy.repeat_rates, fit.repeat_rates)
        assert copy.goodness_of_fit([0, 2, 4, 6])[:2] == fit.goodness_of_fit([0, 2, 4, 6])[:2]
    drawn = copy.plot().axes[0].lines[0].get_ydata()
    assert_allclose(drawn, fit.rates["estimate"])


def test_a_fit_from_arrays_loads_neither_pandas_nor_scipy():
    code = (
        "import sys, hivcore as hc\n"
        "hc.EventRates(total=[3, 1], first=[1, 2], last=[2, 2], periods=[1, 2]).fit()\n"
        "assert not {'pandas', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

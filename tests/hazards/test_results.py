import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import hivcore as hc
from tests.hazards import twins
from tests.support import numerical_derivative, stored_copies

TIMES = {"lower": "lower", "upper": "upper"}
BREAKS = [0, 1.2, 3.62, 9]
Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def cohort():
    options = {"coefficients": [0.5, 0.5], "clusters": 40, "frailty_variance": 0.8}
    data = hc.simulate.cohort(1, n=500, rates=0.06, **options)
    return data.assign(region=np.array(["north", "east", "west"])[data.index % 3])


def twin_rows(data):
    return {name: data[name].to_numpy() for name in ("entry", *TIMES)} | {
        "covariates": data[["x0", "x1"]].to_numpy()
    }


def build(cohort, form, **options):
    if form == "weibull":
        return hc.WeibullHazard(cohort, **TIMES, covariates="x0 + x1", **options), twins.WEIBULL
    model = hc.PiecewiseHazard(
        cohort, **TIMES, covariates="x0 + x1", breaks=BREAKS, risk=form, **options
    )
    return model, twins.piecewise(BREAKS, form)


@pytest.mark.parametrize("form", ["multiplicative", "additive", "excess", "weibull"])
def test_survival_has_the_three_intervals_of_carstensen(cohort, form):
    model, twin = build(cohort, form)
    fit, row = model.fit(), {"x0": 1, "x1": 0.2}

    def total(params):
        return twin[0](params, np.array([[1, 0.2]]), np.array([2.7]))[0]

    params = fit.params.to_numpy()
    slope = numerical_derivative(total, params, 1e-7)
    se, survival = np.sqrt(slope @ fit.cov.to_numpy() @ slope), np.exp(-total(params))
    expected = survival * np.array([1, se, np.exp(-Z * se), np.exp(Z * se)])
    assert_allclose(fit.survival(2.7, row).iloc[0], expected, rtol=1e-6)
    assert_allclose(
        fit.cumulative_incidence(2.7, row).iloc[0, [0, 3, 2]], 1 - expected[[0, 2, 3]], rtol=1e-6
    )
    delta = fit.survival(2.7, row, "delta").iloc[0, 2:]
    assert_allclose(delta, survival * (1 + Z * se * np.array([-1, 1])), rtol=1e-6)
    hazard = twin[1](params, np.array([[1, 0.2]]), np.array([2.7]))
    assert_allclose(fit.hazard(2.7, row)["estimate"], hazard)

    rows, scale = twin_rows(cohort), fit.se.to_numpy()
    for limit in fit.survival(2.7, row, "profile").iloc[0, 2:]:
        held = optimize.minimize(
            lambda y: -twins.terms(twin, params + scale * y, rows).sum(),
            np.zeros(len(params)),
            method="SLSQP",
            constraints={
                "type": "eq",
                "fun": lambda y, s=limit: total(params + scale * y) + np.log(s),
            },
            tol=1e-10,
        )
        assert 2 * (fit.loglik + held.fun) == pytest.approx(Z**2, abs=1e-4)


@pytest.mark.parametrize("method", ["log", "delta", "profile"])
@pytest.mark.parametrize("form", ["multiplicative", "weibull"])
def test_survival_starts_at_one_and_stays_a_probability(cohort, form, method):
    table = (
        build(cohort[:60], form)[0].fit().survival([0, 0.01, 9], {"x0": [0, 9], "x1": 0}, method)
    )
    assert table.index.tolist() == [(t, row) for t in (0, 0.01, 9) for row in (0, 1)]
    assert_allclose(table.iloc[:2], [[1, 0, 1, 1]] * 2)
    assert (np.diff(table.assign(least=0, most=1).iloc[:, [4, 2, 0, 3, 5]]) >= 0).all()


def test_predictions_keep_the_fitted_levels_and_refuse_what_was_not_fitted(cohort, tmp_path):
    fit = hc.PiecewiseHazard(
        cohort, **TIMES, covariates="C(region) + center(x1)", breaks=BREAKS
    ).fit()
    everyone = fit.survival(5, cohort)
    for result in (fit, *stored_copies(fit, tmp_path)):
        assert_allclose(result.survival(5, cohort.iloc[[2]]), everyone.iloc[[2]])
    with pytest.raises(hc.DataError, match="'south' is not among the levels"):
        fit.survival(5, {"region": "south", "x1": 0})
    with pytest.raises(hc.DataError, match="between the breaks 0 and 9"):
        fit.survival(10)
    with pytest.raises(hc.DataError, match="negative hazard"):
        build(cohort, "additive")[0].fit().survival(1, {"x0": -50, "x1": 0})


@pytest.mark.parametrize("form", ["multiplicative", "weibull"])
def test_population_averages_integrate_over_the_frailty(cohort, form):
    model, twin = build(cohort, form, frailty="cluster")
    fit, z, time = model.fit(), np.array([[1, 0.5]]), np.array([3.0])

    def averages(params):
        total, sd = twin[0](params[:-1], z, time)[0], np.sqrt(params[-1])
        survival, density = (
            integrate.quad(
                lambda w, k=k: np.exp(k * w - np.exp(w) * total - w * w / sd**2 / 2), -12, 12
            )[0]
            for k in (0, 1)
        )
        hazard = twin[1](params[:-1], z, time)[0] * density / survival
        return [survival / (sd * np.sqrt(2 * np.pi)), hazard]

    slopes = numerical_derivative(averages, fit.params, 1e-6)
    table = pd.concat([fit.survival(3, z, marginal=True), fit.hazard(3, z, marginal=True)])
    assert_allclose(table["estimate"], averages(fit.params.to_numpy()), rtol=1e-8)
    assert_allclose(
        table["se"], np.sqrt(np.diag(slopes @ fit.cov.to_numpy() @ slopes.T)), rtol=1e-5
    )


def test_posterior_frailties_match_a_fine_grid(cohort):
    fit = build(cohort, "weibull", frailty="cluster")[0].fit()
    params, w = fit.params.to_numpy(), np.linspace(-7, 7, 7001)
    for rank in (1, 40):
        row = fit.frailties.query(f"rank == {rank}")
        members = twin_rows(cohort[cohort["cluster"] == row.index[0]])
        given = twins.terms(twins.WEIBULL, params[:-1], members, np.exp(w)[:, None]).sum(axis=1)
        chance = np.exp(given - w**2 / (2 * params[-1]))
        chance /= chance.sum()
        limits = np.interp([0.025, 0.975], chance.cumsum() - chance / 2, w)
        expected = [chance @ w, np.sqrt(chance @ w**2 - (chance @ w) ** 2), *limits]
        assert_allclose(row.iloc[0, :4], expected, atol=1e-3)
    assert fit.frailties["estimate"].idxmax() == fit.frailties["rank"].idxmin()


def test_the_variance_has_a_profile_interval_and_a_test_on_its_bound(cohort):
    model = build(cohort, "weibull", frailty="cluster")[0]
    fit, null = model.fit(), build(cohort, "weibull")[0].fit()
    statistic = 2 * (fit.loglik - null.loglik)
    assert fit.frailty_test().p_value == pytest.approx(stats.chi2.sf(statistic, 1) / 2, rel=1e-6)
    assert hc.compare(null, fit)["p_value"].iloc[1] == pytest.approx(fit.frailty_test().p_value)
    variance, _, *limits = fit.heterogeneity.loc["frailty_variance"]
    assert fit.heterogeneity.loc["correlation", "estimate"] == pytest.approx(
        variance / (variance + np.pi**2 / 6)
    )
    for limit in limits:
        held = optimize.minimize(
            lambda y, v=limit: -model.loglik([*(fit.params[:-1] + fit.se[:-1] * y / 3), v])[0],
            np.zeros(4),
        )
        assert 2 * (fit.loglik + held.fun) == pytest.approx(Z**2, abs=1e-3)


def test_identical_clusters_give_a_variance_of_zero(cohort):
    data = pd.concat([cohort[:60].assign(cluster=k) for k in range(8)])
    fit, null = (build(data, "weibull", frailty=f)[0].fit() for f in ("cluster", None))
    assert fit.converged
    assert fit.params["frailty_variance"] == 0
    assert_allclose(fit.table().iloc[:-1, :2], null.table().iloc[:, :2], rtol=1e-4)
    assert fit.frailty_test().p_value == 1
    assert fit.heterogeneity["upper"].between(0, 1, inclusive="neither").all()
    assert (fit.frailties["estimate"] == 0).all()


def test_frailty_weights_are_scaled_within_clusters(cohort, rng):
    weights, cluster = rng.uniform(1, 5, len(cohort)), cohort["cluster"].to_numpy()
    fits = [
        build(cohort, "weibull", frailty="cluster", design=hc.SurveyDesign(weights=k * weights))[
            0
        ].fit()
        for k in (1, 1000)
    ]
    assert_allclose(fits[0].table(), fits[1].table(), rtol=1e-8)
    position = np.unique(cluster, return_inverse=True)[1]
    means = np.bincount(position, weights) / np.bincount(position)

    def terms(params):
        within = weights / means[position]
        logs = twins.cluster_terms(twins.WEIBULL, params, twin_rows(cohort), cluster, within, 301)
        return logs * means / weights.mean()

    params = fits[0].params.to_numpy()
    scores = numerical_derivative(terms, params, 1e-6)
    assert fits[0].loglik == pytest.approx(terms(params).sum(), abs=1e-5)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-3)
    bread = fits[0]._estimates.model_cov
    assert_allclose(fits[0].cov, bread @ scores.T @ scores @ bread * 40 / 39, rtol=1e-3, atol=1e-8)


def test_frailty_labels_that_repeat_across_strata_are_different_clusters(cohort):
    data = cohort.assign(stratum=cohort["cluster"] % 2, label=cohort["cluster"] // 2)
    design = hc.SurveyDesign(strata="stratum")
    fits = [build(data, "weibull", frailty=f, design=design)[0].fit() for f in ("cluster", "label")]
    assert_allclose(fits[0].table(), fits[1].table(), rtol=1e-8)
    with pytest.raises(hc.DataError, match="varies within a frailty cluster"):
        build(data, "weibull", frailty="cluster", design=hc.SurveyDesign(cluster="region"))


def test_clusters_are_resampled_whole(cohort):
    model = build(cohort, "weibull", frailty="cluster")[0]
    left_out = np.array(
        [
            build(cohort[cohort["cluster"] != k], "weibull", frailty="cluster")[0].fit().params
            for k in cohort["cluster"].unique()
        ]
    )
    assert_allclose(model.fit(cov="jackknife").se, np.sqrt(39) * left_out.std(axis=0), rtol=1e-3)


def test_crude_ratios_are_those_of_each_term_alone(cohort):
    def model(covariates):
        return hc.WeibullHazard(cohort, **TIMES, covariates=covariates, frailty="cluster")

    table = model("x0 + region").crude_and_adjusted()
    crude = pd.concat([model(term).fit().hazard_ratios for term in ("x0", "region")])
    assert_allclose(table["crude"].iloc[:, :4], crude, rtol=1e-6)
    adjusted = np.exp(model("x0 + region").fit().conf_int(names=list(table.index)))
    assert_allclose(table["adjusted"][["lower", "upper"]], adjusted)


def test_compare_tests_only_what_is_nested(cohort):
    def piecewise(breaks, covariates=None, **options):
        return hc.PiecewiseHazard(
            cohort, **TIMES, breaks=breaks, covariates=covariates, **options
        ).fit()

    def df(*fits):
        return hc.compare(*fits)["df"].fillna(0).tolist()

    constant, both = piecewise(1), piecewise(BREAKS, "x0 + x1")
    assert df(constant, piecewise(BREAKS), both) == [0, 2, 2]
    assert df(constant, hc.WeibullHazard(cohort, **TIMES, covariates="x0").fit()) == [0, 2]
    assert (
        df(piecewise([0, 2.2, 9]), both)
        == df(piecewise(BREAKS, "x0", risk="excess"), both)
        == [0, 0]
    )
    assert df(piecewise(BREAKS, cohort[["x1"]].to_numpy()), both) == [0, 1]
    assert df(piecewise(BREAKS, cohort[["x1"]].to_numpy() ** 2), both) == [0, 0]
    excess = [piecewise(BREAKS, "x0", risk="excess", coefficient_breaks=c) for c in (None, [1.2])]
    assert df(*excess) == [0, 1]
    assert list(excess[1].params.index[-2:]) == ["x0[0 to 1.2]", "x0[1.2 to 9]"]


@pytest.mark.parametrize("form", ["multiplicative", "weibull"])
def test_a_stored_result_holds_no_row_but_still_predicts_and_plots(cohort, form, tmp_path):
    fit = build(cohort, form, frailty="cluster")[0].fit()
    for copy in stored_copies(fit, tmp_path):
        assert copy.survival(2, marginal=True).equals(fit.survival(2, marginal=True))
        assert copy.frailties.equals(fit.frailties)
        assert len(copy.plot().axes) == 4
        with pytest.raises(ValueError, match="needs the rows"):
            copy.survival(2, method="profile")
    text = json.dumps(fit.to_dict())
    assert not any(repr(value) in text for value in cohort["x1"].tolist())
    fit.report(tmp_path / "report.html")
    assert "Turnbull" in (tmp_path / "report.html").read_text()


def test_additive_limits_are_fiellers(cohort):
    fit = build(cohort, "additive")[0].fit()
    widths, params = np.diff(BREAKS), fit.params.to_numpy()
    for limit in fit.conf_int().loc["x1"]:

        def excess(p, limit=limit):
            return (widths @ p[:3]) * (p[4] - limit)

        slope = numerical_derivative(excess, params)
        assert abs(excess(params)) / np.sqrt(slope @ fit.cov.to_numpy() @ slope) == pytest.approx(Z)


def test_a_risk_ratio_has_no_negative_limit():
    data = hc.simulate.cohort(1, n=200, coefficients=[-0.8], risk="additive")
    fit = hc.PiecewiseHazard(data, **TIMES, covariates="x0", risk="additive", breaks=1).fit()
    assert fit.conf_int().loc["x0", "lower"] == -1 < fit.params["x0"]
    assert fit.hazard_ratios.loc["x0", "lower"] == 0

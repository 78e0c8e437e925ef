import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hivcore.hazards.curves import midpoint_curve, turnbull_curve
from hivcore.hazards.simulate import cohort

INF = np.inf


def rows(*people):
    """Arrays from (entry, lower, upper, weight) for each person."""
    return tuple(np.array(column, dtype=float) for column in zip(*people, strict=True))


def steepest_ascent(entry, lower, upper, weight, curve):
    """The largest slope of the log-likelihood in hazard added at any time, and in that held.

    The likelihood is concave in the hazard, so both are 0 at the maximum and nowhere else.
    """
    lower = np.where(lower == upper, lower - 1e-9, lower)
    times = np.unique(np.concatenate([entry, lower, upper[np.isfinite(upper)]]))
    before = np.concatenate([[1.0], curve.survival[:-1]])
    with np.errstate(divide="ignore"):
        hazard = np.zeros(times.size)
        hazard[np.searchsorted(times, curve.end)] = np.log(before / curve.survival)
    survives = (entry[:, None] < times) & (times <= lower[:, None])
    covers = (lower[:, None] < times) & (times <= upper[:, None])
    within = np.where(covers, hazard, 0).sum(axis=1)
    odds = 1 / np.expm1(np.where(np.isfinite(upper), within, INF))
    slope = (weight * odds) @ covers - weight @ survives
    return slope.max() / weight.sum(), np.abs(slope[hazard > 0]).max(initial=0) / weight.sum()


def test_turnbull_matches_a_case_solved_by_hand():
    # The likelihood is p (p + q) q r with p + q + r = 1, so p = q = 3/8 and r = 1/4.
    curve = turnbull_curve(*rows((0, 0, 1, 1), (0, 0, 3, 1), (0, 2, 3, 1), (0, 4, INF, 1)))
    assert_allclose(curve.start, [0, 2])
    assert_allclose(curve.end, [1, 3])
    assert_allclose(curve.survival, [5 / 8, 1 / 4], rtol=1e-6)


def test_turnbull_of_one_test_each_is_the_isotonic_regression():
    # Shares positive of 3/10, 1/10 and 6/10 pool to 2/10, 2/10 and 6/10.
    positive = [(0, 0, time, count) for time, count in ((1, 3), (2, 1), (3, 6))]
    negative = [(0, time, INF, count) for time, count in ((1, 7), (2, 9), (3, 4))]
    curve = turnbull_curve(*rows(*positive, *negative))
    assert_allclose(curve.end, [1, 3])
    assert_allclose(curve.survival, [0.8, 0.4], rtol=1e-6)


def test_midpoints_are_at_risk_after_entry_and_until_censoring():
    people = rows((0, 1, 3, 1), (0, 2, INF, 2), (2, 3, 5, 1), (0, 6, INF, 1), (0, 0, 1, 0))
    curve = midpoint_curve(*people)
    assert_allclose(curve.end, [2, 4])
    assert_allclose(curve.survival, [3 / 4, 3 / 8])


@pytest.mark.parametrize("estimate", [turnbull_curve, midpoint_curve])
def test_an_event_at_entry_has_all_who_enter_then_at_risk(estimate):
    curve = estimate(*rows((0, 0, 0, 1), (0, 5, INF, 3)))
    assert_allclose([curve.start, curve.end, curve.survival], [[0], [0], [0.75]])


@pytest.mark.parametrize("estimate", [turnbull_curve, midpoint_curve])
def test_no_events_give_a_curve_that_never_falls(estimate):
    assert estimate(*rows((0, 1, INF, 1), (0, 0, INF, 1))).survival.size == 0


def test_turnbull_is_kaplan_meier_when_times_are_exact():
    data = cohort(1, n=500, visits=3, rates=0.2, exact=1, late_entry=0.5, as_frame=False)
    people = data["entry"], data["lower"], data["upper"], np.ones(500)
    for ours, theirs in zip(turnbull_curve(*people), midpoint_curve(*people), strict=True):
        assert_allclose(ours, theirs, rtol=1e-9)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 150),
    visits=st.sampled_from([1, 2, 5, (1, 2, 3, 5, 8)]),
    rate=st.sampled_from([0.02, 0.2, 2.0]),
    exact=st.sampled_from([0, 0.1, 0.6]),
    late_entry=st.sampled_from([0, 0.5]),
)
def test_no_change_of_hazard_improves_on_turnbull(seed, n, visits, rate, exact, late_entry):
    data = cohort(
        seed, n=n, visits=visits, rates=rate, exact=exact, late_entry=late_entry, as_frame=False
    )
    weight = np.random.default_rng(seed).lognormal(size=n)
    people = data["entry"], data["lower"], data["upper"], weight
    curve = turnbull_curve(*people)
    assert curve.converged
    assert (np.diff(curve.survival, prepend=1) < 0).all()
    # Once survival is 0 the curve no longer shows the hazard of those who enter later.
    if not (late_entry and curve.survival[-1:].sum() == 0):
        assert max(steepest_ascent(*people, curve)) < 1e-6

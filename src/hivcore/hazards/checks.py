"""A fitted hazard beside the curves that assume no form for it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hivcore._types import FloatArray
from hivcore.hazards.curves import turnbull_curve
from hivcore.hazards.form import Form
from hivcore.hazards.frailty import FrailtyLikelihood
from hivcore.hazards.likelihood import IndependentLikelihood
from hivcore.hazards.piecewise_form import PiecewiseForm
from hivcore.hazards.result import HazardResult
from hivcore.hazards.rows import Rows
from hivcore.inputs.errors import ConvergenceWarning, warn
from hivcore.inputs.values import years_to_dates

if TYPE_CHECKING:
    import pandas as pd

#: The model's curve is averaged over at most this many rows, taken evenly.
AVERAGED_ROWS = 2000
TABLE_ROWS = 12


def as_shown(form: Form, times: FloatArray) -> Any:
    """Times on a form's scale as the user knows them."""
    return years_to_dates(times) if form.dates and isinstance(form, PiecewiseForm) else times


def _rows(result: HazardResult) -> Rows:
    likelihood = result._require_likelihood("Turnbull's estimate")
    given = likelihood.given if isinstance(likelihood, FrailtyLikelihood) else likelihood
    assert isinstance(given, IndependentLikelihood)
    return given.rows


def can_check(result: HazardResult) -> bool:
    return result._likelihood is not None and "truncation" not in result._estimates.options


def observed_times(result: HazardResult) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Each row's entry, lower, upper and weight."""
    rows, form = _rows(result), result._form
    if not can_check(result):
        raise ValueError('Turnbull\'s estimate does not allow for truncation="cluster".')
    upper = np.concatenate([np.full(rows.ends[1], np.inf), form.time(rows.upper)])
    return np.full(len(upper), form.time(rows.entry)), form.time(rows.lower), upper, rows.weights


def average_incidence(result: HazardResult, times: FloatArray) -> FloatArray:
    """The share of people like those in the data with an event between the first entry and each time."""
    rows, x = _rows(result), result._working[0]
    used = np.flatnonzero(rows.weights)
    used = used[:: -(-len(used) // (AVERAGED_ROWS if len(rows.z) else 1))]
    z, start = rows.z[:, used].T, float(result._form.time(rows.entry.min()))
    survival = np.array(
        [
            rows.weights[used] @ np.exp(-result._predict(x, np.full(len(z), t), z, True, True)[0])
            for t in (start, *times)
        ]
    )
    with np.errstate(invalid="ignore"):
        return np.asarray(1 - survival[1:] / survival[0])


def turnbull_table(result: HazardResult) -> "pd.DataFrame":
    import pandas as pd

    curve = turnbull_curve(*observed_times(result))
    if not curve.converged:
        warn("Turnbull's estimate did not converge, and is approximate.", ConvergenceWarning)
    shown = np.unique(np.linspace(0, len(curve.end) - 1, TABLE_ROWS).round().astype(int))
    times = curve.end[shown]
    model, turnbull = average_incidence(result, times), 1 - curve.survival[shown]
    labels = as_shown(result._form, np.array([float(f"{time:.12g}") for time in times]))
    return pd.DataFrame(
        {"model": model, "turnbull": turnbull, "difference": model - turnbull},
        index=pd.Index(labels, name="time"),
    )

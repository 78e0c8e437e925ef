"""Performance measures and their Monte Carlo errors (Morris, White and Crowther 2019, Table 6)."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from hivcore._types import FloatArray
from hivcore.inputs.errors import suggest

Measure = tuple[float, float]
UNDEFINED = (math.nan, math.nan)


def truths_by_scenario(
    truth: Any, scenarios: Sequence[Mapping[str, Any]]
) -> list[dict[str, float]]:
    """True values for each scenario, from one mapping, a list of them or a function."""
    if callable(truth):
        truth = [truth(**scenario) for scenario in scenarios]
    elif hasattr(truth, "items"):
        truth = [truth] * len(scenarios)
    if not isinstance(truth, Sequence) or not all(hasattr(each, "items") for each in truth):
        raise TypeError(
            "truth must map names to true values, or be a list with such a mapping for each "
            "scenario, or a function that takes a scenario's arguments and returns one."
        )
    if len(truth) != len(scenarios):
        raise ValueError(f"truth has {len(truth)} entries for {len(scenarios)} scenarios.")
    truths = [{str(name): float(value) for name, value in each.items()} for each in truth]
    for name, value in (item for each in truths for item in each.items()):
        if not math.isfinite(value):
            raise ValueError(f"The true value of {name!r} must be finite, not {value}.")
    return truths


def key_for(parameter: str, keys: Collection[str]) -> str | None:
    """The key that stands for a parameter: its name, or its name without leading labels."""
    while parameter not in keys:
        _, separator, parameter = parameter.partition(": ")
        if not separator:
            return None
    return parameter


def check_names(what: str, keys: Collection[str], parameters: Collection[str]) -> None:
    """Refuse a name that no replicate estimated, since it is most likely mistyped."""
    for key in keys:
        if parameters and not any(key_for(parameter, [key]) for parameter in parameters):
            raise ValueError(
                f"{what} names {key!r}, which the study did not estimate. "
                + suggest(key, parameters)
            )


def measures(values: FloatArray, truth: float, null: float, attempted: int) -> dict[str, float]:
    """The measures of one parameter in one scenario, from rows of estimate, se, lower, upper."""
    estimates, errors, lower, upper = values[~np.isnan(values[:, 0])].T
    has_interval = ~(np.isnan(lower) | np.isnan(upper))
    lower, upper = lower[has_interval], upper[has_interval]
    with np.errstate(all="ignore"):  # an infinite estimate shows as an infinite or NaN measure
        found = {
            "bias": _mean(estimates - truth),
            "empirical_se": _spread(estimates),
            "model_se": _root_mean_square(errors[~np.isnan(errors)]),
            "rmse": _root_mean_square(estimates - truth),
            "coverage": _proportion((lower <= truth) & (truth <= upper)),
            "power": _proportion((null < lower) | (upper < null)),
        }
    row = {
        "truth": truth,
        "replicates": len(estimates),
        "failures": attempted - len(estimates),
        "intervals": len(lower),
    }
    for name, (value, error) in found.items():
        row[name], row[f"{name}_mcse"] = value, error
    return row


def _mean(values: FloatArray) -> Measure:
    if len(values) < 2:
        return (float(values[0]), math.nan) if len(values) else UNDEFINED
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


def _spread(values: FloatArray) -> Measure:
    if len(values) < 2:
        return UNDEFINED
    deviation = float(values.std(ddof=1))
    return deviation, deviation / math.sqrt(2 * (len(values) - 1))


def _root_mean_square(values: FloatArray) -> Measure:
    mean, error = _mean(values**2)
    root = math.sqrt(mean)
    # By the delta method: d sqrt(m) = dm / (2 sqrt(m)).
    return root, error / (2 * root) if root else error


def _proportion(hits: Any) -> Measure:
    if not len(hits):
        return UNDEFINED
    share = float(hits.mean())
    return share, math.sqrt(share * (1 - share) / len(hits))

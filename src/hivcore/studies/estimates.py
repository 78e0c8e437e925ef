"""From whatever a study's `estimate` returned to named rows of estimate, se, lower and upper."""

from collections.abc import Mapping
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from hivcore._types import FloatArray

COLUMNS = ("estimate", "se", "lower", "upper")

#: Names, and an array with one row for each and the four `COLUMNS`.
Rows = tuple[list[str], FloatArray]


class NotConverged(Exception):
    """A fit reported that it did not converge, so its numbers are not estimates."""


def rows_of(value: Any, level: float) -> Rows:
    """Read a result, a table of estimates, a single estimate, or a mapping of any of these."""
    names, values = _read(value, level, None)
    if not names:
        raise ValueError("estimate returned no estimates.")
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"estimate returned two estimates named {repeated!r}")
    return names, values


def _read(value: Any, level: float, name: str | None) -> Rows:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    single = _single(value)
    if single is not None:
        return [name or "estimate"], _complete(single, level)
    names, values = _several(value, level)
    return (names if name is None else [f"{name}: {inner}" for inner in names]), values


def _single(value: Any) -> dict[str, Any] | None:
    """The columns of one estimate, or None if the value is not one."""
    if isinstance(value, Real | np.bool_):
        return {"estimate": value}
    if isinstance(value, tuple) and len(value) in (2, 4) and all(np.ndim(v) == 0 for v in value):
        return dict(zip(COLUMNS, value, strict=False))
    if hasattr(value, "keys") and not hasattr(value, "columns") and "estimate" in value:
        return {column: value[column] for column in COLUMNS if column in value}
    return None


def _several(value: Any, level: float) -> Rows:
    if hasattr(value, "conf_int"):
        return _result(value, level)
    if hasattr(value, "columns") and hasattr(value, "index"):
        if "estimate" not in value.columns:
            raise TypeError("a table of estimates needs the column 'estimate'")
        columns = {c: value[c].to_numpy(float) for c in COLUMNS if c in value.columns}
        return [_label(label) for label in value.index], _complete(columns, level)
    if hasattr(value, "items"):
        parts = [_read(inner, level, _label(key)) for key, inner in value.items()]
        names = [name for part, _ in parts for name in part]
        return names, np.concatenate([np.empty((0, 4)), *(values for _, values in parts)])
    raise TypeError(
        f"estimate returned {type(value).__name__}; it must return a result, a table of "
        "estimates, or a mapping from names to numbers, (estimate, se) or "
        "(estimate, se, lower, upper)"
    )


def _result(result: Any, level: float) -> Rows:
    if not getattr(result, "converged", True):
        raise NotConverged
    if hasattr(result, "_arrays"):
        names, *columns = result._arrays(level)
        return list(names), np.array(columns, dtype=float).T
    # Another package's result. statsmodels calls the errors `bse` and takes 1 - level.
    if hasattr(result, "bse"):
        se, limits = result.bse, result.conf_int(alpha=1 - level)
    else:
        se, limits = result.se, result.conf_int(level=level)
    values = np.column_stack([result.params, se, limits]).astype(float)
    labels = getattr(result.params, "index", range(len(values)))
    return [_label(label) for label in labels], values


def _complete(columns: Mapping[str, Any], level: float) -> FloatArray:
    """All four columns. Where no limit is given, the interval is Wald's."""
    values = np.full((np.size(columns["estimate"]), 4), np.nan)
    for position, column in enumerate(COLUMNS):
        if column in columns:
            values[:, position] = columns[column]
    if "lower" not in columns and "upper" not in columns:
        half_width = NormalDist().inv_cdf((1 + level) / 2) * values[:, 1]
        values[:, 2], values[:, 3] = values[:, 0] - half_width, values[:, 0] + half_width
    return values


def _label(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
